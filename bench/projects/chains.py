"""The probability chain: a variable for the fraction of a loss that is left after each layer in turn."""

import math

import numpy as np

from bench.projects.candidates import Layer
from bench.projects.forms import Form
from bench.projects.patterns import Patterns
from bench.projects.programme import ONE, Linear, Writer, combined, minus, summed
from bench.projects.spending import Spending

TANGENT_LEVELS = (0.75, 1.5, 2.25, 3.0, 4.0)  # of -log(fraction left): the chain is weakest in between


class Chains:
    """Terms with the same layers share a chain, and those with the same first layers share its start."""

    def __init__(self, form: Form, writer: Writer, spending: Spending, patterns: Patterns) -> None:
        self._form, self._writer, self._spending, self._patterns = form, writer, spending, patterns
        self._known: dict[tuple[tuple[Layer, ...], int], Linear] = {}
        self._with_tangents: set[tuple[tuple[Layer, ...], int]] = set()

    def left(self, layers: tuple[Layer, ...], period: int) -> Linear:
        """It is bounded only from below, which is exact when it is minimised."""
        left = self._chain(layers, period)
        if self._form.tangents and self._is_chained(layers) and (layers, period) not in self._with_tangents:
            self._with_tangents.add((layers, period))
            self._add_tangents(left, layers, period)
        return left

    def _is_chained(self, layers: tuple[Layer, ...]) -> bool:
        return len(layers) > 1 and math.prod(1 + len(each) for each in layers) > (self._form.chain_after or 0)

    def _chain(self, layers: tuple[Layer, ...], period: int) -> Linear:
        if (layers, period) not in self._known:
            total = tuple(each for each in layers if all(left == 0 for _, left in each))
            if len(layers) < 2:
                left = minus({ONE: 1.0}, self._removed(layers, period))
            elif total:  # any one of these is enough, so they need one row between them
                rest = self._chain(tuple(each for each in layers if each not in total), period)
                self._writer.at_most(
                    minus(rest, self._removed(total, period)), left := self._writer.variable()
                )
            elif self._is_chained(layers):
                left = self._link(layers, period)
            else:
                fractions = dict(pair for layer in layers for pair in layer)
                patterns = self._patterns.of(fractions, period)
                mean = combined(
                    (math.prod(map(fractions.__getitem__, built)), holds) for built, holds in patterns
                )
                self._writer.at_most(mean, left := self._writer.variable())
            self._known[layers, period] = left
        return self._known[layers, period]

    def _removed(self, layers: tuple[Layer, ...], period: int) -> Linear:
        """If none of them overlapped."""
        return combined(
            (1 - left, self._spending.standing(project, period))
            for layer in layers
            for project, left in layer
        )

    def _link(self, layers: tuple[Layer, ...], period: int) -> Linear:
        """McCormick's envelope: a row for each way to settle the last layer, which is exact for that way."""
        before, after = self._chain(layers[:-1], period), self._writer.variable()
        least = math.prod(min(left for _, left in layer) for layer in layers[:-1])
        ways = [(left, self._spending.standing(project, period)) for project, left in layers[-1]]
        ways.append((1.0, minus({ONE: 1.0}, summed(taken for _, taken in ways))))
        for exact, _ in ways:
            others = [((left - exact) * (least if left > exact else 1), taken) for left, taken in ways]
            self._writer.at_most(combined([(exact, before), *others]), after)
        return after

    def _add_tangents(self, left: Linear, layers: tuple[Layer, ...], period: int) -> None:
        """A project is a level of -log(fraction left). No level need take a tangent below zero."""
        with np.errstate(divide="ignore"):
            levels = {project: -np.log(fraction) for layer in layers for project, fraction in layer}
        for at in TANGENT_LEVELS:
            if at < sum(levels.values()):
                slopes = [
                    (-math.exp(-at) * min(level, 1 + at), self._spending.standing(project, period))
                    for project, level in levels.items()
                ]
                self._writer.at_most(combined([(math.exp(-at) * (1 + at), {ONE: 1.0}), *slopes]), left)
