"""How kernels are compiled: `kernel` for what Python calls, `inner` and its kin for the rest.

No kernel allocates. Python hands in every array, which lets us turn off numba's reference counting:
it would otherwise cost more than the arithmetic in a small city.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_FUSED = {"contract", "nsz"}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: Function) -> Function:
    """An entry point: it releases the GIL, and is cached on disk where that is possible."""
    # numba notices edits only to the function's own file, so the cache's name covers all of them.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(Function, njit(cache=True, nogil=True, fastmath=_FUSED, **_COMMON)(function))
    except RuntimeError:  # no writable folder: compile in every process
        return cast(Function, njit(nogil=True, fastmath=_FUSED, **_COMMON)(function))


def _hidden(function: Function, fastmath: set[str], forceinline: bool = False) -> Function:
    options = {"no_cpython_wrapper": True, "fastmath": fastmath, "forceinline": forceinline}
    return cast(Function, njit(**options, **_COMMON)(function))


def inner(function: Function) -> Function:
    """A function that only other kernels may call: from Python it would crash."""
    return _hidden(function, _FUSED)


def inlined(function: Function) -> Function:
    """An inner function that is always inlined, so that loops around it vectorise."""
    return _hidden(function, _FUSED, forceinline=True)


def spliced(function: Function) -> Function:
    """An inner function that is pasted into its one caller, as each level of calls compiles all below it again."""
    return cast(Function, njit(inline="always", fastmath=_FUSED, **_COMMON)(function))


def summing(function: Function) -> Function:
    """An inner function whose sums may be reordered, so that they vectorise."""
    return _hidden(function, {*_FUSED, "reassoc"})
