"""The master problem: from the cuts so far, how deep each city should go, and what that depth is worth."""

import math
from typing import NamedTuple

import numpy as np

from distsolve.decomposition.ledger import Ledger, log_of
from distsolve.decomposition.shard import CitySurvey
from distsolve.kernels.costs import BARE_CAP, CAP_WEIGHT
from distsolve.kernels.country import Country
from distsolve.kernels.cover_bits import STRIDE, CoverBits, byte_counts, unset_bits
from distsolve.kernels.elementary import STEEPEST
from distsolve.kernels.hazards import Limits
from distsolve.kernels.master import Terms, set_bits, solve_master
from distsolve.kernels.pool import KNOTS, VERTICES, Pool, learn
from distsolve.kernels.system import ROW_FIELDS, Rows, System, matrix_for
from distsolve.model.arrays import Coverage, Floats

DENSE_OPTIONS = 400  # with more country options, the Newton system is sparse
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
    cities, growth = len(survey.top), np.where(survey.growth < np.inf, survey.growth, 0.0)
    pool = Pool(
        survey.first_weight.copy(),
        survey.deepest.copy(),
        growth,
        growth.copy(),
        np.isnan(survey.sketch[:, 0]).astype(np.int64),
        np.zeros(cities, np.int64),
        np.zeros((cities, KNOTS, 4)),
        np.zeros(cities, np.int64),
        np.empty((cities, VERTICES, 3)),
    )
    learn(pool, _NO_CUTS, 0.0, np.array(survey.sketch))
    return pool


def _empty_system(options: int, cities: int) -> System:
    covered, coupling, diagonal, drift = np.zeros((4, options))
    matrix = matrix_for(options if options <= DENSE_OPTIONS else 0)
    return System(
        Rows(*np.zeros((ROW_FIELDS, options + cities + STRIDE))[:, : options + cities]),
        options,
        covered,
        coupling,
        diagonal,
        drift,
        matrix,
    )


def _bits_of(coverage: Coverage, options: int) -> CoverBits:
    cities = len(coverage.offsets) - 1
    bits = unset_bits(coverage, *byte_counts(cities, options))
    set_bits(bits, np.arange(cities if options else 0, dtype=np.int32), options)
    return bits


class Master:
    def __init__(self, ledger: Ledger, pool: Pool) -> None:
        self.ledger, self.pool = ledger, pool
        options, limits = ledger.options, ledger.limits
        unit = self._units()
        # At a limit of zero any high price would do. A speck of room finds the least, the true one.
        speck = 1e-13 * unit
        self._budget = max(ledger.usable, float(speck[ledger.top_city]))
        self._ample = self._budget + float(limits.least.sum() + unit[ledger.top_city])
        cheapest = float(min(unit.min(), options.scale.min(initial=np.inf)))
        self._dearest = float(ledger.hazards.threshold.max(initial=ledger.log_attack - math.log(cheapest)))
        self._log_faintest = math.log(1e-11 * cheapest)
        # The more options, the more kinks each step crosses, and the gentler the first ramps should be.
        self._least_reach = min(max(1e-3, 1e-5 * len(options.scale)), 0.3)
        self._sparse = None
        self._system = _empty_system(len(options.scale), len(unit))
        if len(options.scale) > DENSE_OPTIONS:
            from distsolve.decomposition.sparse import SparseSolver

            self._sparse = SparseSolver(ledger.cover, self._system)
        self._country = Country(
            options,
            ledger.cover,
            _bits_of(ledger.country.coverage, len(options.scale) if self._sparse is None else 0),
            np.empty(len(unit) + 1, np.int64),
            pool,
            unit,
            ledger.hazards,
            Limits(limits.city, limits.least, np.maximum(limits.most, speck[limits.city])),
            np.zeros(len(limits.city)),
            np.zeros(len(limits.city)),
            np.zeros(len(limits.city)),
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
        ledger, country, rows = self.ledger, self._country, self._system.rows
        options, limited = len(ledger.options.scale), ledger.limits.city
        option_spend = np.zeros(options)
        if not ledger.attacked:
            nothing = np.zeros(len(ledger.headroom))
            log_price = log_of(ledger.problem.price or 1.0)
            return Proposal(
                nothing, nothing, country.log_markup, option_spend, option_spend, log_price, True, True
            )
        budget = self._budget if self._budget < math.inf else math.nan
        terms = Terms(
            ledger.log_attack,
            budget,
            0.05 * tol,
            1e3 / tol * self._ample,
            self._log_faintest,
            self._dearest,
            self._least_reach,
            accuracy,
        )
        solved = solve_master(
            country, self._system, ledger.headroom, terms, self._depth, max(reach, self._reach), option_spend
        )
        if self._sparse is not None:
            self._sparse.raise_failure()
        self._depth, self._reach, self.steps = solved.depth, self._least_reach, self.steps + solved.steps
        log_pull = ledger.log_attack - solved.depth - country.log_price[0]
        weight = rows.weight[options:] * math.exp(min(log_pull - self._log_faintest, 0.0))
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

    def restore_pool(self, knots: Floats, knot_count: np.ndarray) -> None:
        self.pool.knots[...], self.pool.knot_count[...], self.pool.vertex_count[...] = knots, knot_count, 0
        self.learn(_NO_CUTS, 0.0)

    def warm_start(self) -> dict[str, np.ndarray]:
        """Views of all that the next solve starts from, besides the pool."""
        rows, country = self._system.rows, self._country
        return {
            "demand": rows.demand,
            "level": rows.level,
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
