"""The master's Newton system by QDLDL's sparse factorisation, for many options that seldom overlap."""

from functools import partial

import numpy as np
import qdldl
from scipy import sparse

from distsolve.methods.cuts.lagrangian.system import System
from distsolve.methods.cuts.overlap import check_fill
from distsolve.methods.shards import Halted, never
from distsolve.model.arrays import Coverage, Floats, owners
from distsolve.numerics.background import unless_halted
from distsolve.numerics.callbacks import Callback
from distsolve.numerics.ranges import TINY

RIDGE = 1e-13  # of the diagonal: ties make the system singular, and this factorisation guards no pivot
QUICK_WORK = 1e8  # multiplications: a factorisation of no more is over within a moment


class SparseSolver:
    """Does what `solve_newton_system` does, whenever the compiled master calls `address`.

    The matrix keeps one pattern, so it is ordered only once. An infinite diagonal holds an option at zero.
    """

    def __init__(self, coverage: Coverage, system: System) -> None:
        self._system = system
        self._matrix, self._sums = _pattern(coverage, len(system.covered))
        self._factors: qdldl.Solver | None = None
        self._work = np.inf
        self.halted: Halted = never
        self._callback = Callback()
        self._callback.function = self._solve
        self.address, self.raise_failure = self._callback.address, self._callback.raise_failure

    def _solve(self) -> bool:
        """True if it was halted. The factorisation is then left behind, with arrays of its own."""
        system, options = self._system, len(self._system.covered)
        step, matrix = system.rows.direction[:options], self._matrix.copy()
        matrix.data, diagonal = self._sums @ system.rows.curvature[options:], matrix.indptr[1:] - 1
        system.coupling[:] = matrix.data[diagonal]
        matrix.data[diagonal] += system.diagonal + RIDGE * system.coupling + TINY
        work, self._factors = partial(self._factorise, self._factors, matrix), None
        self._factors = work() if self._work <= QUICK_WORK else unless_halted(work, self.halted)
        for answer, given in ((step, step), (system.sensitivity, system.coupling)):
            answer[:] = 0.0 if self._factors is None else self._factors.solve(given)
        return self._factors is None or self.halted()

    def _factorise(self, factors: qdldl.Solver | None, matrix: sparse.csc_array) -> qdldl.Solver:
        if factors is None:
            factors = qdldl.Solver(self._matrix, upper=True)
            self._work = float(np.square(np.diff(factors.factors()[0].indptr), dtype=float).sum())
        check_fill(matrix.shape[0], self._work)
        factors.update(matrix, upper=True)
        return factors


def _pattern(coverage: Coverage, options: int) -> tuple[sparse.csc_array, sparse.csr_array]:
    """The upper triangle of A' A + I, and the matrix that turns curvatures C into the entries of A' C A."""
    city, links = owners(coverage.offsets), np.arange(len(coverage.options))
    later = coverage.offsets[city + 1] - links  # a link pairs with itself and the city's later ones
    first = np.repeat(links, later)
    second = np.arange(len(first)) - np.repeat(np.cumsum(later) - later - links, later)
    ends = coverage.options[first], coverage.options[second]
    places = np.maximum(*ends).astype(np.int64) * options + np.minimum(*ends)
    places, entry = np.unique(np.append(places, np.arange(options) * (options + 1)), return_inverse=True)
    shape = len(places), len(coverage.offsets) - 1
    sums = sparse.csr_array((np.ones(len(first)), (entry[: len(first)], city[first])), shape)
    columns, rows = np.divmod(places, options)
    entries: Floats = sums.sum(axis=1) + (rows == columns)
    return sparse.csc_array((entries, (rows, columns)), (options, options)), sums
