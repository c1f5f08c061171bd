"""Hazards at a price. Bare level q leaves loss * exp(-q), so the best level is closed-form:

q = (log(loss / scale) - log price) / (1 + growth), between zero and its cap.

A slope here is how fast a spend falls as the log-price rises. A loss is what more money could still remove.
"""

import math
from typing import NamedTuple

from distsolve.model.arrays import Floats, Offsets
from distsolve.numerics.compiling import inlined, inner, kernel, summing
from distsolve.numerics.elementary import clip, exp, expm1, grown, larger, smaller

FARTHEST_LOG_PRICE = 1e15  # stands for infinity, which would make NaN of a hazard with nothing at stake


class HazardCosts(NamedTuple):
    log_loss: Floats  # of the part that money can remove
    threshold: Floats  # the log-price below which it is funded
    scale: Floats
    growth: Floats
    cap: Floats


@inlined
def hazards_between(costs: HazardCosts, start: int, stop: int) -> HazardCosts:
    return HazardCosts(
        costs.log_loss[start:stop],
        costs.threshold[start:stop],
        costs.scale[start:stop],
        costs.growth[start:stop],
        costs.cap[start:stop],
    )


@inlined
def purchase(costs: HazardCosts, k: int, log_price: float) -> tuple[float, float, float]:
    """A hazard's level, its spend and its slope."""
    scale, growth, cap = costs.scale[k], costs.growth[k], costs.cap[k]
    response = 1.0 / (1.0 + growth)
    wanted = (costs.threshold[k] - larger(log_price, -FARTHEST_LOG_PRICE)) * response
    level = clip(wanted, 0.0, cap)
    spend = scale * grown(growth, level)
    return level, spend, (scale + growth * spend) * response if (wanted > 0.0) & (wanted < cap) else 0.0


@inlined
def log_left(costs: HazardCosts, k: int, level: float) -> float:
    """At least the log of the loss at this level."""
    return costs.log_loss[k] - level if level < costs.cap[k] else -math.inf


@inlined
def loss_left(costs: HazardCosts, k: int, level: float, log_unit: float) -> float:
    return -exp(costs.log_loss[k] - level - log_unit) * expm1(level - costs.cap[k])


@inner
def log_sum(first: float, second: float) -> float:
    high, low = larger(first, second), smaller(first, second)
    return high + math.log1p(math.exp(low - high)) if low > -math.inf else high


@summing
def buy(costs: HazardCosts, log_price: float) -> tuple[float, float]:
    """The spend on these hazards, and its slope."""
    spent = slope = 0.0
    for k in range(len(costs.cap)):
        _, spend, own_slope = purchase(costs, k, log_price)
        spent, slope = spent + spend, slope + own_slope
    return spent, slope


@summing
def log_loss_of(costs: HazardCosts, log_price: float) -> float:
    unit, loss = -math.inf, 0.0
    for k in range(len(costs.cap)):
        unit = larger(log_left(costs, k, purchase(costs, k, log_price)[0]), unit)
    for k in range(len(costs.cap)):
        loss += loss_left(costs, k, purchase(costs, k, log_price)[0], unit)
    return unit + math.log(loss) if unit > -math.inf else unit


@inner
def _fund(costs: HazardCosts, log_price: float, level: Floats, spend: Floats) -> None:
    for k in range(len(level)):
        level[k], spend[k], _ = purchase(costs, k, log_price)


@kernel
def fund(costs: HazardCosts, offsets: Offsets, log_price: Floats, level: Floats, spend: Floats) -> None:
    """Each hazard's level and spend, at a price for each run of them."""
    for run in range(len(log_price)):
        start, stop = offsets[run], offsets[run + 1]
        _fund(hazards_between(costs, start, stop), log_price[run], level[start:stop], spend[start:stop])
