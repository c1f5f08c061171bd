"""A mixed-integer linear programme, and the means to write one a row at a time."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from distsolve.model.arrays import Floats

ONE = -1  # in place of a column: the constant 1

Linear = dict[int, float]  # coefficients by column


def combined(parts: Iterable[tuple[float, Linear]]) -> Linear:
    """The sum of each expression times its factor."""
    total: Linear = defaultdict(float)
    for factor, expression in parts:
        for column, coefficient in expression.items():
            total[column] += factor * coefficient
    return total


def summed(expressions: Iterable[Linear]) -> Linear:
    return combined((1.0, each) for each in expressions)


def minus(first: Linear, second: Linear) -> Linear:
    return combined([(1.0, first), (-1.0, second)])


class Programme(NamedTuple):
    """Minimise constant + loss @ x, such that least <= matrix @ x <= most and 0 <= x <= upper."""

    constant: float
    loss: Floats
    upper: Floats
    integer: np.ndarray
    matrix: sparse.csr_array
    least: Floats
    most: Floats


class Writer:
    def __init__(self) -> None:
        self._columns: list[tuple[float, bool]] = []
        self._rows: list[tuple[Linear, float, float]] = []

    def variable(self, integer: bool = False, upper: float = 1.0) -> Linear:
        self._columns.append((upper, integer))
        return {len(self._columns) - 1: 1.0}

    def between(self, least: float, expression: Linear, most: float) -> None:
        self._rows.append((expression, least, most))

    def at_most(self, smaller: Linear, larger: Linear) -> None:
        self.between(-np.inf, minus(smaller, larger), 0)

    def equal(self, first: Linear, second: Linear) -> None:
        self.between(0, minus(first, second), 0)

    def minimising(self, loss: Linear) -> Programme:
        rows, least, most = zip(*self._rows, strict=True)
        width = len(self._columns) + 1  # the last is ONE
        entries = [(number, *entry) for number, row in enumerate([loss, *rows]) for entry in row.items()]
        number, column, value = map(np.array, zip(*entries, strict=True))
        every = sparse.csr_array((value, (number, column % width)), (len(rows) + 1, width))
        every.eliminate_zeros()
        costs, constants = every[[0]].toarray()[0], every[1:, [-1]].toarray()[:, 0]
        upper, integer = map(np.array, zip(*self._columns, strict=True))
        return Programme(
            costs[-1], costs[:-1], upper, integer, every[1:, :-1], least - constants, most - constants
        )
