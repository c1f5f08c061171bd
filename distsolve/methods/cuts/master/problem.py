"""The master problem: from the cuts so far, how deep each city should go, and what that depth is worth."""

import math
from typing import NamedTuple

import numpy as np

from distsolve.methods.curves import log_of
from distsolve.methods.cuts.master.building import LEAST_ROOM
from distsolve.methods.cuts.master.low_prices import solve_at_price
from distsolve.methods.cuts.master.pool import add_cuts
from distsolve.methods.cuts.master.price_search import MOST_LEVEL, PriceSearch
from distsolve.methods.cuts.master.spline import CutPool
from distsolve.methods.cuts.master.state import FIRST_DEPTH, MasterStart, MasterState
from distsolve.methods.cuts.presolve import Presolved
from distsolve.methods.cuts.reach import too_deep
from distsolve.methods.cuts.records import Cuts
from distsolve.methods.shards import Halted, never
from distsolve.model.arrays import Floats
from distsolve.numerics.ranges import LARGEST_EXPONENT

# The more options, the more kinks each step crosses, and the gentler the first penalty should be.
LEAST_MASTER_DISTANCE, DISTANCE_PER_OPTION = 1e-3, 1e-5
BUDGET_MARGIN = 0.05  # of tol, in levels: room for the cities' plans to cost a little more than predicted
SATURATING = 1e3  # over tol, times all the money: a multiplier at which that money buys a thousandth of tol
SATURATED = 1e4  # times all the money: a multiplier at which a price of zero is worth trying
FULL_ACCURACY = 0.04  # of tol: the master is solved more closely only when rounds bring no progress
LEAST_GRADIENT = 1e-11  # of the cheapest marginal cost: less buys nothing either, and would drown in rounding


class Proposal(NamedTuple):
    depth: Floats  # per city
    multiplier: Floats  # per city, in its own money
    log_price_ratio: Floats  # per limited city: the log of its price over the budget's
    option_spend: Floats
    option_multiplier: Floats
    log_price: float
    funds_hazards: bool
    saturated: bool  # more money buys next to nothing against the attack


class Master:
    def __init__(self, presolved: Presolved, pool: CutPool) -> None:
        self.presolved, self.state = presolved, MasterState(presolved, pool)
        self._waiting: list[tuple[Cuts, float]] = []
        options, unit = presolved.options, self.state.model.unit
        top_unit = float(unit[presolved.top_city])
        self._budget = max(presolved.usable, LEAST_ROOM * top_unit)
        self._all_money = self._budget + (presolved.least_in_all + top_unit)
        cheapest = float(min(unit.min(), options.scale.min(initial=np.inf)))
        first_price = presolved.log_attack - math.log(cheapest)
        self._most_log_price = float(presolved.hazards.costs.threshold.max(initial=first_price))
        self._log_least_gradient = math.log(LEAST_GRADIENT * cheapest)
        self._least_distance = max(LEAST_MASTER_DISTANCE, DISTANCE_PER_OPTION * len(options.scale))
        self.state.model.log_price[0] = self._first_log_price()

    def add_cuts(self, cuts: Cuts, accuracy: float) -> None:
        """They wait until the pool is needed, which after a last round it seldom is."""
        self._waiting.append((cuts, accuracy))

    def updated_pool(self) -> CutPool:
        while self._waiting:
            add_cuts(self.state.model.pool, *self._waiting.pop(0))
        return self.state.model.pool

    def propose(self, tol: float, accuracy: float, distance: float, halted: Halted = never) -> Proposal:
        """Solve the master problem, whose last solution is about `distance` away."""
        self.updated_pool()
        presolved, model, rows = self.presolved, self.state.model, self.state.system.rows
        options, limited = len(presolved.options.scale), presolved.limits.city
        option_spend = np.zeros(options)
        if not presolved.attacked:
            nothing, log_price = np.zeros(len(presolved.headroom)), log_of(presolved.problem.price or 1.0)
            return Proposal(
                nothing, nothing, model.log_price_ratio, option_spend, option_spend, log_price, True, True
            )
        search = PriceSearch(
            log_attack=presolved.log_attack,
            budget=self._budget if self._budget < math.inf else math.nan,
            margin=BUDGET_MARGIN * tol,
            saturating_multiplier=SATURATING / tol * self._all_money,
            log_least_gradient=self._log_least_gradient,
            most_log_price=self._most_log_price,
            least_distance=self._least_distance,
            accuracy=accuracy,
        )
        if presolved.problem.budget is None:
            free = SATURATING / min(tol, accuracy / FULL_ACCURACY)
            solved = solve_at_price(self.state, presolved, search, free, distance, option_spend, halted)
        else:
            solved = self.state.solve(search, distance, option_spend, halted)
            if solved.depth > MOST_LEVEL:
                raise too_deep(presolved, MOST_LEVEL)
        log_gradient = presolved.log_attack - solved.depth - model.log_price[0]
        multiplier = rows.multiplier[options:] * math.exp(min(log_gradient - self._log_least_gradient, 0.0))
        if len(limited):
            multiplier[limited] /= np.exp(np.minimum(model.log_price_ratio, LARGEST_EXPONENT))
        return Proposal(
            depth=rows.level[options:].copy(),
            multiplier=multiplier,
            log_price_ratio=model.log_price_ratio.copy(),
            option_spend=option_spend,
            option_multiplier=rows.multiplier[:options].copy(),
            log_price=float(model.log_price[0]),
            funds_hazards=solved.hazard_spend > 0 or len(limited) > 0,
            saturated=solved.multiplier > SATURATED * self._all_money,
        )

    def start_from(self, start: MasterStart) -> None:
        self.state.start_from(start)
        if self.presolved.problem.budget is None:
            self.state.model.log_price[0] = self._first_log_price()

    def _first_log_price(self) -> float:
        if self.presolved.problem.budget is None:
            return log_of(self.presolved.problem.price or 0.0)
        return self.presolved.log_attack - FIRST_DEPTH - math.log(self._all_money)
