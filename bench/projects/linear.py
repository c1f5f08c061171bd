"""A problem with nothing to buy but projects, as an exact mixed-integer linear programme.

Layers multiply, so there is a variable for each *pattern*: a way to settle a set of shared choices. An
asset's *own* choice, which covers it alone, has a variable for each alternative under each of its patterns.
The attack loss is a *ladder*, with a variable for each value that it can take.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bench.problems import all_cities
from bench.projects.candidates import Candidates
from distsolve.model.arrays import Floats
from distsolve.model.problem import Instance
from distsolve.model.projects import Schedule

ALWAYS = -1  # in place of a column: the constant 1

Row = dict[int, float]  # coefficients by column
Patterns = dict[frozenset[int], int]  # the column of each set of projects that may be what is built


class Form(NamedTuple):
    """The ways to write the programme. All have the same optimum."""

    carried: bool = False  # a variable for the money that each period leaves, not a row for all spent so far
    whole: bool = False  # variables that come out whole anyway are declared so


class Programme(NamedTuple):
    """Minimise constant + loss @ x, such that least <= matrix @ x <= most and 0 <= x <= upper."""

    constant: float
    loss: Floats
    upper: Floats
    integer: np.ndarray
    matrix: sparse.csr_array
    least: Floats
    most: Floats
    builds: np.ndarray  # rows of a column, and the project and period that it stands for
    never: Schedule

    def schedule(self, x: Floats) -> Schedule:
        schedule = self.never.copy()
        _, project, period = self.builds[x[self.builds[:, 0]] > 0.5].T
        schedule[project] = period
        return schedule


class _Outcome(NamedTuple):
    """When `column` is 1, an asset's attack loss is `damage` in place of `before`."""

    column: int
    damage: float
    before: float


def linear_programme(problem: Instance, form: Form, unit: float) -> Programme:
    """Losses are in multiples of `unit`."""
    return _Writer(problem, form, unit).programme()


