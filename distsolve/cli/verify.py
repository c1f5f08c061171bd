"""distsolve verify"""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from distsolve.cli import options
from distsolve.model.errors import VerificationError
from distsolve.model.settings import Settings


def verify(
    problem_path: options.ProblemPath,
    result_path: options.ResultPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print the verdict as JSON.")] = False,
) -> None:
    """Check a result's plan, loss and bound, from the files alone."""
    from distsolve.verifier.certificate import verify_solution

    try:
        problem, result = options.load_solved(problem_path, result_path)
        found = verify_solution(problem, result)
    except VerificationError as error:
        if as_json:
            print(json.dumps({"verified": False, "faults": error.faults}, indent=2))
        raise

    notes = [found.caveat] if found.caveat else []
    if result.overridden:
        given = (
            f"--budget {problem.budget:.12g}" if problem.price is None else f"--price {problem.price:.12g}"
        )
        notes.append(f"It was solved, and is checked, with {given} in place of the problem's own terms.")
    if (settings := result.settings) != Settings():
        first = f"project_tol {settings.project_tol:g}, " if problem.has_projects else ""
        notes.append(f"Its tolerances are {first}tol {settings.tol:g} and abs_tol {settings.abs_tol:g}.")
    if as_json:
        figures = {key: figure for key, figure in asdict(found).items() if figure is not None}
        print(json.dumps({"verified": True, **figures, "notes": notes}, indent=2))
        return
    claim = (
        "optimal" if found.status == "optimal" else f"its bound is valid, but its status is {found.status}"
    )
    if found.caveat:
        print(
            "The result is verified in part: the plan is feasible, and its loss is as stated.",
            *notes,
            sep="\n",
        )
    else:
        print(f"The result is verified: the plan is feasible and {claim}.", *notes, sep="\n")
    print(f"  objective    {found.objective:.12g}")
    print(f"  lower bound  {found.lower_bound:.12g}")
    print(f"  gap          {found.gap:.3g}")
