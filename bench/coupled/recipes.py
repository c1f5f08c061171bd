"""The peers' best settings for each format 2 problem, in the order in which they are tried."""

from bench.recipes import MEHROTRA, QDLDL, Recipe, clarabel_options

_METIS = {"mumps_pivot_order": 5}  # twice as fast where a city has many states
_CLARABEL = clarabel_options(3e-4) | QDLDL  # several times faster than its choice
_STEADY = _CLARABEL | {"equilibrate_enable": False, "max_step_fraction": 0.9}  # others often stall

# The likely winner is first, since its time limits the rest.
_CLARABEL_FIRST = [
    ("clarabel", Recipe(_STEADY, 1e3)),
    ("clarabel", Recipe(_CLARABEL, 1e4, hazard_cones="centred")),
    ("ipopt", Recipe(MEHROTRA, 1e4)),
]
RECIPES = {
    "all-hazard": _CLARABEL_FIRST,
    "scenarios": _CLARABEL_FIRST,
    "periods": _CLARABEL_FIRST,
    "together": [
        ("ipopt", Recipe(MEHROTRA | _METIS, 1e4)),
        ("clarabel", Recipe(_STEADY | {"direct_solve_method": "faer"}, 1e3)),
    ],
}
