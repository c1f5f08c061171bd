"""The driver's view of a problem: money above the minimums, and losses that money can still remove."""

import math

import numpy as np

from distsolve.decomposition.costs import (
    bare_level_for,
    base_level,
    costs_of,
    room_above_minimum,
    scale_and_growth,
)
from distsolve.decomposition.shard import CitySurvey
from distsolve.kernels.city import NOWHERE
from distsolve.kernels.cover_lists import CoverLists
from distsolve.kernels.elementary import STEEPEST
from distsolve.kernels.hazards import Hazards, Limits
from distsolve.model.arrays import Floats, reduce_groups
from distsolve.model.problem import Country, Problem

ROUNDING_ROOM = 5e-14  # of the budget is left alone, so that no order of summing exceeds it


def log_of(amount: float) -> float:
    return math.log(amount) if amount > 0 else -math.inf


class Ledger:
    """Every minimum spend is taken as paid: spends, limits and the budget all count from there."""

    def __init__(self, problem: Problem, survey: CitySurvey) -> None:
        self.problem, self.survey, self.country = problem, survey, problem._country
        self.options = costs_of(self.country.option_curves)
        self.least_growth = float(self.options.growth.min(initial=1.0))
        coverage = self.country.coverage
        self.cover = CoverLists(coverage.offsets.astype(np.uint32), coverage.options.astype(np.uint32))
        with np.errstate(divide="ignore"):
            self._enter_hazards(self.country)
        self._enter_money(self.country)
        self.base_level = self._over_cities(base_level(self.country.option_curves))
        top = survey.top - self.base_level
        self.top_city = int(top.argmax())
        self.log_attack = log_of(problem.attack_probability) + float(top[self.top_city])
        self.headroom = np.minimum(top[self.top_city] - top, NOWHERE) if self.attacked else np.zeros(len(top))

    @property
    def attacked(self) -> bool:
        return self.log_attack > -math.inf

    def _over_cities(self, per_option: Floats) -> Floats:
        coverage = self.country.coverage
        if len(per_option) == 0:
            return np.zeros(len(coverage.offsets) - 1)
        return reduce_groups(np.add, per_option[coverage.options], coverage.offsets)

    def _enter_hazards(self, country: Country) -> None:
        curves = country.hazards.curves
        self.hazard_loss = country.hazards.unprotected_loss(self.survey.value)
        scale, growth = scale_and_growth(curves)
        log_loss, cap = np.log(self.hazard_loss), STEEPEST / growth
        self.floor_loss: Floats | float = 0.0
        if curves.floor is not None:
            self.floor_loss = self.hazard_loss * curves.floor
            log_loss += np.log1p(-curves.floor)
        if curves.min_spend is not None:
            log_loss -= curves.bare_level(curves.min_spend)
        self.unavoidable_loss = float(np.sum(self.floor_loss))
        if curves.max_spend is not None or math.isnan(scale.sum()) or growth.max(initial=0.0) > 1:
            scale[np.isnan(scale)] = 1.0
            cap = np.minimum(cap, bare_level_for(scale, growth, room_above_minimum(curves)))
            self.unavoidable_loss += float(np.exp(log_loss - cap).sum())
        level, spend = np.zeros((2, curves.size))
        threshold = log_loss - np.log(scale)
        self.hazards = Hazards(
            country.hazards.offsets.copy(), log_loss, threshold, scale, growth, cap, level, spend
        )

    def _enter_money(self, country: Country) -> None:
        hazards, paid = country.hazards, self.survey.min_spend
        if hazards.curves.min_spend is not None:
            paid = paid + reduce_groups(np.add, hazards.curves.min_spend, hazards.offsets)
        self.committed = float(paid.sum() + country.option_curves.column("min_spend").sum())
        self.least = np.maximum(country.city_min_spend - paid, 0.0)
        self.most = np.maximum(country.city_max_spend - paid, self.least)
        limited = np.flatnonzero((self.least > 0) | (self.most < np.inf))
        self.limits = Limits(limited, self.least[limited], self.most[limited])
        self.least_on_attack = self.least
        if self.least.any():
            useful = np.where(self.hazards.log_loss > -np.inf, room_above_minimum(hazards.curves), 0.0)
            self.least_on_attack = np.maximum(
                self.least - reduce_groups(np.add, useful, hazards.offsets), 0.0
            )
        if self.problem.budget is None:
            self.spare = self.usable = math.inf
            self.unavoidable_loss += (self.problem.price or 0.0) * self.committed
        else:
            self.spare = max(self.problem.budget - self.committed - float(self.limits.least.sum()), 0.0)
            self.usable = max(self.spare - ROUNDING_ROOM * self.spare - 2e-15 * self.problem.budget, 0.0)

    @property
    def unprotected_loss(self) -> float:
        attack = self.problem.attack_probability * self.survey.largest_value.max()
        return float(attack + self.hazard_loss.sum())
