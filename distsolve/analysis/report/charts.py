"""The report's charts, as SVG. Each draws a fixed number of marks, however large the problem."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distsolve.analysis.plots import BLUE, GREY, ORANGE, PURPLE, TEAL, chart, readable_ticks, render
from distsolve.analysis.report import labels
from distsolve.analysis.report.findings import Change, Findings
from distsolve.analysis.wording import amount
from distsolve.model.arrays import Floats

WIDTH = 7.4  # inches: a printed page between its margins
MOST_POINTS = 200
LABEL = 64  # small letters: about half the width
KIND_COLOURS = {"Hazard protection": ORANGE, "Projects": PURPLE, "Unspent": GREY}
CITY_COLOURS = {"attack_spend": BLUE, "hazard_spend": ORANGE, "project_spend": PURPLE}


def draw(findings: Findings) -> dict[str, bytes]:
    """Every chart that has something to show, by name."""
    wanted = {
        "loss": (_loss, findings.total.before > 0),
        "kinds": (_kinds, findings.total.spend + findings.unspent > 0),
        "cities": (_cities, len(findings.cities.rows) > 1),
        "hazards": (_hazards, len(findings.hazard_types) > 1 and findings.hazards.before > 0),
        "effectiveness": (_effectiveness, len(findings.effectiveness) > 1),
        "estimates": (_estimates, bool(findings.estimates)),
        "bounds": (_bounds, len(findings.rounds["round"]) > 0),
    }
    return {name: paint(findings) for name, (paint, shown) in wanted.items() if shown}


@contextmanager
def canvas(height: float, width: float = WIDTH) -> Iterator[Figure]:
    with chart(width, height) as figure:
        # Text stays text, so the browser draws names in any script, in the page's own typeface.
        mpl.rcParams["svg.fonttype"] = "none"
        mpl.rcParams["font.sans-serif"] = ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"]
        yield figure


def _rows(figure: Figure, names: Sequence[str], measure: str) -> Axes:
    """Axes for one horizontal bar per name, from the top down."""
    axes = figure.subplots()
    axes.set_yticks(range(len(names)), [labels.fitted(name, LABEL) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    axes.margins(x=0.12)
    axes.set_xlabel(measure)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    readable_ticks(axes.xaxis)
    return axes


def _height(rows: int) -> float:
    return 0.85 + 0.23 * rows


def _label_ends(axes: Axes, ends: Sequence[float]) -> None:
    for row, end in enumerate(ends):
        offset, align = (-4, "right") if end < 0 else (4, "left")
        text = amount(end, short=True)
        axes.annotate(text, (end, row), (offset, 0), textcoords="offset points", ha=align, va="center")


def _legend(figure: Figure) -> None:
    figure.legend(loc="outside upper right", ncols=3, handlelength=1.2, borderaxespad=0.1)


def _stacked(names: list[str], parts: dict[str, tuple[list[float], str]], measure: str) -> bytes:
    """Each part has its lengths and its colour."""
    with canvas(_height(len(names)) + 0.2) as figure:
        axes, rows = _rows(figure, names, measure), range(len(names))
        totals = np.zeros(len(names))
        for key, (lengths, colour) in parts.items():
            if any(lengths):
                axes.barh(rows, lengths, 0.68, left=totals, color=colour, label=key)
                totals = totals + lengths
        axes.set_xlim(0, 1.12 * totals.max())
        _label_ends(axes, totals.tolist())
        _legend(figure)
        return render(figure, "svg")


def _loss(findings: Findings) -> bytes:
    attack, hazards = findings.attack, findings.hazards
    parts = {
        "Attack": ([attack.before, attack.after], BLUE),
        "Hazards": ([hazards.before, hazards.after], ORANGE),
    }
    return _stacked(["Unprotected", "With the plan"], parts, "Expected loss")


def _cities(findings: Findings) -> bytes:
    cities = findings.cities.rows
    parts = {
        heading: ([getattr(city, field) for city in cities], CITY_COLOURS[field])
        for field, heading in findings.city_columns.items()
    }
    return _stacked([city.name for city in cities], parts, "Spending")


def _kinds(findings: Findings) -> bytes:
    spends = dict(findings.kinds) | ({"Unspent": findings.unspent} if findings.unspent else {})
    with canvas(_height(len(spends)) - 0.15) as figure:
        axes = _rows(figure, list(spends), "Spending")
        colours = [KIND_COLOURS.get(name, BLUE) for name in spends]
        axes.barh(range(len(spends)), list(spends.values()), 0.68, color=colours)
        _label_ends(axes, list(spends.values()))
        return render(figure, "svg")


def _hazards(findings: Findings) -> bytes:
    hazards: list[Change] = findings.hazard_types[:10]
    with canvas(_height(len(hazards)) + 0.2) as figure:
        axes, rows = _rows(figure, [hazard.name for hazard in hazards], "Expected loss"), range(len(hazards))
        axes.barh(rows, [hazard.before for hazard in hazards], 0.68, color=GREY, label="Unprotected")
        axes.barh(rows, [hazard.after for hazard in hazards], 0.4, color=ORANGE, label="With the plan")
        _legend(figure)
        return render(figure, "svg")


def _effectiveness(findings: Findings) -> bytes:
    measure, cities = "Cost of cutting the city's damage by 1%", findings.effective_cities
    if len(cities) == len(findings.effectiveness):
        costs = [0.01 / city.effectiveness for city in cities]
        with canvas(_height(len(cities)) - 0.15) as figure:
            axes = _rows(figure, [city.name for city in cities], measure)
            axes.barh(range(len(cities)), costs, 0.68, color=BLUE)
            _label_ends(axes, costs)
            return render(figure, "svg")
    shown = _thinned(len(findings.effectiveness))
    with canvas(2.4) as figure:
        axes = figure.subplots()
        axes.set(xlabel="Cities, from the most cost-effective to the least", ylabel="Cost of a 1% cut")
        _line(axes, shown + 1.0, 0.01 / findings.effectiveness[shown], BLUE)
        _fit_scale(axes)
        return render(figure, "svg")


def _estimates(findings: Findings) -> bytes:
    names = [": ".join(filter(None, (labels.estimate(row), labels.place(row)))) for row in findings.estimates]
    effects = [row["elasticity"] for row in findings.estimates]
    with canvas(_height(len(names)) - 0.15) as figure:
        axes = _rows(figure, names, "% change in the loss if the estimate is 1% higher")
        axes.use_sticky_edges = False
        axes.margins(x=0.22)
        axes.barh(range(len(names)), effects, 0.68, color=[PURPLE if x > 0 else TEAL for x in effects])
        axes.axvline(0, color=GREY, linewidth=0.8)
        _label_ends(axes, effects)
        return render(figure, "svg")


def _bounds(findings: Findings) -> bytes:
    shown = _thinned(len(findings.rounds["round"]))
    number, lower, upper = (findings.rounds[key][shown] for key in ("round", "lower_bound", "upper_bound"))
    lower = np.maximum(lower, 0.0)
    with canvas(2.4) as figure:
        bounds, gaps = figure.subplots(1, 2, sharex=True)
        bounds.set(title="The two bounds", xlabel="Round")
        _line(bounds, number, upper, BLUE, "Best plan")
        _line(bounds, number, lower, TEAL, "No plan can beat")
        bounds.legend()
        readable_ticks(bounds.yaxis)
        gaps.set(title="The gap between them", xlabel="Round")
        _line(gaps, number, np.maximum(upper - lower, 0.0), PURPLE)
        _fit_scale(gaps)
        return render(figure, "svg")


def _thinned(count: int) -> np.ndarray:
    """Evenly spaced rows, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, MOST_POINTS)).round().astype(int))


def _line(axes: Axes, counts: Floats, amounts: Floats, colour: str, label: str = "") -> None:
    axes.plot(counts, amounts, color=colour, label=label, marker="o" if len(counts) <= 40 else "")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    readable_ticks(axes.xaxis)


def _fit_scale(axes: Axes) -> None:
    """Logarithmic if the line spans orders of magnitude, and otherwise linear from zero."""
    amounts = np.asarray(axes.lines[0].get_ydata())
    positive = amounts[(amounts > 0) & np.isfinite(amounts)]
    if len(positive) and positive.max() > 100 * positive.min():
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    readable_ticks(axes.yaxis)
