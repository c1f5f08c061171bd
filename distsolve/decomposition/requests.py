"""The three things that the driver asks of its shards."""

import os
import threading
from time import perf_counter
from typing import NamedTuple

import numpy as np

from distsolve.decomposition.shard import CitySurvey, Shard
from distsolve.model.arrays import Floats
from distsolve.model.plan import BlockPlan, PartSink

WorkerId = tuple[str, int, int]


class Effort(NamedTuple):
    worker: WorkerId
    seconds: float
    newton_steps: int = 0
    write_seconds: float = 0.0


def _effort(began: float, newton_steps: int = 0, write_seconds: float = 0.0) -> Effort:
    worker = (_HOST, os.getpid(), threading.get_ident())
    return Effort(worker, perf_counter() - began - write_seconds, newton_steps, write_seconds)


_HOST = os.urandom(4).hex()


class Survey:
    """Describe the cities."""

    def narrow(self, cities: range) -> "Survey":
        return self

    def run(self, shard: Shard) -> tuple[CitySurvey, Effort]:
        began = perf_counter()
        return shard.survey(), _effort(began)


class Question(NamedTuple):
    """Solve the cities at the master's proposal, and send back cuts."""

    serial: int
    asked: Floats  # a row per city, as in kernels.answers
    accuracy: float
    leeway: float

    def narrow(self, cities: range) -> "Question":
        return self._replace(asked=self.asked[cities.start : cities.stop])

    def run(self, shard: Shard) -> tuple[Floats, Effort]:
        began = perf_counter()
        cuts, steps = shard.answer(self.serial, self.asked, self.accuracy, self.leeway)
        return cuts, _effort(began, steps)


class Finished(NamedTuple):
    cities: range
    plan: BlockPlan | None  # None once it is written to the sink
    spend: Floats  # these three are per city, as in Settled
    depth: Floats
    tied_weight: Floats


class Finish(NamedTuple):
    """Fit the plan that answered question `serial` to the grants, and return or write it."""

    serial: int
    grants: Floats  # a row per city, as in kernels.settling
    log_city_price: Floats
    log_attack_weight: float
    sink: PartSink | None

    def narrow(self, cities: range) -> "Finish":
        rows = slice(cities.start, cities.stop)
        return self._replace(grants=self.grants[rows], log_city_price=self.log_city_price[rows])

    def run(self, shard: Shard) -> tuple[Finished | range, Effort]:
        """A shard that was reloaded since the question no longer has that plan, and only names its cities."""
        began = perf_counter()
        if shard.answered != self.serial:
            return shard.cities, _effort(began)
        settled = shard.settle(self.grants)
        plan = BlockPlan(
            settled.asset_spend,
            np.exp(settled.log_damage, out=settled.log_damage),
            settled.attack_share,
            settled.option_spend,
            self.log_city_price,
            self.log_attack_weight,
        )
        writing = perf_counter()
        if self.sink is not None:
            self.sink.write(shard.first_city, shard.block, plan)
        finished = Finished(
            shard.cities,
            plan if self.sink is None else None,
            settled.city_spend,
            settled.city_depth,
            settled.tied_weight,
        )
        return finished, _effort(began, write_seconds=0.0 if self.sink is None else perf_counter() - writing)
