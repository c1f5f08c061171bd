"""The smallest problem, on which the methods run their kernels once to load them."""

import numpy as np

from distsolve.methods.shards import Halted, Reply, Request, Shard, never
from distsolve.model.arrays import Coverage, Floats
from distsolve.model.columns import text_array
from distsolve.model.curves import Curves
from distsolve.model.problem import CityBlock, CitySource, Country, Hazards, Instance


class OneShard:
    """A back end for one city, on the calling thread."""

    def load(self, source: CitySource, work_per_asset: int = 1) -> None:
        self._shard = Shard(source.load(0, 1), 0)

    def ask(self, request: Request[Reply], halted: Halted = never) -> list[Reply]:
        return [request.run(self._shard)]

    def close(self) -> None:
        del self._shard


def one_asset(**curve: Floats) -> Instance:
    name, one, uncovered, none = text_array(["a"]), np.ones(1), Coverage.empty(1), np.zeros(2, np.int64)
    city = CityBlock(
        name, np.arange(2), name, one, Curves(1, rate=one, **curve), uncovered, none, name[:0], Curves(0)
    )
    hazards = Hazards(none, name[:0], one[:0], None, Curves(0))
    country = Country(name, 0 * one, np.inf * one, uncovered, name[:0], Curves(0), hazards)
    return Instance(1.0, None, 1.0, country, city)
