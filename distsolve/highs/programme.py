"""A mixed-integer linear programme, and a way to write one a block at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

Vector = NDArray[np.float64]
Entries = tuple[ArrayLike, ArrayLike, ArrayLike]  # rows, columns and values, which broadcast together


class Programme(NamedTuple):
    """Minimise constant + cost @ x, such that lower <= x <= upper and least <= matrix @ x <= most."""

    constant: float
    cost: Vector
    lower: Vector
    upper: Vector
    integer: NDArray[np.bool_]
    matrix: csr_array
    least: Vector
    most: Vector


class ProgrammeBuilder:
    """Any argument may be one number for all. Entries in the same place are summed, and so are costs."""

    def __init__(self) -> None:
        self.constant, self.width, self.height = 0.0, 0, 0
        self._columns: list[list[np.ndarray]] = []
        self._rows: list[list[np.ndarray]] = []
        self._entries: list[list[np.ndarray]] = []
        self._costs: list[list[np.ndarray]] = []

    def add_columns(
        self,
        count: int,
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 1.0,
        integer: ArrayLike = False,
    ) -> np.ndarray:
        """Returns their numbers."""
        columns = self.width + np.arange(count)
        self._columns.append([np.broadcast_to(part, count) for part in (lower, upper, integer)])
        self.width += count
        self.add_costs(columns, cost)
        return columns

    def add_costs(self, columns: ArrayLike, costs: ArrayLike) -> None:
        self._costs.append(_flat(columns, costs))

    def add_rows(
        self, count: int, *entries: Entries, least: ArrayLike = -np.inf, most: ArrayLike = np.inf
    ) -> np.ndarray:
        """The entries number these rows from 0. Returns their numbers in the programme."""
        rows = self.height + np.arange(count)
        self._rows.append([np.broadcast_to(part, count) for part in (least, most)])
        self._entries += [_flat(np.add(row, self.height), column, value) for row, column, value in entries]
        self.height += count
        return rows

    def programme(self) -> Programme:
        lower, upper, integer = _joined(self._columns, float, float, bool)
        least, most = _joined(self._rows, float, float)
        row, column, value = _joined(self._entries, np.int32, np.int32, float)
        matrix = csr_array((value, (row, column)), (self.height, self.width))
        matrix.eliminate_zeros()
        costed, amount = _joined(self._costs, np.int64, float)
        cost = np.bincount(costed, amount, self.width).astype(float)
        return Programme(float(self.constant), cost, lower, upper, integer, matrix, least, most)


def _flat(*parts: ArrayLike) -> list[np.ndarray]:
    return [part.ravel() for part in np.broadcast_arrays(*parts)]


def _joined(blocks: list[list[np.ndarray]], *kinds: type) -> list[np.ndarray]:
    return [
        np.concatenate([np.zeros(0, kind), *(block[place] for block in blocks)]).astype(kind)
        for place, kind in enumerate(kinds)
    ]
