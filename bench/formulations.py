"""The undecomposed model for IPOPT (through CasADi), and for Clarabel and ECOS (through CVXPY)."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bench.recipes import CLOSE_ENOUGH, Recipe
from bench.undecomposed import FlatModel
from distsolve.model.arrays import Floats


class Optimum(NamedTuple):
    """Peers are told the answer's size, to scale by, though a user would need a first solve to learn it."""

    objective: float
    log_attack_loss: float


class Answer(NamedTuple):
    status: str
    seconds: float  # in the solver, not in building its model
    iterations: int
    spend: Floats


def solve_ipopt(model: FlatModel, recipe: Recipe, optimum: Optimum, cap: float) -> Answer:
    """The variables are each protection's level, the log attack loss t, and perhaps one for each city."""
    import casadi

    protections = len(model.alpha)
    matrix, least, most = _linear_rows(model, recipe)
    rows = casadi.DM(sparse.csc_matrix(matrix))
    x = casadi.MX.sym("x", matrix.shape[1])
    level, t = x[:protections], x[protections]
    loss = casadi.exp(t) + casadi.dot(model.hazard_loss, casadi.exp(-level[model.table_starts[-1] :]))
    even_split = model.budget / protections
    spent = casadi.dot(model.alpha / even_split, casadi.expm1(level / model.kappa))
    constraints = casadi.vertcat(rows @ x, spent)
    # Left to itself, CasADi would differentiate the constant rows again in every iteration.
    jacobian = casadi.vertcat(rows, casadi.gradient(spent, x).T)
    referee = _referee(model, optimum, matrix.shape[1])
    solver = casadi.nlpsol(
        "peer",
        "ipopt",
        {"x": x, "f": loss * recipe.loss_scale / optimum.objective, "g": constraints},
        {
            "ipopt": {"print_level": 0, "sb": "yes", "max_wall_time": cap, **recipe.options},
            "jac_g": casadi.Function("jac_g", [x, casadi.MX.sym("p", 0)], [constraints, jacobian]),
            "iteration_callback": referee,
            "print_time": False,
            "record_time": True,
        },
    )
    free = matrix.shape[1] - protections
    found = solver(
        x0=np.append(model.kappa * np.log1p(even_split / model.alpha), np.full(free, model.log_damage.max())),
        lbx=np.append(np.zeros(protections), np.full(free, -np.inf)),
        lbg=np.append(least, -np.inf),
        ubg=np.append(most, protections),
    )
    stats = solver.stats()
    status = stats["return_status"].replace("User_Requested_Stop", "stopped once close enough")
    seconds = stats["t_wall_total"] - stats["t_wall_callback_fun"]
    return Answer(status, seconds, stats["iter_count"], _spend_at(model, found["x"]))


def _spend_at(model: FlatModel, x: Any) -> Floats:
    return model.alpha * np.expm1(x.full()[: len(model.alpha), 0] / model.kappa)


def _referee(model: FlatModel, optimum: Optimum, variables: int) -> Any:
    """Stops IPOPT, off its clock, at the first plan that is close enough: no tolerance could do better."""
    import casadi

    class Referee(casadi.Callback):
        def get_n_in(self) -> int:
            return casadi.nlpsol_n_out()

        def get_sparsity_in(self, number: int) -> Any:
            return casadi.Sparsity.dense(variables) if number == 0 else casadi.Sparsity(0, 0)

        def eval(self, iterate: Any) -> list[int]:
            loss = model.loss(model.within_budget(_spend_at(model, iterate[0])))
            return [int(loss <= optimum.objective * (1 + CLOSE_ENOUGH))]

    referee = Referee()
    referee.construct("referee", {})
    return referee


def _linear_rows(model: FlatModel, recipe: Recipe) -> tuple[sparse.csr_array, Floats, Floats]:
    """One constant matrix, with its bounds: every asset's levels and t add up to its log damage or more."""
    member = model.membership()
    assets, cities = member.shape
    own = [sparse.eye_array(assets), model.city_cover]
    hazards = sparse.csr_array((assets, len(model.hazard_loss)))
    if not recipe.city_variable:
        rows = sparse.hstack([*own, member @ model.country_cover, hazards, np.ones((assets, 1))])
        return rows, model.log_damage, np.full(assets, np.inf)
    rows = sparse.block_array(
        [
            [*own, None, hazards, None, member],
            [None, None, model.country_cover, None, np.ones((cities, 1)), -sparse.eye_array(cities)],
        ]
    )
    zeros = np.zeros(cities)
    return rows, np.append(model.log_damage, zeros), np.append(np.full(assets, np.inf), zeros)


