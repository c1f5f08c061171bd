"""Awkward shapes, spending rules against none, and a sweep against cold solves."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import mean, median
from typing import Any

import numpy as np

import distsolve
from bench import harness, problems
from bench.harness import Log, duration, memory, span, times
from bench.measuring import isolated, load_solver, timed, timed_solve
from bench.problems import Size
from distsolve.analysis.sensitivity.binding import binding_rules
from distsolve.api.problem import as_problem
from distsolve.model.problem import Instance

# Each shape's builder, and the sizes that quick mode gives it.
SHAPES: dict[str, tuple[Callable[..., Instance], dict[str, int]]] = {
    "giant-city": (problems.giant_city, {"assets": 5_000, "small_cities": 10}),
    "many-options": (problems.many_options, {"cities": 2, "assets": 100}),
    "wide-city": (problems.wide_city, {"options": 100, "assets": 20}),
    "wide-city-paper": (partial(problems.wide_city, family="paper"), {"options": 100, "assets": 20}),
    "wide-country": (problems.wide_country, {"options": 100}),
    "wide-country-paper": (partial(problems.wide_country, family="paper"), {"options": 100}),
    "regional": (problems.regional, {"options": 50, "cities": 500}),
}
SWEEP_POINTS = 20


def main() -> None:
    parts = [*SHAPES, "rules", "sweep"]
    flags = harness.parser(__doc__)
    flags.add_argument("--parts", nargs="+", choices=parts, default=parts)
    flags.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    flags.add_argument("--rule-cities", type=int, default=10_000)
    flags.add_argument("--sweep-cities", type=int, default=1_000)
    flags.add_argument("--repeats", type=int, default=3)
    flags.add_argument("--time-limit", type=float, default=60, help="seconds, for each shape and for rules")
    args = harness.parse(flags, seeds=[1], rule_cities=20, sweep_cities=10, repeats=1)
    log = Log("shapes", args)
    load_solver()
    if shapes := [part for part in args.parts if part in SHAPES]:
        usual = timed_solve(Size().generate("mixed", args.seeds[0]), 7 * args.repeats)[0]["seconds"]
        log.table(
            "Awkward shapes",
            [_shape_row(log, args, shape, usual) for shape in shapes],
            f"Medians over seeds {args.seeds}. Peak memory is the whole process's, and includes the problem. "
            f"A usual solve is of 200 `mixed` cities, and took {duration(usual)}.",
        )
    if "rules" in args.parts:
        log.table(
            f"Rules on a third of the rows, {args.rule_cities:,} `mixed` cities of 300 assets",
            [_rules_row(log, args, seed) for seed in args.seeds],
            "Minimums, maximums, commitments and floors in every table, and limits on cities. "
            "A limit binds if its multiplier is positive.",
        )
    if "sweep" in args.parts:
        log.table(
            f"A {SWEEP_POINTS}-point budget curve, {args.sweep_cities:,} cities of 300 assets",
            [_sweep_row(log, args, family, seed) for family in ("paper", "mixed") for seed in args.seeds],
            "From a tenth of the family's budget to twice it. A cold solve is the mean at the same budgets.",
        )
    log.close()


def _measure_shape(build: Callable[[], Instance], repeats: int, time_limit: float) -> dict[str, Any]:
    load_solver()
    problem = build()
    figures, _ = timed_solve(problem, repeats, time_limit=time_limit)
    assets = np.diff(problem.cities.asset_offsets)
    return figures | {
        "cities": len(assets),
        "assets": int(assets.sum()),
        "largest_city": int(assets.max()),
        "city_options": int(np.diff(problem.cities.option_offsets).max()),
        "country_options": problem.country.option_curves.size,
    }


def _shape_row(log: Log, args: Namespace, shape: str, usual: float) -> dict[str, object]:
    builder, small = SHAPES[shape]
    runs = []
    for seed in args.seeds:
        build = partial(builder, seed, **(small if args.quick else {}))
        runs.append(isolated(_measure_shape, build, args.repeats, args.time_limit))
        log.record_solve(f"{shape}, seed {seed}", runs[-1])
    return {
        "Shape": shape,
        "Cities": runs[0]["cities"],
        "Assets": runs[0]["assets"],
        "Largest city": runs[0]["largest_city"],
        "Options in a city": runs[0]["city_options"],
        "Country options": runs[0]["country_options"],
        "Status": ", ".join(sorted({run["status"] for run in runs})),
        "Rounds": span(run["rounds"] for run in runs),
        "Time": duration(median(run["seconds"] for run in runs)),
        "In usual solves": times(median(run["seconds"] for run in runs) / usual),
        "Peak memory": memory(max(run["peak"] for run in runs)),
    }


def _rules_row(log: Log, args: Namespace, seed: int) -> dict[str, object]:
    problem = Size(cities=args.rule_cities).generate("mixed", seed)
    plain = timed_solve(problem, args.repeats, time_limit=args.time_limit)[0]
    log.record_solve(f"no rules, seed {seed}", plain)
    problem = problems.with_rules(problem, seed)
    ruled, result = timed_solve(problem, args.repeats, time_limit=args.time_limit)
    ruled["binding"] = binding_rules(problem, result, top=1)[1]
    log.record_solve(f"rules, seed {seed}", ruled)
    return {
        "Seed": seed,
        "Without": duration(plain["seconds"]),
        "With": duration(ruled["seconds"]),
        "Ratio": times(ruled["seconds"] / plain["seconds"]),
        "Rounds without": plain["rounds"],
        "Rounds with": ruled["rounds"],
        "Newton steps, with against without": times(
            ruled["profile"]["newton_steps"] / plain["profile"]["newton_steps"]
        ),
        "Rules that bind": ruled["binding"],
        "Status": ruled["status"],
    }


def _sweep_row(log: Log, args: Namespace, family: str, seed: int) -> dict[str, object]:
    problem = as_problem(Size(cities=args.sweep_cities).generate(family, seed))
    assert problem.budget is not None
    budgets = problem.budget * np.linspace(0.1, 2, SWEEP_POINTS)
    seconds, curve = timed(lambda: distsolve.sweep(problem, "budget", budgets), args.repeats)
    points = curve.to_pylist()
    cold_seconds, cold_rounds, statuses = [], 0, {point["status"] for point in points}
    for budget, point in zip(budgets, points, strict=True):
        taken, result = timed(partial(distsolve.solve, replace(problem, budget=float(budget))))
        cold_seconds.append(taken)
        cold_rounds += result.summary["rounds"]
        statuses.add(result.status)
        if max(point["lower_bound"], result.lower_bound) > min(point["objective"], result.objective) * (
            1 + 1e-9
        ):
            statuses.add("disagrees with a cold solve")
    figures = {
        "status": ", ".join(sorted(statuses)),
        "seconds": seconds,
        "rounds": sum(point["rounds"] for point in points),
        "cold_seconds": cold_seconds,
        "cold_rounds": cold_rounds,
    }
    log.record_solve(f"sweep, {family}, seed {seed}", figures)
    return {
        "Family": f"`{family}`",
        "Seed": seed,
        "Sweep": duration(seconds),
        "One cold solve": duration(mean(cold_seconds)),
        "Sweep in cold solves": times(seconds / mean(cold_seconds)),
        "Rounds in the sweep": figures["rounds"],
        "Rounds in all cold solves": cold_rounds,
        "Status": figures["status"],
    }


if __name__ == "__main__":
    main()
