"""The master problem: from the cuts so far, how deep each city should go, and what that depth is worth."""

import math
from typing import NamedTuple

import numpy as np

from distsolve.decomposition.ledger import Ledger, log_of
from distsolve.decomposition.shard import CitySurvey
from distsolve.kernels.costs import BARE_CAP, CAP_WEIGHT
from distsolve.kernels.country import Country
from distsolve.kernels.elementary import STEEPEST
from distsolve.kernels.hazards import Limits
from distsolve.kernels.master import Terms, solve_master
from distsolve.kernels.pool import KNOTS, VERTICES, Pool, learn
from distsolve.model.arrays import Floats

_NO_CUTS, _NO_SKETCH = np.zeros((0, 2, 4)), np.zeros((0, 4))


class Proposal(NamedTuple):
    depth: Floats  # per city
    weight: Floats  # per city, in its own money
    log_markup: Floats  # per limited city: the log of its price over the budget's
    option_spend: Floats
    option_weight: Floats
    log_price: float
    funds_hazards: bool
    saturated: bool  # more money buys next to nothing against the attack


def first_pool(survey: CitySurvey) -> Pool:
    cities = len(survey.top)
    pool = Pool(
        survey.first_weight.copy(),
        survey.deepest.copy(),
        np.where(survey.growth < np.inf, survey.growth, 0.0),
        np.isnan(survey.sketch[:, 0]).astype(np.int64),
        np.zeros(cities, np.int64),
        np.zeros((cities, KNOTS, 4)),
        np.zeros(cities, np.int64),
        np.zeros((cities, VERTICES, 3)),
    )
    learn(pool, _NO_CUTS, 0.0, np.array(survey.sketch))
    return pool


class Master:
    def __init__(self, ledger: Ledger, pool: Pool) -> None:
        self.ledger, self.pool = ledger, pool
        options, limits = ledger.options, ledger.limits
        unit = self._units()
        # At a limit of zero, any high enough price would do. A speck of room finds the least, which is the true one.
        speck = 1e-13 * unit
        self._budget = max(ledger.spare, float(speck[ledger.top_city]))
        self._ample = self._budget + float(limits.least.sum() + unit[ledger.top_city])
        cheapest = float(min(unit.min(), options.scale.min(initial=np.inf)))
        self._dearest = float(ledger.hazards.threshold.max(initial=ledger.log_attack - math.log(cheapest)))
        self._sparse = None
        if len(options.scale) > 0 and len(ledger.system.matrix) == 0:
            from distsolve.decomposition.sparse import SparseSolver

            self._sparse = SparseSolver(ledger.system)
        self._country = Country(
            options,
            pool,
            unit,
            ledger.hazards,
            Limits(limits.city, limits.least, np.maximum(limits.most, speck[limits.city])),
            *np.zeros((3, len(limits.city))),
            np.zeros(len(unit)),
            np.array([self._first_log_price()]),
            0 if self._sparse is None else self._sparse.address,
        )
        self._depth, self._reach, self.steps = 0.5, 1.0, 0

    def _units(self) -> Floats:
        """A typical weight for each city, and for options that cannot be bought, to set their ramps by."""
        options, first = self.ledger.options, self.pool.first_weight
        fixed = options.rules[:, BARE_CAP] == 0 if len(options.rules) else np.zeros(len(options.scale), bool)
        known = np.concatenate([first[first < np.inf], options.scale[~fixed]])
        typical = float(known.mean()) if len(known) else 1.0
        if fixed.any():
            options.scale[fixed] = options.rules[fixed, CAP_WEIGHT] = typical
        return np.where(first < np.inf, first, typical)

    def _first_log_price(self) -> float:
        if self.ledger.problem.budget is None:
            return log_of(self.ledger.problem.price or 0.0)
        return self.ledger.log_attack - 0.5 - math.log(self._ample)

    def learn(self, cuts: Floats, accuracy: float) -> None:
        learn(self.pool, cuts, accuracy, _NO_SKETCH)

    def propose(self, tol: float, accuracy: float, reach: float) -> Proposal:
        ledger, country, rows = self.ledger, self._country, self.ledger.system.rows
        options, limited = len(ledger.options.scale), ledger.limits.city
        option_spend = np.zeros(options)
        if not ledger.attacked:
            nothing = np.zeros(len(ledger.headroom))
            log_price = log_of(ledger.problem.price or 1.0)
            return Proposal(
                nothing, nothing, country.log_markup, option_spend, option_spend, log_price, True, True
            )
        budget = self._budget if self._budget < math.inf else math.nan
        terms = Terms(ledger.log_attack, budget, 0.05 * tol, 1e3 / tol * self._ample, self._dearest, accuracy)
        solved = solve_master(
            country, ledger.system, ledger.headroom, terms, self._depth, max(reach, self._reach), option_spend
        )
        if self._sparse is not None:
            self._sparse.raise_failure()
        self._depth, self._reach, self.steps = solved.depth, 1e-3, self.steps + solved.steps
        weight = rows.weight[options:].copy()
        weight[limited] /= np.exp(np.minimum(country.log_markup, STEEPEST))
        return Proposal(
            rows.level[options:].copy(),
            weight,
            country.log_markup.copy(),
            option_spend,
            rows.weight[:options].copy(),
            float(country.log_price[0]),
            solved.hazard_spend > 0 or len(limited) > 0,
            solved.weight > 1e4 * self._ample,
        )

    def warm_start(self) -> dict[str, np.ndarray]:
        """Views of all that the next solve starts from, besides the pool."""
        rows, country = self.ledger.system.rows, self._country
        return {
            "demand": rows.demand,
            "weight": rows.weight,
            "log_markup": country.log_markup,
            "log_price": country.log_price,
            "depth": np.array(self._depth),
        }

    def start_from(self, start: dict[str, np.ndarray]) -> None:
        mine = self.warm_start()
        if all(mine[name].shape == start[name].shape for name in mine):
            for name in mine:
                mine[name][...] = start[name]
            if self.ledger.problem.budget is None:
                mine["log_price"][0] = self._first_log_price()
            self._depth, self._reach = float(start["depth"]), 0.1
