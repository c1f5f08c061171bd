"""Spend each period's money exactly, by a knapsack near the margin. With one period that also gives a bound."""

import math
from typing import NamedTuple

import numpy as np

from distsolve.methods.projects.catalogue import Catalogue
from distsolve.methods.projects.city.alternatives import Alternative, Alternatives
from distsolve.methods.projects.pricing.lagrangian import Column, Lagrangian
from distsolve.methods.projects.tasks import WITHIN, ListAlternatives, SecondBest
from distsolve.model.arrays import Offsets, offsets_of, owners
from distsolve.model.projects import Schedule
from distsolve.numerics.knapsack import Units, pack
from distsolve.numerics.records import Records

COUNTRY = -1  # as an alternative's city: its `first` is then a choice, and its combination a project's
CAPACITY = 1 + WITHIN / 2  # all that a checker might allow, and no more than the plan may take
REFILLS = 3  # each leaves alone the cities whose limits the last one broke
QUICK_STATES = 100_000  # for a knapsack that only seeks a plan
WORK_PER_STATE = 10  # about the nanoseconds


class Filled(NamedTuple):
    plan: Schedule | None  # with the country's picks put in
    picks: Records  # the cities'
    gain: float  # over the column's bound, if there is one period
    complete: bool


class Filler:
    """The alternatives around one column."""

    def __init__(self, lagrangian: Lagrangian, column: Column, reach: float) -> None:
        self._lagrangian, self._catalogue, self._column = lagrangian, lagrangian.catalogue, column
        parts, second_bests, counts = zip(
            *lagrangian.courier.send(ListAlternatives(column.offer, column.plan, reach)), strict=True
        )
        starts = offsets_of(np.array(counts)).tolist()
        self.second_best = min(
            SecondBest(own.penalty, own.project + start)
            for own, start in zip(second_bests, starts, strict=False)
        )
        self._listed = Alternatives.joined([*parts, _country_alternatives(self._catalogue, column, reach)])
        self._offsets = np.append(np.flatnonzero(self._listed.records["current"]), len(self._listed.spent))
        self._unit = owners(self._offsets)

    def fill(self, ceiling: float, slack: float, most_work: int) -> Filled:
        """Look for a plan whose penalties and unspent money add less than `ceiling` to the bound."""
        catalogue, listed = self._catalogue, self._listed
        city, current = listed.records["city"], listed.records["current"]
        picks, gain, complete = self._pack(np.ones(len(city), bool), ceiling, slack, most_work)
        frozen = np.zeros(catalogue.cities + 1, bool)
        for left in reversed(range(REFILLS if catalogue.has_limits else 0)):
            if picks is None or not (broken := self._broken_cities(picks)).any():
                break
            country = catalogue.problem.country
            frozen[:-1] |= (
                broken if left else (country.city_min_spend > 0) | (country.city_max_spend < np.inf)
            )
            picks = self._pack(current | ~frozen[city], ceiling, slack, most_work)[0]
        gain = min(gain, listed.reach, self.second_best.penalty)
        if picks is None:
            return Filled(None, listed.records[:0], gain, complete)
        changed, plan = listed.records[picks[~current[picks]]], self._column.plan.copy()
        for pick in changed[changed["city"] == COUNTRY]:
            national = plan[catalogue.local :]
            national[catalogue.country.choice == pick["first"]] = catalogue.periods
            if pick["combination"] >= 0:
                project, period = divmod(int(pick["combination"]), catalogue.periods)
                national[project] = period
        return Filled(plan, changed[changed["city"] != COUNTRY], gain, complete)

    def _pack(
        self, allowed: np.ndarray, ceiling: float, slack: float, most_work: int
    ) -> tuple[Offsets | None, float, bool]:
        """Period by period: each knapsack leaves earlier spending as it is, and prices what comes later."""
        budgets = self._catalogue.budgets
        spent = self._listed.spent
        penalty = self._listed.records["penalty"]
        picks, periods = self._offsets[:-1], self._catalogue.periods
        outside = self._catalogue.spending(self._column.plan) - spent[picks].sum(axis=0)
        for t in range(periods):
            price, kept = self._column.point[t], np.flatnonzero(allowed)
            used = budgets.sums[t] @ outside + (spent[picks, :t].sum() if budgets.carried else 0.0)
            offsets = np.searchsorted(kept, self._offsets)
            units = Units(offsets, spent[kept, t], penalty[kept] - price * spent[kept, t])
            unspent = price * (budgets.limit[t] - used)
            most = ceiling - unspent if periods == 1 else math.inf
            packing = pack(units, budgets.limit[t] * CAPACITY - used, most, slack / periods, most_work)
            self._lagrangian.courier.work += WORK_PER_STATE * packing.work
            if packing.picks is None:
                break
            picks = kept[packing.picks]
            allowed = allowed & (spent[:, t] == spent[picks, t][self._unit])
        gain = packing.bound + unspent if periods == 1 else 0.0
        return None if packing.picks is None else picks, gain, packing.complete

    def _broken_cities(self, picks: Offsets) -> np.ndarray:
        catalogue, spent = self._catalogue, self._listed.spent.sum(axis=1)
        total = np.append(catalogue.city_spending(self._column.plan).sum(axis=1), 0.0)
        np.add.at(total, self._listed.records["city"][picks], spent[picks] - spent[self._offsets[:-1]])
        return np.logical_or(*catalogue.broken_cities(total, total))


def _country_alternatives(catalogue: Catalogue, column: Column, reach: float) -> Alternatives:
    periods, choice, plan = catalogue.periods, catalogue.country.choice, column.plan[catalogue.local :]
    if not len(choice):
        return Alternatives(Alternative.zeros(0), np.zeros((0, periods)), reach)
    project, period = np.divmod(np.arange(column.national.size), periods)
    choices = int(choice.max()) + 1
    forced, chosen = (
        np.bincount(choice, when < periods, choices) > 0
        for when in (column.offer.domain.last[catalogue.local :], plan)
    )
    unit = np.concatenate([choice[project], np.arange(choices)])
    value = np.append(column.national, np.where(forced, np.inf, 0.0))
    current, least = np.append(plan[project] == period, ~chosen), np.full(choices, np.inf)
    np.minimum.at(least, unit, value)
    spent = np.zeros((len(unit), periods))
    spent[np.arange(len(project)), period] = catalogue.country.cost[project]
    combination = np.append(np.arange(len(project)), np.full(choices, -1))
    alternatives = Alternative.zeros(
        len(unit),
        city=COUNTRY,
        first=unit,
        combination=combination,
        penalty=value - least[unit],
        current=current,
    )
    order = np.lexsort((~current, unit))
    order = order[(current | (alternatives["penalty"] < reach))[order]]
    return Alternatives(alternatives[order], spent[order], reach)
