"""distsolve side by side with HiGHS, SCIP, CP-SAT and Bonmin, on yes-or-no projects."""

from argparse import Namespace
from collections.abc import Iterator

from bench import harness
from bench.harness import Log
from bench.projects import problems
from bench.projects.contest import attempts
from bench.projects.own import load_solver_and_verifier, own_solve
from bench.projects.recipes import PACKAGES, PEER_NAMES, RECIPES
from bench.projects.tables import against_fastest, every_run, own_columns
from distsolve.model.problem import Instance

FAMILIES = {"portfolio": problems.portfolio, "mixed": problems.mixed}
PROBLEMS = ("seaside", "seaside-five-years", *FAMILIES)


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    flags.add_argument("--peers", nargs="*", choices=PEER_NAMES, default=list(PEER_NAMES))
    flags.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    flags.add_argument("--cities", type=int, default=50, help="of the generated problems")
    flags.add_argument("--assets", type=int, default=100, help="in each city")
    flags.add_argument("--repeats", type=int, default=11, help="fresh solves by distsolve")
    flags.add_argument("--time-limit", type=float, help="seconds for each solve by distsolve")
    flags.add_argument("--cap", type=float, default=600, help="seconds for each attempt by a peer")
    args = harness.parse(flags, problems=list(FAMILIES), seeds=[1], cities=3, assets=4, repeats=1)
    log = Log("projects.peers", args, [PACKAGES[peer] for peer in args.peers])
    load_solver_and_verifier(curves="mixed" in args.problems)
    summary, details = [], []
    for kind, title, problem in _problems(args):
        ours, _ = own_solve(problem, args.repeats, time_limit=args.time_limit)
        log.record_solve(f"{title}, distsolve", ours)
        recipes = [recipe for recipe in RECIPES[kind] if recipe.peer in args.peers]
        theirs = attempts(log, title, problem, ours, recipes, args.cap)
        summary.append({"Problem": title} | own_columns(ours) | against_fastest(ours, theirs))
        details += [{"Problem": title} | row for row in every_run(ours, theirs)]
    if summary:
        log.table(
            "Against the fastest peer",
            summary,
            f"Generated problems have {args.cities:,} cities of {args.assets:,} assets. distsolve's time is "
            "the whole `solve` call on a problem in memory, at the default tolerance "
            f"(the median of up to {args.repeats}). A peer's is its solver's own.",
        )
        log.table(
            "Every run",
            details,
            "Gap is the plan's loss less that solver's own bound, in multiples of the gap that all are "
            f"allowed. A peer has {args.cap:g} s, or the time of the fastest that has finished that problem.",
        )
    log.close()


def _problems(args: Namespace) -> Iterator[tuple[str, str, Instance]]:
    for kind in args.problems:
        if kind in FAMILIES:
            for seed in args.seeds:
                yield kind, f"`{kind}`, seed {seed}", FAMILIES[kind](args.cities, args.assets, seed)
        else:
            with problems.if_there_is_data(f"`{kind}`"):
                yield from ((kind, *case) for case in problems.cases(kind))


if __name__ == "__main__":
    main()
