"""Time and memory against cities, assets, options and workers, on `mixed` problems in Parquet."""

import tempfile
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from bench import harness, speed_up
from bench.harness import Log, cores, duration, memory, span, times
from bench.points import AnySize, Figures, Point, Points
from bench.problems import Size
from distsolve.methods.workers import SOLVING_PARTS

AXES = {  # each part that varies one size, and its label
    "cities": "Cities",
    "assets": "Assets per city",
    "city-options": "Options per city",
    "country-options": "Country options",
}
GROWTH_ASSETS = 100

Curve = dict[int, Figures]


def _arguments() -> Namespace:
    flags = harness.parser(__doc__)
    parts = [*AXES, *OTHER_PARTS]
    flags.add_argument("--parts", nargs="+", choices=parts, default=parts[:-1], help="`growth` needs 16 GB")
    flags.add_argument("--backends", nargs="+", choices=("threads", "ray"), default=["threads", "ray"])
    for name, default, purpose in (
        ("seeds", [1, 2, 3], "`files`, `driver` and `growth` take only the first"),
        ("cities", [1_000, 10_000, 100_000], "the first is for the other sizes, the last for `files`"),
        ("assets", [30, 300, 3_000], "`driver` takes the first, and 300"),
        ("city-options", [5, 20, 80], None),
        ("country-options", [5, 20, 80], None),
        ("workers", [1, 2], None),
        ("growth-cities", [100_000, 1_000_000], None),
    ):
        flags.add_argument(f"--{name}", nargs="+", type=int, default=default, metavar="N", help=purpose)
    flags.add_argument(
        "--worker-cities", type=int, default=10_000, help="for `workers`, `threads` and `driver`"
    )
    flags.add_argument("--repeats", type=int, default=5)
    flags.add_argument("--plot", type=Path, help="by default docs/images/scaling.png, if nothing is narrowed")
    tiny = {"cities": [10, 20], "assets": [300], "city_options": [20], "country_options": [20]}
    args = harness.parse(
        flags, seeds=[1], workers=[1], worker_cities=20, growth_cities=[10, 20], repeats=1, **tiny
    )
    if args.plot is None:
        whole = args == flags.parse_args([]) and not args.quick
        args.plot = harness.ROOT / "docs/images/scaling.png" if whole else args.out / "scaling.png"
    return args


def main() -> None:
    args = _arguments()
    log = Log("scaling", args, ["ray"])
    print(
        "`mixed` problems in Parquet, each point in a process of its own. Sizes not named are 300 assets, "
        "20 hazards and 20 options at each level. Solving is cities + master + communication.\n"
    )
    curves: dict[str, Curve] = {}
    with tempfile.TemporaryDirectory() as scratch:
        points = Points(log, Path(scratch), args.repeats)
        for part in args.parts:
            if part in AXES:
                curves[AXES[part]] = _vary_size(log, points, args, part)
            else:
                OTHER_PARTS[part](log, points, args)
    if curves:
        _plot(curves, args.plot)
    log.close()


def over_seeds(points: Points, seeds: Sequence[int], size: AnySize, backend: str, workers: int) -> Figures:
    """The seed whose solve took the median time, so that its phases add up, and the worst of the rest."""
    runs = [points.measure(Point(size, seed, backend, workers)) for seed in seeds]
    return sorted(runs, key=lambda run: run["solve"])[len(runs) // 2] | {
        "rounds": span(run["rounds"] for run in runs),
        "peak": max(run["peak"] for run in runs),
        "share": median(run["master"] / run["solve"] for run in runs),
        "status": ", ".join(sorted({run["status"] for run in runs})),
    }


def phases(figures: Figures) -> dict[str, object]:
    return {
        "Reading": duration(figures["read"]),
        "Start-up": duration(figures["start"]),
        "In cities": duration(figures["cities"]),
        "Master": duration(figures["master"]),
        "Communication": duration(figures["communication"]),
        "Writing": duration(figures["write"]),
        "Rounds": figures["rounds"],
        "Driver's share": f"{figures['share']:.1%}",
        "Peak memory": memory(figures["peak"]),
        "Status": figures["status"],
    }


def _vary_size(log: Log, points: Points, args: Namespace, part: str) -> Curve:
    field, base = part.replace("-", "_"), Size(cities=args.cities[0])
    curve, rows, before = {}, [], 0.0
    for count in getattr(args, field):
        figures = curve[count] = over_seeds(
            points, args.seeds, base._replace(**{field: count}), "threads", cores()
        )
        growth = times(figures["solve"] / before) if before else None
        rows.append(
            {AXES[part]: count, "Solving": duration(figures["solve"]), "Growth": growth} | phases(figures)
        )
        before = figures["solve"]
    title = AXES[part] if part == "cities" else f"{AXES[part]}, at {base.cities:,} cities"
    log.table(title, rows, f"On {cores()} threads; the median of seeds {args.seeds}.")
    return curve


