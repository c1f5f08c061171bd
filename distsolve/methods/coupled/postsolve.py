"""Postsolve, on the driver: the result's figures, and its tables above the assets."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.methods.coupled.bounds import Certificate, ScoredPlan
from distsolve.methods.coupled.city.postsolve import CityRows, Described, SharedResult
from distsolve.methods.coupled.country.budgets import Budgets
from distsolve.methods.coupled.country.iterate import SharedIterate
from distsolve.methods.coupled.estimates import log_all
from distsolve.methods.coupled.tables import (
    ProtectionRows,
    absolute,
    by_period_table,
    limit_costs,
    scenarios_table,
    sum_by_city,
    with_costs,
)
from distsolve.methods.curves import log_of
from distsolve.methods.interface import Outcome
from distsolve.methods.pieces import COUPLED_BLOCK_TABLES, block_tables, in_one_piece
from distsolve.model.arrays import Floats, owners
from distsolve.model.columns import table_of, take
from distsolve.model.problem import Instance
from distsolve.model.solution import CoupledFigures, Spending, result_tables
from distsolve.numerics.ranges import LARGEST_LOG

# Money is left over if this part of the budget is unspent, and at its price all of it buys that of the loss.
UNSPENT, WORTHLESS = 1e-3, 1e-6


class Committed(NamedTuple):
    """Money that projects took before the curves were solved for."""

    problem: Instance  # as it was before that
    by_period: Floats
    by_city: Floats  # [city, period]


class FinalResult:
    def __init__(
        self,
        problem: Instance,
        driver: SharedIterate,
        plan: ScoredPlan,
        certificate: Certificate,
        committed: Committed | None,
    ) -> None:
        self._budgets, self._committed = driver.budgets, committed
        if committed is not None:
            problem, self._budgets = committed.problem, Budgets(committed.problem)
            paid = log_of((problem.price or 0.0) * committed.by_period.sum())
            plan = plan._replace(
                spent=plan.spent + committed.by_period,
                log_objective=float(np.logaddexp(plan.log_objective, paid)),
            )
        self._problem, self._driver, self.plan, self.certificate = problem, driver, plan, certificate
        self._labels = None if problem.periods is None else problem.periods.labels
        money = self._budgets.total
        self._left_over = (not driver.budgets.priced and plan.spent.sum() < (1 - UNSPENT) * money) & (
            log_all(certificate.price) + certificate.log_unit + log_of(money)
            <= math.log(WORTHLESS) + plan.log_objective
        )
        self.shared = SharedResult(
            country=driver.options.levels(plan.options),
            point=certificate.point,
            price=certificate.price,
            open=self._budgets.open,
            row_weight=certificate.row_weight.reshape(driver.shape.periods, -1).sum(axis=1),
            log_unit=certificate.log_unit,
            country_floors=problem.country.option_curves.floor is not None,
            first_target=int(np.argmax(np.diff(problem.cities.asset_offsets) > 0)),
        )

    def outcome(self, parts: list[Described], unprotected_loss: float) -> Outcome:
        problem = self._problem
        plan = self.plan
        certificate = self.certificate
        budgets = self._budgets
        cities = CityRows(*map(np.concatenate, zip(*(part.rows for part in parts), strict=True)))
        columns: list[Any] = [
            None if tables[0] is None else np.concatenate(tables)
            for tables in zip(*(part.hazards for part in parts), strict=True)
        ]
        hazards = ProtectionRows(*columns)
        tables = {
            "country_options": in_one_piece(
                self._country_options, np.concatenate([part.country_weight for part in parts])
            ),
            "hazards": in_one_piece(self._hazards, hazards),
            "cities": in_one_piece(self._cities, cities, hazards),
            "scenarios": in_one_piece(
                scenarios_table,
                problem,
                np.exp(plan.log_attack),
                np.exp(plan.log_hazards),
                certificate.scenario_weight,
            ),
            "periods": in_one_piece(self._periods),
        }
        tables |= block_tables(
            problem.cities,
            [(part.cities, part.plan) for part in parts if part.plan is not None],
            COUPLED_BLOCK_TABLES,
        )
        log_price = (
            log_of(problem.price)
            if problem.price
            else certificate.log_unit + log_of(float(certificate.price @ budgets.shares))
        )
        return Outcome(
            objective=math.exp(plan.log_objective),
            lower_bound=math.exp(min(certificate.log_bound, LARGEST_LOG)),
            log_attack_loss=plan.log_attack_loss,
            hazard_loss=math.exp(self._driver.risk.log_losses(plan.log_hazards)[1]),
            spending=Spending(
                float(cities.attack_spend.sum()),
                float(plan.options.sum()),
                float(hazards.spend.sum()),
                0.0 if self._committed is None else float(self._committed.by_period.sum()),
            ),
            unprotected_loss=unprotected_loss,
            log_budget_price=-math.inf if self._left_over.all() else log_price,
            log_attack_weight=-math.inf,
            tables={name: tables[name] for name in result_tables(problem) if name in tables},
            coupled=CoupledFigures(
                mean_loss=math.exp(plan.log_mean),
                tail_loss=math.exp(plan.log_tail),
                risk_aversion=problem.risk_aversion,
                tail=problem.tail,
                log_unit=certificate.log_unit,
                log_hazard_scale=certificate.log_scale,
                budget_multiplier=float(certificate.price[0]),
            ),
        )

    def option_stocks(self, spends: Floats) -> Floats:
        """[country option, period]"""
        return self._driver.options.stocks(spends).T

    def _country_options(self, weight_by_city: Floats) -> pa.Table:
        country, certificate, options = self._problem.country, self.certificate, self._driver.options
        stock = options.stocks(certificate.options)
        rows = ProtectionRows(self.plan.options.T, stock.T)
        if country.option_curves.has_rules:
            floor_cost = np.zeros(options.gain.shape)
            if self.shared.country_floors:
                np.add.at(floor_cost.T, country.coverage.options, weight_by_city)
                by_state = np.repeat(stock, self._driver.shape.scenarios, axis=0)
                bare = options.gain * np.where(
                    options.inverse_alpha > 0, np.log1p(by_state * options.inverse_alpha), by_state
                )
                floored = options.protections.floor > 0
                floor_cost *= (
                    floored
                    * -np.expm1(-bare)
                    * np.exp(np.where(floored, certificate.point.country.level, 0.0))
                )
            floor_cost = floor_cost.reshape(len(stock), self._driver.shape.scenarios, options.count).sum(
                axis=1
            )
            rows = with_costs(
                rows,
                certificate.price - certificate.benefit.T,
                self.shared.open,
                floor_cost.T,
                certificate.log_unit,
            )
        return by_period_table(
            {"option": country.option_names}, self._labels, rows.columns(country.option_curves)
        )

    def _hazards(self, rows: ProtectionRows) -> pa.Table:
        country, hazards = self._problem.country, self._problem.country.hazards
        assert rows.expected is not None
        keys = {"city": take(country.city_names, owners(hazards.offsets)), "hazard": hazards.names}
        return by_period_table(keys, self._labels, rows.columns(hazards.curves, expected_loss=rows.expected))

    def _cities(self, rows: CityRows, hazards: ProtectionRows) -> pa.Table:
        country, log_unit = self._problem.country, self.certificate.log_unit
        hazard_spend = sum_by_city(hazards.spend, country.hazards.offsets)
        projects = {} if self._committed is None else {"project_spend": self._committed.by_city}
        price = self.certificate.price + rows.shift[:, None]
        # Where the attack falls, a level is worth its rows' weight. Elsewhere the top asset alone needs one.
        with np.errstate(all="ignore"):
            effectiveness = np.fmin(np.maximum(price, 0.0) / rows.row_weight, rows.best_slope)
        columns = {
            "attack_spend": rows.attack_spend,
            "hazard_spend": hazard_spend,
            **projects,
            "damage": rows.damage,
            "slope": 0.0 - effectiveness * rows.damage,
            "effectiveness": effectiveness,
        }
        if country.has_city_limits:
            least, most = country.city_min_spend, country.city_max_spend
            spent = (rows.attack_spend + hazard_spend + sum(projects.values())).sum(axis=1)
            columns |= {"price": absolute(price, log_unit), "limit_multiplier": rows.shift[:, None]}
            columns |= limit_costs(
                least if least.any() else None,
                most if np.isfinite(most).any() else None,
                spent,
                absolute(-rows.shift, log_unit),
            )
        return by_period_table({"city": country.city_names}, self._labels, columns)

    def _periods(self) -> pa.Table:
        price = self.certificate.price
        columns = {"period": self._labels, "budget": self._budgets.each, "spent": self.plan.spent}
        worth = np.where(self._left_over, 0.0, absolute(price, self.certificate.log_unit))
        return table_of(columns | {"price": worth, "multiplier": price})
