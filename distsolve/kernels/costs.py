"""What a level of protection costs.

A protection's level is y = -log(failure probability). Without a floor it costs

    c(y) = scale * expm1(growth * y) / growth.

With a floor f, that formula prices the bare level q, and y = -log(f + (1 - f) exp(-q)). A weight is a
marginal cost c'(y): money per unit of level. Minimum spends are already paid and folded in.
"""

import math
from typing import NamedTuple

from distsolve.kernels.compiling import inlined, inner
from distsolve.kernels.elementary import clip, exp, expm1, grown, larger, log1p
from distsolve.kernels.system import sum_of
from distsolve.model.arrays import Floats

# Columns of Costs.rules: the floor, the most that may be spent, and the three measures of that cap.
FLOOR, ROOM, BARE_CAP, LEVEL_CAP, CAP_WEIGHT = range(5)
NEARLY_LINEAR = 1e-3  # below this growth, a weight above the scale ruins a cut


class Costs(NamedTuple):
    scale: Floats
    growth: Floats
    rules: Floats  # a row for each protection, or no rows if none has a floor or a cap


@inlined
def level_cap(costs: Costs, k: int) -> float:
    return costs.rules[k, LEVEL_CAP] if len(costs.rules) > 0 else math.inf


@inlined
def room(costs: Costs, k: int) -> float:
    return costs.rules[k, ROOM] if len(costs.rules) > 0 else math.inf


@inlined
def first_weight(costs: Costs, k: int) -> float:
    """c'(0), which is infinite if no level can be bought."""
    if len(costs.rules) == 0:
        return costs.scale[k]
    return costs.scale[k] / (1.0 - costs.rules[k, FLOOR]) if costs.rules[k, LEVEL_CAP] > 0.0 else math.inf


@inner
def floored(floor: float, bare: float) -> tuple[float, float]:
    """The level y at bare level q, and dy/dq."""
    if floor == 0.0:
        return bare, 1.0
    removable = (1.0 - floor) * exp(-bare)
    failure = floor + removable
    level = -math.log(failure) if bare > 1e-3 else -math.log1p((1.0 - floor) * expm1(-bare))
    return level, removable / failure


@inner
def levels_bought(costs: Costs, spend: Floats, level: Floats) -> None:
    for k in range(len(spend)):
        growth, linear = costs.growth[k], spend[k] / costs.scale[k]
        level[k] = log1p(growth * linear) / growth if growth > 0.0 else linear
    for k in range(len(costs.rules)):
        if spend[k] > 0.0:
            level[k] = floored(costs.rules[k, FLOOR], level[k])[0] if costs.rules[k, LEVEL_CAP] > 0.0 else 0.0


@inner
def spends_for(costs: Costs, level: Floats, bare: Floats, spend: Floats) -> None:
    """What these levels cost. `bare` matters only where there is a rule."""
    for k in range(len(spend)):
        spend[k] = costs.scale[k] * grown(costs.growth[k], level[k])
    for k in range(len(costs.rules)):
        if costs.rules[k, FLOOR] > 0.0 and level[k] > 0.0:
            spend[k] = costs.scale[k] * grown(costs.growth[k], bare[k])


@inner
def meet_curve(
    scale: float, growth: float, floor: float, cap: float, anchor: float, stiffness: float, demand: float,
    bare: float,
) -> tuple[float, float, float, float]:  # fmt: skip
    """Solve c'(y) = anchor + stiffness * (demand - y) for a bare level in (0, cap), starting from `bare`.

    Returns the bare level, the level, the weight and c''(y).
    """
    low, high = 0.0, cap
    bare = clip(bare, low, high)
    level = weight = bend = 0.0
    for attempt in range(100):
        level, gain = floored(floor, bare)
        weight = scale * exp(growth * bare) / gain
        rise = weight * (growth + 1.0 - gain)
        bend = rise / gain
        asked = anchor + stiffness * (demand - level)
        step = (asked - weight) / (rise + stiffness * gain)
        if abs(step) * (1.0 + growth) < 1e-8:
            return larger(bare + step, 0.0), larger(level + gain * step, 0.0), weight + rise * step, bend
        low, high = (bare, high) if step > 0.0 else (low, bare)
        if weight > 2.0 * asked > 0.0:  # Newton's method crawls down an exponential, but not down its log
            step = math.log(asked / weight) / (rise / weight + stiffness * gain / asked)
        crawling = attempt > 4 and attempt % 2 == 1
        bare = bare + step if low < bare + step < high and not crawling else 0.5 * (low + high)
    return bare, level, weight, bend


@inner
def _ruled_conjugate(costs: Costs, k: int, weight: float) -> float:
    scale, growth, rule = costs.scale[k], costs.growth[k], costs.rules[k]
    if weight <= first_weight(costs, k):
        return 0.0
    bare, level = rule[BARE_CAP], rule[LEVEL_CAP]
    if weight < rule[CAP_WEIGHT]:
        # log c'(y) = log c'(0) + (1 + growth) q - y, so the most that y can be bounds q from above.
        start = (math.log(weight / first_weight(costs, k)) + level) / (1.0 + growth)
        bare, level, _, _ = meet_curve(scale, growth, rule[FLOOR], bare, weight, 0.0, 0.0, start)
    return scale * grown(growth, bare) - weight * level


@inner
def conjugate_sum(costs: Costs, weight: Floats, terms: Floats) -> float:
    """The sum over protections of the least c(y) - weight * y at an allowed level. `terms` is scratch."""
    for k in range(len(weight)):
        excess = larger(weight[k] - costs.scale[k], 0.0)
        gain = excess - weight[k] * log1p(excess / costs.scale[k])
        terms[k] = (gain / costs.growth[k] if costs.growth[k] > 0.0 else -math.inf) if excess > 0.0 else 0.0
    for k in range(len(costs.rules)):
        if weight[k] > costs.scale[k] and costs.rules[k, BARE_CAP] < math.inf:
            terms[k] = _ruled_conjugate(costs, k, weight[k])
    return sum_of(terms[: len(weight)])


@inner
def safe_factor(costs: Costs, weight: Floats, covered: Floats, factor: float) -> float:
    """Lower `factor` until factor * covered exceeds no linear protection's marginal cost.

    A hair above it, the bound would buy that protection without end.
    """
    for k in range(len(covered)):
        if costs.growth[k] < NEARLY_LINEAR:
            marginal = larger(weight[k], costs.scale[k]) * (1.0 - 1e-14)
            if factor * covered[k] > marginal and level_cap(costs, k) > 0.0:
                factor = marginal / covered[k]
    return factor
