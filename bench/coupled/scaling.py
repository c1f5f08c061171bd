"""Time and memory of format 2 problems against cities, scenarios and Ray actors, from Parquet."""

import tempfile
from argparse import Namespace
from pathlib import Path

from bench import harness
from bench.coupled.problems import CoupledSize
from bench.harness import Log, cores, duration, span, times
from bench.points import Figures, Point, Points
from bench.scaling import driver_row, files_table, over_seeds, phases

PARTS = ("cities", "scenarios", "files", "actors", "traffic")
SMALL = CoupledSize(all_hazard=True, scenarios=10)  # for `cities` and `scenarios`
LARGE = CoupledSize(hazards=5, all_hazard=True, scenarios=20)  # for the other parts


def _arguments() -> Namespace:
    flags = harness.parser(__doc__)
    flags.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    for name, default, purpose in (
        ("seeds", [1, 2, 3], "the parts on the large problem take only the first"),
        ("cities", [100, 1_000], "`scenarios` takes the first"),
        ("scenarios", [5, 50], None),
        ("assets", [30, 300], "for `traffic`; the large problem has the last"),
        ("actors", [1, 2], "`traffic` takes the last"),
    ):
        flags.add_argument(f"--{name}", nargs="+", type=int, default=default, metavar="N", help=purpose)
    flags.add_argument("--periods", type=int, default=0, help="for `cities` and `scenarios`")
    flags.add_argument("--large-cities", type=int, default=10_000, help="for `files`, `actors` and `traffic`")
    flags.add_argument("--repeats", type=int, default=5)
    tiny = {"cities": [2, 4], "scenarios": [SMALL.scenarios], "assets": [10], "large_cities": 4}
    return harness.parse(flags, seeds=[1], actors=[1], repeats=1, **tiny)


def main() -> None:
    args = _arguments()
    log = Log("coupled.scaling", args, ["ray"])
    print(
        "`mixed` problems in Parquet with 20 options at each level, each point in a process of its own. "
        "Solving is cities + master + communication. Steps are interior-point steps.\n"
    )
    large = LARGE._replace(cities=args.large_cities, assets=args.assets[-1])
    with tempfile.TemporaryDirectory() as scratch:
        points = Points(log, Path(scratch), args.repeats)
        for part in args.parts:
            if part == "files":
                files_table(log, points.end_to_end(large, args.seeds[0]), large.describe())
            elif part == "actors":
                _actors(log, points, args, large)
            elif part == "traffic":
                _traffic(log, points, args, large)
            else:
                _vary_size(log, points, args, part)
    log.close()


def _steps(run: Figures) -> int:
    return int(run["newton_steps"])


def _vary_size(log: Log, points: Points, args: Namespace, part: str) -> None:
    base, rows, before = SMALL._replace(cities=args.cities[0], periods=args.periods), [], 0.0
    sizes = [base._replace(**{part: count}) for count in getattr(args, part)]
    for size in sizes:
        figures = over_seeds(points, args.seeds, size, "threads", cores())
        row = {
            part.capitalize(): getattr(size, part),
            "Solving": duration(figures["solve"]),
            "Growth": times(figures["solve"] / before) if before else None,
            "Steps": span(
                _steps(points.measure(Point(size, seed, "threads", cores()))) for seed in args.seeds
            ),
        }
        rows.append(row | phases(figures))
        before = figures["solve"]
    note = f"The first row has {sizes[0].describe()}. On {cores()} threads; the median of seeds {args.seeds}."
    log.table(part.capitalize(), rows, note)


def _actors(log: Log, points: Points, args: Namespace, size: CoupledSize) -> None:
    runs = {actors: over_seeds(points, args.seeds[:1], size, "ray", actors) for actors in args.actors}
    rows = [
        {
            "Actors": actors,
            "Solving": duration(run["solve"]),
            "Speed-up": times(runs[args.actors[0]]["solve"] / run["solve"]),
            "Steps": _steps(run),
        }
        | phases(run)
        for actors, run in runs.items()
    ]
    note = f"Seed {args.seeds[0]}. Memory is the sum of the peaks of all of Ray's processes."
    log.table(f"Ray actors, at {size.describe()}", rows, note)


def _traffic(log: Log, points: Points, args: Namespace, size: CoupledSize) -> None:
    rows = []
    for assets in args.assets:
        run = points.measure(Point(size._replace(assets=assets), args.seeds[0], "ray", args.actors[-1]))
        rows.append(driver_row(assets, run, {"Steps": _steps(run)}, "step", _steps(run)))
    note = f"Actors: {args.actors[-1]}. They read their own cities and write their own rows."
    log.table(f"The driver on Ray, at {size.cities:,} cities", rows, note)


if __name__ == "__main__":
    main()
