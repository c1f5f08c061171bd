"""The master problem: the depth, the country options and the price at which the model spends the budget.

At a given price it is a System pulled by the attack loss, rho * exp(top - depth) / price. Spending falls as
the price rises, so a bracketed Newton search on the log-price surrounds it.
"""

import math
from typing import NamedTuple

from distsolve.kernels import cover_bits
from distsolve.kernels.compiling import inner, kernel, spliced
from distsolve.kernels.costs import Costs, conjugate_sum, levels_bought, safe_factor, spends_for
from distsolve.kernels.country import Country, respond_country
from distsolve.kernels.cover_lists import CoverLists, subtract_options, sum_over_cities
from distsolve.kernels.elementary import call_back, clip, larger, smaller
from distsolve.kernels.hazards import buy_unlimited, price_step
from distsolve.kernels.newton import Aim, Found, Pull, newton_method
from distsolve.kernels.system import System, add_multiple, eliminate, sum_of
from distsolve.model.arrays import Floats, Indices

MAX_PRICES = 200


class Terms(NamedTuple):
    log_attack: float  # the log of the attack loss with nothing spent
    budget: float  # above every minimum; NaN at a fixed price
    margin: float  # how far to aim under the budget, in levels
    plenty: float  # past this weight, money is as good as free
    log_faintest: float  # a fainter pull than this buys nothing either, and would drown in rounding
    dearest: float  # past this log-price, nothing is bought
    least_reach: float
    accuracy: float


class Solved(NamedTuple):
    depth: float
    weight: float
    hazard_spend: float  # outside the limited cities
    steps: int


class _Search(NamedTuple):
    """The state of the search for the log-price."""

    low: float
    high: float
    stride: float  # the longest next step
    last_price: float
    last_miss: float  # the spend there, less what was wanted


@spliced
def _sum_over(country: Country, per_city: Floats, per_option: Floats) -> None:
    if country.sparse_solver:
        sum_over_cities(country.cover, per_city, per_option)
    else:
        cover_bits.sum_over_targets(country.bits.by_option, per_city, per_option)


@spliced
def _subtract(country: Country, start: float, per_option: Floats, per_city: Floats) -> None:
    if country.sparse_solver:
        subtract_options(country.cover, start, per_option, per_city)
    else:
        cover_bits.subtract_options(country.bits.by_option, start, per_option, per_city)


@spliced
def _solve(country: Country, system: System) -> None:
    options, rows = len(system.covered), system.rows
    if country.sparse_solver:
        call_back(country.sparse_solver)
    else:
        cover_bits.assemble(
            country.bits, rows.curvature[options:], system.diagonal, system.matrix, country.indices
        )
        eliminate(system.matrix, system.coupling, system.diagonal, rows.direction, system.drift)


_minimise = newton_method(respond_country, _sum_over, _subtract, _solve)


@spliced
def _place(country: Country, system: System, headroom: Floats, depth: float, shift: float) -> None:
    """Set every demand at `depth`, once the options have followed its change by `shift`."""
    demand, options = system.rows.demand, len(system.covered)
    for k in range(options):
        demand[k] = larger(demand[k] + shift * system.drift[k], 0.0) if system.rows.level[k] > 0.0 else 0.0
    _subtract(country, depth, demand[:options], demand[options:])
    add_multiple(demand[options:], -1.0, headroom)


@inner
def _spending(
    country: Country, system: System, found: Found, option_spend: Floats
) -> tuple[float, float, float, float]:
    """The total spend, that on hazards, how fast that falls, and the weight of cities that no limit holds."""
    rows, options, limited = system.rows, len(option_spend), country.limits.city
    hazards, fall = buy_unlimited(
        country.hazards, limited, country.hazards.offsets[0], len(country.spend), country.log_price[0]
    )
    spends_for(country.options, rows.level, rows.bare, option_spend)
    total, unheld = hazards + sum_of(option_spend), found.weight
    k = 0
    for i in range(len(country.spend)):
        if k < len(limited) and limited[k] == i:
            total, fall = total + country.limited_spend[k], fall + country.limited_fall[k]
            unheld -= rows.weight[options + i] if country.log_markup[k] != 0.0 else 0.0
            k += 1
        else:
            total += country.spend[i]
    return total, hazards, fall, larger(unheld, 0.0)


@inner
def _next_step(
    search: _Search, log_price: float, total: float, wanted: float, fall: float, attempt: int
) -> float:
    """The change in log-price: Newton's or the secant's if it stays in the bracket, or else bisection's."""
    miss, bracketed = total - wanted, search.high - search.low < math.inf
    if abs(miss) > 0.3 * abs(search.last_miss):  # the slope misled, as it does at a kink
        secant = larger((search.last_miss - miss) / (log_price - search.last_price), 0.0)
        fall = secant if miss * search.last_miss < 0.0 else smaller(secant, fall)
    step = clip(price_step(total, wanted, fall), -search.stride, search.stride)
    if search.low < log_price + step < search.high and not (bracketed and attempt > 8 and attempt % 2 == 0):
        return step
    return 0.5 * (search.low + search.high) - log_price if bracketed else math.copysign(1.0, miss)


