"""The master's Newton system by SciPy's sparse factorisation, for too many options to hold it dense."""

import ctypes

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from distsolve.kernels.system import System


class SparseSolver:
    """Does what `solve_dense` does, on the same arrays, whenever the compiled master calls `address`."""

    def __init__(self, system: System) -> None:
        self._system, options = system, len(system.covered)
        shape = (len(system.offsets) - 1, options)
        self._covers = sparse.csr_array((np.ones(len(system.options)), system.options, system.offsets), shape)
        self._callback = ctypes.CFUNCTYPE(None)(self._solve_or_fail)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self._failure: BaseException | None = None

    def raise_failure(self) -> None:
        """An exception cannot pass through compiled code, so it waits here."""
        if self._failure is not None:
            raise self._failure

    def _solve_or_fail(self) -> None:
        try:
            self._solve()
        except BaseException as failure:
            self._failure = failure
            self._system.rows.direction[:] = self._system.drift[:] = 0.0

    def _solve(self) -> None:
        system, options = self._system, len(self._system.covered)
        curvature, step = system.rows.curvature[options:], system.rows.direction[:options]
        curved = np.flatnonzero(curvature)
        covers = self._covers[curved]
        diagonal = system.diagonal + 1e-13 * system.coupling + 1e-300
        matrix = covers.T @ (sparse.diags_array(curvature[curved]) @ covers) + sparse.diags_array(diagonal)
        factors = splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
        step[:], system.drift[:] = factors.solve(np.column_stack([step, system.coupling])).T
