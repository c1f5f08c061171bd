"""The peers are given the right problem with projects, and their answers are judged and shown fairly."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bench.projects import problems
from bench.projects.contest import Plan, judged, run_peer, score
from bench.projects.linear_solvers import Search
from bench.projects.own import own_solve
from bench.projects.recipes import RECIPES
from bench.projects.tables import against_fastest
from distsolve.model.states import Periods

GAP = 1e-4
KNAPSACK = problems.Knapsack("tiny", np.array([10, 7, 6, 1]), np.array([5, 4, 4, 1]), 8, optimum=13)


def peer_of(kind, peer):
    return next(recipe for recipe in RECIPES[kind] if recipe.peer == peer)


@pytest.mark.parametrize(
    ("kind", "peer", "problem"),
    [
        ("portfolio", "highs", lambda: problems.portfolio(3, 5, 1)),
        ("portfolio", "highs", lambda: problems.portfolio(4, 8, 2)),
        ("mixed", "bonmin", lambda: problems.mixed(3, 6, 1, each=4)),
    ],
)
def test_a_peer_and_distsolve_bracket_the_same_optimum(kind, peer, problem):
    problem = problem()
    ours, _ = own_solve(problem, repeats=1)
    search, plan = run_peer(problem, peer_of(kind, peer), ours["allowed_gap"], cap=60)
    theirs = judged(search, score(problem, plan), ours["allowed_gap"], cap=60)
    assert ours["status"] == "optimal" and theirs["counts"]
    assert theirs["objective"] >= ours["lower_bound"] * (1 - 1e-9)
    assert theirs["lower_bound"] <= ours["objective"] * (1 + 1e-9)


def test_a_knapsack_loses_the_profit_that_is_left_out():
    problem = KNAPSACK.problem()
    search, plan = run_peer(problem, peer_of("knapsack", "highs"), GAP, cap=60)
    assert plan.schedule.tolist() == [1, 0, 0, 1]
    assert KNAPSACK.packed(["item1", "item2"]) == (13, 8)
    assert (search.bound, score(problem, plan)) == pytest.approx((11, 11))
    assert score(problem, Plan(plan.spends, np.zeros(4, np.int8))) == math.inf


@pytest.mark.parametrize("peer", ["highs", "cp-sat"])
def test_both_forms_of_the_budgets_carry_money_over(peer):
    periods = Periods(np.array([1, 2]), np.array([4.0, 5.0]), np.array([1.0, 3.0]), carry_over=True)
    problem = replace(KNAPSACK.problem(), periods=periods, budget=9.0)
    recipe = peer_of("seaside-five-years", "highs")._replace(form=peer_of("seaside-five-years", peer).form)
    search, plan = run_peer(problem, recipe, GAP, cap=60)
    assert plan.schedule.tolist() == [1, 0, 2, 2]
    assert (search.bound, score(problem, plan)) == pytest.approx((17 + 3 * 7,) * 2)


def test_a_peer_that_is_stopped_needs_more_than_its_limit():
    def attempt(peer, seconds, bound):
        return judged(Search(False, "", seconds, 0, bound, None), 10.0, gap=1.0, cap=60.0) | {"peer": peer}

    stopped, finished = attempt("SCIP", 75.0, bound=8.0), attempt("HiGHS", 30.0, bound=9.5)
    ours = {"seconds": 0.5}
    assert list(against_fastest(ours, [stopped]).values())[1:] == ["more than 60.0 s", "more than 120x"]
    assert list(against_fastest(ours, [stopped, finished]).values()) == ["HiGHS", "30.0 s", "60.0x"]
