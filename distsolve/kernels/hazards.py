"""Hazards at a price. Level q leaves loss * exp(-q), so the best level is closed-form:

q = (log(loss / scale) - log price) / (1 + growth), between zero and its cap.
"""

import math
from typing import NamedTuple

from distsolve.kernels.compiling import inner, kernel, summing
from distsolve.kernels.elementary import clip, exp, expm1, grown, larger, smaller
from distsolve.model.arrays import Floats, Offsets


class Hazards(NamedTuple):
    offsets: Offsets
    log_loss: Floats  # of the part that money can remove
    threshold: Floats  # the log-price below which it is funded
    scale: Floats
    growth: Floats
    cap: Floats
    level: Floats  # output
    spend: Floats  # output


class Limits(NamedTuple):
    """The cities that have limits, in order, and the least and most that each may spend."""

    city: Offsets
    least: Floats
    most: Floats


@summing
def _buy(
    threshold: Floats,
    scale: Floats,
    growth: Floats,
    cap: Floats,
    level: Floats,
    spend: Floats,
    log_price: float,
) -> tuple[float, float]:
    total = fall = 0.0
    for k in range(len(threshold)):
        response = 1.0 / (1.0 + growth[k])
        wanted = (threshold[k] - log_price) * response
        bought = clip(wanted, 0.0, cap[k])
        cost = scale[k] * grown(growth[k], bought)
        level[k], spend[k] = bought, cost
        total += cost
        fall += (scale[k] + growth[k] * cost) * response if (wanted > 0.0) & (wanted < cap[k]) else 0.0
    return total, fall


@inner
def buy(hazards: Hazards, first_city: int, last_city: int, log_price: float) -> tuple[float, float]:
    """Fund these cities' hazards. Returns the spend, and how fast it falls with the log-price."""
    a, b = hazards.offsets[first_city], hazards.offsets[last_city]
    return _buy(
        hazards.threshold[a:b],
        hazards.scale[a:b],
        hazards.growth[a:b],
        hazards.cap[a:b],
        hazards.level[a:b],
        hazards.spend[a:b],
        log_price,
    )


@inner
def buy_unlimited(
    hazards: Hazards, limited: Offsets, first_city: int, last_city: int, log_price: float
) -> tuple[float, float]:
    """`buy` for the cities that have no limits."""
    total = fall = 0.0
    for k in range(len(limited) + 1):
        stop = limited[k] if k < len(limited) else last_city
        if stop > first_city:
            spend, slope = buy(hazards, first_city, stop, log_price)
            total, fall = total + spend, fall + slope
        first_city = stop + 1
    return total, fall


@inner
def _buy_within(
    hazards: Hazards, limits: Limits, first_city: int, last_city: int, log_price: float
) -> tuple[float, float]:
    total, fall = buy_unlimited(hazards, limits.city, first_city, last_city, log_price)
    for k, city in enumerate(limits.city):
        spend, slope = buy(hazards, city, city + 1, log_price)
        total += clip(spend, limits.least[k], limits.most[k])
        fall += slope if limits.least[k] < spend < limits.most[k] else 0.0
    return total, fall


@inner
def price_step(total: float, wanted: float, fall: float) -> float:
    """Newton's step in log-price, for a spend that falls like an exponential less a constant."""
    if not fall > 0.0:
        return math.copysign(math.inf, total - wanted)
    rate = smaller(fall / total, 0.5)
    return -math.log1p(larger(rate * (wanted - total) / fall, -1.0)) / rate


@inner
def _price_for(
    hazards: Hazards, limits: Limits, first_city: int, last_city: int, amount: float, log_price: float
) -> float:
    """Fund these cities with `amount`, and return the log-price: -inf if they cannot use it all."""
    low, high, stride = -math.inf, math.inf, 1.0
    log_price = log_price if math.isfinite(log_price) else 0.0
    for _ in range(300):
        total, fall = _buy_within(hazards, limits, first_city, last_city, log_price)
        if 0.0 <= amount - total <= 4e-14 * amount and fall > 0.0:
            return log_price
        low, high = (log_price, high) if total > amount else (low, log_price)
        if high - low <= 4e-16 * (1.0 + abs(log_price)):
            break
        step = price_step(total, amount * (1.0 - 2e-14), fall)
        log_price += clip(step, -4.0 * stride, 4.0 * stride)
        if not low < log_price < high or fall == 0.0:
            log_price = (
                low + stride if high == math.inf else high - stride if low == -math.inf else (low + high) / 2
            )
        stride *= 2.0
        if stride > 1e15 and high - low == math.inf:
            break
    high = smaller(high, log_price) if high == math.inf else high
    _buy_within(hazards, limits, first_city, last_city, high)
    return high if low > -math.inf else -math.inf


@kernel
def allot(hazards: Hazards, limits: Limits, amount: float, log_price: float, city_price: Floats) -> float:
    """Divide `amount` among all hazards, or buy at `log_price` if it is NaN, within the cities' limits.

    Returns the log-price of the amount, and sets that of each limited city.
    """
    first, cities = (
        hazards.offsets[0],
        len(hazards.offsets) - 1,
    )  # a literal 0 would compile the callees twice
    if math.isnan(amount):
        _buy_within(hazards, limits, first, cities, log_price)
    else:
        log_price = _price_for(hazards, limits, first, cities, amount, log_price)
    unlimited = Limits(limits.city[:0], limits.least[:0], limits.most[:0])
    for k, city in enumerate(limits.city):
        spend = 0.0
        for row in range(hazards.offsets[city], hazards.offsets[city + 1]):
            spend += hazards.spend[row]
        allowed = clip(spend, limits.least[k], limits.most[k])
        if allowed == spend:
            city_price[k] = log_price
        else:
            start = city_price[k] if math.isfinite(city_price[k]) else log_price
            city_price[k] = _price_for(hazards, unlimited, city, city + 1, allowed, start)
    return log_price


@summing
def _scaled_loss(log_loss: Floats, level: Floats, cap: Floats, unit: float) -> float:
    total = 0.0
    for k in range(len(level)):
        total -= exp(log_loss[k] - level[k] - unit) * expm1(level[k] - cap[k])
    return total


@kernel
def log_avoidable_loss(hazards: Hazards) -> float:
    """The log of the loss at the current levels that more money could still remove."""
    unit = -math.inf
    for k in range(len(hazards.level)):
        left = hazards.log_loss[k] - hazards.level[k]
        unit = larger(left if hazards.level[k] < hazards.cap[k] else -math.inf, unit)
    if unit == -math.inf:
        return unit
    return unit + math.log(_scaled_loss(hazards.log_loss, hazards.level, hazards.cap, unit))


@kernel
def buy_at_prices(
    hazards: Hazards, limited: Offsets, log_price: float, city_price: Floats, spend: Floats
) -> float:
    """Fund limited cities at their own prices, noting each one's spend. Returns the spend of the rest."""
    for k, city in enumerate(limited):
        spend[k] = buy(hazards, city, city + 1, larger(city_price[k], -1e15))[0]
    return buy_unlimited(
        hazards, limited, hazards.offsets[0], len(hazards.offsets) - 1, larger(log_price, -1e15)
    )[0]
