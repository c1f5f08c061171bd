"""Time and memory of `portfolio` problems against the number of cities."""

from argparse import Namespace

from bench import harness
from bench.harness import Log, cores, duration, memory, times
from bench.measuring import isolated, peak_memory
from bench.projects.own import Figures, load_solver_and_verifier, own_solve
from bench.projects.problems import portfolio
from bench.projects.tables import verifying


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--cities", nargs="+", type=int, default=[1_000, 10_000], metavar="N")
    flags.add_argument("--assets", type=int, default=100, help="in each city")
    flags.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    flags.add_argument("--repeats", type=int, default=3)
    flags.add_argument("--time-limit", type=float, help="seconds for each solve")
    flags.add_argument("--verify", action="store_true", help="verify each result too, and time that")
    args = harness.parse(flags, cities=[2, 4], assets=8, seeds=[1], repeats=1)
    log = Log("projects.scaling", args)
    rows = []
    for seed in args.seeds:
        before = None
        for cities in args.cities:
            run = isolated(_measure, cities, seed, args)
            log.record_solve(f"{cities} cities, seed {seed}", run)
            rows.append(
                {
                    "Seed": seed,
                    "Cities": cities,
                    "Projects": run["projects"],
                    "Solving": duration(run["seconds"]),
                    "Growth": times(run["seconds"] / before) if before else None,
                    "Nodes": run["nodes"],
                    "Peak memory": memory(run["peak"]),
                    "Status": run["status"],
                }
                | (
                    {"Verifying": verifying(run), "Peak by then": memory(run["last_peak"])}
                    if args.verify
                    else {}
                )
            )
            before = run["seconds"]
    log.table(
        f"`portfolio`, with {args.assets:,} assets in each city",
        rows,
        f"On {cores()} threads, each row in a process of its own. Solving is the whole `solve` call on a "
        f"problem in memory (the median of up to {args.repeats}). The peak includes that problem.",
    )
    log.close()


def _measure(cities: int, seed: int, args: Namespace) -> Figures:
    load_solver_and_verifier(verify=args.verify)
    problem = portfolio(cities, args.assets, seed)
    figures, _ = own_solve(problem, args.repeats, args.verify, backend="threads", time_limit=args.time_limit)
    projects = int(problem.project_offsets[-1]) + len(problem.country.projects.cost)
    return figures | {"projects": projects, "last_peak": peak_memory()}


if __name__ == "__main__":
    main()
