"""How a protection's weight answers the level demanded of it.

The true answer jumps: from 0 to c'(0) where demand turns positive, and to infinity at a cap. The method of
multipliers replaces each jump by a steep ramp through the row's anchor, which Newton's method can follow.
Once the anchor is the true weight, the ramp changes nothing.
"""

import math

from distsolve.kernels.compiling import inner, spliced
from distsolve.kernels.costs import BARE_CAP, CAP_WEIGHT, FLOOR, LEVEL_CAP, Costs, meet_curve
from distsolve.kernels.elementary import expm1, larger, smaller
from distsolve.kernels.system import Rows


@inner
def _respond_plain(costs: Costs, rows: Rows, least: float, steepness: float) -> None:
    for k in range(len(costs.scale)):
        scale, growth, demand = costs.scale[k], costs.growth[k], rows.demand[k]
        stiffness = steepness * scale
        ramp = smaller(rows.anchor[k], scale) + stiffness * demand
        rise = scale * expm1(growth * larger(demand, 0.0))
        smooth = growth * (scale + rise) if demand > 0.0 else 0.0
        rows.weight[k] = larger(smaller(ramp, scale), least) + rise
        rows.curvature[k] = smooth + (stiffness if (ramp > least) & (ramp < scale) else 0.0)
        rows.level[k] = larger(demand, 0.0) if ramp >= scale else 0.0


@inner
def _respond_ruled(costs: Costs, rows: Rows, least: float, steepness: float) -> None:
    rules = costs.rules
    for k in range(len(rules)):
        cap = rules[k, BARE_CAP]
        if cap == math.inf:
            continue
        anchor, demand, floor = rows.anchor[k], rows.demand[k], rules[k, FLOOR]
        first = costs.scale[k] / (1.0 - floor)
        curvature = stiffness = steepness * larger(anchor, first)
        weight, level, bare = anchor + stiffness * demand, 0.0, 0.0
        capped = anchor + stiffness * (demand - rules[k, LEVEL_CAP])
        if weight <= least:
            weight = curvature = 0.0
        elif capped >= rules[k, CAP_WEIGHT]:
            weight, level, bare = capped, rules[k, LEVEL_CAP], cap
        elif weight > first:
            start = rows.bare[k] if floor > 0.0 and rows.bare[k] > 0.0 else demand
            bare, level, weight, bend = meet_curve(
                costs.scale[k], costs.growth[k], floor, cap, anchor, stiffness, demand, start
            )
            curvature = stiffness * (bend / (stiffness + bend))
        rows.weight[k], rows.curvature[k], rows.level[k], rows.bare[k] = weight, curvature, level, bare


@spliced
def respond(costs: Costs, rows: Rows, least: float, steepness: float) -> None:
    """Set the weight, curvature and level of the first rows, one for each of `costs`.

    No weight goes below `least`: zero for a target, but minus infinity for an option, whose demand is its
    level and so must be pushed back up to zero.
    """
    _respond_plain(costs, rows, least, steepness)
    if len(costs.rules) > 0:
        _respond_ruled(costs, rows, least, steepness)
