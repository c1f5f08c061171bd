"""Solve several versions of one problem on the same workers, keeping the cuts that stay valid."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from threading import Event
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.backends.choice import open_backend
from distsolve.decomposition.backend import Backend
from distsolve.decomposition.interrupts import deferred_interrupt
from distsolve.decomposition.requests import Survey
from distsolve.decomposition.rounds import Decomposition
from distsolve.decomposition.workers import Workers
from distsolve.model.columns import text_array, to_arrow
from distsolve.model.plan import BlockPlan, Outcome, Round
from distsolve.model.problem import CityBlock, CityTotals, Problem
from distsolve.model.result import Result, result_from_outcome
from distsolve.model.rules import check_rules
from distsolve.model.settings import Settings

SETTINGS = ("tol", "abs_tol", "max_rounds", "time_limit", "backend", "workers", "address")
SKIPPED = "skipped"  # the status of a point that an interruption kept from being solved

Watcher = Callable[[str, Round], bool | None]
"""Told what is being solved after each round. Returning True interrupts the series."""


class Point(NamedTuple):
    """One solve, as a row of a sweep's table. NaN is written as a blank."""

    status: str = SKIPPED
    objective: float = math.nan
    lower_bound: float = math.nan
    attack_loss: float = math.nan
    hazard_loss: float = math.nan
    spent: float = math.nan
    unspent: float = math.nan
    attack_spend: float = math.nan
    country_spend: float = math.nan
    hazard_spend: float = math.nan
    budget_price: float = math.nan
    rounds: int = 0
    seconds: float = math.nan


class _NoRows:
    """A sink for when only the totals are wanted, so that no asset's row travels to the driver."""

    def write(self, first_city: int, block: CityBlock, plan: BlockPlan) -> None:
        pass


class Series:
    """Once it has been asked to stop, the solve in hand ends with its round, and the next one raises."""

    def __init__(self, backend: Backend, settings: Settings, stop: Event, watcher: Watcher | None) -> None:
        self.settings = settings
        self.profiles: list[dict[str, float]] = []  # one for each solve
        self._backend, self._stop, self._watcher = backend, stop, watcher
        self._decomposition: Decomposition | None = None
        self._expected: list[Problem] = []

    def expect(self, problem: Problem) -> None:
        """Have a later problem, on the same cities, refused before the next solve if its rules conflict."""
        self._expected.append(problem)

    def point(self, problem: Problem, label: str) -> Point:
        began = perf_counter()
        outcome = self._solve(problem, label, _NoRows())
        plan = outcome.country
        return Point(
            status=outcome.status,
            objective=float(outcome.objective),
            lower_bound=float(outcome.lower_bound),
            attack_loss=math.exp(outcome.log_attack_loss),
            hazard_loss=float(outcome.hazard_loss),
            spent=float(outcome.spent),
            unspent=math.nan if problem.budget is None else max(problem.budget - float(outcome.spent), 0.0),
            attack_spend=float(plan.attack_spend.sum()),
            country_spend=float(plan.option_spend.sum()),
            hazard_spend=float(plan.hazard_spend.sum()),
            budget_price=problem.price or math.exp(plan.log_budget_price),
            rounds=len(outcome.rounds),
            seconds=perf_counter() - began,
        )

    def result(self, problem: Problem, label: str) -> Result:
        began = perf_counter()
        outcome = self._solve(problem, label, None)
        return result_from_outcome(problem, outcome, self.settings, {"solve": perf_counter() - began})

    def _prepare(self, problem: Problem) -> Decomposition:
        if self._decomposition is None:
            self._decomposition = Decomposition(problem, self._backend)
        else:
            self._decomposition.retarget(problem)
        while self._expected:
            survey = Workers(self._backend).ask(Survey())
            totals = ((part.value, part.min_spend, part.max_spend) for part in survey)
            check_rules(self._expected.pop(), CityTotals(*map(np.concatenate, zip(*totals, strict=True))))
        return self._decomposition

    def _solve(self, problem: Problem, label: str, sink: _NoRows | None) -> Outcome:
        def on_round(latest: Round) -> bool:
            if self._watcher is not None and self._watcher(label, latest):
                self._stop.set()
            return self._stop.is_set()

        if self._stop.is_set():
            raise KeyboardInterrupt
        warm = bool(self.profiles)
        outcome = self._prepare(problem).solve(self.settings, on_round, sink)
        self.profiles.append(dict(outcome.profile))
        if warm and outcome.status == "stalled":  # a start from far away must never do worse than none
            self._decomposition = None
            outcome = self._prepare(problem).solve(self.settings, on_round, sink)
            self.profiles.append(dict(outcome.profile))
        return outcome


@contextmanager
def open_series(settings: Settings, watcher: Watcher | None = None) -> Iterator[Series]:
    with open_backend(settings) as backend, deferred_interrupt() as stop:
        yield Series(backend, settings, stop, watcher)


def call_settings(function: str, problem: Problem, given: Mapping[str, Any]) -> Settings:
    """Check the arguments that the public functions share."""
    if not isinstance(problem, Problem):
        raise TypeError(f"{function} takes a Problem, not {type(problem).__name__}: see distsolve.load")
    if unknown := [name for name in given if name not in SETTINGS]:
        raise TypeError(f"{function} has no argument {unknown[0]!r}; its settings are {', '.join(SETTINGS)}")
    return Settings(**given)


def worst_status(statuses: Sequence[str]) -> str:
    if "interrupted" in statuses or SKIPPED in statuses:
        return "interrupted"
    return next((status for status in statuses if status != "optimal"), "optimal")


def points_table(varied: str, values: Sequence[float], points: Sequence[Point]) -> pa.Table:
    columns = {varied: to_arrow(np.array(values, float)), "status": text_array(p.status for p in points)}
    for name in Point._fields[1:]:
        numbers = np.array([getattr(point, name) for point in points], int if name == "rounds" else float)
        columns[name] = to_arrow(numbers, np.isnan(numbers))
    return pa.Table.from_arrays(list(columns.values()), names=list(columns))
