"""Compile the kernels, or load them from the cache, before any clock starts: by a search of two projects."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from distsolve.methods.examples import OneShard, one_asset
from distsolve.methods.interface import Method
from distsolve.methods.workers import Workers
from distsolve.model.arrays import Coverage
from distsolve.model.columns import text_array
from distsolve.model.curves import Curves
from distsolve.model.problem import Hazards, Instance
from distsolve.model.projects import Projects
from distsolve.model.settings import Settings
from distsolve.model.threats import Against


@cache
def search_once(searching: Callable[[Instance, Workers], Method]) -> None:
    """Only one of them fits the budget, so the search needs a price and a knapsack."""
    problem, names, both = one_asset(), text_array(["a", "b"]), np.array([0, 2])
    reduces = replace(Against.attack_only(2), unnamed=np.full(2, 0.5))
    choices = np.arange(2, dtype=np.int32)
    projects = Projects(
        both, names, np.full(2, 0.75), reduces, Coverage.empty(2), names, choices, np.zeros(2, np.int8)
    )
    problem = replace(
        problem,
        attack_probability=1e-9,
        country=replace(
            problem.country, hazards=Hazards(np.arange(2), names[:1], np.ones(1), None, Curves(1))
        ),
        cities=replace(problem.cities.load(0, 1), asset_curves=Curves(1), projects=projects),
        coupled=True,
        project_offsets=both,
    )
    method = searching(problem, Workers(OneShard()))
    method.begin(Settings())
    method.run_round()
    method.conclude(None)
