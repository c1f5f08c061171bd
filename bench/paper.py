"""The paper's Tables 1 to 3: all 243 sizes for distsolve, IPOPT on a sample, and the published times."""

from collections.abc import Sequence
from itertools import product
from statistics import mean
from typing import Any, NamedTuple

from bench import harness
from bench.contest import Contest
from bench.harness import Log, duration, times
from bench.measuring import load_solver, timed_solve
from bench.problems import Size

LEVELS = dict(zip(Size._fields, [(100, 150, 200), (200, 250, 300), *[(10, 15, 20)] * 3], strict=True))
SIZES = [Size(*counts) for counts in product(*LEVELS.values())]
# A Latin square, so that these nine put one run in each row of each of the three tables.
SAMPLE = [
    Size(
        *(counts[step % 3] for counts, step in zip(LEVELS.values(), (a, b, a + b, a + 2 * b, b), strict=True))
    )
    for a, b in product(range(3), repeat=2)
]
HEADINGS = dict(
    zip(Size._fields, ["Cities", "Assets", "Hazards", "Country options", "City options"], strict=True)
)


class Published(NamedTuple):
    """Mean seconds, row by row, from Yolmeh, Baykal-Gürsoy and Bier: GAMS and IPOPT at 2.6 GHz."""

    title: str
    by: tuple[str, str]
    direct: Sequence[float]
    decomposed: Sequence[float]


TABLES = (
    Published(
        "Table 1",
        ("cities", "assets"),
        (71.79, 79.73, 97.19, 151.76, 153.11, 190.24, 189.37, 258.04, 264.86),
        (30.49, 38.33, 46.74, 48.03, 58.42, 72.19, 67.79, 81.06, 97.50),
    ),
    Published(
        "Table 2",
        ("cities", "hazards"),
        (83.42, 84.77, 80.53, 149.47, 194.48, 151.17, 240.14, 237.35, 234.77),
        (38.80, 38.60, 38.16, 59.24, 59.25, 60.16, 81.28, 82.90, 82.18),
    ),
    Published(
        "Table 3",
        ("country_options", "city_options"),
        (123.90, 148.76, 176.83, 129.58, 152.57, 180.66, 178.34, 165.37, 200.09),
        (48.09, 62.69, 74.43, 46.12, 61.59, 71.84, 45.45, 60.47, 69.90),
    ),
)

Runs = dict[Size, dict[str, Any]]


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--sample", type=int, default=9, choices=range(10), help="how many sizes IPOPT gets")
    flags.add_argument("--only-sample", action="store_true", help="the nine sample sizes, not all 243")
    flags.add_argument("--shrink", type=int, default=1, help="divide cities and assets by this")
    flags.add_argument("--seed", type=int, default=1, help="of the first size; each next one adds 1")
    flags.add_argument("--repeats", type=int, default=3)
    flags.add_argument("--cap", type=float, default=60, help="seconds for each run of IPOPT")
    args = harness.parse(flags, sample=1, only_sample=True, shrink=25, repeats=1)
    log = Log("paper", args, ["casadi"])
    load_solver()
    ours: Runs = {}
    ipopt: Runs = {}
    for size in SAMPLE if args.only_sample else SIZES:
        shrunk = size._replace(cities=size.cities // args.shrink, assets=size.assets // args.shrink)
        problem, label = shrunk.generate("paper", args.seed + SIZES.index(size)), "x".join(map(str, shrunk))
        ours[size], result = timed_solve(problem, args.repeats)
        log.record_solve(f"{label}, distsolve", ours[size])
        if size in SAMPLE[: args.sample]:
            ipopt[size] = Contest(problem, result).best_attempt(log, label, "ipopt", "paper", args.cap)

    optimal = sum(run["status"] == "optimal" for run in ours.values())
    print(
        f"{optimal} of {len(ours)} sizes are optimal and verified"
        + (f", with cities and assets divided by {args.shrink}" if args.shrink > 1 else "")
        + ". distsolve's times are means over a row's sizes. IPOPT's is for the one size of the row that is "
        "in its sample. DA is the paper's decomposition, and DO its direct optimisation: both are published "
        "times from another machine (2.6 GHz, GAMS), to an absolute gap of 0.001. The paper gives neither "
        "its budget nor its coverage: our budget is 3 x cities x hazards, and an option covers each asset or "
        "city with probability 0.5.\n"
    )
    for table in TABLES:
        log.table(table.title, _rows(table, ours, ipopt))
    if ipopt:
        rows = [_sample_row(size, ours[size], run) for size, run in ipopt.items()]
        log.table("IPOPT's sample", rows, f"Solver time, capped at {args.cap:g} s, to come within 1e-4.")
    log.close()


def _rows(table: Published, ours: Runs, ipopt: Runs) -> list[dict[str, object]]:
    def row(cell: Sequence[object], sizes: list[Size], direct: float, decomposed: float) -> dict[str, object]:
        sampled = [ipopt[size] for size in sizes if size in ipopt]
        missed = "" if all(run["counts"] for run in sampled) else " (not within 1e-4)"
        return dict(zip(map(HEADINGS.__getitem__, table.by), cell, strict=True)) | {
            "distsolve": duration(mean(ours[size]["seconds"] for size in sizes)),
            "IPOPT, sampled": duration(mean(run["seconds"] for run in sampled)) + missed if sampled else None,
            "DA, other machine": f"{decomposed:.2f} s",
            "DO, other machine": f"{direct:.2f} s",
        }

    cells = product(*(LEVELS[name] for name in table.by))
    rows = [
        row(
            cell,
            [size for size in ours if tuple(getattr(size, name) for name in table.by) == cell],
            *published,
        )
        for cell, *published in zip(cells, table.direct, table.decomposed, strict=True)
    ]
    return [*rows, row(("Mean", None), list(ours), mean(table.direct), mean(table.decomposed))]


def _sample_row(size: Size, ours: dict[str, Any], ipopt: dict[str, Any]) -> dict[str, object]:
    return dict(zip(HEADINGS.values(), size, strict=True)) | {
        "distsolve": duration(ours["seconds"]),
        "IPOPT": duration(ipopt["seconds"]),
        "Its error": f"{ipopt['error']:.1e}",
        "Its status": ipopt["status"],
        "Speed-up": times(ipopt["seconds"] / ours["seconds"]) if ipopt["counts"] else None,
    }


if __name__ == "__main__":
    main()
