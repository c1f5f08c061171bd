"""Put a city's assets in rough order of headroom, so that those which matter at a depth come first.

This happens on first use, as many cities never get any money.
"""

import numpy as np

from distsolve.kernels.city import ARRANGED, LIMITING_ASSET, NOWHERE, TOP_ASSET, City, Scratch
from distsolve.kernels.compiling import inlined, inner
from distsolve.kernels.cover_bits import STRIDE, set_bits
from distsolve.kernels.elementary import larger, smaller
from distsolve.kernels.system import copy_into
from distsolve.model.arrays import Floats, Indices, Offsets

BUCKETS = 32


@inner
def _bucket_sort(headroom: Floats, order: Indices, starts: Offsets) -> None:
    span = 0.0
    for j in range(len(headroom)):
        span += headroom[j] if headroom[j] < NOWHERE else 0.0
    per_level = BUCKETS * len(headroom) / larger(2.0 * span, 1e-9)  # the buckets reach twice the mean
    for bucket in range(BUCKETS + 1):
        starts[bucket] = 0
    for j in range(len(headroom)):
        starts[np.uint32(smaller(headroom[j] * per_level, BUCKETS - 1.0)) + 1] += 1
    for bucket in range(BUCKETS):
        starts[bucket + 1] += starts[bucket]
    for j in range(len(headroom)):
        slot = np.uint32(smaller(headroom[j] * per_level, BUCKETS - 1.0))
        order[starts[slot]] = j
        starts[slot] += 1


@inner
def _reorder(values: Floats, order: Indices, spare: Floats) -> None:
    for j in range(len(values)):
        spare[j] = values[np.uint32(order[j])]
    copy_into(values, spare)


@inner
def arrange(city: City, scratch: Scratch) -> None:
    order, spare, facts = city.order, scratch.rows[0], city.facts
    _bucket_sort(city.headroom, order, scratch.indices)
    for values in (city.headroom, city.assets.scale, city.assets.growth, city.asset_weight):
        _reorder(values, order, spare)
    for column in range(city.assets.rules.shape[1]):
        _reorder(city.assets.rules[:, column], order, spare)
    top, limiting = facts[TOP_ASSET], facts[LIMITING_ASSET]
    for j in range(len(order)):
        facts[TOP_ASSET] = j if order[j] == top else facts[TOP_ASSET]
        facts[LIMITING_ASSET] = j if order[j] == limiting else facts[LIMITING_ASSET]
    set_bits(city.cover, order, len(city.option_plan))
    facts[ARRANGED] = 1.0


@inlined
def assets_within(headroom: Floats, depth: float) -> int:
    """How many assets to take, in whole strides, to have all that are less than `depth` below the top."""
    count = 1
    for j in range(len(headroom)):
        count = max(count, j + 1 if headroom[j] < depth else 0)
    return min((count + STRIDE - 1) // STRIDE * STRIDE, len(headroom))
