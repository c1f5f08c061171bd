"""Compile the kernels, or load them from the cache, before any clock starts: by one round on one asset."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distsolve.methods.coupled.city.cities import Iterate, Move
from distsolve.methods.examples import OneShard, one_asset
from distsolve.methods.interface import Method
from distsolve.methods.workers import Workers
from distsolve.model.problem import Instance
from distsolve.model.settings import Settings


def run_one_round(coupled: Callable[[Instance, Workers], Method]) -> None:
    method = coupled(replace(one_asset(floor=np.full(1, 0.5)), coupled=True), Workers(OneShard()))
    method.begin(Settings())
    method.run_round()
    method.conclude(None)
    Iterate(1).move(Move(-1.0, 0.0))  # a retreat, which so easy a problem never makes
