"""The variables that say when each project is built, and the rows for groups, budgets and cities' limits."""

from collections import defaultdict
from itertools import accumulate, pairwise

import numpy as np

from bench.projects.candidates import Candidates
from bench.projects.forms import Form
from bench.projects.programme import Linear, Writer, combined, minus, summed
from distsolve.model.arrays import Floats
from distsolve.model.problem import Instance
from distsolve.model.projects import Schedule


class Spending:
    """A project gets variables only when they are asked for, so one that is never worth building has none."""

    def __init__(self, problem: Instance, candidates: Candidates, form: Form, writer: Writer) -> None:
        self._problem, self._all, self._form, self._writer = problem, candidates, form, writer
        self.periods = len(problem.period_weights)
        self._standing: dict[int, list[Linear]] = {}
        self._builds: list[tuple[int, int, Linear]] = []  # a project, a period, and whether it is built then
        cost = candidates.cost
        self._money = 1.0 if (cost == cost.round()).all() else float(cost.mean())  # whole costs help a solver

    def standing(self, project: int, period: int) -> Linear:
        """Whether it has been built by then."""
        if project not in self._standing:
            variables = [self._writer.variable(integer=True) for _ in range(self.periods)]
            if self._form.cumulative:
                for earlier, later in pairwise(variables):
                    self._writer.at_most(earlier, later)
                standing, built = variables, list(map(minus, variables, [{}, *variables]))
            else:
                standing, built = list(accumulate(variables, lambda so_far, new: so_far | new)), variables
            self._standing[project] = standing
            self._builds += [(project, when, each) for when, each in enumerate(built)]
        return self._standing[project][period]

    def copy_of(self, project: int) -> Linear:
        """Another way to build it in the only period. The caller sees that its group has at most one."""
        self._builds.append((project, 0, built := self._writer.variable(integer=True)))
        return built

    def add_rows(self) -> None:
        # A project that does no good may still be needed to reach a min_spend.
        for project in sorted({*np.flatnonzero(self._all.guaranteed)} - {each[0] for each in self._builds}):
            self.standing(project, 0)
        self._add_groups()
        by_period, by_city = defaultdict(list), defaultdict(list)
        for project, period, built in self._builds:
            for bills in by_period[period], by_city[self._all.city[project]]:
                bills.append((self._all.cost[project] / self._money, built))
        self._add_budgets([combined(by_period[period]) for period in range(self.periods)])
        country = self._problem.country
        for city, (least, most) in enumerate(
            zip(country.city_min_spend, country.city_max_spend, strict=True)
        ):
            if least or most < np.inf:
                self._writer.between(
                    least / self._money or -np.inf, combined(by_city[city]), most / self._money
                )

    def schedule(self, x: Floats) -> Schedule:
        schedule = np.full(len(self._all.cost), self.periods, np.int8)
        for project, period, built in self._builds:
            if sum(coefficient * x[column] for column, coefficient in built.items()) > 0.5:
                schedule[project] = period
        return schedule

    def _add_groups(self) -> None:
        for choice in self._all.choices(self._standing):
            if len(ever := summed(self._standing[project][-1] for project in choice)) > 1:
                self._writer.between(-np.inf, ever, 1)

    def _add_budgets(self, spent: list[Linear]) -> None:
        periods, budgets = self._problem.periods, self._problem.period_budgets / self._money
        earlier: Linear = {}
        for now, budget, so_far in zip(spent, budgets, np.cumsum(budgets), strict=True):
            if periods is None or not periods.carry_over:
                self._writer.between(-np.inf, now, budget)
            elif self._form.carried:
                unspent = self._writer.variable(upper=so_far)
                self._writer.between(-np.inf, minus(now | unspent, earlier), budget)
                earlier = unspent
            else:
                earlier = summed([earlier, now])
                self._writer.between(-np.inf, earlier, so_far)
