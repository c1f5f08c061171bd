"""The master's rows: how a city's weight answers the depth demanded of it, within the city's limits."""

import math
from typing import NamedTuple

from distsolve.kernels.compiling import inlined, inner
from distsolve.kernels.costs import Costs
from distsolve.kernels.cover_bits import CoverBits
from distsolve.kernels.cover_lists import CoverLists
from distsolve.kernels.elementary import clip, exp, expm1, grown, larger, smaller
from distsolve.kernels.hazards import Hazards, Limits, buy
from distsolve.kernels.pool import DEPTH, SPEND, WEIGHT, Pool
from distsolve.kernels.response import respond
from distsolve.kernels.system import Rows, rows_between
from distsolve.model.arrays import Floats, Offsets

FREE_MONEY = -28.0  # the least log-markup: a city that cannot use its minimum


class Country(NamedTuple):
    options: Costs
    cover: CoverLists
    bits: CoverBits  # the same, and faster, unless there is a sparse solver
    indices: Offsets  # scratch
    pool: Pool
    unit: Floats  # per city: a typical weight
    hazards: Hazards
    limits: Limits
    log_markup: Floats  # per limited city: the log of its price over the budget's
    limited_spend: Floats  # per limited city: on attack and hazards together, above its minimum
    limited_fall: Floats  # per limited city: how fast its hazard spend falls with the log-price
    spend: Floats  # per city: on attack
    log_price: Floats  # one number
    sparse_solver: int  # the address of a function that solves the Newton system, or 0


class Point(NamedTuple):
    depth: float
    spend: float
    weight: float  # at the budget's price
    curvature: float  # d weight / d demand


@inner
def _on_tail(
    end: Floats, growth: float, room: float, markup: float, beyond: float, anchor: float, stiffness: float
) -> Point:
    """`_meet` past the last vertex, for a demand `beyond` it."""
    start = markup * end[WEIGHT]
    high = smaller(beyond + (anchor - start) / stiffness, room)
    if start * exp(growth * high) > 3.0 * (anchor + stiffness * beyond):
        high = math.log((anchor + stiffness * beyond) / start) / growth
    extra = clip(beyond, 0.0, high)
    weight = start
    for _ in range(60):
        weight = start + start * expm1(growth * extra)
        step = (anchor + stiffness * (beyond - extra) - weight) / (stiffness + growth * weight)
        step = smaller(step, high - extra)
        extra += step
        if abs(growth * step) < 1e-7:
            weight += weight * growth * step
            break
    spend = end[SPEND] + end[WEIGHT] * grown(growth, extra)
    if extra >= room:
        return Point(end[DEPTH] + room, spend, anchor + stiffness * (beyond - room), stiffness)
    return Point(
        end[DEPTH] + extra, spend, weight, stiffness * (growth * weight / (stiffness + growth * weight))
    )


@inner
def _meet(pool: Pool, i: int, markup: float, demand: float, anchor: float, stiffness: float) -> Point:
    """Where the city's marked-up weight equals anchor + stiffness * (demand - depth)."""
    past = anchor + stiffness * demand
    if past <= 0.0:
        return Point(0.0, 0.0, 0.0, 0.0)
    vertices, count = pool.vertices[i], pool.vertex_count[i]
    for v in range(1, count):
        left, right = vertices[v - 1], vertices[v]
        short = markup * right[WEIGHT] - anchor - stiffness * (demand - right[DEPTH])
        if short > 0.0:
            part, rise, span = past / (past + short), right[WEIGHT] - left[WEIGHT], right[DEPTH] - left[DEPTH]
            weight = left[WEIGHT] + part * rise
            spent = part * (left[WEIGHT] + weight) / (left[WEIGHT] + right[WEIGHT])
            spend = left[SPEND] + spent * (right[SPEND] - left[SPEND])
            curvature = stiffness * (markup * rise / (markup * rise + stiffness * span))
            return Point(left[DEPTH] + part * span, spend, markup * weight, curvature)
        past = -short
    end = vertices[count - 1]
    return _on_tail(
        end, pool.growth[i], pool.deepest[i] - end[DEPTH], markup, demand - end[DEPTH], anchor, stiffness
    )


@inner
def _meet_within_limits(country: Country, k: int, demand: float, anchor: float, stiffness: float) -> Point:
    """`_meet` at the markup that keeps the k-th limited city's attack and hazard spend within its limits."""
    i, least, most = country.limits.city[k], country.limits.least[k], country.limits.most[k]
    log_markup, low, high, stride = country.log_markup[k], -math.inf, math.inf, 1.0
    for attempt in range(200):
        markup = exp(log_markup)
        point = _meet(country.pool, i, markup, demand, anchor, stiffness)
        hazard_spend, hazard_fall = buy(country.hazards, i, i + 1, country.log_price[0] + log_markup)
        total, give = point.spend + hazard_spend, 1.0 - point.curvature / stiffness
        fall = hazard_fall + give * point.weight * (point.weight / (markup * stiffness))
        target = most if log_markup > 0.0 else least if log_markup < 0.0 else clip(total, least, most)
        miss = total - target
        low, high = (log_markup, high) if miss > 0.0 else (low, log_markup)
        if abs(miss) <= 1e-11 * fall + 2e-15 * target or high - low < 1e-11 * (1.0 + abs(log_markup)):
            break
        if high <= FREE_MONEY or attempt == 199:
            break
        guess = log_markup + clip(miss / fall, -stride, stride)
        if not low < guess < high or (attempt > 6 and attempt % 2 == 0 and high - low < math.inf):
            guess = 0.5 * (low + high)
        crosses = low < 0.0 < high and guess * log_markup < 0.0
        log_markup, stride = 0.0 if crosses else larger(guess, FREE_MONEY), 2.0 * stride
    country.log_markup[k], country.limited_spend[k] = log_markup, target - least
    country.limited_fall[k] = hazard_fall if log_markup == 0.0 else 0.0
    curvature = point.curvature
    if log_markup != 0.0 and log_markup > FREE_MONEY and fall > 0.0:
        curvature += give * point.weight * (give * point.weight / (markup * fall))
    return Point(point.depth, point.spend, point.weight, curvature)


@inlined
def _put(point: Point, cities: Rows, spend: Floats, i: int) -> None:
    cities.level[i], spend[i], cities.weight[i], cities.curvature[i] = point


@inner
def respond_country(country: Country, rows: Rows, steepness: float) -> None:
    respond(country.options, rows, -math.inf, steepness)
    cities = rows_between(rows, len(country.options.scale), len(rows.demand))
    for i in range(len(country.spend)):  # most cities may want nothing, and this much vectorises
        country.spend[i] = cities.level[i] = cities.weight[i] = cities.curvature[i] = 0.0
    for i in range(len(country.spend)):
        demand, anchor = cities.demand[i], cities.anchor[i]
        stiffness = steepness * larger(anchor, country.unit[i])
        if anchor + stiffness * demand > 0.0:
            _put(_meet(country.pool, i, 1.0, demand, anchor, stiffness), cities, country.spend, i)
    for k, i in enumerate(country.limits.city):
        demand, anchor = cities.demand[i], cities.anchor[i]
        point = _meet_within_limits(country, k, demand, anchor, steepness * larger(anchor, country.unit[i]))
        _put(point, cities, country.spend, i)
