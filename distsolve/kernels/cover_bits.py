"""Which options cover which targets, as bits, so that eight are summed at once."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distsolve.kernels.compiling import inlined, inner
from distsolve.kernels.elementary import lowest_bit, word_at
from distsolve.kernels.lanes import LANES, add_where, load, repeat, store, total
from distsolve.kernels.system import fill, matrix_width
from distsolve.model.arrays import Coverage, Floats, Indices, Offsets

Bits = NDArray[np.uint8]
STRIDE = 4 * LANES  # targets go four bytes at a time, so that four sums overlap in the processor


class CoverBits(NamedTuple):
    offsets: Offsets  # in the problem's order, target j is covered by options[offsets[j]:offsets[j + 1]]
    options: Indices
    by_option: Bits  # for each STRIDE targets, four bytes per option
    by_target: Bits  # for each target, a bit per option; then eight spare bytes


def byte_counts(targets: Any, options: Any) -> tuple[Any, Any]:
    """The sizes of by_option and by_target, for counts of targets and options, or arrays of them."""
    return -(-targets // STRIDE) * 4 * options, targets * -(-options // LANES)


def unset_bits(coverage: Coverage, by_option: int, by_target: int) -> CoverBits:
    """Room for this many bytes of each. The lists are viewed read-only, as Arrow's are, for one signature."""
    offsets = np.ascontiguousarray(coverage.offsets).view()
    options = np.ascontiguousarray(coverage.options).view()
    offsets.flags.writeable = options.flags.writeable = False
    return CoverBits(offsets, options, np.zeros(by_option, np.uint8), np.zeros(by_target + 8, np.uint8))


@inner
def set_bits(cover: CoverBits, order: Indices, options: int) -> None:
    row_bytes = (options + LANES - 1) // LANES
    for j, target in enumerate(order):
        first, bit = np.uint64(j // STRIDE * 4 * options + j // LANES % 4), np.uint8(1 << j % LANES)
        for entry in range(cover.offsets[target], cover.offsets[target + 1]):
            option = np.uint32(cover.options[np.uint64(entry)])
            cover.by_option[first + option * np.uint64(4)] |= bit
            cover.by_target[np.uint64(j * row_bytes + (option >> 3))] |= np.uint8(1 << (option & 7))


@inlined
def _byte(bits: Bits, index: int) -> np.uint8:
    return bits[np.uint64(index)]  # unsigned, or numba would check for wrap-around


@inner
def sum_over_targets(bits: Bits, per_target: Floats, per_option: Floats) -> None:
    """For each option, the sum over the targets that it covers. `per_target` is padded."""
    options, one = len(per_option), 255
    for k in range(options):
        a = b = c = d = repeat(0.0)
        for group in range((len(per_target) + STRIDE - 1) // STRIDE):
            at, j = (group * options + k) * 4, group * STRIDE
            a = add_where(a, _byte(bits, at), load(per_target, j))
            b = add_where(b, _byte(bits, at + 1), load(per_target, j + LANES))
            c = add_where(c, _byte(bits, at + 2), load(per_target, j + 2 * LANES))
            d = add_where(d, _byte(bits, at + 3), load(per_target, j + 3 * LANES))
        per_option[k] = total(add_where(add_where(a, one, b), one, add_where(c, one, d)))


@inner
def subtract_options(bits: Bits, start: float, per_option: Floats, per_target: Floats) -> None:
    """For each target, `start` less the entries of the options that cover it. `per_target` is padded."""
    options = len(per_option)
    for group in range((len(per_target) + STRIDE - 1) // STRIDE):
        a = b = c = d = repeat(start)
        for k in range(options):
            if per_option[k] == 0.0:
                continue
            at, less = (group * options + k) * 4, repeat(-per_option[k])
            a, b = add_where(a, _byte(bits, at), less), add_where(b, _byte(bits, at + 1), less)
            c, d = add_where(c, _byte(bits, at + 2), less), add_where(d, _byte(bits, at + 3), less)
        store(per_target, group * STRIDE, a)
        store(per_target, group * STRIDE + LANES, b)
        store(per_target, group * STRIDE + 2 * LANES, c)
        store(per_target, group * STRIDE + 3 * LANES, d)


@inner
def assemble(cover: CoverBits, curvature: Floats, diagonal: Floats, matrix: Floats, curved: Offsets) -> None:
    """matrix = the sum over targets of curvature * a a', where a marks the options that cover the target.

    The rows of options that are held at zero are left out.
    """
    options = len(diagonal)
    width, row_bytes = matrix_width(options), (options + LANES - 1) // LANES
    fill(matrix[: options * width], 0.0)
    count = 0
    for j in range(len(curvature)):  # few have any: list them, with no branch to mispredict
        curved[np.uint64(count)] = j
        count += curvature[j] > 0.0
    for first in range(0, options, 64):
        free = 0
        for k in range(first, min(first + 64, options)):
            free |= (diagonal[k] < math.inf) << (k - first)
        for j in curved[:count]:
            amount, start = repeat(curvature[np.uint64(j)]), j * row_bytes
            rows = free & word_at(cover.by_target, start + first // LANES)
            while rows:
                row, rows = (first + lowest_bit(rows)) * width, rows & (rows - 1)
                for byte in range(first // LANES, row_bytes):
                    at, bits = row + byte * LANES, _byte(cover.by_target, start + byte)
                    store(matrix, at, add_where(load(matrix, at), bits, amount))
