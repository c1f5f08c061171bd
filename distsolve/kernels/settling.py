"""The last pass: fit each city's plan to the money that it was finally given, and score it as written."""

import math

from distsolve.kernels.city import (
    DEEPEST,
    FIRST_WEIGHT,
    LAST_ASSET,
    LAST_WEIGHT,
    TOP,
    TOP_ASSET,
    Cities,
    City,
    Scratch,
    city_of,
    cover_sum,
)
from distsolve.kernels.compiling import inner, kernel
from distsolve.kernels.costs import Costs, level_bought, room
from distsolve.kernels.elementary import smaller
from distsolve.model.arrays import Floats

# Columns of a grant: the factor on the plan's spends, the least that the city must spend, the level of the
# country options over it, its share of the attack, and whether that all sits on its least protectable asset.
FACTOR, LEAST, COUNTRY_LEVEL, SHARE, AT_LIMIT = range(5)
# Columns of a score. TIED counts the assets at the top of a city that spends nothing.
SPEND, DEPTH, TIED = range(3)
# Rows of the output per asset.
ASSET_SPEND, LOG_DAMAGE, ASSET_SHARE = range(3)

NEAR_TIE = 1e-7


@inner
def _rescale(costs: Costs, plan: Floats, factor: float, spend: Floats) -> tuple[float, float, float]:
    """Returns the total spend, the room left under caps, and how many protections have no cap."""
    total = capped_room = uncapped = 0.0
    for k in range(len(plan)):
        spend[k] = smaller(factor * plan[k], room(costs, k))
        total += spend[k]
        if room(costs, k) < math.inf:
            capped_room += room(costs, k) - spend[k]
        else:
            uncapped += 1.0
    return total, capped_room, uncapped


@inner
def _top_up(costs: Costs, spend: Floats, each: float, part_of_room: float) -> None:
    for k in range(len(spend)):
        spend[k] += each if room(costs, k) == math.inf else part_of_room * (room(costs, k) - spend[k])


@inner
def _fit(city: City, grant: Floats, asset_spend: Floats, option_spend: Floats) -> float:
    """Scale the plan, then spread whatever a minimum still calls for over what has room."""
    assets = _rescale(city.assets, city.asset_plan, grant[FACTOR], asset_spend)
    options = _rescale(city.options, city.option_plan, grant[FACTOR], option_spend)
    total, capped_room, uncapped = assets[0] + options[0], assets[1] + options[1], assets[2] + options[2]
    owed = grant[LEAST] - total
    if owed <= 1e-14 * total:
        return total
    each, part = (owed / uncapped, 0.0) if uncapped > 0.0 else (0.0, smaller(owed / capped_room, 1.0))
    _top_up(city.assets, asset_spend, each, part)
    _top_up(city.options, option_spend, each, part)
    return total + each * uncapped + part * capped_room


@inner
def _share_out(city: City, grant: Floats, share: Floats) -> None:
    if grant[AT_LIMIT] > 0.0 or city.facts[LAST_WEIGHT] == 0.0:
        share[:] = 0.0
        if grant[SHARE] > 0.0:
            share[int(city.facts[LAST_ASSET if grant[AT_LIMIT] > 0.0 else TOP_ASSET])] = grant[SHARE]
        return
    for j in range(len(share)):
        share[j] = city.asset_weight[j] * (grant[SHARE] / city.facts[LAST_WEIGHT])


@kernel
def settle(
    cities: Cities, scratch: Scratch, grants: Floats, assets: Floats, option_spend: Floats, scores: Floats
) -> None:
    for i in range(len(grants)):
        city, grant, level = city_of(cities, i), grants[i], scratch.per_option[0]
        start, stop = cities.asset_offsets[i], cities.asset_offsets[i + 1]
        spend, log_damage = assets[ASSET_SPEND, start:stop], assets[LOG_DAMAGE, start:stop]
        options = option_spend[cities.option_offsets[i] : cities.option_offsets[i + 1]]
        total = _fit(city, grant, spend, options)
        for k in range(len(options)):
            level[k] = level_bought(city.options, k, options[k])
        least, tied = math.inf, 0
        for j in range(len(spend)):
            depth = city.headroom[j]
            if total > 0.0:
                depth += cover_sum(city, j, level) + level_bought(city.assets, j, spend[j])
            least, tied = smaller(depth, least), tied + (depth < NEAR_TIE)
            log_damage[j] = city.facts[TOP] - grant[COUNTRY_LEVEL] - depth
        movable = city.facts[DEEPEST] > 0.0 and city.facts[FIRST_WEIGHT] < math.inf
        scores[i, SPEND], scores[i, DEPTH], scores[i, TIED] = total, least, tied if movable else 0
        _share_out(city, grant, assets[ASSET_SHARE, start:stop])
