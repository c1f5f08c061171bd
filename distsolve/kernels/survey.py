"""A first look at each city, before any solve: where its curve starts and ends, and a sketch of its shape."""

import math

import numpy as np

from distsolve.kernels.city import (
    DEEPEST,
    FIRST_WEIGHT,
    LAST_ASSET,
    LEAST_GROWTH,
    TOP,
    TOP_ASSET,
    Cities,
    City,
    Scratch,
    city_of,
    cover_sum,
)
from distsolve.kernels.compiling import inner, kernel, summing
from distsolve.kernels.costs import BARE_CAP, CAP_WEIGHT, Costs, first_weight, level_cap
from distsolve.kernels.elementary import exp, larger, smaller
from distsolve.model.arrays import Floats

SKETCH_DEPTHS = (0.05, 0.3, 1.0, 2.5)


@inner
def _sort_cover(city: City) -> None:
    cover = city.cover
    for j in range(len(city.headroom)):
        start = city.cover_offsets[j]
        for entry in range(start + 1, city.cover_offsets[j + 1]):
            at = entry
            while at > start and cover[np.uint64(at - 1)] > cover[np.uint64(at)]:
                cover[at - 1], cover[at] = cover[at], cover[at - 1]
                at -= 1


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


@inner
def _find_top(city: City, option_base: Floats) -> None:
    """Turn the log-values that `headroom` holds at first into headroom."""
    headroom, top, top_asset = city.headroom, -math.inf, 0
    if len(option_base) > 0:
        for j in range(len(headroom)):
            headroom[j] -= cover_sum(city, j, option_base)
    for j in range(len(headroom)):
        if headroom[j] > top:
            top, top_asset = headroom[j], j
    for j in range(len(headroom)):
        headroom[j] = top - headroom[j] if top > -math.inf else math.inf
    city.facts[TOP], city.facts[TOP_ASSET], city.facts[FIRST_WEIGHT] = top, top_asset, math.inf
    if top > -math.inf:
        cheapest = first_weight(city.assets, top_asset)
        for entry in range(city.cover_offsets[top_asset], city.cover_offsets[top_asset + 1]):
            cheapest = smaller(first_weight(city.options, np.int64(city.cover[entry])), cheapest)
        city.facts[FIRST_WEIGHT] = cheapest * (1.0 - 1e-14)


@inner
def _find_deepest(city: City, caps: Floats) -> None:
    """The depth at which some asset has every protection at its cap."""
    deepest, last_asset = math.inf if city.facts[TOP] > -math.inf else 0.0, 0
    for k in range(len(city.option_plan)):
        caps[k] = level_cap(city.options, k)
    for j in range(len(city.assets.rules)):
        depth = city.headroom[j] + level_cap(city.assets, j)
        if depth < deepest and depth + cover_sum(city, j, caps) < deepest:
            deepest, last_asset = depth + cover_sum(city, j, caps), j
    city.facts[DEEPEST], city.facts[LAST_ASSET] = deepest, last_asset


@summing
def _hardening_weight(city: City, depth: float) -> float:
    """C'(depth) if nothing but hardening were bought, and no rule held."""
    total = 0.0
    for j in range(len(city.headroom)):
        level = depth - city.headroom[j]
        total += (
            city.assets.scale[j] * exp(city.assets.growth[j] * larger(level, 0.0)) if level > 0.0 else 0.0
        )
    return total


@kernel
def survey(cities: Cities, scratch: Scratch, option_base: Floats, sketch: Floats) -> None:
    """Fill each city's facts, and guess its weight at SKETCH_DEPTHS. The guess only steers the first round."""
    for i in range(len(sketch)):
        city = city_of(cities, i)
        assets, asset_scale, asset_growth = _sums(city.assets)
        options, option_scale, option_growth = _sums(city.options)
        city.facts[LEAST_GROWTH] = smaller(asset_growth, option_growth)
        if len(scratch.rules) > 0:
            typical = (asset_scale + option_scale) / (assets + options) if assets + options > 0.0 else 1.0
            _lend_scales(city.assets, typical)
            _lend_scales(city.options, typical)
        _sort_cover(city)
        _find_top(city, option_base[cities.option_offsets[i] : cities.option_offsets[i + 1]])
        _find_deepest(city, scratch.per_option[0])
        if len(city.headroom) == 1 and len(city.option_plan) == 0 and city.facts[DEEPEST] == math.inf:
            continue  # the city's curve is its one asset's, which the master can follow exactly
        layers = (city.cover_offsets[-1] - city.cover_offsets[0]) / larger(float(len(city.headroom)), 1.0)
        for k, depth in enumerate(SKETCH_DEPTHS):
            weight = _hardening_weight(city, depth)
            if options > 0.0 and layers > 0.0:  # buying every option alike is a second way down
                weight = 1.0 / (1.0 / weight + layers / (option_scale * exp(option_growth * depth / layers)))
            sketch[i, k] = weight
