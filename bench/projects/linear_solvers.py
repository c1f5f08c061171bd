"""Hand a linear programme to HiGHS, SCIP or CP-SAT. HiGHS and CP-SAT cannot share a process."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bench.harness import cores
from bench.measuring import timed
from bench.projects.programme import Programme
from distsolve.model.arrays import Floats

STEPS_IN_GAP = 10**6  # CP-SAT's loss is whole: left to round it, it would err by as much as the gap


class Search(NamedTuple):
    """How a solver's search ended, in the units of its model."""

    finished: bool  # it says that it closed the gap
    status: str
    seconds: float  # in the solver, not in building its model
    nodes: int | None
    bound: float
    x: Floats | None


def solve_highs(model: Programme, options: Mapping[str, Any], gap: float, cap: float) -> Search:
    import highspy

    highs, matrix = highspy.Highs(), model.matrix
    limits = {"mip_rel_gap": 0.0, "mip_abs_gap": gap, "time_limit": float(cap), "threads": cores()}
    for name, value in {"output_flag": False, **limits, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refuses {name} = {value}")
    columns = len(model.loss)
    highs.addVars(columns, np.zeros(columns), model.upper)
    highs.changeColsCost(columns, np.arange(columns), model.loss)
    highs.changeColsIntegrality(columns, np.arange(columns), model.integer.astype(np.uint8))
    highs.changeObjectiveOffset(model.constant)
    highs.addRows(
        len(model.most), model.least, model.most, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    )
    seconds, _ = timed(highs.run)
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    return Search(
        status == highspy.HighsModelStatus.kOptimal,
        highs.modelStatusToString(status),
        seconds,
        info.mip_node_count,
        info.mip_dual_bound,
        np.array(solution.col_value) if solution.value_valid else None,
    )


def solve_scip(model: Programme, options: Mapping[str, Any], gap: float, cap: float) -> Search:
    from pyscipopt import Model

    scip = Model()
    x = [
        scip.addVar(vtype="B" if integer else "C", ub=upper, obj=loss)
        for integer, upper, loss in zip(model.integer, model.upper, model.loss, strict=True)
    ]
    scip.addObjoffset(model.constant)
    for total, least, most in zip(scip_rows(model.matrix, x), model.least, model.most, strict=True):
        scip.addCons(least <= (total <= most))
    return search_by_scip(scip, x, options, gap, cap)


def scip_rows(matrix: sparse.csr_array, x: list[Any]) -> Iterator[Any]:
    from pyscipopt import quicksum

    for start, stop in pairwise(matrix.indptr):
        entries = zip(matrix.data[start:stop].tolist(), matrix.indices[start:stop], strict=True)
        yield quicksum(value * x[column] for value, column in entries)


def search_by_scip(scip: Any, x: list[Any], options: Mapping[str, Any], gap: float, cap: float) -> Search:
    """Beside SCIP's own parameters, `options` may set a whole family of them to FAST, OFF or AGGRESSIVE."""
    from pyscipopt import SCIP_PARAMSETTING

    scip.hideOutput()
    options = dict(options)
    for family in ("presolve", "heuristics", "separating"):
        if setting := options.pop(family, None):
            getattr(scip, f"set{family.title()}")(getattr(SCIP_PARAMSETTING, setting))
    scip.setParams({"limits/absgap": gap, "limits/time": cap, **options})
    seconds, _ = timed(scip.optimize)
    status, best = scip.getStatus(), scip.getBestSol() if scip.getNSols() else None
    return Search(
        status in ("optimal", "gaplimit"),
        status,
        seconds,
        scip.getNTotalNodes(),
        scip.getDualbound(),
        None if best is None else np.array([best[each] for each in x]),
    )


def solve_cp_sat(model: Programme, options: Mapping[str, Any], gap: float, cap: float) -> Search:
    """Its front end for linear programmes scales the rows to whole numbers. Every column must be whole."""
    from ortools.linear_solver.python import model_builder_helper as helper

    if not model.integer.all():
        raise ValueError("CP-SAT needs a form in which every variable is whole")
    steps = STEPS_IN_GAP / gap
    built, solver = helper.ModelBuilderHelper(), helper.ModelSolverHelper("sat")
    loss = (model.loss * steps).round()
    built.fill_model_from_sparse_data(
        np.zeros(len(model.loss)), model.upper, loss, model.least, model.most, sparse.csr_matrix(model.matrix)
    )
    for column in range(len(model.loss)):
        built.set_var_integrality(column, True)
    settings = {
        "absolute_gap_limit": STEPS_IN_GAP,
        "max_time_in_seconds": cap,
        "num_workers": cores(),
        **options,
    }
    solver.set_solver_specific_parameters(" ".join(f"{name}: {value}" for name, value in settings.items()))
    seconds, _ = timed(lambda: solver.solve(built))
    status, found = solver.status(), solver.has_solution()
    return Search(
        status == helper.SolveStatus.OPTIMAL,
        status.name.lower(),
        seconds,
        None,
        model.constant + solver.best_objective_bound() / steps if found else -np.inf,
        np.array(solver.variable_values()) if found else None,
    )


SOLVERS = {"highs": solve_highs, "scip": solve_scip, "cp-sat": solve_cp_sat}