def solve_clarabel(model: FlatModel, recipe: Recipe, optimum: Optimum, cap: float) -> Answer:
    raw, columns = _solve_conic(model, recipe, optimum, "CLARABEL", {"time_limit": cap})
    spend = model.alpha * (np.array(raw.x)[columns] - 1)
    return Answer(str(raw.status), raw.solve_time, raw.iterations, spend)


def solve_ecos(model: FlatModel, recipe: Recipe, optimum: Optimum, cap: float) -> Answer:
    """ECOS has no time limit, so its recipes limit its iterations."""
    raw, columns = _solve_conic(model, recipe, optimum, "ECOS", {})
    info, spend = raw["info"], model.alpha * (raw["x"][columns] - 1)
    return Answer(info["infostring"], info["timing"]["runtime"], info["iter"], spend)


def _solve_conic(
    model: FlatModel, recipe: Recipe, optimum: Optimum, solver: str, limits: dict[str, float]
) -> tuple[Any, slice]:
    """The solver's own answer, and where u is in it. CVXPY would drop a failed solve's last iterate."""
    program, u = _conic_program(model, recipe, optimum)
    options = {**recipe.options, **limits}
    data, chain, _ = program.get_problem_data(solver, solver_opts=options)
    first = data["param_prob"].var_id_to_col[u.id]
    return chain.solve_via_data(program, data, solver_opts=options), slice(first, first + u.size)


def _conic_program(model: FlatModel, recipe: Recipe, optimum: Optimum) -> tuple[Any, Any]:
    """Each protection has a variable u = 1 + spend / alpha, which buys the level kappa log u."""
    import cvxpy as cp

    kappa, protections = model.by_table(model.kappa), len(model.alpha)
    u, t = cp.Variable(protections), cp.Variable()  # t is the log attack loss, less the optimum's
    u_assets, u_city, u_country, u_hazards = (u[a:b] for a, b in pairwise([0, *model.table_starts, u.size]))
    cost = model.alpha * protections / model.budget
    constraints = [u >= 1, cost @ u <= protections + cost.sum()]

    def bought(u: Any, kappa: Floats, level: Any = None) -> Any:
        level = cp.Variable(len(kappa)) if level is None else level
        constraints.append(cp.ExpCone(cp.multiply(1 / kappa, level), np.ones(len(kappa)), u))
        return level

    per_city = t + model.country_cover @ bought(u_country, kappa.country_options)
    if recipe.city_variable:
        city_sum, per_city = per_city, cp.Variable(per_city.size)
        constraints.append(per_city == city_sum)
    # An asset needs no variable for its level: it must buy whatever the shared layers leave.
    left = model.log_damage - optimum.log_attack_loss - model.membership() @ per_city
    if len(kappa.city_options):
        left -= model.city_cover @ bought(u_city, kappa.city_options)
    bought(u_assets, kappa.assets, left)

    failure: Any
    if recipe.hazard_cones == "power":
        failure = cp.Variable(len(kappa.hazards))
        constraints.append(cp.PowCone3D(failure, u_hazards, np.ones(failure.size), 1 / (1 + kappa.hazards)))
    elif recipe.hazard_cones == "second-order":
        (exponent,) = np.unique(kappa.hazards)
        failure = cp.power(u_hazards, -exponent)
    elif recipe.hazard_cones == "centred":
        typical = optimum.objective / len(kappa.hazards) / model.hazard_loss
        failure = cp.multiply(typical, cp.exp(-bought(u_hazards, kappa.hazards) - np.log(typical)))
    else:
        failure = cp.exp(-bought(u_hazards, kappa.hazards))
    loss = np.exp(optimum.log_attack_loss) * cp.exp(t) + model.hazard_loss @ failure
    return cp.Problem(cp.Minimize(loss * recipe.loss_scale / optimum.objective), constraints), u


SOLVERS = {"ipopt": solve_ipopt, "clarabel": solve_clarabel, "ecos": solve_ecos}
