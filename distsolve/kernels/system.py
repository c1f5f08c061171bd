"""The problem that a city and the country both solve, and its linear algebra.

Push every target's log-damage `depth` below the top, at least cost:

    minimise over x >= 0    sum_l c_l(x_l) + sum_j c_j(max(0, depth - headroom_j - sum of x_l covering j)).

In a city the targets are assets. In the country they are cities, and c_j is a model of a city's curve.
Each term is a row, and its argument is the row's demand. The options' rows come first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distsolve.kernels.compiling import inlined, inner, summing
from distsolve.kernels.elementary import larger
from distsolve.model.arrays import Floats

Unsigned = NDArray[np.uint32]  # numba checks a signed index for wrap-around on every use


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
    offsets: Unsigned  # target j is covered by options[offsets[j]:offsets[j + 1]]
    options: Unsigned
    covered: Floats  # per option: the weight of its targets
    coupling: Floats  # per option: the curvature of its targets
    diagonal: Floats  # per option: its own curvature, with damping
    drift: Floats  # per option: d x / d depth at the last Newton step
    matrix: Floats  # scratch for the dense Newton system


ROW_FIELDS = len(Rows._fields)


@inlined
def rows_in(table: Floats, count: int) -> Rows:
    return Rows(
        table[0, :count],
        table[1, :count],
        table[2, :count],
        table[3, :count],
        table[4, :count],
        table[5, :count],
        table[6, :count],
    )


@inner
def add_to_options(system: System, per_row: Floats, per_option: Floats) -> float:
    """Sum a quantity over each option's targets. Returns its sum over all targets."""
    offsets, options, per_target = system.offsets, system.options, per_row[len(per_option) :]
    per_option[:] = 0.0
    total = 0.0
    for j in range(len(per_target)):
        amount = per_target[j]
        if amount != 0.0:
            total += amount
            for entry in range(offsets[j], offsets[j + 1]):
                per_option[options[np.uint64(entry)]] += amount
    return total


@inner
def spread_to_targets(system: System, per_row: Floats, depth: float) -> None:
    """Give each target `depth` less the entries of the options that cover it."""
    offsets, options, per_target = system.offsets, system.options, per_row[len(system.covered) :]
    for j in range(len(per_target)):
        remaining = depth
        for entry in range(offsets[j], offsets[j + 1]):
            remaining -= per_row[options[np.uint64(entry)]]
        per_target[j] = remaining


@summing
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@summing
def along_direction(rows: Rows) -> tuple[float, float]:
    """The first and second derivatives of the rows' cost along the Newton step."""
    slope = bend = 0.0
    for k in range(len(rows.direction)):
        slope += rows.weight[k] * rows.direction[k]
        bend += rows.curvature[k] * rows.direction[k] * rows.direction[k]
    return slope, bend


@inlined
def add_multiple(onto: Floats, factor: float, addend: Floats) -> None:
    for k in range(len(onto)):
        onto[k] += factor * addend[k]


@inlined
def copy_into(onto: Floats, source: Floats) -> None:
    for k in range(len(onto)):
        onto[k] = source[k]


@inner
def _assemble(system: System) -> float:
    """Fill the upper triangle of sum_j curvature_j a_j a_j', and return the targets' total curvature."""
    size, offsets, options, matrix = len(system.covered), system.offsets, system.options, system.matrix
    width, curvature = np.uint64(size + 2), system.rows.curvature[size:]
    matrix[: size * (size + 2)] = 0.0
    total = 0.0
    for j in range(len(curvature)):
        amount = curvature[j]
        if amount != 0.0:
            total += amount
            stop = offsets[j + 1]
            for first in range(offsets[j], stop):
                row = options[np.uint64(first)] * width
                for second in range(first, stop):  # a target's options are sorted
                    matrix[row + options[np.uint64(second)]] += amount
    return total


@inner
def solve_dense(system: System) -> float:
    """Solve the options' Newton system for two right-hand sides, by symmetric elimination.

    On entry the options' `direction` is minus the gradient; on exit it is the step at a fixed depth, and
    `drift` answers `coupling`. Returns the targets' total curvature.
    """
    total = _assemble(system)
    size, matrix, step = len(system.covered), system.matrix, system.rows.direction
    width = size + 2
    for k in range(size):
        system.coupling[k] = matrix[k * width + size] = matrix[k * width + k]
        matrix[k * width + k] += system.diagonal[k]
        matrix[k * width + size + 1] = step[k]
    for k in range(size):
        pivot_row = matrix[k * width : (k + 1) * width]
        # Ties make the matrix singular, and rounding may then push a pivot below zero.
        least = 1e-14 * system.coupling[k] + 1e-300
        inverse = pivot_row[k] = 1.0 / larger(pivot_row[k], larger(system.diagonal[k], least))
        for i in range(k + 1, size):
            if pivot_row[i] != 0.0:
                add_multiple(matrix[i * width + i : (i + 1) * width], -pivot_row[i] * inverse, pivot_row[i:])
    for k in range(size - 1, -1, -1):
        row = matrix[k * width : (k + 1) * width]
        system.drift[k] = (row[size] - dot(row[k + 1 : size], system.drift[k + 1 :])) * row[k]
        step[k] = (row[size + 1] - dot(row[k + 1 : size], step[k + 1 : size])) * row[k]
    return total
