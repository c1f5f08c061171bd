"""Solve for the curves with the projects fixed, by the interior-point method."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distsolve.methods.coupled.city.cities import CoupledCities
from distsolve.methods.coupled.commands import Command, SetUp, ShardSummary
from distsolve.methods.coupled.estimates import log_all
from distsolve.methods.coupled.loop import CoupledMethod
from distsolve.methods.coupled.postsolve import Committed
from distsolve.methods.coupled.surroundings import Surroundings
from distsolve.methods.coupled.tables import absolute
from distsolve.methods.interface import Outcome
from distsolve.methods.projects.catalogue import Catalogue, sums_by
from distsolve.methods.projects.city.rows import project_rows, shelter_in_part
from distsolve.methods.projects.city.setting import ATTACK, Holders, Setting
from distsolve.methods.projects.courier import Courier, Part
from distsolve.methods.projects.curves.layers import Amounts
from distsolve.methods.projects.tasks import WITHIN
from distsolve.methods.workers import Workers
from distsolve.model.arrays import Floats, FloatTable, per_row
from distsolve.model.problem import Instance
from distsolve.model.settings import Settings

TIGHTNESS = 0.3  # of the gap allowed without projects, so that a plan's own tangent always settles it
MOST_ROUNDS = 60  # past any run that converges: the method gives up by itself long before


@dataclass(frozen=True)
class Shelter(Command[ShardSummary]):
    """Presolve, with what the built projects leave of each loss."""

    around: Surroundings
    setting: Setting
    built: FloatTable
    problem: Instance | None  # it stays on the driver
    cities: range = range(0)

    def narrow(self, cities: range) -> "Shelter":
        assert self.problem is not None
        built = Part(cities, self.problem).projects(self.built)
        return Shelter(self.around.slice(cities.start, cities.stop), self.setting, built, None, cities)

    def run(self, cities: CoupledCities) -> ShardSummary:
        holders = Holders(cities.block, self.cities, self.setting)
        rows, left = project_rows(holders), np.ones((holders.count, self.setting.states, self.setting.slots))
        shelter_in_part(rows, self.built, left)
        rest = holders.offsets[1:] - 1
        apart = (
            left[holders.assets, :, ATTACK + 1 :] != left[rest[holders.asset_city], :, ATTACK + 1 :]
        ).any(axis=(1, 2))
        summary = SetUp(self.around, self.cities.start, apart).run(cities)

        starts, terms = cities.structure.starts, cities.structure.terms
        city = per_row(np.arange(len(rest)), starts["term"])
        slot = np.zeros(starts["protection"][-1], np.int64)
        slot[cities.places.hazards] = holders.hazard_slot
        holder = np.where(terms["asset"] >= 0, holders.offsets[city] + terms["asset"], rest[city])
        cities.structure = cities.structure._replace(
            attack_left=log_all(left[holders.assets, :, ATTACK]).ravel(),
            term_left=log_all(left[holder, :, slot[starts["protection"][city] + terms["hazard"]]]).ravel(),
        )
        return summary


class Multipliers(NamedTuple):
    """A format 2 certificate, in units of loss."""

    stocks: Amounts
    attack: Floats  # [asset, state]
    hazard_scale: float
    scenario_weight: Floats
    money: Floats
    shift: Floats


class SolvedCurves(CoupledMethod):
    """Making one solves it. `enough` gives a gap at which to stop, from the lower and upper bounds so far."""

    tightness = TIGHTNESS

    def __init__(
        self,
        left: Instance,
        workers: Workers,
        settings: Settings,
        enough: Callable[[float, float], float],
        committed: Committed | None = None,
    ) -> None:
        super().__init__(left, workers)
        self.left = left
        self.begin(settings)
        for _ in range(MOST_ROUNDS):
            standing = self.run_round()
            if standing.finished or standing.stalled or self._workers.halted():
                break
            gap = enough(standing.lower_bound, standing.upper_bound)
            self._best.settings = replace(settings, abs_tol=max(gap, settings.abs_tol))
        self._final = self.final_result(committed)
        self._parts = self.describe(self._final, None)
        self._plans = [part.plan for part in self._parts if part.plan is not None]
        self.objective = math.exp(self._final.plan.log_objective)
        self.attack_loss = math.exp(self._final.plan.log_attack_loss)

    def outcome(self) -> Outcome:
        return self._final.outcome(self._parts, math.nan)

    def spends(self) -> Amounts:
        return self._amounts("spend", self._final.plan.options.T)

    def multipliers(self, curves_deter: bool) -> Multipliers:
        """An attack that no curve deters gets no weights, since the search bounds it by its level."""
        certificate, price = self._final.certificate, self.left.price
        rows = np.concatenate([plan.weights for plan in self._plans]) * curves_deter
        return Multipliers(
            self._amounts("tangent_stock", self._final.option_stocks(certificate.options)),
            absolute(rows.reshape(len(rows), -1), certificate.log_unit),
            math.exp(certificate.log_scale),
            certificate.scenario_weight,
            np.array([price]) if price else absolute(certificate.price, certificate.log_unit),
            absolute(np.concatenate([part.rows.shift for part in self._parts]), certificate.log_unit),
        )

    def _amounts(self, column: str, national: Floats) -> Amounts:
        tables = zip(
            *(
                (plan.assets, plan.options, part.hazards)
                for plan, part in zip(self._plans, self._parts, strict=True)
            ),
            strict=True,
        )
        assets, options, hazards = (
            np.concatenate([getattr(rows, column) for rows in table]) for table in tables
        )
        return Amounts(assets, options, hazards, national)


class FixedProjects(SolvedCurves):
    """The cities are loaded already, and the money is what the projects leave."""

    def __init__(
        self,
        catalogue: Catalogue,
        courier: Courier,
        built: FloatTable,
        settings: Settings,
        enough: Callable[[float, float], float],
    ) -> None:
        self._catalogue, self._setting, self._built = catalogue, courier.setting, built
        committed = committed_to(catalogue, built)
        super().__init__(what_is_left(catalogue, committed), courier.workers, settings, enough, committed)

    def _load(self, problem: Instance) -> None:
        pass

    def _presolve(self, around: Surroundings) -> Command[ShardSummary]:
        return Shelter(around, self._setting, self._built, self._catalogue.problem)


def committed_to(catalogue: Catalogue, built: FloatTable) -> Committed:
    paid = catalogue.cost[:, None] * np.diff(built, prepend=0.0)
    by_city = np.column_stack([sums_by(catalogue.city, spent, catalogue.cities + 1) for spent in paid.T])
    return Committed(catalogue.problem, by_city.sum(axis=0), by_city[:-1])


def _money_left(catalogue: Catalogue, spent: Floats) -> Floats:
    """Each period's budget for curves. With carry-over, a project may need an earlier period's money."""
    budgets = catalogue.budgets
    left = budgets.limit - budgets.sums @ spent
    left[left <= WITHIN * budgets.limit] = 0.0
    return np.diff(np.minimum.accumulate(left[::-1])[::-1], prepend=0.0) if budgets.carried else left


def what_is_left(catalogue: Catalogue, committed: Committed) -> Instance:
    """The plan is affordable, so limits are eased only by what rounding took from them."""
    problem, spent = catalogue.problem, committed.by_city.sum(axis=1)
    country = problem.country
    most = country.city_max_spend - spent
    most = np.maximum(np.where(most > WITHIN * spent, most, 0.0), catalogue.curve_least)
    least = country.city_min_spend - spent
    least = np.minimum(np.where(least > WITHIN * spent, least, 0.0), np.minimum(most, catalogue.curve_most))
    problem = replace(problem, country=replace(country, city_min_spend=least, city_max_spend=most))
    if problem.budget is None:
        return problem
    budgets = _money_left(catalogue, committed.by_period)
    needed = math.fsum(np.maximum(least, catalogue.curve_least)) + catalogue.option_least
    budgets[-1 if catalogue.budgets.carried else catalogue.budgets.each.argmax()] += max(
        needed - budgets.sum(), 0.0
    )
    periods = problem.periods and replace(problem.periods, budget=budgets)
    return replace(problem, budget=float(budgets.sum()), periods=periods)
