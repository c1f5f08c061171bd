"""Bounding a node when projects are all that can be bought."""

import numpy as np

from distsolve.methods.interface import Outcome
from distsolve.methods.projects.appraisal import Appraisal, appraise
from distsolve.methods.projects.bounding import Bounder, Incumbent
from distsolve.methods.projects.branching import Branching
from distsolve.methods.projects.filling import QUICK_STATES, Filler
from distsolve.methods.projects.lagrangian import Box, Column
from distsolve.methods.projects.measure import StateLosses
from distsolve.methods.projects.postsolve import outcome_without_curves
from distsolve.methods.projects.tasks import Rival
from distsolve.methods.projects.tree import Node
from distsolve.model.arrays import Floats
from distsolve.model.projects import Schedule
from distsolve.model.proof import KNAPSACK

SLACK = 0.7  # of the allowed gap: how far from its best a knapsack may stop
MOST_STATES = 200_000_000  # for a knapsack that could settle its node: about a second
DISCOURAGEMENT = 4  # by which that shrinks each time that it is not enough
SAME_LOSS = 1e-14  # losses this close, relatively, differ by rounding
MOST_TRIED = 100  # projects that seem to do nothing are left out one by one, if they cannot all go


class ProjectsAlone(Bounder):
    most_states = MOST_STATES

    def try_plan(self, plan: Schedule, point: Floats | None = None) -> None:
        self._offer_scored(
            plan, self.bare if (plan == self.catalogue.periods).all() else self.score(plan)[1], point
        )

    def conclude(self, root: Node) -> Outcome:
        assert self.incumbent is not None
        appraisal = appraise(self.lagrangian, self.incumbent.plan, None)
        if (plan := self._without_waste(appraisal)) is not appraisal.plan:
            appraisal = appraise(self.lagrangian, plan, None)
        point = root.point if self.incumbent.point is None else self.incumbent.point
        return outcome_without_curves(
            self.lagrangian, appraisal, self._first_point() if point is None else point
        )

    def _without_waste(self, appraisal: Appraisal) -> Schedule:
        """A statement may have forced a project that does nothing. Of two such, one may still be needed."""
        catalogue, plan = self.catalogue, appraisal.plan
        most = self.measure.blend(appraisal.losses) * (1 + SAME_LOSS)
        optional = (
            (plan < catalogue.periods) & (catalogue.decided.last == catalogue.periods) & (catalogue.cost > 0)
        )
        idle = np.flatnonzero(optional & (appraisal.benefit <= SAME_LOSS * most))
        for projects in (idle, *idle[np.argsort(-catalogue.cost[idle], kind="stable")][:MOST_TRIED]):
            leaner = plan.copy()
            leaner[projects] = catalogue.periods
            if not (np.array_equal(leaner, plan) or self.halted()) and catalogue.affordable(leaner):
                plan = leaner if self.measure.blend(self.score(leaner)[1]) <= most else plan
        return plan

    def _first_point(self) -> Floats:
        """No price, and the scenarios' weights that are worst with nothing built."""
        measure, prices = self.measure, np.zeros(self.lagrangian.limits)
        if not measure.aversion:
            return prices
        return np.append(
            prices,
            measure.aversion
            * measure.tail_weights(measure.scenario_losses(self.bare.attack + self.bare.hazards)),
        )

    def _offer_scored(self, plan: Schedule, losses: StateLosses, point: Floats | None) -> None:
        paid = self.catalogue.problem.price or 0.0
        objective = self.measure.blend(losses) + (paid and paid * float(self.catalogue.spending(plan).sum()))
        self._offer(Incumbent(plan, objective, float(self.measure.mean_weight @ losses.attack), point))

    def _bound(self, node: Node, box: Box) -> None:
        start = self._first_point() if node.parent is None or node.parent.point is None else node.parent.point
        relaxed = self._relax(node, box, self.lagrangian.at(box, start, self.cutoff))
        if node.own >= self.cutoff:
            return
        best, heaviest, losses = relaxed.best, relaxed.mixture[0][1], None
        for _, column in relaxed.mixture:
            if (affordable := self.catalogue.affordable(column.plan)) or column is heaviest:
                scored = self.score(column.plan)[1]
                losses = losses or scored
                if affordable:
                    self._offer_scored(column.plan, scored, best.point)
        assert losses is not None
        if node.own >= self.cutoff:
            return
        branching = Branching(self.lagrangian, box, relaxed, self.cutoff)
        split = branching.on_loose(losses) or branching.on_attack(losses)
        # A plan from the core would share the heaviest one's errors, so it may have no chance.
        weight, rival = heaviest.offer.prices.weight, None
        error = weight @ (losses.attack - heaviest.attack + losses.hazards) - heaviest.hazard_loss
        if self.lagrangian.limits and (split is None or best.bound + error < self.cutoff):
            rival = self._fill(node, best, proving=split is None)
        if rival is not None and best.bound + rival.penalty < self.cutoff:
            split = branching.on_dearest(np.arange(len(best.plan)) == rival.project)
        node.split = (
            split or branching.on_mixture() or branching.on_attack(losses, 0.0) or branching.on_anything()
        )

    def _fill(self, node: Node, best: Column, proving: bool) -> Rival | None:
        """Returns the rival if it alone kept the knapsack from closing the node."""
        if self.halted():
            return None
        slack, gap = SLACK * self.allowed(max(best.bound, 0.0)), self.cutoff - best.bound
        filler = Filler(self.lagrangian, best, gap + slack)
        proving &= self.catalogue.periods == 1
        most_states = self.most_states if proving and filler.rival.penalty >= gap else QUICK_STATES
        filled = filler.fill(gap + 2 * best.rounding, slack, most_states)
        if not filled.complete and most_states > QUICK_STATES:
            self.most_states = max(most_states // DISCOURAGEMENT, QUICK_STATES)
        found = None if filled.plan is None else self.score(filled.plan, filled.picks)
        if found is not None and self.catalogue.affordable(found[0]):
            self._offer_scored(*found, best.point)
        if node.own < self.cutoff <= (bound := best.bound + filled.gain - best.rounding):
            node.record(bound, KNAPSACK, best.point, best.shift)
        return filler.rival if proving and filled.complete else None
