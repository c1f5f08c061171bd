"""Three ways to write one state's attack loss, the greatest of the damages. No plan leaves under `floor`."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from bench.projects.programme import ONE, Linear, Writer, combined, summed

Outcomes = list[tuple[float, Linear]]  # each damage that an asset may suffer, and whether it does


def ladder(writer: Writer, assets: list[Outcomes], floor: float, whole: bool) -> Linear:
    """A rung for each value that the loss can take, which is 1 if the loss reaches it. The tightest form."""
    levels = sorted({damage for outcomes in assets for damage, _ in outcomes if damage > floor})
    rungs = {level: writer.variable(whole) for level in levels}
    for lower, higher in pairwise(levels):
        writer.at_most(rungs[higher], rungs[lower])
    for outcomes in assets:
        for level in sorted({damage for damage, _ in outcomes if damage > floor}):
            writer.at_most(summed(holds for damage, holds in outcomes if damage >= level), rungs[level])
    steps = [(level - lower, rungs[level]) for lower, level in pairwise([floor, *levels])]
    return combined([(floor, {ONE: 1.0}), *steps])


def greatest(writer: Writer, damages: Iterable[Linear], floor: float) -> Linear:
    """One variable, which is above every damage."""
    loss = {ONE: floor} | writer.variable(upper=np.inf)
    for damage in damages:
        writer.at_most(damage, loss)
    return loss


def logarithm(writer: Writer, assets: list[tuple[float, Outcomes]], floor: float, error: float) -> Linear:
    """Linear in logarithms, with tangents of exp that fall short of the loss by at most `error`.

    Each asset has its unprotected damage, and the fraction of it that each project leaves.
    """
    base = max(floor, error)
    assets = [(damage, projects) for damage, projects in assets if damage > base]
    top = max((damage for damage, _ in assets), default=base)
    level = writer.variable(upper=math.log(top / base))  # of the loss, above `base`
    for damage, projects in assets:
        cuts = [(math.log(max(left, base / damage)), built) for left, built in projects]
        writer.at_most(combined([(math.log(damage / base), {ONE: 1.0}), *cuts]), level)
    # Between two tangents, the shortfall is at most half the square of the step in their square roots.
    step = math.sqrt(2 * error)
    points = np.arange(math.sqrt(base), math.sqrt(top) + step, step) ** 2
    tangents = [combined([(at * (1 - math.log(at / base)), {ONE: 1.0}), (at, level)]) for at in points]
    if floor < error:  # the loss may be anything up to `base` where the level is zero
        tangents = [tangent | {ONE: tangent[ONE] - error} for tangent in tangents]
    return greatest(writer, tangents, floor)
