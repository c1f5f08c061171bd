"""The master problem: from the cuts so far, how deep each city should go, and what that depth is worth."""

import math
from typing import NamedTuple

import numpy as np

from distsolve.methods.curves import log_of
from distsolve.methods.cuts.lagrangian.system import System, zero_rows
from distsolve.methods.cuts.master.price_search import (
    MOST_LEVEL,
    MasterSolution,
    PriceSearch,
    set_cover_bits,
    solve_master,
)
from distsolve.methods.cuts.master.responses import MasterModel
from distsolve.methods.cuts.master.spline import CutPool
from distsolve.methods.cuts.presolve import Presolved
from distsolve.methods.cuts.reach import too_cheap, too_deep
from distsolve.methods.shards import Halted, never
from distsolve.model.arrays import Coverage, Floats
from distsolve.numerics.bit_matrix import BitMatrix, byte_counts, unset_bits
from distsolve.numerics.dense import matrix_for
from distsolve.numerics.polling import Poller, Watch
from distsolve.numerics.ranges import LARGEST_EXPONENT

DENSE_OPTIONS = 400  # with more country options, a sparse factorisation of the Newton system is faster
FIRST_DEPTH = 0.5  # a guess, which the first price search corrects
RETARGET_DISTANCE = 0.1  # the warm-start distance from the solution of a neighbouring problem
# The more options, the more kinks each step crosses, and the gentler the first penalty should be.
LEAST_MASTER_DISTANCE, DISTANCE_PER_OPTION = 1e-3, 1e-5
BUDGET_MARGIN = 0.05  # of tol, in levels: room for the cities' plans to cost a little more than predicted
SATURATING = 1e3  # over tol, times all the money: a multiplier at which that money buys a thousandth of tol
SATURATED = 1e4  # times all the money: a multiplier at which a price of zero is worth trying
FULL_ACCURACY = 0.04  # of tol: the master is solved more closely only when rounds bring no progress
LEAST_PRICE_STRIDE = 1.0  # in log-price: a price that is as good as zero need be no more exact
MOST_PRICE_STRIDE = 5.0  # after a longer one, the last solution may be too far away to start from
MOST_RESTARTS, RESTART_EASING = 3, 10.0  # three such easings use up the margin in SATURATING
RESTART_ACCURACY = 1e-7  # close to a floor, a rough solution is a bad start for the next stride
MOST_PRICED_DEPTH = 3000.0  # a loss over a price and a marginal cost, all doubles, has a smaller logarithm
# Of a typical multiplier. At a limit of zero any high price would do; this finds the least.
LEAST_ROOM = 1e-13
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


class MasterStart(NamedTuple):
    """All that the master's next solve starts from, besides the pool."""

    demand: Floats
    level: Floats
    multiplier: Floats
    log_price_ratio: Floats
    log_price: Floats
    depth: Floats  # of no dimensions


def _empty_system(options: int, cities: int, watch: Watch) -> System:
    covered, coupling, diagonal, sensitivity = np.zeros((4, options))
    matrix = matrix_for(options if options <= DENSE_OPTIONS else 0)
    return System(
        zero_rows(options + cities), options, covered, coupling, diagonal, sensitivity, matrix, watch
    )


def _bits_of(coverage: Coverage, options: int) -> BitMatrix:
    cities = len(coverage.offsets) - 1
    bits = unset_bits(coverage.offsets, coverage.options, *byte_counts(cities, options))
    set_cover_bits(bits, np.arange(cities if options else 0, dtype=np.int32), options)
    return bits


