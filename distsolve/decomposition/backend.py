"""What the round loop asks of whatever runs the shards."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Protocol, Self, TypeVar

import numpy as np

from distsolve.model.problem import CitySource

if TYPE_CHECKING:
    from distsolve.decomposition.shard import Shard

Reply = TypeVar("Reply", covariant=True)


class Request(Protocol[Reply]):
    """A question for every city. It is self-contained, so a freshly reloaded shard can answer it too."""

    def narrow(self, cities: range) -> Self:
        """The part that concerns these cities."""

    def run(self, shard: Shard) -> Reply: ...


class Backend(Protocol):
    def load(self, source: CitySource) -> None:
        """Drop any earlier shards, and hold a `Shard(source.load(a, b), a)` for each run of cities."""

    def ask(self, request: Request[Reply]) -> list[Reply]:
        """Each shard's reply to its part of the request, in city order."""

    def close(self) -> None: ...


def split_by_work(source: CitySource, parts: int) -> list[range]:
    """At most `parts` non-empty runs of cities that take about equally long to solve."""
    if parts == 1:
        return [range(len(source.asset_offsets) - 1)]
    assets, options = np.diff(source.asset_offsets), np.diff(source.option_offsets).astype(float)
    work = 4 + assets * (1 + options / 8) + options * options * options / 50
    finished = np.cumsum(work)
    cuts = np.searchsorted(finished - work / 2, finished[-1] * np.arange(1, parts) / parts)
    edges = sorted({0, *cuts.tolist(), len(work)})
    return [range(start, stop) for start, stop in pairwise(edges)]