def _workers(log: Log, points: Points, args: Namespace) -> None:
    size = Size(cities=args.worker_cities)
    found = {
        (backend, workers): over_seeds(points, args.seeds, size, backend, workers)
        for backend in args.backends
        for workers in args.workers
    }
    rows = []
    for (backend, workers), figures in found.items():
        seconds, threads = figures["solve"], found.get(("threads", workers))
        row = {
            "Back end": backend,
            "Workers": workers,
            "Solving": duration(seconds),
            "Speed-up": times(found[backend, args.workers[0]]["solve"] / seconds),
            "Against threads": f"{seconds / threads['solve'] - 1:+.0%}"
            if threads and backend == "ray"
            else None,
        }
        rows.append(row | phases(figures))
    log.table(
        f"Workers, at {size.cities:,} cities",
        rows,
        f"The median of seeds {args.seeds}. On Ray, memory is the sum of the peaks of all its processes.",
    )


def _files(log: Log, points: Points, args: Namespace) -> None:
    size = Size(cities=args.cities[-1])
    files_table(log, points.end_to_end(size, args.seeds[0]), f"{size.cities:,} cities")


def files_table(log: Log, run: Figures, size: str) -> None:
    seconds, solve, verify = run["seconds"], run["solve_command"], run["verify_command"]
    figures = {
        "Problem on disk": memory(run["problem_bytes"]),
        "Result on disk": memory(run["result_bytes"]),
        "Reading": duration(seconds["read"]),
        "Solving": duration(seconds["solve"]),
        "Writing": duration(seconds["write"]),
        "Reading and writing against solving": times((seconds["read"] + seconds["write"]) / seconds["solve"]),
        "The whole of `solve`": duration(solve["seconds"]),
        "The whole of `verify`": duration(verify["seconds"]),
        "Peak memory of `solve`": memory(solve["peak"]),
        "Peak memory of `verify`": memory(verify["peak"]),
        "Status": f"{run['status']}, verified" if run["status"] == "optimal" else run["status"],
    }
    log.table(
        f"From Parquet to a verified result, at {size}",
        [{"Measure": name, "Figure": figure} for name, figure in figures.items()],
        "One run. The files were just written, so the operating system may still hold them in memory.",
    )


def driver_row(
    assets: int, run: Figures, counted: dict[str, int], unit: str, units: int
) -> dict[str, object]:
    """The driver's memory and traffic in a run on Ray, with the traffic for each of `units` of work."""
    traffic = run["traffic"]
    return {
        "Assets per city": assets,
        "Driver's peak memory": memory(run["driver_peak"]),
        "Sent to load": memory(traffic["loading"]),
        "Requests": memory(traffic["requests"]),
        "Replies": memory(traffic["replies"]),
        **counted,
        f"Traffic per {unit}": memory((traffic["requests"] + traffic["replies"]) / units),
    }


def _driver(log: Log, points: Points, args: Namespace) -> None:
    rows = []
    for assets in sorted({args.assets[0], Size().assets}):
        run = points.measure(Point(Size(args.worker_cities, assets), args.seeds[0], "ray", args.workers[-1]))
        rows.append(driver_row(assets, run, {"Rounds": run["rounds"]}, "exchange", speed_up.exchanges(run)))
    log.table(
        f"The driver on Ray, at {args.worker_cities:,} cities",
        rows,
        f"Actors: {args.workers[-1]}. They read their own cities and write their own rows. There is an "
        "exchange for each round, one to survey the cities and one to finish.",
    )


def _growth(log: Log, points: Points, args: Namespace) -> None:
    rows, before = [], 0.0
    for cities in args.growth_cities:
        run = points.end_to_end(Size(cities, GROWTH_ASSETS), args.seeds[0])
        solve, verify = run["solve_command"], run["verify_command"]
        seconds = solve["seconds"] + verify["seconds"]
        rows.append(
            {
                "Cities": cities,
                "`solve`": duration(solve["seconds"]),
                "`verify`": duration(verify["seconds"]),
                "Growth of both": times(seconds / before) if before else None,
                "Rounds": run["rounds"],
                "Peak memory": memory(max(solve["peak"], verify["peak"])),
                "Status": run["status"],
            }
        )
        before = seconds
    log.table(f"From Parquet to a verified result, with {GROWTH_ASSETS} assets a city", rows, "One run each.")


OTHER_PARTS = {
    "workers": _workers,
    "threads": speed_up.threads,
    "files": _files,
    "driver": _driver,
    "projection": speed_up.projection,
    "growth": _growth,
}


def _plot(curves: dict[str, Curve], path: Path) -> None:
    from distsolve.analysis.plots import INK, chart, render

    with chart(width=max(4.5, 2.5 * len(curves)), height=3.2) as figure:
        panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
        for axes, (label, curve) in zip(panels, curves.items(), strict=True):
            axes.loglog(
                list(curve), [point["solve"] for point in curve.values()], "o-", c=INK, label="solving"
            )
            for phase in SOLVING_PARTS[:2]:
                axes.plot(list(curve), [point[phase] for point in curve.values()], ".-", lw=1, label=phase)
            axes.plot(
                list(curve),
                [p["read"] + p["write"] for p in curve.values()],
                ".--",
                lw=1,
                label="reading and writing",
            )
            axes.minorticks_off()
            axes.set_xticks(list(curve), [f"{count:,}" for count in curve])
            axes.yaxis.set_major_formatter("{x:g}")
            axes.set_xlabel(label)
        panels[0].set_ylabel(f"Seconds on {cores()} threads")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(render(figure, "png"))


if __name__ == "__main__":
    main()
