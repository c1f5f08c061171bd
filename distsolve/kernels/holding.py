"""One city's problem: hold every asset `depth` below the city's top log-value, at the least cost C(depth)."""

import math
from typing import NamedTuple

from distsolve.kernels.arranging import arrange, assets_within
from distsolve.kernels.city import (
    ARRANGED,
    LAST_ACCURACY,
    LAST_DEPTH,
    LAST_WEIGHT,
    LEAST_GROWTH,
    City,
    Scratch,
    costs_between,
)
from distsolve.kernels.compiling import inlined, inner, spliced
from distsolve.kernels.costs import (
    FLOOR,
    NEARLY_LINEAR,
    Costs,
    conjugate_sum,
    floored,
    safe_factor,
    spends_for,
)
from distsolve.kernels.cover_bits import CoverBits, assemble, subtract_options, sum_over_targets
from distsolve.kernels.elementary import larger
from distsolve.kernels.lanes import LANES, repeat, store
from distsolve.kernels.newton import Aim, Pull, newton_method, pull_at
from distsolve.kernels.response import respond
from distsolve.kernels.system import (
    Rows,
    System,
    add_multiple,
    copy_into,
    dot,
    eliminate,
    fill,
    least_of,
    rows_between,
    sum_of,
)
from distsolve.model.arrays import Floats, Offsets


class Held(NamedTuple):
    """A plan that reaches `depth` for `spend`, and the cut C(d) >= intercept + weight * d."""

    depth: float
    spend: float
    weight: float
    intercept: float
    steps: int


class _Model(NamedTuple):
    options: Costs
    assets: Costs
    cover: CoverBits
    indices: Offsets


@spliced
def _respond(model: _Model, rows: Rows, steepness: float) -> None:
    respond(model.options, rows, -math.inf, steepness)
    respond(
        model.assets,
        rows_between(rows, len(rows.demand) - len(model.assets.scale), len(rows.demand)),
        0.0,
        steepness,
    )


@spliced
def _sum_over(model: _Model, per_asset: Floats, per_option: Floats) -> None:
    sum_over_targets(model.cover.by_option, per_asset, per_option)


@spliced
def _subtract(model: _Model, start: float, per_option: Floats, per_asset: Floats) -> None:
    subtract_options(model.cover.by_option, start, per_option, per_asset)


@spliced
def _solve(model: _Model, system: System) -> None:
    rows = system.rows
    assemble(
        model.cover, rows.curvature[system.first_target :], system.diagonal, system.matrix, model.indices
    )
    eliminate(system.matrix, system.coupling, system.diagonal, rows.direction, system.drift)


_minimise = newton_method(_respond, _sum_over, _subtract, _solve)


@spliced
def _system_in(scratch: Scratch, options: int, assets: int, drift: Floats) -> System:
    table, per_option, first = scratch.rows, scratch.per_option, (options + LANES - 1) // LANES * LANES
    for field in range(len(table)):
        store(table[field], max(first - LANES, 0), repeat(0.0))
    rows = Rows(table[0], table[1], table[2], table[3], table[4], table[5], table[6])
    covered, coupling, diagonal = per_option[0, :options], per_option[1, :options], per_option[2, :options]
    return System(
        rows_between(rows, 0, first + assets), first, covered, coupling, diagonal, drift, scratch.matrix
    )


@spliced
def _start(city: City, options: Rows, assets: Rows, depth: float) -> None:
    """Start from the last solution, moved along its tangent to the new depth."""
    for k in range(len(options.demand)):
        moved = city.option_demand[k] + city.option_drift[k] * (depth - city.facts[LAST_DEPTH])
        options.demand[k] = larger(moved, 0.0) if city.option_demand[k] > 0.0 else 0.0
    links = city.cover.offsets[-1] - city.cover.offsets[0]
    if (
        city.facts[LAST_DEPTH] == 0.0 and links > 0
    ):  # with no last solution, let the options do most of the work
        needed = 0.0
        for j in range(len(assets.demand)):
            needed += larger(depth - city.headroom[j], 0.0)
        fill(options.demand, larger(0.6 * needed, needed - 10.0 * len(assets.demand)) / links)
    subtract_options(city.cover.by_option, depth, options.demand, assets.demand)
    add_multiple(assets.demand, -1.0, city.headroom)
    copy_into(options.weight, city.option_weight)
    copy_into(assets.weight, city.asset_weight)
    fill(options.bare[: len(city.options.rules)], 0.0)
    fill(assets.bare[: len(city.assets.rules)], 0.0)


