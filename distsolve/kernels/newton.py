"""The method of multipliers on a System: damped Newton steps inside, ever steeper ramps outside."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from distsolve.kernels.compiling import inlined, inner, spliced, summing
from distsolve.kernels.costs import Costs, first_weight
from distsolve.kernels.elementary import bits_of, clip, float_of, larger, smaller
from distsolve.kernels.system import Rows, System, add_multiple, along_direction, copy_into, dot, sum_of
from distsolve.model.arrays import Floats

MAX_STAGES, MAX_STEPS, MAX_TRIALS = 80, 100, 60


class Pull(NamedTuple):
    """What one more unit of depth is worth, in money: exp(log_at_top - depth), kept within a range."""

    log_least: float
    log_most: float
    log_at_top: float


FIXED_DEPTH = Pull(-math.inf, -math.inf, -math.inf)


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
    met: bool  # whether the aim was


@inlined
def pull_at(pull: Pull, depth: float) -> tuple[float, float]:
    """The pull, and how fast it falls with depth."""
    fading = pull.log_at_top - depth
    worth = math.exp(clip(fading, pull.log_least, pull.log_most))
    return worth, worth if pull.log_least < fading < pull.log_most else 0.0


@inlined
def _cost_of_miss(miss: float, weight: float, level: float, growth: float, noise: float) -> float:
    """About what it costs that a marginal cost is `miss` away from the marginal benefit."""
    miss = abs(miss) - noise * weight
    return miss * smaller(1.0 + level, miss / (growth * weight)) if miss > 0.0 else 0.0


@inner
def _imbalance(options: Costs, system: System, growth: float, noise: float) -> float:
    """What the options' imbalance costs. One that is at zero and not worth buying is held there."""
    rows, total = system.rows, 0.0
    for k in range(len(system.covered)):
        covered = system.covered[k]
        if rows.demand[k] == 0.0 and covered < first_weight(options, k):
            rows.weight[k] = rows.anchor[k] = covered
            system.diagonal[k] = math.inf
        else:
            relied = options.growth[k] if growth > 0.0 else 0.0
            size = larger(rows.weight[k], options.scale[k])
            total += _cost_of_miss(covered - rows.weight[k], size, rows.level[k], relied, noise)
            system.diagonal[k] = rows.curvature[k]
    return total


@summing
def _mismatch(demand: Floats, level: Floats, weight: Floats, worth: float) -> tuple[float, float]:
    """The most that a level falls short of its demand, and the cost of those that exceed theirs."""
    shortfall, waste = 0, 0.0
    for k in range(len(demand)):
        short = demand[k] - level[k]
        waste += larger(-short, 0.0) * smaller(abs(weight[k]), worth)
        shortfall = max(shortfall, bits_of(short))  # as in least_of
    return float_of(shortfall), waste


@spliced
def _slack(rows: Rows, worth: float) -> float:
    """How far demands and levels still are from meeting, in levels."""
    shortfall, waste = _mismatch(rows.demand, rows.level, rows.weight, worth)
    return shortfall + (waste / worth if worth > 0.0 else 0.0)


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