class Master:
    def __init__(self, presolved: Presolved, pool: CutPool) -> None:
        self.presolved, self.pool = presolved, pool
        options, limits, unit = presolved.options, presolved.limits, self._units()
        count, least_room = len(options.scale), LEAST_ROOM * unit
        self._budget = max(presolved.usable, float(least_room[presolved.top_city]))
        self._all_money = self._budget + float(limits.least.sum() + unit[presolved.top_city])
        cheapest = float(min(unit.min(), options.scale.min(initial=np.inf)))
        first_price = presolved.log_attack - math.log(cheapest)
        self._most_log_price = float(presolved.hazards.threshold.max(initial=first_price))
        self._log_least_gradient = math.log(LEAST_GRADIENT * cheapest)
        self._least_distance = max(LEAST_MASTER_DISTANCE, DISTANCE_PER_OPTION * count)
        self._poller = Poller()
        self._system, self._sparse = _empty_system(count, len(unit), self._poller.watch), None
        if count > DENSE_OPTIONS:
            from distsolve.methods.cuts.master.sparse import SparseSolver

            self._sparse = SparseSolver(presolved.cover, self._system)
        self._model = MasterModel(
            options=options,
            cover=presolved.cover,
            bits=_bits_of(presolved.country.coverage, count if self._sparse is None else 0),
            indices=np.empty(len(unit) + 1, np.int64),
            pool=pool,
            unit=unit,
            hazards=presolved.hazards,
            limits=limits._replace(most=np.maximum(limits.most, least_room[limits.city])),
            log_price_ratio=np.zeros(len(limits.city)),
            limited_spend=np.zeros(len(limits.city)),
            limited_slope=np.zeros(len(limits.city)),
            spend=np.zeros(len(unit)),
            log_price=np.array([self._first_log_price()]),
            sparse_solver=0 if self._sparse is None else self._sparse.address,
        )
        self._depth, self._distance, self.steps = FIRST_DEPTH, 1.0, 0

    def propose(self, tol: float, accuracy: float, distance: float, halted: Halted = never) -> Proposal:
        """Solve the master problem, whose last solution is about `distance` away."""
        presolved, model, rows = self.presolved, self._model, self._system.rows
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
            solved = self._solve_at_price(
                search, min(tol, accuracy / FULL_ACCURACY), distance, option_spend, halted
            )
        else:
            solved = self._solve(search, distance, option_spend, halted)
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

    def _solve(
        self, search: PriceSearch, distance: float, option_spend: Floats, halted: Halted
    ) -> MasterSolution:
        distance = max(distance, self._distance)
        if self._sparse is not None:
            self._sparse.halted = halted
        arguments = self._model, self._system, self.presolved.headroom, search, self._depth, distance
        solved = self._poller.run(halted, solve_master, *arguments, option_spend)
        if self._sparse is not None:
            self._sparse.raise_failure()
        self._depth, self._distance = solved.depth, self._least_distance
        self.steps += solved.steps
        return solved

    def _solve_at_price(
        self, search: PriceSearch, tol: float, distance: float, option_spend: Floats, halted: Halted
    ) -> MasterSolution:
        """Come down to the problem's price in strides, and stop short where money is as good as free.

        Against caps and floors a lower price buys nothing more, and its multipliers would drown the spends.
        """
        model, presolved = self._model, self.presolved
        typical = float(max(model.unit.max(), presolved.options.scale.max(initial=0.0)))

        def price_at(leverage: float) -> float:
            """The log-price at which one more level is worth this many times the money in play."""
            money = typical + float(model.spend.sum() + model.limited_spend.sum() + option_spend.sum())
            return max(presolved.log_price, presolved.log_attack - self._depth - math.log(leverage * money))

        free, restarts = SATURATING / tol, 0
        log_price = price_at(free)
        if log_price > presolved.log_price:
            log_price = max(
                log_price, (model.log_price[0] if self.steps else price_at(1.0)) - MOST_PRICE_STRIDE
            )
        while True:
            distance = max(distance, min(abs(log_price - model.log_price[0]), 1.0))
            model.log_price[0] = log_price
            solved = self._solve(search, distance, option_spend, halted)
            if not (abs(solved.depth) < MOST_PRICED_DEPTH and solved.multiplier < math.inf):
                # It diverged. Start cold, solve more closely, and stop sooner.
                if (restarts := restarts + 1) > MOST_RESTARTS:
                    raise too_cheap(presolved)
                for values in (
                    *self._system.rows,
                    model.log_price_ratio,
                    model.spend,
                    model.limited_spend,
                    option_spend,
                ):
                    values[:] = 0.0
                self._depth, free, distance = FIRST_DEPTH, free / RESTART_EASING, 1.0
                search = search._replace(accuracy=min(search.accuracy, RESTART_ACCURACY))
                self._system.sensitivity[:], log_price = 0.0, price_at(1.0)
                continue
            lower = price_at(free)
            near = lower > presolved.log_price and lower > log_price - LEAST_PRICE_STRIDE
            if log_price == presolved.log_price or near or halted():
                return solved
            log_price = max(lower, log_price - MOST_PRICE_STRIDE)

    def warm_start(self) -> MasterStart:
        """Views of the master's own arrays."""
        rows, model = self._system.rows, self._model
        return MasterStart(
            rows.demand,
            rows.level,
            rows.multiplier,
            model.log_price_ratio,
            model.log_price,
            np.array(self._depth),
        )

    def start_from(self, start: MasterStart) -> None:
        pairs = list(zip(self.warm_start(), start, strict=True))
        if all(own.shape == given.shape for own, given in pairs):
            for own, given in pairs:
                own[...] = given
            if self.presolved.problem.budget is None:
                self._model.log_price[0] = self._first_log_price()
            self._depth, self._distance = float(start.depth), RETARGET_DISTANCE

    def _units(self) -> Floats:
        """A typical multiplier for each city, and for options that cannot be bought, to scale penalties."""
        options, first = self.presolved.options, self.pool.first_multiplier
        fixed = options.rules["bare_cap"] == 0 if len(options.rules) else np.zeros(len(options.scale), bool)
        known = np.concatenate([first[first < np.inf], options.scale[~fixed]])
        typical = float(known.mean()) if len(known) else 1.0
        if fixed.any():
            options.scale[fixed] = options.rules["cap_multiplier"][fixed] = typical
        return np.where(first < np.inf, first, typical)

    def _first_log_price(self) -> float:
        if self.presolved.problem.budget is None:
            return log_of(self.presolved.problem.price or 0.0)
        return self.presolved.log_attack - FIRST_DEPTH - math.log(self._all_money)
