"""Compile the kernels, or load them from the cache, before any clock starts. Each runs once on one asset."""

from functools import cache

import numpy as np

from distsolve.methods.cuts.bounds.lower import dual_bound
from distsolve.methods.cuts.bounds.upper import feasible_plan
from distsolve.methods.cuts.master.pool import first_pool
from distsolve.methods.cuts.master.problem import Master
from distsolve.methods.cuts.presolve import Presolved
from distsolve.methods.cuts.records import Allocation, CityRequest, Cut, Cuts
from distsolve.methods.cuts.subproblem.cities import CitySummary, Subproblems
from distsolve.methods.cuts.subproblem.keeping import Serials
from distsolve.methods.cuts.subproblem.presolve import SKETCH_DEPTHS
from distsolve.methods.examples import one_asset


@cache
def load_shard_kernels() -> None:
    subproblems = Subproblems(one_asset().cities.load(0, 1))
    for serial in (1, 2):  # the second puts the first's answer by
        subproblems.keeper.make_way(serial, Serials(1, 1))
        subproblems.solve(CityRequest.zeros(1), 1.0, 0.0)
    subproblems.postsolve(Allocation.zeros(1))


@cache
def load_driver_kernels() -> None:
    zero, one, endless = np.zeros(1), np.ones(1), np.full(1, np.inf)
    sketch, cut = np.full((1, len(SKETCH_DEPTHS)), np.nan), Cut.zeros(1, depth=1, spend=1, multiplier=1)
    presolved = Presolved(one_asset(), CitySummary(zero, one, endless, zero, sketch, one, one, zero, endless))
    proposal = Master(presolved, first_pool(one, endless, zero, sketch)).propose(0.1, 0.1, 1.0)
    cuts = Cuts(cut, cut)
    dual_bound(presolved, proposal, cuts, feasible_plan(presolved, proposal, cuts), 0.1)