def newton_method(
    respond: Callable[..., None],
    sum_over: Callable[..., None],
    subtract: Callable[..., None],
    solve: Callable[..., None],
) -> Callable[..., Found]:
    """Build `minimise` for one kind of target. Each function takes the targets' model first.

    `respond(model, rows, steepness)` sets every row's weight, curvature and level.
    `sum_over(model, per_target, per_option)` sums over each option's targets.
    `subtract(model, start, per_option, per_target)` takes each target's options from `start`.
    `solve(model, system)` assembles the Newton system, and does what `eliminate` does.
    """

    @spliced
    def aim_step(
        model: Any, system: System, excess: float, fall: float, radius: float
    ) -> tuple[float, float]:
        """Set the rows' direction. `excess` is weight less pull, or NaN at a fixed depth."""
        rows = system.rows
        for k in range(len(system.covered)):
            rows.direction[k] = system.covered[k] - rows.weight[k]
            # Damping in step with the gradient keeps flat directions finite, and fades at the answer.
            system.diagonal[k] += abs(rows.direction[k]) / radius
        solve(model, system)
        options = len(system.covered)
        total = sum_of(rows.curvature[system.first_target :])
        curvature = larger(total - dot(system.coupling, system.drift), 1e-14 * total)
        deepen = 0.0
        if not math.isnan(excess):
            force = dot(system.coupling, rows.direction) - excess
            deepen = force / (curvature + fall + abs(force) / radius + 1e-300)
            add_multiple(rows.direction[:options], deepen, system.drift)
        subtract(model, deepen, rows.direction[:options], rows.direction[system.first_target :])
        return deepen, curvature

    @spliced
    def search_line(
        model: Any, system: System, pull: Pull, depth: float, deepen: float, steepness: float
    ) -> float:
        """Move along the direction to near its least cost, and return how far that was."""
        rows = system.rows
        first = (
            along_direction(rows.direction, rows.weight, rows.curvature)[0] - pull_at(pull, depth)[0] * deepen
        )
        if not first < 0.0:
            return 0.0
        low, low_slope, high, high_slope = 0.0, first, math.inf, math.inf
        at, trial = 0.0, 1.0
        for _ in range(MAX_TRIALS):
            add_multiple(rows.demand, trial - at, rows.direction)
            move, at = abs(trial - at), trial
            respond(model, rows, steepness)
            slope, bend = along_direction(rows.direction, rows.weight, rows.curvature)
            if deepen != 0.0:
                worth, fall = pull_at(pull, depth + at * deepen)
                slope, bend = slope - worth * deepen, bend + fall * deepen * deepen
            if abs(slope) <= -0.05 * first or high - low < 1e-10 * low:
                break
            if slope < 0.0:
                low, low_slope = at, slope
            else:
                high, high_slope = at, slope
            trial = _next_trial(at, slope, bend, low, low_slope, high, high_slope, move)
        return at

    @spliced
    def return_to_zero(model: Any, system: System) -> None:
        """Options that a stage left just below zero go back there, where they can be held."""
        rows, options, below = system.rows, len(system.covered), False
        for k in range(options):
            rows.direction[k] = larger(-rows.demand[k], 0.0)
            below |= rows.demand[k] < 0.0
        if below:
            subtract(model, 0.0, rows.direction[:options], rows.direction[system.first_target :])
            add_multiple(rows.demand, 1.0, rows.direction)

    @spliced
    def solve_stage(
        model: Any, options: Costs, system: System, depth: float, pull: Pull, aim: Aim, steepness: float
    ) -> Found:
        """Take Newton steps until only steeper ramps would help."""
        rows, free = system.rows, pull.log_most > -math.inf
        radius, noise = larger(3.0 * aim.reach, 2.0), 1e-14 + 1e-16 * smaller(steepness, 1e7)
        curvature, steps = math.nan, 0
        while True:
            sum_over(model, rows.weight[system.first_target :], system.covered)
            weight = sum_of(rows.weight[system.first_target :])
            worth, fall = pull_at(pull, depth) if free else (weight, 0.0)
            size, slack = larger(weight, worth), _slack(rows, smaller(weight, aim.worth))
            imbalance = _imbalance(options, system, aim.growth, noise)
            imbalance += _cost_of_miss(weight - worth, size, abs(depth), aim.growth, noise)
            error = imbalance / smaller(size, aim.worth) if imbalance > 0.0 else 0.0
            if error <= aim.accuracy or (steps > 0 and error <= 2.5 * slack) or steps == MAX_STEPS:
                return Found(depth, weight, curvature, steps, error <= aim.accuracy and slack <= aim.accuracy)
            deepen, curvature = aim_step(model, system, weight - worth if free else math.nan, fall, radius)
            length = search_line(model, system, pull, depth, deepen, steepness)
            if length == 0.0:  # rounding hides any further descent
                return Found(depth, weight, curvature, steps + 1, slack <= aim.accuracy)
            depth, radius, steps = depth + length * deepen, radius * larger(length, 1.0), steps + 1

    @inner
    def minimise(model: Any, options: Costs, system: System, depth: float, pull: Pull, aim: Aim) -> Found:
        """Solve the system from the demands and weights in its rows, moving the depth if it is pulled."""
        steepness, found = 12.0 / aim.reach, Found(depth, 0.0, math.nan, 0, False)
        # Against a floor, weights grow by steepness x slack in a stage, so a finer aim needs steeper ramps.
        steepest = larger(clip(0.03 / aim.accuracy, 1e6, 1e10), 1e3 * steepness)
        most_steps = 200 + 4 * min(len(system.covered), 300)
        for _ in range(MAX_STAGES):
            return_to_zero(model, system)
            copy_into(system.rows.anchor, system.rows.weight)
            respond(model, system.rows, steepness)
            stage = solve_stage(model, options, system, found.depth, pull, aim, steepness)
            curvature = stage.curvature if stage.steps > 0 else found.curvature
            found = Found(stage.depth, stage.weight, curvature, found.steps + stage.steps, stage.met)
            if found.met or found.steps > most_steps:
                break
            steepness = smaller((1.5 if stage.steps > 1 else 3.0) * steepness, steepest)
        return found

    return minimise
