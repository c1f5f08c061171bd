"""Bounding a node when curves can be bought too: each plan that is solved leaves a tangent for the others."""

import math

import numpy as np

from distsolve.methods.coupled.city.postsolve import Described
from distsolve.methods.coupled.tables import ProtectionRows, absolute
from distsolve.methods.interface import Outcome
from distsolve.methods.projects.appraisal import appraise
from distsolve.methods.projects.bounding import Bounder, Incumbent
from distsolve.methods.projects.branching import on_anything, on_dearest, on_mixture
from distsolve.methods.projects.curves.fixed import FixedProjects
from distsolve.methods.projects.curves.layers import Amounts
from distsolve.methods.projects.curves.tangents import Multipliers, tangent_of
from distsolve.methods.projects.filling import Filler
from distsolve.methods.projects.lagrangian import Box, Column
from distsolve.methods.projects.pricing import Relaxed
from distsolve.methods.projects.tree import Node, Statement, Tangent
from distsolve.model.arrays import Floats
from distsolve.model.projects import Schedule

SOLVE_PASSES = 40  # about the work of solving for the curves
NEAREST = 4  # tangents that are tried in a node, beside its parent's
NODE_SOLVES = 4  # at most, and only while each improves the bound
MOST_CHANGES = 50  # a plan that differs from its tangent's in more projects is too wild a guess to solve
LONGER, SHORTER = 1.5, 0.4  # on the part of the changes that the descent makes, after a gain and after none
SLIGHT = 0.3  # of the allowed gap: what a tangent may lose under its own plan, to be better under others
LEAST_GAIN = 0.01  # of the gap, to count as one
POOL_NUMBERS = 2**27  # older tangents are forgotten beyond 1 GB, unless a node rests on them
FILL_STATES, FILL_SLACK = (
    100_000,
    0.1,
)  # for a knapsack that only seeks a plan; the second is of the allowed gap


