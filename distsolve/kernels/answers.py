"""A shard's part of a round: for each city a plan at the master's depth, and a cut at the master's weight."""

import math

from distsolve.kernels.city import (
    DEEPEST,
    FIRST_WEIGHT,
    LAST_ACCURACY,
    LAST_DEPTH,
    LAST_WEIGHT,
    LEAST_GROWTH,
    LIMITING_ASSET,
    TOP_ASSET,
    Cities,
    City,
    Scratch,
    city_of,
)
from distsolve.kernels.compiling import inlined, kernel, spliced
from distsolve.kernels.elementary import clip, larger, smaller
from distsolve.kernels.holding import Held, forget, hold
from distsolve.kernels.newton import FIXED_DEPTH, Aim, Pull
from distsolve.kernels.system import fill
from distsolve.model.arrays import Floats

# Columns of a question: the predicted depth, the weight wanted, and the least and most to spend.
ASKED_DEPTH, ASKED_WEIGHT, LEAST, MOST = range(4)
# Columns of a cut, as in Held.
DEPTH, SPEND, WEIGHT, INTERCEPT = range(4)
# A city answers with two cuts: its plan's, and the one that proves the bound.
PLANNED, PROVING = range(2)

_NOTHING = Held(0.0, 0.0, 0.0, 0.0, 0)
FARTHEST_PULL = 5.0  # a weight that no depth reaches must not drag the city down for ever


@inlined
def _aim(city: City, reach: float, accuracy: float, worth: float) -> Aim:
    nearest = 1e-6 if city.facts[LAST_WEIGHT] == 0.0 else 1e-3
    return Aim(
        accuracy, worth, clip(reach + 1.5 * city.facts[LAST_ACCURACY], nearest, 3.0), city.facts[LEAST_GROWTH]
    )


@spliced
def _equalise(city: City, scratch: Scratch, question: Floats, accuracy: float) -> Held:
    """Bisect on the equalised damage until its cost is within the city's allowance.

    It starts at the depth that the master predicts, and takes Newton's step when that stays in the bracket.
    """
    least, most = question[LEAST], question[MOST]
    low, high = 0.0, city.facts[DEEPEST]
    depth, steps = smaller(question[ASKED_DEPTH], high), 0
    target = math.nan
    if city.facts[LAST_DEPTH] == 0.0 and city.facts[LAST_WEIGHT] > city.facts[FIRST_WEIGHT]:
        forget(city)  # a weight put down with no solve is no warm start
    if depth <= 0.0:  # only its minimum makes this city spend
        depth, target = smaller(smaller(least / city.facts[FIRST_WEIGHT], 1.0), high), least
    for attempt in range(100):
        aim = _aim(city, abs(depth - city.facts[LAST_DEPTH]), accuracy, most + city.facts[FIRST_WEIGHT])
        held = hold(city, scratch, depth, FIXED_DEPTH, aim)
        steps += held.steps
        target = clip(held.spend, least, most) if math.isnan(target) else target
        under = accuracy * smaller(held.weight, target)  # a shortfall is made up later, but an excess is lost
        if target - under <= held.spend <= target:
            break
        low, high = (low, depth) if held.spend > target else (depth, high)
        if high - low <= 0.1 * accuracy:  # the curve is sheer here, so stop on the side that can be afforded
            if held.spend < target or depth == 0.0:
                break
            low = high = depth = larger(low - 0.5 * accuracy, 0.0)
            continue
        if held.spend > 2.0 * target > 0.0:  # far up an exponential, step on its logarithm
            depth += math.log(target / held.spend) * held.spend / held.weight
        else:
            depth += smaller((target - 0.5 * under - held.spend) / held.weight, 1.0 + depth)
        if depth >= high == city.facts[DEEPEST] and held.spend < target:
            depth = high
        elif not low < depth < high or (attempt > 5 and attempt % 2 == 0 and high < math.inf):
            depth = 0.5 * (low + high) if high < math.inf else 2.0 * low + 1.0
    return Held(held.depth, held.spend, held.weight, held.intercept, steps)


