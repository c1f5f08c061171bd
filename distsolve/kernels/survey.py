"""A first look at each city, before any solve: where its curve starts and ends, and a sketch of its shape."""

import math

from distsolve.kernels.city import (
    DEEPEST,
    FIRST_WEIGHT,
    LEAST_GROWTH,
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
from distsolve.kernels.compiling import inlined, inner, kernel, summing
from distsolve.kernels.costs import BARE_CAP, CAP_WEIGHT, Costs, first_weight, level_cap
from distsolve.kernels.cover_bits import CoverBits
from distsolve.kernels.elementary import exp, larger, smaller
from distsolve.model.arrays import Floats

SKETCH_DEPTHS = (0.05, 0.3, 1.0, 2.5)


@inlined
def _cover_sum(cover: CoverBits, j: int, per_option: Floats) -> float:
    total = 0.0
    for entry in range(cover.offsets[j], cover.offsets[j + 1]):
        total += per_option[cover.options[entry]]
    return total


@inner
def _lend_scales(costs: Costs, scale: float) -> None:
    """What cannot be bought has no cost, but its ramp needs a steepness in the city's money."""
    for k in range(len(costs.rules)):
        if costs.rules[k, BARE_CAP] == 0.0:
            costs.scale[k] = costs.rules[k, CAP_WEIGHT] = scale


@summing
def _sums(costs: Costs) -> tuple[float, float, float]:
    """Over what can be bought: how many, the sum of scales and the least growth."""
    count, scale, growth = 0.0, 0.0, math.inf
    for k in range(len(costs.scale)):
        if level_cap(costs, k) > 0.0:
            count, scale, growth = count + 1.0, scale + costs.scale[k], smaller(costs.growth[k], growth)
    return count, scale, growth


@inlined
def _find_top(city: City, option_base: Floats) -> None:
    """Turn the log-values that `headroom` holds at first into headroom."""
    headroom, top, top_asset = city.headroom, -math.inf, 0
    if len(option_base) > 0:
        for j in range(len(headroom)):
            headroom[j] -= _cover_sum(city.cover, j, option_base)
    for j in range(len(headroom)):
        if headroom[j] > top:
            top, top_asset = headroom[j], j
    for j in range(len(headroom)):
        headroom[j] = smaller(top - headroom[j], NOWHERE)
    city.facts[TOP], city.facts[TOP_ASSET], city.facts[FIRST_WEIGHT] = top, top_asset, math.inf
    if top > -math.inf:
        cheapest = first_weight(city.assets, top_asset)
        for entry in range(city.cover.offsets[top_asset], city.cover.offsets[top_asset + 1]):
            cheapest = smaller(first_weight(city.options, int(city.cover.options[entry])), cheapest)
        city.facts[FIRST_WEIGHT] = cheapest * (1.0 - 1e-14)


@inlined
def _find_deepest(city: City, caps: Floats) -> None:
    """The depth at which some asset has every protection at its cap."""
    deepest, last_asset = math.inf if city.facts[TOP] > -math.inf else 0.0, 0
    for k in range(len(city.option_plan)):
        caps[k] = level_cap(city.options, k)
    for j in range(len(city.assets.rules)):
        depth = city.headroom[j] + level_cap(city.assets, j)
        if depth < smaller(deepest, NOWHERE) and depth + _cover_sum(city.cover, j, caps) < deepest:
            deepest, last_asset = depth + _cover_sum(city.cover, j, caps), j
    city.facts[DEEPEST], city.facts[LIMITING_ASSET] = deepest, last_asset


@summing
def _hardening_weight(headroom: Floats, scale: Floats, growth: Floats, depth: float) -> float:
    """C'(depth) if nothing but hardening were bought, and no rule held."""
    total = 0.0
    for j in range(len(headroom)):
        weight = scale[j] * exp(growth[j] * larger(depth - headroom[j], 0.0))
        total += weight if depth > headroom[j] else 0.0
    return total


@kernel
def survey(cities: Cities, scratch: Scratch, option_base: Floats, sketch: Floats) -> None:
    """Fill each city's facts, and guess its weight at SKETCH_DEPTHS, to steer the first round."""
    for i in range(len(sketch)):
        city = city_of(cities, i)
        assets, asset_scale, asset_growth = _sums(city.assets)
        options, option_scale, option_growth = _sums(city.options)
        city.facts[LEAST_GROWTH] = smaller(asset_growth, option_growth)
        if len(cities.assets.rules) + len(cities.options.rules) > 0:
            typical = (asset_scale + option_scale) / (assets + options) if assets + options > 0.0 else 1.0
            _lend_scales(city.assets, typical)
            _lend_scales(city.options, typical)
        _find_top(city, option_base[cities.offsets[OPTIONS, i] : cities.offsets[OPTIONS, i + 1]])
        _find_deepest(city, scratch.per_option[0])
        if len(city.headroom) == 1 and len(city.option_plan) == 0 and city.facts[DEEPEST] == math.inf:
            continue  # the city's curve is its one asset's, which the master can follow exactly
        layers = (city.cover.offsets[-1] - city.cover.offsets[0]) / larger(float(len(city.headroom)), 1.0)
        for k, depth in enumerate(SKETCH_DEPTHS):
            weight = _hardening_weight(city.headroom, city.assets.scale, city.assets.growth, depth)
            if options > 0.0 and layers > 0.0:  # a second way down; the factors suit both benchmark families
                weight = 0.7 / (1.0 / weight + layers / (3.0 * option_scale))
            sketch[i, k] = weight
