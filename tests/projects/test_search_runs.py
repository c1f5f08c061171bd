"""Stopping, resuming and sharing out a search."""

import signal

import pytest

import distsolve
from distsolve.api.result import solution_of
from distsolve.methods.projects import loop, proof
from tests.cluster.support import finish, start
from tests.support import changed, generate, save_problem

KILLED_AFTER_TWO_ROUNDS = """
import os, sys, distsolve
problem, folder = distsolve.load(sys.argv[1]), sys.argv[2]
distsolve.solve(problem, checkpoint=folder, on_round=lambda at: at.round == 2 and os.kill(os.getpid(), 9))
"""


def portfolio(**more):
    return generate("portfolio", 6, 30, 2, 3, 2, seed=2, **more)


def beside_curves():
    return generate("mixed", 4, 8, 2, 2, 2, seed=3, projects=8)


def endless():
    """Many states, each with its own attack."""
    return changed(portfolio(scenarios=12), risk_aversion=0.5)


def assert_same_search(result, expected):
    assert (result.objective, result.lower_bound) == (expected.objective, expected.lower_bound)
    assert solution_of(result).proof() == solution_of(expected).proof()
    for name in solution_of(expected).sources.keys() - {"rounds"}:
        assert solution_of(result).table(name).equals(solution_of(expected).table(name)), name


@pytest.fixture
def short_rounds(monkeypatch):
    monkeypatch.setattr(loop, "MOST_WORK", 0)


@pytest.mark.parametrize("make", [portfolio, beside_curves, endless])
def test_any_number_of_workers_gives_the_same_bytes(make):
    alone, shared = (distsolve.solve(make(), workers=workers, max_rounds=3) for workers in (1, 4))
    assert alone.summary["search_nodes"] > 1
    assert_same_search(shared, alone)


@pytest.mark.parametrize(
    ("status", "settings"),
    [
        ("round_limit", {"max_rounds": 1}),
        ("time_limit", {"time_limit": 0.2}),
        ("interrupted", {"on_round": lambda latest: latest.round == 3}),
    ],
)
def test_every_stop_leaves_a_plan_and_a_proven_bound(status, settings):
    result = distsolve.solve(endless(), **settings)
    assert result.status == status and 0 < result.lower_bound < result.objective
    assert result.objective < result.summary["unprotected_objective"]
    assert distsolve.verify(endless(), result).lower_bound >= result.lower_bound * (1 - 1e-11)


@pytest.mark.parametrize("make", [portfolio, beside_curves])
@pytest.mark.parametrize("passes", [0, 1, 5, 20])
def test_a_halt_at_any_point(make, passes, monkeypatch):
    asked = iter(range(10**9))
    monkeypatch.setattr("distsolve.methods.stopping.StoppingRules.halted", lambda _: next(asked) >= passes)
    result = distsolve.solve(make(), max_rounds=2)
    assert result.lower_bound <= result.objective and distsolve.verify(make(), result)


@pytest.mark.parametrize("make", [portfolio, beside_curves])
def test_a_search_goes_on_from_its_checkpoint(make, tmp_path, short_rounds):
    first, seen = distsolve.solve(make(), checkpoint=tmp_path, max_rounds=1), []
    assert first.status == "round_limit"
    result = distsolve.solve(make(), checkpoint=tmp_path, on_round=seen.append)
    assert seen[0].round == 2 and seen[0].lower_bound >= first.lower_bound
    assert result.status == "optimal" and distsolve.verify(make(), result)
    again = distsolve.solve(make(), checkpoint=tmp_path, on_round=pytest.fail)
    assert again.status == "optimal" and distsolve.verify(make(), again)
    assert again.projects["built"] == result.projects["built"]


def test_a_killed_run_resumes(tmp_path):
    save_problem(endless(), tmp_path / "problem")
    killed = finish(start("-c", KILLED_AFTER_TWO_ROUNDS, tmp_path / "problem", tmp_path / "checkpoint"))
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    problem, seen = distsolve.load(tmp_path / "problem"), []
    before = distsolve.solve(problem, max_rounds=2)
    result = distsolve.solve(problem, checkpoint=tmp_path / "checkpoint", max_rounds=1, on_round=seen.append)
    assert [latest.round for latest in seen] == [3] and distsolve.verify(problem, result)
    assert result.summary["search_nodes"] > before.summary["search_nodes"]
    assert before.lower_bound <= result.lower_bound and result.objective <= before.objective


@pytest.mark.parametrize("make", [portfolio, beside_curves])
def test_a_search_too_large_to_store_proves_a_weaker_bound(make, monkeypatch):
    monkeypatch.setattr(proof, "MOST_NUMBERS", 3 * proof.NUMBERS_PER_NODE)
    result = distsolve.solve(make())
    assert result.status == "optimal" and 0 < result.summary["proven_bound"] < result.lower_bound
    assert len(solution_of(result).proof().nodes) <= 3
    assert distsolve.verify(make(), result).unchecked_bound == result.lower_bound
