"""The method of multipliers on a System: damped Newton steps inside, ever steeper ramps outside."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from distsolve.kernels.compiling import inlined, inner
from distsolve.kernels.costs import Costs
from distsolve.kernels.elementary import clip, larger, smaller
from distsolve.kernels.system import (
    System,
    add_multiple,
    add_to_options,
    along_direction,
    copy_into,
    dot,
    spread_to_targets,
)

MAX_STAGES, MAX_STEPS, MAX_TRIALS = 40, 200, 60


class Pull(NamedTuple):
    """What one more unit of depth is worth, in money: exp(min(log_most, log_at_top - depth))."""

    log_most: float
    log_at_top: float


FIXED_DEPTH = Pull(-math.inf, -math.inf)


class Aim(NamedTuple):
    accuracy: float  # in levels, which is to say relative to the damage
    worth: float  # errors in money are measured against the total weight, up to this much
    reach: float  # about how far the start is from the answer, in levels
    growth: float  # the least curvature to rely on; zero asks for weights accurate to first order


class Found(NamedTuple):
    depth: float
    weight: float  # of all the targets
    curvature: float  # d weight / d depth; NaN if no step was needed
    steps: int


@inlined
def pull_at(pull: Pull, depth: float) -> tuple[float, float]:
    """The pull, and how fast it falls with depth."""
    fading = pull.log_at_top - depth
    worth = math.exp(smaller(pull.log_most, fading))
    return worth, worth if fading < pull.log_most else 0.0


@inlined
def _cost_of_miss(miss: float, weight: float, level: float, growth: float, noise: float) -> float:
    """About what it costs that a marginal cost is `miss` away from the marginal benefit."""
    miss = abs(miss) - noise * weight
    return miss * smaller(1.0 + level, miss / (growth * weight)) if miss > 0.0 else 0.0


@inner
def _imbalance(options: Costs, system: System, growth: float, noise: float) -> float:
    total = 0.0
    for k in range(len(system.covered)):
        weight = system.rows.weight[k]
        relied = options.growth[k] if growth > 0.0 else 0.0
        miss, size = system.covered[k] - weight, larger(weight, options.scale[k])
        total += _cost_of_miss(miss, size, system.rows.level[k], relied, noise)
    return total


@inner
def _slack(system: System, worth: float) -> float:
    """How far demands and levels still are from meeting, in levels."""
    rows, options = system.rows, len(system.covered)
    shortfall = option_shortfall = waste = 0.0
    for k in range(len(rows.demand)):
        short = rows.demand[k] - rows.level[k]
        waste += larger(-short, 0.0) * smaller(abs(rows.weight[k]), worth)
        if k < options:
            option_shortfall += larger(short, 0.0)
        else:
            shortfall = larger(short, shortfall)
    return shortfall + option_shortfall + (waste / worth if worth > 0.0 else 0.0)


@inner
def _next_trial(
    trial: float, slope: float, bend: float, low: float, low_slope: float, high: float, high_slope: float,
    last_move: float,
) -> float:  # fmt: skip
    """Newton's guess for the zero of a rising slope where it can be trusted, and otherwise the secant's."""
    guess = trial - slope / bend
    if high == math.inf:
        return clip(guess, 1.5 * trial, 8.0 * trial)
    if low < guess < high and abs(guess - trial) < 0.7 * last_move:
        return guess
    return low + (high - low) * clip(low_slope / (low_slope - high_slope), 0.2, 0.8)


def newton_method(respond: Callable[..., None], solve: Callable[..., float]) -> Callable[..., Found]:
    """Build `minimise` for one kind of target.

    `respond(model, rows, options, steepness)` sets every row's weight, and `solve(model, system)` does what
    `solve_dense` does.
    """

    @inner
    def aim_step(
        model: Any, system: System, excess: float, fall: float, radius: float
    ) -> tuple[float, float]:
        """Set the rows' direction. `excess` is weight less pull, or NaN at a fixed depth."""
        rows = system.rows
        for k in range(len(system.covered)):
            rows.direction[k] = system.covered[k] - rows.weight[k]
            # Damping in step with the gradient keeps flat directions finite, and fades at the answer.
            system.diagonal[k] = rows.curvature[k] + abs(rows.direction[k]) / radius
        total = solve(model, system)
        curvature = larger(total - dot(system.coupling, system.drift), 1e-14 * total)
        deepen = 0.0
        if not math.isnan(excess):
            force = dot(system.coupling, rows.direction) - excess
            deepen = force / (curvature + fall + abs(force) / radius + 1e-300)
            add_multiple(rows.direction[: len(system.drift)], deepen, system.drift)
        spread_to_targets(system, rows.direction, deepen)
        return deepen, curvature

    @inner
    def search_line(
        model: Any, system: System, pull: Pull, depth: float, deepen: float, steepness: float
    ) -> float:
        """Move along the direction to near its least cost, and return how far that was."""
        rows = system.rows
        first = along_direction(rows)[0] - pull_at(pull, depth)[0] * deepen
        if not first < 0.0:
            return 0.0
        low, low_slope, high, high_slope = 0.0, first, math.inf, math.inf
        at, trial = 0.0, 1.0
        for _ in range(MAX_TRIALS):
            add_multiple(rows.demand, trial - at, rows.direction)
            move, at = abs(trial - at), trial
            respond(model, rows, len(system.covered), steepness)
            slope, bend = along_direction(rows)
            if deepen != 0.0:
                worth, fall = pull_at(pull, depth + at * deepen)
                slope, bend = slope - worth * deepen, bend + fall * deepen * deepen
            if 0.3 * first <= slope <= -0.1 * first or high - low < 1e-10 * low:
                break
            if slope < 0.0:
                low, low_slope = at, slope
            else:
                high, high_slope = at, slope
            trial = _next_trial(at, slope, bend, low, low_slope, high, high_slope, move)
        return at

    @inner
    def minimise(model: Any, options: Costs, system: System, depth: float, pull: Pull, aim: Aim) -> Found:
        """Solve the system from the demands and weights in its rows, moving the depth if it is pulled."""
        rows, free = system.rows, pull.log_most > -math.inf
        steepness = 3.0 / aim.reach
        steepest = larger(1e6, 1e3 * steepness)
        weight, curvature, steps = 0.0, math.nan, 0
        for _ in range(MAX_STAGES):
            copy_into(rows.anchor, rows.weight)
            respond(model, rows, len(system.covered), steepness)
            radius, noise = larger(4.0 * aim.reach, 0.1), 1e-14 + 1e-16 * smaller(steepness, 1e7)
            error = slack = math.inf
            for step in range(MAX_STEPS):
                weight = add_to_options(system, rows.weight, system.covered)
                worth, fall = pull_at(pull, depth) if free else (0.0, 0.0)
                imbalance = _imbalance(options, system, aim.growth, noise)
                if free:
                    imbalance += _cost_of_miss(
                        weight - worth, larger(weight, worth), abs(depth), aim.growth, noise
                    )
                error = imbalance / smaller(larger(weight, worth), aim.worth) if imbalance > 0.0 else 0.0
                slack = _slack(system, smaller(weight, aim.worth))
                if error <= aim.accuracy or (step > 0 and error <= slack):
                    break
                deepen, curvature = aim_step(
                    model, system, weight - worth if free else math.nan, fall, radius
                )
                length = search_line(model, system, pull, depth, deepen, steepness)
                depth += length * deepen
                radius *= larger(length, 1.0)
                steps += 1
                if length == 0.0:  # rounding hides any further descent
                    error = 0.0
                    break
            if error <= aim.accuracy and slack <= aim.accuracy:
                break
            steepness = smaller(5.0 * steepness, steepest)
        return Found(depth, weight, curvature, steps)

    return minimise
