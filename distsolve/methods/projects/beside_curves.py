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
from distsolve.methods.projects.tree import Node, Tangent
from distsolve.model.arrays import Floats
from distsolve.model.projects import Schedule

SOLVE_PASSES = 40  # about the work of solving for the curves
NEAREST = 4  # tangents that are tried in a node, beside its parent's
ROOT_SOLVES, NODE_SOLVES = 8, 1
POOL_NUMBERS = 2**27  # older tangents are forgotten beyond 1 GB, unless a node rests on them
FILL_STATES = 100_000  # for a knapsack that only seeks a plan


class BesideCurves(Bounder):
    _best: tuple[FixedProjects, list[Described]] | None = None

    def try_plan(self, plan: Schedule, point: Floats | None = None) -> None:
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
        multipliers = Multipliers(
            _stocks(parts, "tangent_stock", fixed.final.option_stocks(certificate.options)),
            absolute(weights.reshape(len(weights), -1), certificate.log_unit),
            math.exp(certificate.log_scale),
            certificate.scenario_weight,
            np.array([price]) if price else absolute(certificate.price, certificate.log_unit),
            absolute(np.concatenate([part.rows.shift for part in parts]), certificate.log_unit),
        )
        tangent = self.pool[plan.tobytes()] = tangent_of(lagrangian, plan, multipliers, fixed.left, objective)
        while len(self.pool) > max(POOL_NUMBERS // tangent.weights.size, 1):
            del self.pool[next(iter(self.pool))]

    def conclude(self, root: Node) -> Outcome:
        assert self._best is not None and self.incumbent is not None
        fixed, parts = self._best
        outcome = fixed.final.outcome(parts, math.nan)
        spends = _stocks(parts, "spend", fixed.final.plan.options.T)
        projects = appraise(self.lagrangian, self.incumbent.plan, spends)[1]
        return outcome._replace(tables=outcome.tables | {"projects": projects})

    def _bound(self, node: Node, box: Box) -> None:
        start, catalogue = np.zeros(self.lagrangian.limits), self.catalogue
        best: tuple[Column, Tangent] | None = None
        tangents = self._nearest(node, box)
        for solves in reversed(range(1 + (NODE_SOLVES if node.parent else ROOT_SOLVES))):
            before = best
            for tangent in tangents:
                column = self.lagrangian.at(box, start, self.cutoff, tangent)
                best = (column, tangent) if best is None or column.bound > best[0].bound else best
                if column.bound >= self.cutoff or self.halted():
                    break
            assert best is not None
            if best is not before:
                relaxed = self._relax(node, box, *best)
            if node.own >= self.cutoff:
                return
            plan = self._new_plan(relaxed) if solves and not self.halted() else None
            if plan is None:
                break
            self.try_plan(plan)
            tangents = [self.pool[plan.tobytes()]]
        assert best is not None
        plan = relaxed.mixture[0][1].plan
        node.split = (
            on_dearest(catalogue, box.windows, np.minimum(plan, best[1].plan), plan != best[1].plan)
            or on_mixture(catalogue, relaxed)
            or on_anything(catalogue, box.windows, plan)
        )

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

    def _new_plan(self, relaxed: Relaxed) -> Schedule | None:
        """One from the relaxation that keeps the limits, and has not been solved."""
        best, plans = relaxed.best, [column.plan for _, column in relaxed.mixture]
        if len(plans) > 1 and self.lagrangian.limits:
            gap = self.cutoff - best.bound
            filled = Filler(self.lagrangian, best, gap).fill(
                gap, self.allowed(max(best.bound, 0.0)), FILL_STATES
            )
            plans = plans if filled.plan is None else [self.score(filled.plan, filled.picks)[0], *plans]
        return next(
            (plan for plan in plans if plan.tobytes() not in self.pool and self.catalogue.affordable(plan)),
            None,
        )


def _stocks(parts: list[Described], column: str, national: Floats) -> Amounts:
    plans = [part.plan for part in parts if part.plan is not None]
    tables: tuple[list[ProtectionRows], ...] = (
        [plan.assets for plan in plans],
        [plan.options for plan in plans],
        [part.hazards for part in parts],
    )
    assets, options, hazards = (np.concatenate([getattr(rows, column) for rows in table]) for table in tables)
    return Amounts(assets, options, hazards, national)
