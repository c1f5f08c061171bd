"""One city's problem: hold every asset `depth` below the city's top log-value, at the least cost C(depth)."""

import math
from typing import NamedTuple

import numpy as np

from distsolve.kernels.compiling import inlined, inner
from distsolve.kernels.costs import FLOOR, Costs, conjugate, floored, is_ruled, safe_factor
from distsolve.kernels.elementary import grown, larger, smaller
from distsolve.kernels.newton import Aim, Pull, newton_method
from distsolve.kernels.response import respond
from distsolve.kernels.system import (
    ROW_FIELDS,
    Rows,
    System,
    Unsigned,
    add_to_options,
    copy_into,
    rows_in,
    solve_dense,
)
from distsolve.model.arrays import Floats, Offsets

# Rows of Cities.asset_state and Cities.option_state. PLAN is a spend; the rest are warm starts.
WEIGHT, PLAN, DEMAND, DRIFT = range(4)
# Columns of Cities.facts. Depths are measured down from TOP.
TOP, FIRST_WEIGHT, DEEPEST, LEAST_GROWTH, TOP_ASSET, LAST_ASSET, LAST_DEPTH, LAST_WEIGHT = range(8)
FACTS = 8


class Cities(NamedTuple):
    """A shard's cities, flat."""

    asset_offsets: Offsets
    option_offsets: Offsets
    cover_offsets: Offsets
    cover: Unsigned
    headroom: Floats  # per asset: the city's top log-value less its own
    assets: Costs
    options: Costs
    asset_state: Floats
    option_state: Floats
    facts: Floats


class City(NamedTuple):
    """Views of one city's part of Cities."""

    cover_offsets: Offsets
    cover: Unsigned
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
    """Room for the largest city."""

    rows: Floats  # ROW_FIELDS rows, then scale, growth and each asset's demand
    rules: Floats
    members: Unsigned  # the assets in the working set
    offsets: Unsigned
    options: Unsigned
    per_option: Floats
    matrix: Floats


class Held(NamedTuple):
    """A plan that reaches `depth` for `spend`, and the cut C(d) >= intercept + weight * d."""

    depth: float
    spend: float
    weight: float
    intercept: float
    steps: int


@inlined
def _part(costs: Costs, start: int, stop: int) -> Costs:
    return Costs(costs.scale[start:stop], costs.growth[start:stop], costs.rules[start:stop])


@inner
def city_of(cities: Cities, i: int) -> City:
    a, b = cities.asset_offsets[i], cities.asset_offsets[i + 1]
    c, d = cities.option_offsets[i], cities.option_offsets[i + 1]
    return City(
        cities.cover_offsets[a : b + 1],
        cities.cover,
        cities.headroom[a:b],
        _part(cities.assets, a, b),
        _part(cities.options, c, d),
        cities.asset_state[WEIGHT, a:b],
        cities.asset_state[PLAN, a:b],
        cities.option_state[WEIGHT, c:d],
        cities.option_state[PLAN, c:d],
        cities.option_state[DEMAND, c:d],
        cities.option_state[DRIFT, c:d],
        cities.facts[i],
    )


@inlined
def cover_sum(city: City, j: int, per_option: Floats) -> float:
    total = 0.0
    for entry in range(city.cover_offsets[j], city.cover_offsets[j + 1]):
        total += per_option[city.cover[np.uint64(entry)]]
    return total


@inlined
def _copy_cost(source: Costs, k: int, scratch: Scratch, row: int, ruled: bool) -> None:
    scratch.rows[ROW_FIELDS, row], scratch.rows[ROW_FIELDS + 1, row] = source.scale[k], source.growth[k]
    if ruled:
        for column in range(scratch.rules.shape[1]):
            scratch.rules[row, column] = source.rules[k, column]


@inner
def _working_set(city: City, scratch: Scratch, depth: float, margin: float) -> tuple[Costs, System]:
    """The system of the options and of those assets that have weight, or are within `margin` of gaining it."""
    options, ruled = len(city.option_demand), len(scratch.rules) > 0
    rows = rows_in(scratch.rows, scratch.rows.shape[1])
    for k in range(options):
        _copy_cost(city.options, k, scratch, k, ruled)
        rows.demand[k], rows.weight[k], rows.bare[k] = city.option_demand[k], city.option_weight[k], 0.0
    members = entries = 0
    for j in range(len(city.headroom)):
        demand = depth - city.headroom[j]
        if demand > -margin or city.asset_weight[j] > 0.0:
            demand -= cover_sum(city, j, city.option_demand)
        if demand > -margin or city.asset_weight[j] > 0.0:
            row = options + members
            _copy_cost(city.assets, j, scratch, row, ruled)
            rows.demand[row], rows.weight[row], rows.bare[row] = demand, city.asset_weight[j], 0.0
            for entry in range(city.cover_offsets[j], city.cover_offsets[j + 1]):
                scratch.options[np.uint64(entries)] = city.cover[np.uint64(entry)]
                entries += 1
            scratch.members[members] = j
            members += 1
            scratch.offsets[members] = entries
    count, per_option = options + members, scratch.per_option
    costs = Costs(
        scratch.rows[ROW_FIELDS, :count], scratch.rows[ROW_FIELDS + 1, :count], scratch.rules[:count]
    )
    return costs, System(
        rows_in(scratch.rows, count),
        scratch.offsets,
        scratch.options,
        per_option[0, :options],
        per_option[1, :options],
        per_option[2, :options],
        city.option_drift,
        scratch.matrix,
    )


