"""Which country options cover which cities, as lists: there may be thousands, each covering a few."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distsolve.kernels.compiling import inner
from distsolve.kernels.system import fill
from distsolve.model.arrays import Floats


class CoverLists(NamedTuple):
    """City i is covered by options[offsets[i]:offsets[i + 1]]. Unsigned, or numba checks for wrap-around."""

    offsets: NDArray[np.uint32]
    options: NDArray[np.uint32]


@inner
def sum_over_cities(cover: CoverLists, per_city: Floats, per_option: Floats) -> None:
    fill(per_option, 0.0)
    for i in range(len(per_city)):
        if per_city[i] != 0.0:
            for entry in range(cover.offsets[i], cover.offsets[i + 1]):
                per_option[cover.options[np.uint64(entry)]] += per_city[i]


@inner
def subtract_options(cover: CoverLists, start: float, per_option: Floats, per_city: Floats) -> None:
    for i in range(len(per_city)):
        remaining = start
        for entry in range(cover.offsets[i], cover.offsets[i + 1]):
            remaining -= per_option[cover.options[np.uint64(entry)]]
        per_city[i] = remaining
