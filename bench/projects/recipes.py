"""The peers' best formulations and settings for each problem, in the order in which they are tried."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bench.projects.linear import Form
from bench.recipes import IPOPT_OPTIONS

PEER_NAMES = {"highs": "HiGHS", "scip": "SCIP", "cp-sat": "CP-SAT", "bonmin": "Bonmin"}
PACKAGES = {"highs": "highspy", "scip": "pyscipopt", "cp-sat": "ortools", "bonmin": "casadi"}


class Recipe(NamedTuple):
    peer: str
    options: Mapping[str, Any]  # the solver's own
    form: Form | None  # of the linear programme, or None for the convex one


# The programme is already reduced, and its relaxation is tight, so presolve costs more than it saves.
_HIGHS = {"presolve": "off", "mip_detect_symmetry": False, "mip_heuristic_run_feasibility_jump": False}
_SCIP = {"presolve": "OFF", "separating": "OFF", "heuristics": "FAST", "misc/usesymmetry": 0}
_CP_SAT = {
    "num_workers": 1,
    "linearization_level": 2,
    "cp_model_presolve": "false",
    "cp_model_probing_level": 0,
    "symmetry_level": 0,
}
_BONMIN = IPOPT_OPTIONS | {
    "algorithm": "B-BB",  # outer approximation has called a worse plan optimal
    "heuristic_dive_MIP_fractional": "no",
    "heuristic_feasibility_pump": "no",  # it can stall for minutes, whatever the time limit
    "warm_start": "interior_point",
    "tol": 1e-5,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
}

# The likely winner is first, since its time limits the rest.
_ONE_BUDGET = [
    Recipe("scip", _SCIP, Form()),
    Recipe("highs", _HIGHS, Form()),
    Recipe("cp-sat", _CP_SAT, Form()),
]
RECIPES = {
    "seaside": _ONE_BUDGET,
    "knapsack": _ONE_BUDGET,
    "seaside-five-years": [
        Recipe("highs", _HIGHS | {"mip_lp_solver": "ipm"}, Form(carried=True)),  # simplex is slow at the root
        Recipe("cp-sat", _CP_SAT, Form()),
        Recipe("scip", _SCIP, Form(carried=True)),
    ],
    "portfolio": [
        Recipe("highs", _HIGHS, Form()),
        Recipe("scip", _SCIP | {"separating": "FAST"}, Form()),
        Recipe("cp-sat", _CP_SAT, Form(whole=True)),
    ],
    "mixed": [
        Recipe("bonmin", _BONMIN | {"variable_selection": "most-fractional"}, None),
        Recipe("bonmin", _BONMIN, None),  # strong branching
        Recipe("scip", {}, None),
    ],
}