@spliced
def _prove(city: City, scratch: Scratch, weight: float, accuracy: float, most: float) -> Held:
    """The best cut of the given weight. At a kink, the plan's own cut may have any weight in a range."""
    depth, log_weight = city.facts[LAST_DEPTH], math.log(weight)
    if city.facts[LAST_WEIGHT] > 1e6 * weight:  # ramps through such weights are too steep to descend
        forget(city)
    reach = 0.2 * abs(weight - city.facts[LAST_WEIGHT]) / larger(weight, city.facts[LAST_WEIGHT])
    pull = Pull(-math.inf, log_weight, log_weight + depth + FARTHEST_PULL)
    return hold(city, scratch, depth, pull, _aim(city, reach, accuracy, most + city.facts[FIRST_WEIGHT]))


@spliced
def _rest(city: City, weight: float, asset: float, depth: float) -> Held:
    """The cut through (depth, 0) that puts all of the weight on one asset, with no solve."""
    if city.facts[LAST_WEIGHT] > 0.0:
        forget(city)
    if weight > 0.0:
        city.asset_weight[int(asset)] = weight
    city.facts[LAST_DEPTH], city.facts[LAST_WEIGHT] = 0.0, weight
    return Held(0.0, 0.0, weight, -weight * depth, 0)


@inlined
def _record(cut: Floats, held: Held) -> None:
    cut[DEPTH], cut[SPEND], cut[WEIGHT], cut[INTERCEPT] = held.depth, held.spend, held.weight, held.intercept


@kernel
def answer(
    cities: Cities, scratch: Scratch, questions: Floats, accuracy: float, leeway: float, cuts: Floats
) -> int:
    """Fill each city's two cuts, which hold its last ones on entry. A NaN depth passes a city by.

    A plan's cut also serves as the proof if its weight is within `leeway` of the one asked for, relatively.
    Returns the number of Newton steps.
    """
    steps = 0
    for i in range(len(questions)):
        question, facts = questions[i], cities.facts[i]
        if math.isnan(question[ASKED_DEPTH]):
            continue
        spends = facts[DEEPEST] > 0.0 and (question[ASKED_DEPTH] > 0.0 or question[LEAST] > 0.0)
        if not (
            spends or question[ASKED_WEIGHT] > 0.0 or facts[LAST_WEIGHT] > 0.0 or cuts[i, PLANNED, SPEND]
        ):
            _record(cuts[i, PLANNED], _NOTHING)
            _record(cuts[i, PROVING], _NOTHING)
            continue
        city, planned = city_of(cities, i), _NOTHING
        if spends:
            planned = _equalise(city, scratch, question, accuracy)
        elif cuts[i, PLANNED, SPEND] > 0.0:
            fill(city.asset_plan, 0.0)
            fill(city.option_plan, 0.0)
        if question[ASKED_WEIGHT] <= facts[FIRST_WEIGHT]:
            proving = _rest(city, question[ASKED_WEIGHT], facts[TOP_ASSET], 0.0)  # it buys nothing
        elif question[ASKED_DEPTH] >= facts[DEEPEST] - 1e-9 and question[ASKED_WEIGHT] > 1e11 * planned.spend:
            proving = _rest(
                city, question[ASKED_WEIGHT], facts[LIMITING_ASSET], facts[DEEPEST]
            )  # it dwarfs all
        elif abs(planned.weight - question[ASKED_WEIGHT]) <= leeway * planned.weight:
            proving = Held(planned.depth, planned.spend, planned.weight, planned.intercept, 0)
        else:
            proving = _prove(city, scratch, question[ASKED_WEIGHT], accuracy, question[MOST])
        _record(cuts[i, PLANNED], planned)
        _record(cuts[i, PROVING], proving)
        steps += planned.steps + proving.steps
    return steps
