"""The problem that a city and the country both solve, and its dense linear algebra.

Push every target's log-damage `depth` below the top, at least cost:

    minimise over x >= 0    sum_l c_l(x_l) + sum_j c_j(max(0, depth - headroom_j - sum of x_l covering j)).

In a city the targets are assets. In the country they are cities, and c_j is a model of a city's curve.
Each term is a row, and its argument is the row's demand. The options' rows come first, and the
targets' start at `first_target`. Any rows between them hold zeros, and only align the targets' in memory.
"""

import math
from typing import NamedTuple

from distsolve.kernels.compiling import inlined, inner, summing
from distsolve.kernels.elementary import bits_of, float_of, larger
from distsolve.kernels.lanes import LANES, add_product, aligned_zeros, load, padded, repeat, store
from distsolve.model.arrays import Floats


class Rows(NamedTuple):
    demand: Floats  # the level asked of the row
    level: Floats  # the level that it supplies; the two meet as the method converges
    bare: Floats  # that level before any floor
    weight: Floats  # its marginal cost, and the multiplier of demand <= level
    anchor: Floats  # the weight at the start of this stage
    curvature: Floats  # d weight / d demand
    direction: Floats  # d demand along the Newton step


class System(NamedTuple):
    rows: Rows
    first_target: int
    covered: Floats  # per option: the weight of its targets
    coupling: Floats  # per option: the curvature of its targets
    diagonal: Floats  # per option: its own curvature, with damping; infinite if it is held at zero
    drift: Floats  # per option: d x / d depth at the last Newton step
    matrix: Floats  # the Newton system, flat: a row of `matrix_width` for each option


ROW_FIELDS = len(Rows._fields)


@inlined
def matrix_width(options: int) -> int:
    """Room for two right-hand sides, in whole lanes."""
    return (options + 1 + LANES) // LANES * LANES


def matrix_for(options: int) -> Floats:
    return aligned_zeros(options * padded(options + 2))


@inlined
def rows_between(rows: Rows, start: int, stop: int) -> Rows:
    return Rows(
        rows.demand[start:stop],
        rows.level[start:stop],
        rows.bare[start:stop],
        rows.weight[start:stop],
        rows.anchor[start:stop],
        rows.curvature[start:stop],
        rows.direction[start:stop],
    )


@inner
def least_of(values: Floats, least: float) -> float:
    """For values of zero or more, which order as their bits do: only integer minima vectorise."""
    bits = bits_of(least)
    for k in range(len(values)):
        bits = min(bits, bits_of(values[k]))
    return float_of(bits)


@summing
def sum_of(values: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@summing
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@summing
def along_direction(direction: Floats, weight: Floats, curvature: Floats) -> tuple[float, float]:
    """The first and second derivatives of the rows' cost along the Newton step."""
    slope = bend = 0.0
    for k in range(len(direction)):
        slope += weight[k] * direction[k]
        bend += curvature[k] * direction[k] * direction[k]
    return slope, bend


@inlined
def add_multiple(onto: Floats, factor: float, addend: Floats) -> None:
    for k in range(len(onto)):
        onto[k] += factor * addend[k]


@inlined
def copy_into(onto: Floats, source: Floats) -> None:
    for k in range(len(onto)):
        onto[k] = source[k]


@inlined
def fill(onto: Floats, value: float) -> None:
    for k in range(len(onto)):
        onto[k] = value


@inner
def eliminate(matrix: Floats, coupling: Floats, diagonal: Floats, step: Floats, drift: Floats) -> None:
    """Solve the options' Newton system for two right-hand sides, by symmetric elimination.

    On entry `matrix` holds the targets' part, sum_j curvature_j a_j a_j', and `step` is minus the gradient.
    On exit `step` is the Newton step at a fixed depth, and `drift` answers `coupling`.
    """
    size = len(coupling)
    width = matrix_width(size)
    for k in range(size):
        coupling[k] = matrix[k * width + size] = matrix[k * width + k]
        matrix[k * width + k] += diagonal[k]
        matrix[k * width + size + 1] = step[k]
    for k in range(size):
        if diagonal[k] == math.inf:
            continue
        pivot_row = matrix[k * width : (k + 1) * width]
        # Ties make the matrix singular, and rounding may then push a pivot below zero.
        inverse = diagonal[k] = 1.0 / larger(pivot_row[k], larger(diagonal[k], 1e-14 * coupling[k] + 1e-300))
        for i in range(k + 1, size):
            if pivot_row[i] != 0.0 and diagonal[i] < math.inf:
                factor, row = repeat(-pivot_row[i] * inverse), i * width
                for at in range(i // LANES * LANES, width, LANES):
                    store(matrix, row + at, add_product(load(matrix, row + at), factor, load(pivot_row, at)))
    for k in range(size - 1, -1, -1):
        drift[k] = step[k] = 0.0
        if diagonal[k] < math.inf:
            later = matrix[k * width + k + 1 : k * width + size]
            drift[k] = (matrix[k * width + size] - dot(later, drift[k + 1 :])) * diagonal[k]
            step[k] = (matrix[k * width + size + 1] - dot(later, step[k + 1 :])) * diagonal[k]
