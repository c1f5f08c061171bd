"""Run the peers on a problem with projects that distsolve has solved, and judge their plans."""

import math
import multiprocessing
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bench.harness import Log
from bench.problems import all_cities
from bench.projects import convex_solvers, linear_solvers
from bench.projects.candidates import Candidates
from bench.projects.convex import ConvexModel
from bench.projects.linear import linear_programme
from bench.projects.linear_solvers import Search
from bench.projects.own import Figures
from bench.projects.recipes import PEER_NAMES, Recipe
from distsolve.model.problem import Instance
from distsolve.model.projects import Schedule
from distsolve.verifier.coupled.loss import plan_loss
from distsolve.verifier.loss import Spends

ROUNDING = 0.01  # of the allowed gap: what a peer's own arithmetic may add to it
OVERSPEND = 1e-8  # of a budget: a peer's plan is feasible only to its tolerance
GRACE_SECONDS = 30.0  # beyond a peer's limit: enough to start a process and build a model


class Plan(NamedTuple):
    spends: Spends
    schedule: Schedule


def run_peer(problem: Instance, recipe: Recipe, gap: float, cap: float) -> tuple[Search, Plan | None]:
    """A peer's search, with its bound as a loss. In its model, the unit of loss is near the gap."""
    unit = 2.0 ** math.floor(math.log2(gap))  # a power of two, so that whole losses stay exact
    if recipe.form is None:
        model = ConvexModel.of(problem, unit)
        search = convex_solvers.SOLVERS[recipe.peer](model, recipe.options, gap / unit, cap)
        plan = None if search.x is None else Plan(*model.plan(search.x))
    else:
        programme = linear_programme(problem, recipe.form, unit)
        search = linear_solvers.SOLVERS[recipe.peer](programme, recipe.options, gap / unit, cap)
        plan = None if search.x is None else Plan(_no_spends(problem), programme.schedule(search.x))
    return search._replace(bound=search.bound * unit), plan


def run_apart(problem: Instance, recipe: Recipe, gap: float, cap: float) -> tuple[Search, Plan | None]:
    """The same in a new process, which is ended if the solver overlooks its time limit."""
    with multiprocessing.get_context("spawn").Pool(1) as process:
        try:
            return process.apply_async(run_peer, (problem, recipe, gap, cap)).get(cap + GRACE_SECONDS)
        except multiprocessing.TimeoutError:
            return Search(False, "no answer", cap, None, -math.inf, None), None


def _no_spends(problem: Instance) -> Spends:
    cities, country = all_cities(problem), problem.country
    tables = cities.asset_curves, cities.option_curves, country.option_curves, country.hazards.curves
    return Spends(*(np.zeros((table.size, len(problem.period_weights))) for table in tables))


def score(problem: Instance, plan: Plan | None) -> float:
    """A plan's loss by the verifier's evaluator. It is infinite if the plan overspends or breaks a group."""
    if plan is None:
        return math.inf
    loss = plan_loss(problem, *plan)
    choices = Candidates.of(problem).choice[plan.schedule < len(problem.period_weights)]
    affordable = loss.period_spend.cumsum() <= problem.period_budgets.cumsum() * (1 + OVERSPEND)
    return loss.objective if affordable.all() and len(set(choices)) == len(choices) else math.inf


def attempts(
    log: Log, label: str, problem: Instance, ours: Figures, recipes: Iterable[Recipe], cap: float
) -> list[Figures]:
    """Each is cut off once it has taken longer than one that counted."""
    gap, done = ours["allowed_gap"], []
    for recipe in recipes:
        search, plan = run_apart(problem, recipe, gap, cap)
        attempt = judged(search, score(problem, plan), gap, cap) | {"peer": PEER_NAMES[recipe.peer]}
        log.record(f"{label}, {recipe.peer}", attempt | {"recipe": recipe._asdict()})
        if attempt["objective"] < ours["lower_bound"] - ROUNDING * gap:
            log.fail(f"{label}: the plan of {recipe.peer} beats distsolve's lower bound")
        if search.bound > ours["objective"] + ROUNDING * gap:
            log.fail(f"{label}: distsolve's plan beats the lower bound of {recipe.peer}")
        if search.finished and not attempt["counts"]:
            log.fail(f"{label}: {recipe.peer} finished, but its plan is infeasible or outside the gap")
        if attempt["counts"]:
            cap = min(cap, search.seconds)
        done.append(attempt)
    return done


def judged(search: Search, objective: float, gap: float, cap: float) -> Figures:
    return {
        "status": search.status,
        "seconds": search.seconds,
        "cap": cap,
        "nodes": search.nodes,
        "objective": objective,
        "lower_bound": search.bound,
        "counts": bool(objective - search.bound <= gap * (1 + ROUNDING)),
    }
