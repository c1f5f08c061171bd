"""The last pass: fit each city's plan to the money that it was finally given, and score it as written."""

import math

from distsolve.kernels.arranging import arrange
from distsolve.kernels.city import (
    ARRANGED,
    ASSETS,
    DEEPEST,
    LAST_WEIGHT,
    LIMITING_ASSET,
    NOWHERE,
    OPTIONS,
    TOP,
    TOP_ASSET,
    Cities,
    City,
    Scratch,
    city_of,
)
from distsolve.kernels.compiling import inlined, inner, kernel
from distsolve.kernels.costs import Costs, levels_bought, room
from distsolve.kernels.cover_bits import subtract_options
from distsolve.kernels.elementary import smaller
from distsolve.kernels.system import add_multiple, copy_into, least_of
from distsolve.model.arrays import Floats, Indices

# Columns of a grant: the factor on the plan's spends, the least that the city must spend, the level of the
# country options over it, its share of the attack, and whether that all sits on its least protectable asset.
FACTOR, LEAST, COUNTRY_LEVEL, SHARE, AT_LIMIT = range(5)
# Columns of a score. TIED counts the assets at its top.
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


@inlined
def _fit(city: City, grant: Floats, asset_spend: Floats, option_spend: Floats) -> float:
    """Scale the plan, then spread whatever a minimum still calls for over what has room."""
    assets = _rescale(city.assets, city.asset_plan, grant[FACTOR], asset_spend)
    options = _rescale(city.options, city.option_plan, grant[FACTOR], option_spend)
    total, capped_room, uncapped = assets[0] + options[0], assets[1] + options[1], assets[2] + options[2]
    owed = grant[LEAST] - total
    if owed <= 1e-13 * total:
        return total
    each, part = (owed / uncapped, 0.0) if uncapped > 0.0 else (0.0, smaller(owed / capped_room, 1.0))
    _top_up(city.assets, asset_spend, each, part)
    _top_up(city.options, option_spend, each, part)
    return total + each * uncapped + part * capped_room


@inlined
def _share_out(city: City, grant: Floats, share: Floats) -> None:
    if grant[AT_LIMIT] > 0.0 or city.facts[LAST_WEIGHT] == 0.0:
        share[int(city.facts[LIMITING_ASSET if grant[AT_LIMIT] > 0.0 else TOP_ASSET])] = grant[SHARE]
        return
    for j in range(len(share)):
        share[j] = city.asset_weight[j] * (grant[SHARE] / city.facts[LAST_WEIGHT])


@inner
def _add_levels(
    city: City, scratch: Scratch, asset_spend: Floats, option_spend: Floats, depth: Floats
) -> None:
    """Add to each asset's depth the levels that these spends buy for it."""
    option_level, level = scratch.per_option[0, : len(option_spend)], scratch.rows[0, : len(depth)]
    levels_bought(city.options, option_spend, option_level)
    subtract_options(city.cover.by_option, 0.0, option_level, level)
    add_multiple(depth, -1.0, level)
    levels_bought(city.assets, asset_spend, level)
    add_multiple(depth, 1.0, level)


@inner
def _count_ties(headroom: Floats) -> int:
    tied = 0
    for j in range(len(headroom)):
        tied += headroom[j] < NEAR_TIE
    return tied


@inner
def _restore_order(values: Floats, order: Indices, spare: Floats) -> None:
    for j in range(len(values)):
        spare[order[j]] = values[j]
    copy_into(values, spare)


@kernel
def settle(
    cities: Cities, scratch: Scratch, grants: Floats, assets: Floats, option_spend: Floats, scores: Floats
) -> None:
    """Fill the outputs, which hold zeros on entry."""
    for i in range(len(grants)):
        city, grant = city_of(cities, i), grants[i]
        start, stop = cities.offsets[ASSETS, i], cities.offsets[ASSETS, i + 1]
        spend, log_damage = assets[ASSET_SPEND, start:stop], assets[LOG_DAMAGE, start:stop]
        options = option_spend[cities.offsets[OPTIONS, i] : cities.offsets[OPTIONS, i + 1]]
        tied = _count_ties(city.headroom) if city.facts[DEEPEST] > 0.0 else 0
        if not city.facts[ARRANGED] and (grant[LEAST] > 0.0 or tied > 1):
            arrange(city, scratch)
        depth = log_damage  # until it is turned into that below
        add_multiple(depth, 1.0, city.headroom)
        if grant[FACTOR] > 0.0 or grant[LEAST] > 0.0:
            scores[i, SPEND] = _fit(city, grant, spend, options)
            _add_levels(city, scratch, spend, options, depth)
            scores[i, DEPTH] = least_of(depth, NOWHERE)
        scores[i, TIED], log_top = tied, city.facts[TOP] - grant[COUNTRY_LEVEL]
        for j in range(len(depth)):
            log_damage[j] = log_top - depth[j]
        if grant[SHARE] > 0.0:
            _share_out(city, grant, assets[ASSET_SHARE, start:stop])
        if city.facts[ARRANGED]:
            for output in range(len(assets)):
                _restore_order(assets[output, start:stop], city.order, scratch.rows[0])