@inner
def _is_settled(terms: Terms, miss: float, weight: float, hazards: float, hazard_fall: float) -> bool:
    absorbed = smaller(math.sqrt(terms.accuracy * weight * hazard_fall), 1e-2 * hazards)  # at second order
    near = smaller(10.0 * terms.accuracy * weight, 0.1 * terms.budget)
    return abs(miss) <= larger(near, absorbed) or (miss < 0.0 and weight > terms.plenty)


@kernel
def solve_master(
    country: Country, system: System, headroom: Floats, terms: Terms, depth: float, reach: float,
    option_spend: Floats,
) -> Solved:  # fmt: skip
    """Solve from the last solution, which is about `reach` away. The answer is left in the arrays."""
    priced = math.isnan(terms.budget)
    worth = math.inf if priced else 1e3 * terms.budget + 1e-6 * terms.plenty
    log_most = 600.0 if priced else math.log(1e3 * terms.plenty)  # a price far too low must not overflow
    accuracy = terms.accuracy if priced else larger(terms.accuracy, 1e-2 * reach)
    search, shift, curvature, steps = _Search(-math.inf, math.inf, 2.0, math.nan, math.inf), 0.0, 0.0, 0
    for attempt in range(MAX_PRICES + 1):
        _place(country, system, headroom, depth, shift)
        pull = Pull(terms.log_faintest, log_most, terms.log_attack - country.log_price[0])
        found = _minimise(country, country.options, system, depth, pull, Aim(accuracy, worth, reach, 0.0))
        depth, steps = found.depth, steps + found.steps
        curvature = found.curvature if found.steps > 0 else curvature
        log_price = country.log_price[0] = larger(terms.log_attack - depth - log_most, country.log_price[0])

        total, hazards, hazard_fall, unheld = _spending(country, system, found, option_spend)
        wanted = terms.budget - smaller(terms.margin * found.weight, 0.5 * terms.budget)
        miss, exact = total - wanted, accuracy == terms.accuracy
        settled = _is_settled(terms, miss, found.weight, hazards, hazard_fall)
        low, high, stride = search.low, search.high, search.stride
        if (
            priced
            or attempt == MAX_PRICES
            or (exact and (settled or high - low < 1e-13 * (1.0 + abs(log_price))))
        ):
            break

        if exact or abs(miss) > 30.0 * accuracy * smaller(found.weight, worth):  # its sign can be trusted
            low, high = (log_price, high) if miss > 0.0 else (low, log_price)
        yielding = unheld / (curvature + found.weight)  # -d depth / d log-price
        search = _Search(low, high, stride, search.last_price, search.last_miss)
        step = _next_step(search, log_price, total, wanted, hazard_fall + unheld * yielding, attempt)
        step = 0.0 if settled else smaller(step, larger(terms.dearest - log_price, 1.0))
        if abs(step) == stride:  # against a cap, the weights must have time to grow
            stride = smaller(2.0 * stride, 4.0) if curvature > 1e3 * found.weight else 2.0 * stride
        search = _Search(low, high, stride, log_price, miss if step != 0.0 else math.inf)

        country.log_price[0], shift = log_price + step, larger(-step * yielding, -depth)
        depth, reach = depth + shift, clip(0.3 * abs(step), terms.least_reach, 1.0)
        accuracy = smaller(0.1 * accuracy, 1e-3 * step * step)
        accuracy = terms.accuracy if accuracy < 1e2 * terms.accuracy else accuracy
    return Solved(depth, found.weight, hazards, steps)


@kernel
def set_bits(bits: cover_bits.CoverBits, order: Indices, options: int) -> None:
    cover_bits.set_bits(bits, order, options)


@kernel
def option_levels(options: Costs, cover: CoverLists, spend: Floats, level: Floats, per_city: Floats) -> None:
    """The options' levels at these spends, and minus each city's sum of them."""
    levels_bought(options, spend, level)
    subtract_options(cover, 0.0, level, per_city)


@kernel
def option_terms(
    options: Costs, cover: CoverLists, weight: Floats, marginal: Floats, covered: Floats, scratch: Floats
) -> tuple[float, float]:
    """A factor that makes the cities' weights safe for the options, and the options' part of the bound then.

    The weight that each option then covers is left in `covered`.
    """
    sum_over_cities(cover, weight, covered)
    factor = safe_factor(options, marginal, covered, 1.0)
    for k in range(len(covered)):
        covered[k] *= factor
    return factor, conjugate_sum(options, covered, scratch)
