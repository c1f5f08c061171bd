"""The limits on money in each period."""

import math

import numpy as np

from distsolve.methods.coupled.city.assessing import Adjustment
from distsolve.model.arrays import Floats
from distsolve.model.problem import Instance
from distsolve.numerics.ranges import TINY

UNUSED = 5e-14  # of each budget is left alone, so that no order of summing exceeds it
EVEN_PART = 0.1  # of the first spends is spread evenly, so that every open period has some
MOST_SCALING = 1e-3  # a period that is further over its budget passes money on, and does not shrink the rest


class Budgets:
    """Limit k is `limit[k] >= sums[k] @ spending`. Under a price there are none."""

    def __init__(self, problem: Instance) -> None:
        self.each, self.priced = problem.period_budgets, problem.budget is None
        self.carried = problem.periods is not None and problem.periods.carry_over
        count = len(self.each)
        self.sums = np.tri(count) if self.carried else np.eye(count)
        self.limit = np.cumsum(self.each) if self.carried else self.each
        self.total, self.open = float(self.each.sum()), self.limit > 0
        self.applies = self.open & (not self.priced)
        self.timing = self.open / max(self.open.sum(), 1)
        self.shares = np.full(count, 1 / count)  # by which the periods' prices are averaged
        if 0 < self.total < math.inf:
            self.shares = self.each / self.total
            self.timing = EVEN_PART * self.timing + (1 - EVEN_PART) * self.each / self.total

    def raised(self, price: Floats, excess: Floats) -> Floats:
        """The prices, each raised by its excess. With carry-over, none may exceed an earlier one."""
        price = price + np.maximum(excess, 0.0)
        return np.maximum.accumulate(price[::-1])[::-1] if self.carried else price

    def fit(self, spent: Floats, bound: Floats) -> Adjustment:
        """What brings this spending within every limit. Minimums bind that part of it."""
        unchanged = np.zeros((0, 0))
        if self.priced or (self.sums @ spent <= self.limit * (1 - UNUSED)).all():
            return Adjustment(1.0, unchanged)
        free, limit = np.maximum(spent - bound, 0.0), self.limit * (1 - UNUSED)
        overall = min(max(self.total * (1 - UNUSED) - bound.sum(), 0.0) / max(free.sum(), TINY), 1.0)
        with np.errstate(over="ignore"):
            each = float(
                ((limit - self.sums @ bound) / np.maximum(self.sums @ free, TINY))[self.open].min(initial=1.0)
            )
        if each >= max(overall * (1 - MOST_SCALING), 0.0) or len(spent) == 1:
            return Adjustment(max(each, 0.0), unchanged)
        spent = bound + overall * free
        if self.carried:
            allowed = np.diff(np.minimum(np.cumsum(spent), limit), prepend=0.0)
        else:
            allowed = np.maximum(limit, 0.0)
        over, room = np.maximum(spent - allowed, 0.0), np.maximum(allowed - spent, 0.0)
        if not room.any():
            return Adjustment(float(overall), unchanged)
        moved = np.divide(over, spent, out=np.zeros(len(spent)), where=spent > 0)
        kept = np.divide(np.minimum(allowed, spent), spent, out=np.ones(len(spent)), where=spent > 0)
        return Adjustment(float(overall), np.diag(kept) + np.outer(room / room.sum(), moved))
