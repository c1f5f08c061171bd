"""Hand the convex programme to Bonmin (through CasADi) or SCIP."""

import io
import re
from collections.abc import Mapping
from contextlib import redirect_stdout
from typing import Any

import numpy as np
from scipy import sparse

from bench.measuring import timed
from bench.projects.convex import ConvexModel
from bench.projects.linear_solvers import Search, scip_rows, search_by_scip


def solve_bonmin(model: ConvexModel, options: Mapping[str, Any], gap: float, cap: float) -> Search:
    import casadi

    width, levels = model.matrix.shape[1], len(model.alpha)
    rows, exponents = (casadi.DM(sparse.csc_matrix(each)) for each in (model.matrix, -model.depth))
    x, even_split = casadi.MX.sym("x", width), model.budget / levels
    terms = model.stake * casadi.exp(exponents @ x)
    spent = casadi.dot(model.alpha / even_split, casadi.expm1(x[:levels] / model.kappa))
    spent += casadi.dot(model.cost / even_split, x[model.projects])
    constraints = casadi.vertcat(rows @ x, spent)

    # Left to itself, CasADi would differentiate the constant matrices again in every iteration.
    jacobian = casadi.vertcat(rows, casadi.gradient(spent, x).T)
    none, sigma, duals = (casadi.MX.sym("m", size) for size in (0, 1, constraints.numel()))
    bends, _ = casadi.hessian(duals[-1] * spent, x)
    hessian = casadi.triu(exponents.T @ (casadi.diag(sigma * terms) @ exponents) + bends)
    limits = {"allowable_gap": gap, "cutoff_decr": gap, "time_limit": cap, "max_wall_time": cap}
    solver = casadi.nlpsol(
        "peer",
        "bonmin",
        {"x": x, "f": casadi.sum1(terms), "g": constraints},
        {
            "bonmin": {"print_level": 0, "sb": "yes", "nlp_log_level": 0, **limits, **options},
            "discrete": [model.projects.start <= column < model.projects.stop for column in range(width)],
            "jac_g": casadi.Function("jac_g", [x, none], [constraints, jacobian]),
            "hess_lag": casadi.Function("hess_lag", [x, none, sigma, duals], [hessian]),
            "calc_multipliers": False,
            "show_eval_warnings": False,
            "print_time": False,
        },
    )
    lower, upper = model.bounds()
    upper[:levels] = np.inf  # the budget implies them, and IPOPT would keep a barrier for each
    start = np.zeros(width)
    start[:levels] = model.kappa * np.log1p(even_split / model.alpha)
    with redirect_stdout(io.StringIO()) as printed:
        seconds, found = timed(
            lambda: solver(
                x0=start,
                lbx=lower,
                ubx=upper,
                lbg=np.append(model.least, -np.inf),
                ubg=np.append(model.most, levels),
            )
        )
    status, log, loss = solver.stats()["return_status"], printed.getvalue(), float(found["f"])
    # CasADi hands back neither the bound nor the nodes.
    bounds, nodes = re.findall(r"best possible ([-+.e\d]+)", log), re.findall(r"and (\d+) nodes", log)
    finished, x = status == "SUCCESS", found["x"].full()[:, 0]
    bound = loss - gap if finished else float(bounds[-1]) if bounds else -np.inf
    planned = finished or "Integer solution" in log
    return Search(finished, status, seconds, int(nodes[-1]) if nodes else None, bound, x if planned else None)


def solve_scip(model: ConvexModel, options: Mapping[str, Any], gap: float, cap: float) -> Search:
    """Each exponential has a variable and a row of its own, so that its tangents are sparse."""
    from pyscipopt import Model, exp, quicksum

    scip, levels = Model(), len(model.alpha)
    x = [
        scip.addVar(vtype="B" if model.projects.start <= column < model.projects.stop else "C", lb=lb, ub=ub)
        for column, (lb, ub) in enumerate(zip(*model.bounds(), strict=True))
    ]
    for total, least, most in zip(scip_rows(model.matrix, x), model.least, model.most, strict=True):
        scip.addCons(least <= (total <= most))
    for depth, stake in zip(scip_rows(model.depth, x), model.stake, strict=True):
        scip.addCons(exp(np.log(stake) - depth) <= scip.addVar(obj=1.0))
    even_split, spends = model.budget / levels, [scip.addVar() for _ in range(levels)]
    for spend, level, alpha, kappa in zip(
        spends, x[:levels], model.alpha / even_split, model.kappa, strict=True
    ):
        scip.addCons(alpha * exp(level / kappa) - alpha <= spend)
    projects = zip(model.cost / even_split, x[model.projects], strict=True)
    scip.addCons(quicksum(spends) + quicksum(cost * built for cost, built in projects) <= levels)
    return search_by_scip(scip, x, options, gap, cap)


SOLVERS = {"bonmin": solve_bonmin, "scip": solve_scip}