class _Writer:
    def __init__(self, problem: Instance, form: Form, unit: float) -> None:
        self._form, self._all = form, Candidates.of(problem)
        cost, weights = self._all.cost, problem.period_weights
        money = 1.0 if (cost == cost.round()).all() else float(cost.mean())  # whole costs help a solver
        self._cost, self._budgets = cost / money, problem.period_budgets / money
        self._lasting = np.cumsum(weights[::-1])[::-1] / weights.sum()  # the share of the loss from then on
        self._stake = self._all.stake * (weights.sum() / unit)
        self._loss: Row = defaultdict(float)
        self._columns: list[tuple[float, bool]] = []
        self._rows: list[tuple[Row, float, float]] = []
        self._builds: list[tuple[int, int, int]] = []
        self._built: dict[int, int] = {}  # each shared project's column
        self._patterns: dict[frozenset[int], Patterns] = {frozenset(): {frozenset(): ALWAYS}}
        self._own, self._shared = self._split()
        if len(weights) > 1 and (any(self._shared) or problem.attack_probability):
            raise ValueError("with periods, the linear model covers no attack and no shared projects")
        if _has_curves(problem):
            raise ValueError("the linear model covers no curves")

    def programme(self) -> Programme:
        assets = range(len(self._stake))
        self._add_shared(frozenset().union(*self._shared))
        floor = max(map(self._least_damage, assets))  # no plan has a smaller attack loss
        outcomes = []
        for asset in assets:
            patterns = self._patterns_of(self._shared[asset])
            its = [each for pair in patterns.items() for each in self._add_own(asset, *pair, floor)]
            if self._stake[asset, -1] > floor:
                outcomes.append(its)
        self._loss[ALWAYS] += floor
        self._add_ladder(outcomes, floor)
        self._add_budgets()
        return self._assembled()

    def _split(self) -> tuple[list[list[int]], list[frozenset[int]]]:
        """For each asset, the projects of its own choice, and the others that cover it."""
        choice, covers = self._all.choice, self._all.covers.tocoo()
        covered = defaultdict(set)
        for asset, key in zip(covers.row.tolist(), choice[covers.col].tolist(), strict=True):
            covered[key].add(asset)
        own, shared = [], []
        for asset in range(len(self._stake)):
            projects = self._all.covering(asset)
            key = next((choice[each] for each in projects if len(covered[choice[each]]) == 1), None)
            own.append([each for each in projects if choice[each] == key])
            shared.append(frozenset(projects).difference(own[-1]))
        return own, shared

    def _choices(self, projects: Iterable[int]) -> list[list[int]]:
        choices = defaultdict(list)
        for project in sorted(projects):
            choices[self._all.choice[project]].append(project)
        return list(choices.values())

    def _least_damage(self, asset: int) -> float:
        choices = self._choices(self._all.covering(asset))
        return self._stake[asset, -1] * np.prod([self._all.left[choice, -1].min() for choice in choices])

    def _column(self, integer: bool, upper: float = 1.0) -> int:
        self._columns.append((upper, integer))
        return len(self._columns) - 1

    def _add_shared(self, projects: frozenset[int]) -> None:
        for choice in self._choices(projects):
            for project in choice:
                self._built[project] = self._column(integer=True)
                self._builds.append((self._built[project], project, 0))
            if len(choice) > 1:
                self._rows.append(({self._built[project]: 1.0 for project in choice}, -np.inf, 1))

    def _patterns_of(self, projects: frozenset[int]) -> Patterns:
        """One of them holds, and it agrees with what is built. Assets under the same projects share them."""
        if projects not in self._patterns:
            ways = product(*([None, *choice] for choice in self._choices(projects)))
            patterns = {frozenset(way) - {None}: self._column(self._form.whole) for way in ways}
            self._rows.append((dict.fromkeys(patterns.values(), 1.0), 1, 1))
            for project in sorted(projects):
                row = {column: 1.0 for built, column in patterns.items() if project in built}
                self._rows.append((row | {self._built[project]: -1.0}, 0, 0))
            self._patterns[projects] = patterns
        return self._patterns[projects]

    def _add_own(self, asset: int, built: frozenset[int], pattern: int, floor: float) -> list[_Outcome]:
        """An asset's loss under one pattern, and the alternatives that no cheaper one matches there."""
        stake = self._stake[asset] * self._all.left[sorted(built)].prod(axis=0)
        hazard, damage = stake[:-1].sum(), max(stake[-1], floor)
        self._loss[pattern] += hazard
        kept, outcomes = [(hazard, damage)], [_Outcome(pattern, damage, 0.0)]
        for project in sorted(self._own[asset], key=lambda each: self._cost[each]):
            left = stake * self._all.left[project]
            its_hazard, its_damage = left[:-1].sum(), max(left[-1], floor)
            if any(other[0] <= its_hazard and other[1] <= its_damage for other in kept):
                continue
            kept.append((its_hazard, its_damage))
            for period, lasting in enumerate(self._lasting):
                column = self._column(integer=True)
                self._builds.append((column, project, period))
                self._loss[column] = lasting * (its_hazard - hazard)
                outcomes.append(_Outcome(column, its_damage, damage))
        row = {outcome.column: 1.0 for outcome in outcomes[1:]}
        if len(row) > (pattern == ALWAYS):  # otherwise the bounds say it
            self._rows.append((row | {pattern: -1.0}, -np.inf, 0))
        return outcomes

    def _add_ladder(self, assets: list[list[_Outcome]], floor: float) -> None:
        """Each rung is 1 if the attack loss reaches it."""
        levels = sorted({floor} | {outcome.damage for outcomes in assets for outcome in outcomes})
        rungs = {level: self._column(self._form.whole) for level in levels[1:]}
        for lower, level in pairwise(levels):
            self._loss[rungs[level]] = level - lower
            if lower in rungs:
                self._rows.append(({rungs[level]: 1.0, rungs[lower]: -1.0}, -np.inf, 0))
        for outcomes in assets:
            for level in sorted({outcome.damage for outcome in outcomes} - {floor}):
                row = {
                    column: float(damage >= level) - (before >= level) for column, damage, before in outcomes
                }
                self._rows.append((row | {rungs[level]: -1.0}, -np.inf, 0))

    def _add_budgets(self) -> None:
        spent: list[Row] = [{} for _ in self._budgets]
        for column, project, period in self._builds:
            spent[period][column] = self._cost[project]
        earlier: Row = {}
        for row, budget, so_far in zip(spent, self._budgets, np.cumsum(self._budgets), strict=True):
            if self._form.carried:
                unspent = self._column(integer=False, upper=so_far)
                self._rows.append((row | earlier | {unspent: 1.0}, -np.inf, budget))
                earlier = {unspent: -1.0}
            else:
                earlier = earlier | row
                self._rows.append((earlier, -np.inf, so_far))

    def _assembled(self) -> Programme:
        rows, least, most = zip(*self._rows, strict=True)
        width = len(self._columns) + 1  # the last is ALWAYS
        entries = [
            (number, *entry) for number, row in enumerate([self._loss, *rows]) for entry in row.items()
        ]
        number, column, value = map(np.array, zip(*entries, strict=True))
        every = sparse.csr_array((value, (number, column % width)), (len(rows) + 1, width))
        every.eliminate_zeros()
        loss, constants = every[[0]].toarray()[0], every[1:, [-1]].toarray()[:, 0]
        upper, integer = map(np.array, zip(*self._columns, strict=True))
        return Programme(
            loss[-1],
            loss[:-1],
            upper,
            integer,
            every[1:, :-1],
            np.array(least) - constants,
            np.array(most) - constants,
            np.array(self._builds),
            np.full(len(self._cost), len(self._budgets), np.int8),
        )


def _has_curves(problem: Instance) -> bool:
    cities, country = all_cities(problem), problem.country
    tables = cities.asset_curves, cities.option_curves, country.option_curves, country.hazards.curves
    return any(np.isfinite(table.column(name)).any() for table in tables for name in ("alpha", "rate"))
