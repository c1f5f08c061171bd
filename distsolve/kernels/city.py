"""How a shard's cities are laid out in flat arrays."""

from typing import NamedTuple

from distsolve.kernels.compiling import inlined
from distsolve.kernels.costs import Costs
from distsolve.kernels.cover_bits import CoverBits
from distsolve.model.arrays import Floats, Indices, Offsets

# Rows of Cities.asset_state and Cities.option_state. PLAN is a spend; the rest are warm starts.
WEIGHT, PLAN, DEMAND, DRIFT = range(4)
# Rows of Cities.offsets: where each city starts among the assets, the options and the two sets of bits.
ASSETS, OPTIONS, BY_OPTION, BY_TARGET = range(4)
# Columns of Cities.facts. Depths are measured down from TOP. LIMITING_ASSET is the one that sets DEEPEST.
TOP, FIRST_WEIGHT, DEEPEST, LEAST_GROWTH, TOP_ASSET, LIMITING_ASSET, ARRANGED = range(7)
LAST_DEPTH, LAST_WEIGHT, LAST_ACCURACY = range(7, 10)  # of the last solve
FACTS = 10

NOWHERE = 1e100  # the headroom of what has no value


class Cities(NamedTuple):
    """A shard's cities, flat."""

    offsets: Offsets
    cover: CoverBits
    order: Indices  # per asset, once its city is ARRANGED: its place in the problem, within the city
    headroom: Floats  # per asset: the city's top log-value less its own
    assets: Costs
    options: Costs
    asset_state: Floats
    option_state: Floats
    facts: Floats


class City(NamedTuple):
    """Views of one city's part of Cities."""

    cover: CoverBits
    order: Indices
    headroom: Floats
    assets: Costs
    options: Costs
    asset_weight: Floats
    asset_plan: Floats
    option_weight: Floats
    option_plan: Floats
    option_demand: Floats
    option_drift: Floats
    facts: Floats


class Scratch(NamedTuple):
    """Room for the largest city, padded for whole lanes."""

    rows: Floats  # one for each field of Rows
    per_option: Floats  # three rows
    matrix: Floats
    indices: Offsets


@inlined
def costs_between(costs: Costs, start: int, stop: int) -> Costs:
    return Costs(costs.scale[start:stop], costs.growth[start:stop], costs.rules[start:stop])


@inlined
def city_of(cities: Cities, i: int) -> City:
    offsets, cover = cities.offsets, cities.cover
    a, b, c, d = offsets[ASSETS, i], offsets[ASSETS, i + 1], offsets[OPTIONS, i], offsets[OPTIONS, i + 1]
    by_option, by_target = cover.by_option[offsets[BY_OPTION, i] :], cover.by_target[offsets[BY_TARGET, i] :]
    return City(
        CoverBits(cover.offsets[a : b + 1], cover.options, by_option, by_target),
        cities.order[a:b],
        cities.headroom[a:b],
        costs_between(cities.assets, a, b),
        costs_between(cities.options, c, d),
        cities.asset_state[WEIGHT, a:b],
        cities.asset_state[PLAN, a:b],
        cities.option_state[WEIGHT, c:d],
        cities.option_state[PLAN, c:d],
        cities.option_state[DEMAND, c:d],
        cities.option_state[DRIFT, c:d],
        cities.facts[i],
    )
