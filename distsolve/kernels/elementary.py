"""Exponentials that vectorise, which the C library's do not, and a way to call back into Python."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from distsolve.kernels.compiling import inlined

STEEPEST = 250.0  # exponents stop here: far above any answer, and far enough below overflow

_LOG2_E = 1.4426950408889634
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


@intrinsic
def _power_of_two(_: Any, whole: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        biased = builder.fadd(arguments[0], ir.DoubleType()(2.0**52 + 1023))
        bits = builder.shl(builder.bitcast(biased, ir.IntType(64)), ir.IntType(64)(52))
        return builder.bitcast(bits, ir.DoubleType())

    return types.float64(types.float64), generate


@intrinsic
def call_back(_: Any, address: Any) -> Any:
    """Call the C function `void f(void)` at an address."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.call(builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), []).as_pointer()), [])
        return context.get_dummy_value()

    return types.void(types.int64), generate


@inlined
def _split_exp(x: float) -> tuple[float, float]:
    """(s, p) with exp(x) = s * (1 + p), s a power of two, by Taylor's series on |r| <= log(2) / 2."""
    whole = np.rint(x * _LOG2_E)
    r = x - whole * _LN2_HIGH - whole * _LN2_LOW
    square = r * r
    fourth = square * square
    low = (1 / 2 + r * (1 / 6)) + square * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + square * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + square * (1 / 479001600 + r * (1 / 6227020800))
    return _power_of_two(whole), r + square * (low + fourth * (middle + fourth * high))


@inlined
def larger(a: float, b: float) -> float:
    """max(a, b) in one instruction."""
    return a if a > b else b


@inlined
def smaller(a: float, b: float) -> float:
    return a if a < b else b


@inlined
def clip(x: float, low: float, high: float) -> float:
    return smaller(larger(x, low), high)


@inlined
def expm1(x: float) -> float:
    scale, excess = _split_exp(clip(x, -700.0, STEEPEST))
    return scale * excess + (scale - 1.0)


@inlined
def exp(x: float) -> float:
    scale, excess = _split_exp(clip(x, -700.0, STEEPEST))
    return scale * excess + scale


@inlined
def grown(growth: float, level: float) -> float:
    """expm1(growth * level) / growth, which is `level` at zero growth."""
    return expm1(growth * level) / growth if growth > 0.0 else level
