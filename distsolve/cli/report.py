"""distsolve report"""

import sys
from typing import Annotated

import typer

from distsolve.analysis.wording import precise
from distsolve.cli import options
from distsolve.cli.terminal import printable
from distsolve.model.errors import InputError, VerificationError


def report(
    problem_path: options.ProblemPath,
    result_path: options.ResultPath,
    out: Annotated[str, typer.Option(metavar="FILE.html", help="Where to write the report.")],
    title: Annotated[str | None, typer.Option(help="The heading. [default: the problem's name]")] = None,
) -> None:
    """Verify a result, and explain it in one HTML file that works offline."""
    from distsolve.analysis.report.page import MARK, build_report
    from distsolve.io.importers.nri_editions import CREDIT
    from distsolve.io.problem.comments import read_comments
    from distsolve.io.storage.documents import check_document, write_document
    from distsolve.io.storage.places import Place

    if Place.of(out).suffix not in (".html", ".htm"):
        raise InputError("the report's name must end in .html", str(Place.of(out)))
    check_document(out, MARK)
    problem, result = options.load_solved(problem_path, result_path)
    credits = [CREDIT] if CREDIT in " ".join(read_comments(problem_path)) else []
    page = build_report(problem, result, title or Place.of(problem_path).name.removesuffix(".xlsx"), credits)
    write_document(out, page.html, MARK)
    where = printable(str(Place.of(out)))
    if page.faults:
        print(f"{where} lists the faults, in place of the plan.", file=sys.stderr)
        raise VerificationError(*page.faults)
    verdict = (
        "verified optimal" if result.status == "optimal" else f"feasible, but stopped early ({result.status})"
    )
    if result.search is not None and result.search.proven_bound < result.lower_bound:
        verdict = "optimal by the solver's search" if result.status == "optimal" else verdict
        verdict += f", but the stored proof shows only a bound of {precise(result.search.proven_bound)}"
    print(f"Wrote {where}. The plan is {verdict}.")
