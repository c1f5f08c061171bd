"""Postsolve where no curve can be bought: the ordinary tables, in which nothing is spent."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.methods.coupled.tables import (
    CoupledBlockPlan,
    ProtectionRows,
    by_period_table,
    scenarios_table,
)
from distsolve.methods.curves import log_of
from distsolve.methods.interface import Outcome
from distsolve.methods.pieces import COUPLED_BLOCK_TABLES, block_tables, in_one_piece
from distsolve.methods.projects.appraisal import Appraisal, appraise
from distsolve.methods.projects.catalogue import Catalogue
from distsolve.methods.projects.city.cities import ProjectCities
from distsolve.methods.projects.city.setting import ATTACK
from distsolve.methods.projects.courier import Part, Task
from distsolve.methods.projects.incumbent import Best
from distsolve.model.arrays import Floats, Offsets, owners
from distsolve.model.columns import table_of, take
from distsolve.model.problem import Instance
from distsolve.model.projects import Schedule
from distsolve.model.solution import CoupledFigures, Spending, result_tables, weight_columns

DUST = 1e-10  # of the loss: a price at which the whole budget buys no more is what rounding left of zero
SAME_LOSS = 1e-14  # losses this close, relatively, differ by rounding
MOST_TRIED = 100  # projects that seem to do nothing are left out one by one, if they cannot all go


class Described(NamedTuple):
    cities: range
    plan: CoupledBlockPlan
    hazard_losses: Floats  # [hazard row, period]


@dataclass(frozen=True)
class Describe(Task[Described]):
    plan: Schedule
    probability: Floats  # per scenario
    target: Offsets  # per state: the city that is attacked
    weight: Floats  # per state: of that attack
    first_target: int  # the first city that has an asset
    labels: Offsets | None
    weight_columns: tuple[str, ...]

    def narrow(self, part: Part) -> "Describe":
        return replace(self, plan=part.projects(self.plan))

    def run(self, cities: ProjectCities) -> Described:
        holders = cities.holders
        stake = cities.sheltered(cities.by_row(self.plan))
        periods = cities.portfolio.periods
        mean = (
            stake.reshape(len(stake), periods, len(self.probability), -1) * self.probability[:, None]
        ).sum(axis=2)
        weights, offsets = np.zeros((len(holders.assets), len(self.weight))), cities.block.asset_offsets
        for state, city in enumerate(self.target.tolist()):
            if city in holders.cities and self.weight[state] > 0:
                first, last = offsets[city - holders.cities.start :][:2]
                weights[first + stake[holders.assets[first:last], state, ATTACK].argmax(), state] = (
                    self.weight[state]
                )
        by_period = weights.reshape(len(weights), periods, len(self.probability))
        whole = self.weight.reshape(periods, -1).sum(axis=1)
        share = by_period.sum(axis=2) / np.where(whole > 0, whole, 1.0)
        if self.first_target in holders.cities:
            share[0, whole == 0] = 1.0
        assets = np.zeros((len(weights), periods))
        options = np.zeros((len(cities.block.option_names), periods))
        plan = CoupledBlockPlan(
            ProtectionRows(assets, assets, mean[holders.assets, :, ATTACK]),
            ProtectionRows(options, options),
            by_period,
            share,
            self.labels,
            self.weight_columns,
        )
        by_city = np.add.reduceat(mean, holders.offsets[:-1], axis=0)
        return Described(holders.cities, plan, by_city[holders.hazard_city, :, holders.hazard_slot])


def _without_waste(best: Best, appraisal: Appraisal) -> Schedule:
    """A branch may have forced a project that does nothing. Of two such, one may still be needed."""
    catalogue, measure, plan = best.catalogue, best.measure, appraisal.plan
    most = measure.blend(appraisal.losses) * (1 + SAME_LOSS)
    optional = (
        (plan < catalogue.periods) & (catalogue.decided.last == catalogue.periods) & (catalogue.cost > 0)
    )
    idle = np.flatnonzero(optional & (appraisal.benefit <= SAME_LOSS * most))
    for projects in (idle, *idle[np.argsort(-catalogue.cost[idle], kind="stable")][:MOST_TRIED]):
        leaner = plan.copy()
        leaner[projects] = catalogue.periods
        if not (np.array_equal(leaner, plan) or best.halted()) and catalogue.affordable(leaner):
            plan = leaner if measure.blend(best.score(leaner)[1]) <= most else plan
    return plan


def outcome_without_curves(best: Best, point: Floats) -> Outcome:
    """The incumbent as it is written, with the prices and scenario weights of this point. It has no bound."""
    assert best.incumbent is not None
    appraisal = appraise(best, best.incumbent.plan, None)
    if (plan := _without_waste(best, appraisal)) is not appraisal.plan:
        appraisal = appraise(best, plan, None)
    catalogue, measure, problem = best.catalogue, best.measure, best.catalogue.problem
    plan, losses = appraisal.plan, appraisal.losses
    labels, budgets = None if problem.periods is None else problem.periods.labels, catalogue.budgets
    scenario_weight = measure.scenario_weights(point)
    price = catalogue.money(point) + (problem.price or 0.0)
    if not budgets.priced and price @ budgets.each <= DUST * measure.blend(losses):
        price = np.zeros(len(price))
    describe = Describe(
        plan,
        measure.probability,
        losses.worst.argmax(axis=0),
        measure.by_state(scenario_weight) * losses.attack,
        int(np.argmax(np.diff(problem.cities.asset_offsets) > 0)),
        labels,
        weight_columns(problem),
    )
    parts, spent = best.courier.send(describe), catalogue.spending(plan)
    tables = block_tables(
        problem.cities, [(part.cities, part.plan) for part in parts], COUPLED_BLOCK_TABLES
    ) | {
        "country_options": in_one_piece(
            by_period_table, {"option": problem.country.option_names}, labels, _UNSPENT
        ),
        "hazards": in_one_piece(
            _hazards, problem, labels, np.concatenate([part.hazard_losses for part in parts])
        ),
        "cities": in_one_piece(_cities, catalogue, labels, plan, losses.worst),
        "scenarios": in_one_piece(scenarios_table, problem, losses.attack, losses.hazards, scenario_weight),
        "periods": in_one_piece(
            table_of,
            {"period": labels, "budget": budgets.each, "spent": spent, "price": price, "multiplier": price},
        ),
        "projects": appraisal.table(catalogue),
    }
    by_scenario = measure.scenario_losses(losses.attack + losses.hazards)
    return Outcome(
        objective=measure.blend(losses) + (problem.price or 0.0) * float(spent.sum()),
        lower_bound=0.0,
        log_attack_loss=log_of(float(measure.mean_weight @ losses.attack)),
        hazard_loss=float(measure.mean_weight @ losses.hazards),
        spending=Spending(0.0, 0.0, 0.0, float(spent.sum())),
        unprotected_loss=math.nan,
        log_budget_price=log_of(float(price @ budgets.shares)),
        log_attack_weight=-math.inf,
        tables={name: tables[name] for name in result_tables(problem) if name in tables},
        coupled=CoupledFigures(
            mean_loss=float(by_scenario @ measure.probability),
            tail_loss=float(measure.tail_loss(by_scenario)),
            risk_aversion=problem.risk_aversion,
            tail=problem.tail,
            log_unit=0.0,
            log_hazard_scale=0.0,
            budget_multiplier=float(price[0]),
        ),
    )


_NONE = np.zeros(1)
_UNSPENT = {"spend": _NONE, "tangent_stock": _NONE}


def _hazards(problem: Instance, labels: Offsets | None, losses: Floats) -> pa.Table:
    country = problem.country
    keys = {
        "city": take(country.city_names, owners(country.hazards.offsets)),
        "hazard": country.hazards.names,
    }
    return by_period_table(keys, labels, {"spend": _NONE, "expected_loss": losses, "tangent_stock": _NONE})


def _cities(catalogue: Catalogue, labels: Offsets | None, plan: Schedule, worst: Floats) -> pa.Table:
    problem = catalogue.problem
    columns = {
        "attack_spend": _NONE,
        "hazard_spend": _NONE,
        "project_spend": catalogue.city_spending(plan),
        "damage": (worst.reshape(len(worst), catalogue.periods, -1) * problem.scenario_probabilities).sum(
            axis=2
        ),
        "slope": _NONE,
        "effectiveness": _NONE,
    }
    return by_period_table({"city": problem.country.city_names}, labels, columns)