class BesideCurves(Bounder):
    _best: tuple[FixedProjects, list[Described]] | None = None
    _step = 1.0

    def try_plan(self, plan: Schedule, point: Floats | None = None) -> Tangent:
        """`point` holds the periods' prices at which the plan was found."""
        lagrangian = self.lagrangian
        lagrangian.work += SOLVE_PASSES * lagrangian.pass_work
        fixed = FixedProjects(self.catalogue, lagrangian.courier, plan)
        parts = fixed.solve(self.settings)
        scored, certificate = fixed.final.plan, fixed.final.certificate
        objective = math.exp(scored.log_objective)
        if self._offer(Incumbent(plan, objective, math.exp(scored.log_attack_loss), None)):
            self._best = fixed, parts
        weights = np.concatenate([part.plan.weights for part in parts if part.plan is not None])
        price = self.catalogue.problem.price
        money = np.array([price]) if price else absolute(certificate.price, certificate.log_unit)
        if point is not None and not price:  # where projects take nearly all the money, they set its price
            higher = np.maximum(money, point)
            if (higher - money) @ fixed.left.period_budgets <= SLIGHT * self.allowed(objective):
                money = higher
        multipliers = Multipliers(
            _stocks(parts, "tangent_stock", fixed.final.option_stocks(certificate.options)),
            absolute(weights.reshape(len(weights), -1), certificate.log_unit),
            math.exp(certificate.log_scale),
            certificate.scenario_weight,
            money,
            absolute(np.concatenate([part.rows.shift for part in parts]), certificate.log_unit),
        )
        tangent = self.pool[plan.tobytes()] = tangent_of(lagrangian, plan, multipliers, fixed.left, objective)
        while len(self.pool) > max(POOL_NUMBERS // tangent.weights.size, 1):
            del self.pool[next(iter(self.pool))]
        return tangent

    def conclude(self, root: Node) -> Outcome:
        assert self._best is not None and self.incumbent is not None
        fixed, parts = self._best
        outcome = fixed.final.outcome(parts, math.nan)
        spends = _stocks(parts, "spend", fixed.final.plan.options.T)
        projects = appraise(self.lagrangian, self.incumbent.plan, spends)[1]
        return outcome._replace(tables=outcome.tables | {"projects": projects})

    def _bound(self, node: Node, box: Box) -> None:
        if node.parent is None and self.incumbent is not None and self._descend(node, box):
            return
        tried = [self._best_of(node, box, self._nearest(node, box))]
        for _ in range(NODE_SOLVES):
            if node.own >= self.cutoff or self.halted() or (plan := self._next_plan(*tried[-1])) is None:
                break
            tangent = self.pool.get(plan.tobytes()) or self.try_plan(
                plan, tried[-1][0].best.offer.prices.money
            )
            if any(tangent is earlier for _, earlier in tried):
                break
            tried.append(self._best_of(node, box, [tangent]))
            if tried[-1][0].best.bound < node.own:
                break
        if node.own < self.cutoff:
            node.split = self._split(box, sorted(tried, key=lambda pair: -pair[0].best.bound))

    def _split(self, box: Box, tried: list[tuple[Relaxed, Tangent]]) -> Statement | None:
        """A project that a tangent wants changed from its own plan, since that is where it errs."""
        for relaxed, tangent in tried:
            plan = relaxed.mixture[0][1].plan
            if split := on_dearest(
                self.catalogue, box.windows, np.minimum(plan, tangent.plan), plan != tangent.plan
            ):
                return split
        return on_mixture(self.catalogue, tried[0][0]) or on_anything(self.catalogue, box.windows, plan)

    def _best_of(self, node: Node, box: Box, tangents: list[Tangent]) -> tuple[Relaxed, Tangent]:
        """The relaxation by the tangent that gives the best bound at its own prices."""
        columns = []
        for tangent in tangents:
            columns.append(self.lagrangian.at(box, np.zeros(self.lagrangian.limits), self.cutoff, tangent))
            if columns[-1].bound >= self.cutoff or self.halted():
                break
        column, tangent = max(zip(columns, tangents, strict=False), key=lambda pair: pair[0].bound)
        return self._relax(node, box, column, tangent), tangent

    def _descend(self, root: Node, box: Box) -> bool:
        """Move the incumbent part of the way to what its tangent asks for. False once that gains nothing.

        A tangent is trusted only nearby. After a whole step, many projects would swing the price of money
        back and forth.
        """
        assert self.incumbent is not None
        before, self.descending = self.incumbent, False
        if (tangent := self.pool.get(before.plan.tobytes())) is None:
            return False
        best = self._best_of(root, box, [tangent])[0].best
        if root.own >= self.cutoff or self.halted():
            return True
        if np.count_nonzero(best.plan != before.plan) <= MOST_CHANGES:
            return False
        filler = Filler(self.lagrangian, best._replace(plan=before.plan), self.cutoff - best.bound)
        while (among := filler.most_pressing(self._step)).any():
            filled = filler.fill(math.inf, FILL_SLACK * self.allowed(before.objective), FILL_STATES, among)
            plan = before.plan if filled.plan is None else self.score(filled.plan, filled.picks)[0]
            if plan.tobytes() not in self.pool and self.catalogue.affordable(plan):
                self._best_of(root, box, [self.try_plan(plan, best.offer.prices.money)])
                gained = before.objective - self.incumbent.objective > LEAST_GAIN * (self.cutoff - root.own)
                self._step = min(self._step * (LONGER if gained else SHORTER), 1.0)
                self.descending = True
                break
            self._step *= SHORTER
        return self.descending

    def _nearest(self, node: Node, box: Box) -> list[Tangent]:
        """The parent's, and those whose plans stray least from the node, by cost. Later ones win ties."""
        if not self.pool:
            return [self._blind_tangent()]
        tangents = list(self.pool.values())[::-1]
        plans = np.array([tangent.plan for tangent in tangents])
        strays = (plans < box.region.first) | (plans > box.region.last)
        order = np.lexsort((strays.sum(axis=1), (strays * self.catalogue.cost).sum(axis=1)))[:NEAREST]
        inherited = [] if node.parent is None or node.parent.tangent is None else [node.parent.tangent]
        return list(dict.fromkeys([*inherited, *(tangents[k] for k in order)]))

    def _blind_tangent(self) -> Tangent:
        """It sees no loss that a curve shields, and serves to find a first plan that keeps the limits."""
        catalogue, problem = self.catalogue, self.catalogue.problem
        source, country, periods = problem.cities, problem.country, catalogue.periods
        sizes = (
            source.asset_offsets[-1],
            source.option_offsets[-1],
            country.hazards.offsets[-1],
            len(country.option_names),
        )
        nothing = Multipliers(
            Amounts(*(np.zeros((size, periods)) for size in sizes)),
            np.zeros((sizes[0], len(self.measure.chance))),
            0.0,
            self.measure.probability,
            np.full(periods, problem.price or 0.0),
            np.zeros(catalogue.cities),
        )
        return tangent_of(self.lagrangian, catalogue.nothing, nothing, problem, self.cutoff)

    def _next_plan(self, relaxed: Relaxed, tangent: Tangent) -> Schedule | None:
        """One from the relaxation that is worth solving."""
        plans = [column.plan for _, column in relaxed.mixture]
        if self.incumbent is not None and np.count_nonzero(plans[0] != tangent.plan) > MOST_CHANGES:
            return None
        if len(plans) > 1 and self.lagrangian.limits:
            gap = self.cutoff - relaxed.best.bound
            filled = Filler(self.lagrangian, relaxed.best, gap).fill(gap, 0.0, FILL_STATES)
            plans = plans if filled.plan is None else [self.score(filled.plan, filled.picks)[0], *plans]
        return next(filter(self.catalogue.affordable, plans), None)


def _stocks(parts: list[Described], column: str, national: Floats) -> Amounts:
    plans = [part.plan for part in parts if part.plan is not None]
    tables: tuple[list[ProtectionRows], ...] = (
        [plan.assets for plan in plans],
        [plan.options for plan in plans],
        [part.hazards for part in parts],
    )
    assets, options, hazards = (np.concatenate([getattr(rows, column) for rows in table]) for table in tables)
    return Amounts(assets, options, hazards, national)