@inner
def _ease_off_floors(costs: Costs, rows: Rows, accuracy: float) -> None:
    """Close to a floor, a level too small to matter can cost a fortune. Give up `accuracy` of it."""
    for k in range(len(costs.rules)):
        floor = costs.rules[k, FLOOR]
        if floor > 0.0 and rows.bare[k] > 0.0:
            gain = floored(floor, rows.bare[k])[1]
            if gain < 1e-3:
                rows.bare[k] = larger(rows.bare[k] - math.log1p(accuracy / gain), 0.0)
                rows.level[k] = floored(floor, rows.bare[k])[0]


@inner
def _depth_reached(city: City, scratch: Scratch, system: System, depth: float) -> tuple[float, float]:
    """The depth to which the rows' levels hold the working set, and the other assets, up to `depth`."""
    options = len(system.covered)
    level, members = system.rows.level, scratch.members[: len(system.rows.level) - options]
    inside = outside = depth
    member = 0
    for j in range(len(city.headroom)):
        if member < len(members) and members[member] == j:
            inside = smaller(city.headroom[j] + cover_sum(city, j, level) + level[options + member], inside)
            member += 1
        elif city.headroom[j] < depth:
            outside = smaller(city.headroom[j] + cover_sum(city, j, level), outside)
    return inside, outside


@inner
def _cut(city: City, scratch: Scratch, costs: Costs, system: System, factor: float) -> tuple[float, float]:
    """The cut of the rows' weights times `factor`, which it stores as the city's weights.

    Any weights w >= 0 give C(d) >= sum_j w_j (d - headroom_j) + sum of min_y (c(y) - y * weight covered),
    so the cut holds however early the solve stopped.
    """
    weight, options = system.rows.weight, len(system.covered)
    total = add_to_options(system, weight, system.covered)
    factor = safe_factor(costs, weight, system.covered, factor)
    factor = safe_factor(_part(costs, options, len(weight)), weight[options:], weight[options:], factor)
    intercept = 0.0
    for k in range(options):
        intercept += conjugate(costs, k, factor * system.covered[k])
    for row in range(options, len(weight)):
        j = scratch.members[row - options]
        share = city.asset_weight[j] = factor * weight[row]
        intercept += conjugate(costs, row, share) - share * city.headroom[j]
    return factor * total, intercept


@inner
def _spend(city: City, scratch: Scratch, costs: Costs, system: System, keep: bool) -> float:
    """What the rows' levels cost. With `keep`, they become the city's plan."""
    rows, options = system.rows, len(system.covered)
    spend = rows.direction  # free until the next Newton step
    for k in range(len(spend)):
        spend[k] = costs.scale[k] * grown(costs.growth[k], rows.level[k])
    for k in range(len(costs.rules)):
        if is_ruled(costs, k):
            spend[k] = costs.scale[k] * grown(costs.growth[k], rows.bare[k])
    if keep:
        copy_into(city.option_plan, spend)
        city.asset_plan[:] = 0.0
        for row in range(options, len(spend)):
            city.asset_plan[scratch.members[row - options]] = spend[row]
    total = 0.0
    for k in range(len(spend)):
        total += spend[k]
    return total


@inner
def _solve(_costs: Costs, system: System) -> float:
    return solve_dense(system)


_minimise = newton_method(respond, _solve)


@inner
def hold(city: City, scratch: Scratch, depth: float, pull: Pull, aim: Aim) -> Held:
    """Solve the city from its last solution: at `depth`, or from there to where its weight meets the pull.

    A solve at a fixed depth becomes the city's plan. Either kind leaves its weights.
    """
    free, options = pull.log_most > -math.inf, len(city.option_demand)
    for k in range(options):
        moved = city.option_demand[k] + city.option_drift[k] * (depth - city.facts[LAST_DEPTH])
        city.option_demand[k] = larger(moved, 0.0)
    margin, steps = smaller(0.02 + aim.reach, 0.3) if options > 0 or free else 1e-9, 0
    while True:
        costs, system = _working_set(city, scratch, depth, margin)
        found = _minimise(costs, costs, system, depth, pull, aim)
        depth, steps = found.depth, steps + found.steps
        copy_into(city.option_demand, system.rows.demand)
        copy_into(city.option_weight, system.rows.weight)
        factor = math.exp(pull.log_most) / found.weight if free and found.weight > 0.0 else 1.0
        weight, intercept = _cut(city, scratch, costs, system, factor if factor < 1.5 else 1.0)
        if not free:
            _ease_off_floors(costs, system.rows, aim.accuracy)
        inside, outside = _depth_reached(city, scratch, system, depth)
        if outside >= inside - 0.5 * aim.accuracy or margin > 1e12:
            break
        margin = 2.0 * margin + 0.01
    city.facts[LAST_DEPTH], city.facts[LAST_WEIGHT] = depth, weight
    spend = _spend(city, scratch, costs, system, not free)
    return Held(smaller(inside, outside), spend, weight, intercept, steps)
