"""Compile the kernels, or load them from the cache, before any clock starts. Each runs once on one asset."""

from functools import cache

import numpy as np

from distsolve.decomposition.ledger import Ledger
from distsolve.decomposition.master import Master, first_pool
from distsolve.decomposition.plans import feasible_plan
from distsolve.decomposition.proofs import best_proof
from distsolve.decomposition.shard import CitySurvey, Shard
from distsolve.model.arrays import Coverage
from distsolve.model.columns import text_array
from distsolve.model.curves import Curves
from distsolve.model.problem import CityBlock, Country, Hazards, Problem


def _one_asset() -> Problem:
    name, one, uncovered, none = text_array(["a"]), np.ones(1), Coverage.empty(1), np.zeros(2, np.int64)
    city = CityBlock(name, np.arange(2), name, one, Curves(1, rate=one), uncovered, none, name[:0], Curves(0))
    hazards = Hazards(none, name[:0], one[:0], None, Curves(0))
    return Problem(
        1.0, None, 1.0, Country(name, 0 * one, np.inf * one, uncovered, name[:0], Curves(0), hazards), city
    )


@cache
def load_shard_kernels() -> None:
    shard = Shard(_one_asset()._cities.load(0, 1), 0)
    shard.answer(0, np.zeros((1, 4)), 1.0, 0.0)
    shard.settle(np.zeros((1, 5)))


@cache
def load_driver_kernels() -> None:
    zero, one, endless = np.zeros(1), np.ones(1), np.full(1, np.inf)
    survey = CitySurvey(zero, one, endless, zero, np.full((1, 4), np.nan), one, one, zero, endless)
    ledger, cuts = Ledger(_one_asset(), survey), np.ones((1, 2, 4))
    proposal = Master(ledger, first_pool(survey)).propose(0.1, 0.1, 1.0)
    best_proof(ledger, proposal, cuts, feasible_plan(ledger, proposal, cuts), 0.1)