@spliced
def _cut(city: City, options: Rows, assets: Rows, covered: Floats, factor: float) -> tuple[float, float]:
    """The cut of the assets' weights times `factor`, which it stores as the city's weights.

    Any weights w >= 0 give C(d) >= sum_j w_j (d - headroom_j) + sum of min_y (c(y) - y * weight covered),
    so the cut holds however early the solve stopped.
    """
    weight, costs = city.asset_weight[: len(assets.weight)], costs_between(city.assets, 0, len(assets.weight))
    fill(city.asset_weight[len(weight) :], 0.0)
    sum_over_targets(city.cover.by_option, assets.weight, covered)
    if city.facts[LEAST_GROWTH] < NEARLY_LINEAR:
        factor = safe_factor(city.options, options.weight, covered, factor)
        factor = safe_factor(costs, assets.weight, assets.weight, factor)
    for j in range(len(weight)):
        weight[j] = factor * assets.weight[j]
    for k in range(len(covered)):
        covered[k] *= factor
    intercept = conjugate_sum(city.options, covered, options.direction)
    intercept += conjugate_sum(costs, weight, assets.direction)
    return sum_of(weight), intercept - dot(weight, city.headroom)


@inner
def _ease_off_floors(rules: Floats, level: Floats, bare: Floats, accuracy: float) -> None:
    """Close to a floor, a level too small to matter can cost a fortune. Give up `accuracy` of it."""
    for k in range(len(rules)):
        if bare[k] > 0.0 and rules[k, FLOOR] > 0.0:
            gain = floored(rules[k, FLOOR], bare[k])[1]
            if gain < 1e-3:
                bare[k] = larger(bare[k] - math.log1p(accuracy / gain), 0.0)
                level[k] = floored(rules[k, FLOOR], bare[k])[0]


@spliced
def _depth_reached(city: City, options: Rows, assets: Rows, depth: float) -> float:
    """The depth to which the rows' levels hold every asset, up to `depth`."""
    reached = assets.direction
    subtract_options(city.cover.by_option, 0.0, options.level, reached)
    for j in range(len(reached)):
        reached[j] = city.headroom[j] + assets.level[j] - reached[j]
    return least_of(reached, depth)


@inlined
def forget(city: City) -> None:
    """Drop the city's weights and its warm start."""
    fill(city.asset_weight, 0.0)
    fill(city.option_weight, 0.0)
    fill(city.option_demand, 0.0)
    fill(city.option_drift, 0.0)
    city.facts[LAST_DEPTH] = city.facts[LAST_WEIGHT] = 0.0


@inner
def hold(city: City, scratch: Scratch, depth: float, pull: Pull, aim: Aim) -> Held:
    """Solve the city at `depth`, or from there to where its weight meets the pull.

    A solve at a fixed depth becomes the city's plan. Either kind leaves its weights.
    """
    if not city.facts[ARRANGED]:
        arrange(city, scratch)
    planning, steps, restarted = pull.log_most == -math.inf, 0, False
    margin = 0.0 if planning else 0.02 + 10.0 * aim.reach
    while True:
        count = assets_within(city.headroom, depth + margin)  # the rest need no protection
        costs = costs_between(city.assets, 0, count)
        system = _system_in(scratch, len(city.option_plan), count, city.option_drift)
        options = rows_between(system.rows, 0, len(city.option_plan))
        assets = rows_between(system.rows, system.first_target, len(system.rows.demand))
        _start(city, options, assets, depth)
        found = _minimise(
            _Model(city.options, costs, city.cover, scratch.indices), city.options, system, depth, pull, aim
        )
        steps += found.steps
        if not (found.met or restarted):  # a start from far away can be worse than none
            forget(city)
            aim, restarted = Aim(aim.accuracy, aim.worth, 3.0, aim.growth), True
        elif found.depth > depth + margin and count < len(city.headroom):
            margin = 1.5 * (found.depth - depth)
        else:
            break
    copy_into(city.option_demand, options.level)
    copy_into(city.option_weight, options.weight)

    wanted = pull_at(pull, found.depth)[0]
    factor = wanted / found.weight if 0.0 < wanted < 1.5 * found.weight else 1.0
    weight, intercept = _cut(city, options, assets, system.covered, factor)
    city.facts[LAST_DEPTH], city.facts[LAST_WEIGHT], city.facts[LAST_ACCURACY] = (
        found.depth,
        weight,
        aim.accuracy,
    )

    if not math.isfinite(weight + intercept):  # no weight at all is always a valid cut
        forget(city)
        weight = intercept = 0.0

    if planning:
        fill(city.asset_plan[count:], 0.0)
        _ease_off_floors(city.options.rules, options.level, options.bare, aim.accuracy)
        _ease_off_floors(costs.rules, assets.level, assets.bare, aim.accuracy)
    reached = _depth_reached(city, options, assets, found.depth)
    option_spend = city.option_plan if planning else options.direction
    asset_spend = city.asset_plan[:count] if planning else assets.direction
    spends_for(city.options, options.level, options.bare, option_spend)
    spends_for(costs, assets.level, assets.bare, asset_spend)
    return Held(reached, sum_of(option_spend) + sum_of(asset_spend), weight, intercept, steps)
