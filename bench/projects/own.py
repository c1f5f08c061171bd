"""Time distsolve's own solve of a problem with projects, and its verification."""

import sys
from typing import Any

import distsolve
from bench.measuring import peak_memory, timed
from bench.projects.problems import mixed, portfolio
from distsolve.api.problem import as_problem
from distsolve.api.result import solution_of
from distsolve.model.problem import Instance
from distsolve.model.solution import Solution

Figures = dict[str, Any]

UNVERIFIED = "does not verify"


def own_solve(
    problem: Instance, repeats: int, verify: bool = True, **settings: Any
) -> tuple[Figures, Solution]:
    """The whole of distsolve.solve, afresh each time. It is `optimal` only if verifying proves that too."""
    public = as_problem(problem)
    seconds, solved = timed(lambda: distsolve.solve(public, **settings), repeats)
    result = solution_of(solved)
    assert result.search is not None
    unprotected = result.search.unprotected_objective
    figures = {
        "seconds": seconds,
        "status": result.status,
        "objective": result.objective,
        "lower_bound": result.lower_bound,
        "allowed_gap": result.settings.allowed_gap(result.objective, result.attack_loss, True, unprotected),
        "nodes": result.search.search_nodes,
        "profile": result.profile,
        "peak": peak_memory(),
        "verify_seconds": None,
        "proof": None,
    }
    if verify:
        try:
            figures["verify_seconds"], verdict = timed(lambda: distsolve.verify(public, solved))
            figures["proof"] = verdict.proof
        except distsolve.VerificationError as error:
            figures["status"] = UNVERIFIED
            print(error, file=sys.stderr)
    return figures, result


def load_solver_and_verifier(curves: bool = False, verify: bool = True) -> None:
    """Pay for the imports and the kernels, before any clock starts."""
    own_solve(portfolio(3, 8, 0), 1, verify)
    if curves:
        own_solve(mixed(3, 3, 0, each=4), 1, verify)
