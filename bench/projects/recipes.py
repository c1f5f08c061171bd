"""The peers' best formulations and settings for each problem, in the order in which they are tried."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bench.projects.forms import Form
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
# A chain's relaxation is loose, so nodes must be cheap: no strong branching, and no sub-searches.
_HIGHS_BRANCHING = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    **{
        f"mip_heuristic_run_{each}": False
        for each in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
    },
}
_SCIP_BRANCHING = _SCIP | {"branching/pscost/priority": 100_000}
# Cities' limits are knapsacks, on which a few cuts pay.
_SCIP_FAST = {"presolve": "FAST", "separating": "FAST", "heuristics": "FAST"}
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

_CHAIN = Form(chain_after=1)
_TANGENTS = _CHAIN._replace(tangents=True)
_FEW_PATTERNS = Form(chain_after=16)

# The likely winner is first, since its time limits the rest.
_ONE_BUDGET = [
    Recipe("scip", _SCIP, Form()),
    Recipe("highs", _HIGHS, Form()),
    Recipe("cp-sat", _CP_SAT, Form()),
]
_OVERLAP = [Recipe("scip", _SCIP_BRANCHING, _TANGENTS), Recipe("highs", _HIGHS_BRANCHING, _TANGENTS)]
_OVERLAP_AND_ATTACK = [Recipe("scip", _SCIP_BRANCHING, _TANGENTS._replace(attack="greatest"))]
_HOMES = [Recipe("scip", _SCIP, Form(chain_after=64)), Recipe("highs", {}, _CHAIN)]
_LIMITS = [Recipe("highs", _HIGHS, Form()), Recipe("scip", _SCIP_FAST, Form())]
_FEW_GRANTS = [Recipe("scip", _SCIP, Form())]
_SCHEDULED_GRANTS = [Recipe("scip", _SCIP_FAST, Form(cumulative=True))]
_WHOLE_GULF = [Recipe("highs", _HIGHS | {"mip_lp_solver": "ipm"}, Form(cumulative=True))]
_SCHEDULED_WORKS = [Recipe("highs", {}, _TANGENTS._replace(cumulative=True))]
_MANY_DETERRENTS = [Recipe("highs", {}, _CHAIN._replace(attack="logarithm"))]
_BESIDE_CURVES = [
    Recipe("bonmin", _BONMIN | {"variable_selection": "most-fractional"}, None),
    Recipe("bonmin", _BONMIN, None),  # strong branching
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
    "mixed": [*_BESIDE_CURVES, Recipe("scip", {}, None)],
    # The catalogue's lists
    "town": _OVERLAP,
    "town-80-works": _OVERLAP[::-1],
    "town-attack": _OVERLAP_AND_ATTACK,
    "town-five-years": _SCHEDULED_WORKS,
    "town-tail-risk": _OVERLAP[:1],
    "town-homes-too": _HOMES,
    "town-full-cover": _OVERLAP[:1],
    "county": [Recipe("highs", {}, _FEW_PATTERNS), Recipe("scip", _SCIP_FAST, _TANGENTS)],
    "county-attack-and-scenarios": _OVERLAP_AND_ATTACK,
    "grants-county-caps": _LIMITS,
    "grants-county-shares": _LIMITS,
    "grants-five-years": _FEW_GRANTS,
    "grants-five-years-no-carry-over": [
        Recipe("scip", _SCIP | {"numerics/feastol": 1e-7}, Form()),  # by default it overspends by dollars
        Recipe("highs", {}, Form()),
    ],
    # Its hard shapes
    "state": [Recipe("highs", {}, _TANGENTS), _OVERLAP[0]],  # its cuts close the gap, but they come late
    "gulf": _WHOLE_GULF,
    "gulf-every-row": _WHOLE_GULF,
    "homes-beside-curves": _BESIDE_CURVES[1:],
    "mixed-200-projects": _BESIDE_CURVES[:1],
    "portfolio-20-and-20": _MANY_DETERRENTS,
    "portfolio-20-and-20-large": _MANY_DETERRENTS,
    "portfolio-40-in-a-city": [Recipe("scip", _SCIP_FAST, _CHAIN._replace(attack="logarithm"))],
    "deterrents": _OVERLAP_AND_ATTACK,
    "attack-ten-scenarios": [Recipe("scip", _SCIP | {"separating": "FAST"}, Form())],
    "attack-five-periods": [Recipe("highs", _HIGHS, Form(cumulative=True))],
    "attack-tail-risk": _OVERLAP_AND_ATTACK,
    "strong-works": _OVERLAP,
    "country-works": [Recipe("highs", {}, _CHAIN)],
    "subsets": _OVERLAP,
    "discs": _OVERLAP,
    "nested": _OVERLAP[::-1],
    "ten-towns": [_OVERLAP[1], Recipe("highs", {}, _FEW_PATTERNS)],
    "hundred-towns": _OVERLAP[1:],
    "thousand-homes": _HOMES[1:],
    "uncertain-effects": _OVERLAP,
    "many-caps": _LIMITS[::-1],
    "caps-and-periods": _SCHEDULED_GRANTS,
    "caps-and-overlap": [Recipe("scip", _SCIP_FAST, _TANGENTS), _OVERLAP[1]],
    "caps-and-guarantees": _LIMITS,
    "no-tolerance": _FEW_GRANTS,
    "state-five-years": _SCHEDULED_WORKS,
    "equal-grants": [Recipe("highs", {}, Form()), Recipe("scip", {}, Form())],
    "correlated-periods": _SCHEDULED_GRANTS,
}
