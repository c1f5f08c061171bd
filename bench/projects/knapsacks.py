"""Pisinger's knapsack problems, at the default tolerance and exactly, against their published optima."""

from argparse import Namespace

from bench import harness
from bench.harness import Log
from bench.projects.contest import attempts
from bench.projects.own import load_solver_and_verifier, own_solve
from bench.projects.problems import Knapsack, NoDataError, knapsacks
from bench.projects.recipes import PACKAGES, RECIPES
from bench.projects.tables import against_fastest, own_columns

# Profits are whole, so a gap under 1 leaves only the optimum.
TOLERANCES = {"default": {}, "exact": {"project_tol": 0.0, "abs_tol": 0.5}}


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--tolerances", nargs="+", choices=TOLERANCES, default=list(TOLERANCES))
    flags.add_argument("--most-items", type=int, default=10_000, help="leave out the larger instances")
    flags.add_argument("--peers", nargs="*", choices=[each.peer for each in RECIPES["knapsack"]], default=[])
    flags.add_argument("--repeats", type=int, default=5, help="fresh solves by distsolve")
    flags.add_argument("--time-limit", type=float, help="seconds for each solve by distsolve")
    flags.add_argument("--cap", type=float, default=60, help="seconds for each attempt by a peer")
    args = harness.parse(flags, most_items=100, repeats=1)
    try:
        chosen = [each for each in knapsacks() if len(each.profit) <= args.most_items]
    except NoDataError as error:
        flags.error(str(error))
    if not chosen:
        flags.error(f"every instance has more than {args.most_items} items")
    log = Log("projects.knapsacks", args, [PACKAGES[peer] for peer in args.peers])
    load_solver_and_verifier()
    for name in args.tolerances:
        settings = ", ".join(f"`{setting}` {value:g}" for setting, value in TOLERANCES[name].items())
        log.table(
            f"Knapsacks, with {settings or 'the default tolerance'}",
            [_row(log, args, knapsack, name) for knapsack in chosen],
            "The profit is added up from the instance's file, over the projects that are built.",
        )
    log.close()


def _row(log: Log, args: Namespace, knapsack: Knapsack, tolerance: str) -> dict[str, object]:
    label, problem = f"{knapsack.name}, {tolerance}", knapsack.problem()
    ours, result = own_solve(problem, args.repeats, time_limit=args.time_limit, **TOLERANCES[tolerance])
    projects = result.table("projects")
    profit, weight = knapsack.packed(projects.filter(projects["built"])["project"].to_pylist())
    log.record_solve(f"{label}, distsolve", ours | {"profit": profit, "published": knapsack.optimum})
    if weight > knapsack.capacity:
        log.fail(f"{label}: the plan weighs {weight}, and the capacity is {knapsack.capacity}")
    if not 0 <= knapsack.optimum - profit <= ours["allowed_gap"]:
        log.fail(f"{label}: the profit is {profit}, and the published optimum {knapsack.optimum}")
    recipes = [recipe for recipe in RECIPES["knapsack"] if recipe.peer in args.peers]
    return (
        {
            "Instance": f"`{knapsack.name}`",
            "Published optimum": knapsack.optimum,
            "Short by": knapsack.optimum - profit,
        }
        | own_columns(ours)
        | against_fastest(ours, attempts(log, label, problem, ours, recipes, args.cap))
    )


if __name__ == "__main__":
    main()
