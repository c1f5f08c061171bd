"""The charts that only a format 2 report has: the spread over scenarios, and the periods."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from distsolve.analysis.plots import BLUE, GREY, INK, MUTED, ORANGE, PURPLE, TEAL, readable_ticks, render
from distsolve.analysis.report.charts import WIDTH, canvas
from distsolve.analysis.report.coupled_findings import CoupledFindings, Period
from distsolve.analysis.report.labels import OUTLAYS
from distsolve.analysis.report.spread import Spread
from distsolve.analysis.wording import amount, worst_part

PALE_BLUE = "#a9c4e0"
DWARFS = 6  # an unprotected loss this many times the plan's would flatten the plan's, and is not drawn
NARROW = 4.0  # inches: the width of each chart's second drawing, for a phone
LABEL_WIDTH, KEY_WIDTH = 0.55, 1.4  # inches: what a year takes on an axis, and an entry in a legend
KIND_COLOURS = dict(zip(OUTLAYS.values(), (BLUE, PALE_BLUE, TEAL, ORANGE, PURPLE), strict=True))


def draw_coupled(findings: CoupledFindings) -> dict[str, bytes]:
    """Every chart that has something to show, by name."""
    charts, spread, periods = {}, findings.spread, findings.periods
    for ending, width in (("", WIDTH), ("-narrow", NARROW)):
        if spread and len(spread.after.losses) > 1 and spread.after.losses[-1] > 0:
            charts["spread" + ending] = _spread(spread, width)
        if len(periods) > 1 and any(period.budget for period in periods):
            charts["period-spending" + ending] = _spending(periods, width)
        if len(periods) > 1 and any(period.after for period in periods):
            charts["period-losses" + ending] = _losses(periods, width)
    return charts


def _spread(spread: Spread, width: float) -> bytes:
    before, after = spread.before, spread.after
    start = 1 - spread.tail if spread.tail else after.edges[-2]
    first = min(int(np.searchsorted(after.edges, start, side="right")), len(after.losses)) - 1
    with canvas(2.9, width) as figure:
        axes = figure.subplots()
        axes.stairs(after.losses, after.edges, fill=True, color=PALE_BLUE, label="With the plan")
        tail = f"Tail, or {worst_part(spread.tail)}: {amount(after.tail, short=True)}"
        axes.stairs(
            after.losses[first:], [start, *after.edges[first + 1 :]], fill=True, color=PURPLE, label=tail
        )
        mean = f"Mean: {amount(after.mean, short=True)}"
        axes.axhline(after.mean, color=INK, linewidth=1.1, linestyle="--", label=mean)
        if before.losses[-1] <= DWARFS * after.losses[-1]:
            axes.stairs(before.losses, before.edges, baseline=None, color=MUTED, label="Unprotected")
        axes.set(xlim=(0, 1), xlabel="Scenarios, mildest first, as wide as they are likely")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        _finish(axes, "Expected loss")
        return render(figure, "svg")


def _spending(periods: list[Period], width: float) -> bytes:
    with canvas(2.5, width) as figure:
        axes = figure.subplots()
        spends = {kind: [period.spends[kind] for period in periods] for kind in periods[0].spends}
        _stack(axes, periods, spends, KIND_COLOURS)
        _marks(axes, [period.budget for period in periods], "Budget", INK)
        _finish(axes, "Spending")
        return render(figure, "svg")


def _losses(periods: list[Period], width: float) -> bytes:
    before = [period.before for period in periods]
    losses = {
        "Attack": [period.attack_loss for period in periods],
        "Hazards": [period.hazard_loss for period in periods],
    }
    with canvas(2.5, width) as figure:
        axes = figure.subplots()
        _stack(axes, periods, losses, {"Attack": BLUE, "Hazards": ORANGE})
        if max(before) <= DWARFS * max(period.after for period in periods):
            _marks(axes, before, "Unprotected", GREY)
        _finish(axes, "Expected loss")
        return render(figure, "svg")


def _stack(axes: Axes, periods: list[Period], parts: dict[str, list[float]], colours: dict[str, str]) -> None:
    places, bottom = np.arange(len(periods)), np.zeros(len(periods))
    for name, heights in parts.items():
        if any(heights):
            axes.bar(places, heights, 0.68, bottom, color=colours[name], label=name)
            bottom = bottom + heights
    step = math.ceil(len(periods) * LABEL_WIDTH / _width(axes))
    axes.set_xticks(places[::step], [str(period.label) for period in periods[::step]])
    axes.set_xlim(-0.6, len(periods) - 0.4)
    axes.grid(axis="x", visible=False)


def _marks(axes: Axes, heights: list[float], label: str, colour: str) -> None:
    places = np.arange(len(heights))
    axes.hlines(heights, places - 0.44, places + 0.44, color=colour, linewidth=1.6, label=label)


def _width(axes: Axes) -> float:
    return axes.figure.bbox.width / axes.figure.dpi


def _finish(axes: Axes, measure: str) -> None:
    axes.set_ylabel(measure)
    axes.set_ylim(0, 1.06 * axes.dataLim.y1)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    readable_ticks(axes.yaxis)
    axes.figure.legend(
        loc="outside upper right",
        ncols=int(_width(axes) / KEY_WIDTH),
        handlelength=1.4,
        borderaxespad=0.1,
        columnspacing=1.4,
    )
