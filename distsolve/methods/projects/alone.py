"""Bounding a node when projects are all that can be bought."""

import numpy as np

from distsolve.methods.interface import Outcome
from distsolve.methods.projects.bounding import Bounder, Incumbent
from distsolve.methods.projects.branching import on_anything, on_dearest, on_mixture
from distsolve.methods.projects.city.roles import LOOSE
from distsolve.methods.projects.filling import Filler
from distsolve.methods.projects.lagrangian import Box, Column
from distsolve.methods.projects.measure import StateLosses
from distsolve.methods.projects.postsolve import outcome_without_curves
from distsolve.methods.projects.pricing import Relaxed
from distsolve.methods.projects.tasks import Rival
from distsolve.methods.projects.tree import LEVEL, Node, Statement
from distsolve.model.arrays import Floats
from distsolve.model.projects import Schedule
from distsolve.model.proof import KNAPSACK

# Parts of a node's gap. An error in the loose credits, or in the attack, is dealt with first if it is more.
LOOSE_ERROR, ATTACK_ERROR = 0.02, 0.2
SAME_LEVEL = 1e-9  # attack losses this close, relatively, are not told apart by a cap
OVERSHOOT = 1.01  # on a level that should bring its upper side to the cutoff
SLACK = 0.7  # of the allowed gap: how far from its best a knapsack may stop
QUICK_STATES, MOST_STATES = 100_000, 200_000_000  # for a knapsack that seeks a plan, and a proof
DISCOURAGEMENT = 4  # by which the second shrinks each time that it is not enough


class ProjectsAlone(Bounder):
    most_states = MOST_STATES

    def try_plan(self, plan: Schedule, point: Floats | None = None) -> None:
        self._offer_scored(
            plan, self.bare if (plan == self.catalogue.periods).all() else self.score(plan)[1], point
        )

    def conclude(self, root: Node) -> Outcome:
        assert self.incumbent is not None
        point = root.point if self.incumbent.point is None else self.incumbent.point
        return outcome_without_curves(
            self.lagrangian, self.incumbent.plan, self._first_point() if point is None else point
        )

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
        split = self._on_loose(box, heaviest, losses) or self._on_attack(box, relaxed, losses, ATTACK_ERROR)
        rival = self._fill(node, best, proving=split is None) if self.lagrangian.limits else None
        if split is None and rival is not None and best.bound + rival.penalty < self.cutoff:
            split = on_dearest(
                self.catalogue, box.windows, best.plan, np.arange(len(best.plan)) == rival.project
            )
        node.split = (
            split
            or on_mixture(self.catalogue, relaxed)
            or self._on_attack(box, relaxed, losses, 0.0)
            or on_anything(self.catalogue, box.windows, heaviest.plan)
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
            node.own, node.rule = bound, KNAPSACK
        return filler.rival if proving and filled.complete else None

    def _on_loose(self, box: Box, column: Column, losses: StateLosses) -> Statement | None:
        """A loose project that the plan builds, if their credits add up to more than they remove."""
        error = float(column.offer.prices.weight @ losses.hazards) - column.hazard_loss
        if error <= LOOSE_ERROR * (self.cutoff - column.bound):
            return None
        return on_dearest(
            self.catalogue,
            box.windows,
            column.plan,
            (self.catalogue.role >= LOOSE) & (column.plan < box.region.last),
        )

    def _on_attack(
        self, box: Box, relaxed: Relaxed, losses: StateLosses, least_error: float
    ) -> Statement | None:
        """The level of the attack that the bound understates most, or a loose project that hides it."""
        catalogue, best, gap = self.catalogue, relaxed.best, self.cutoff - relaxed.best.bound
        weight, room = best.offer.prices.weight, losses.attack - best.attack
        error = weight * room * (room > SAME_LEVEL * losses.attack)
        if error.sum() <= max(least_error * gap, 0.0):
            return None
        state = int(error.argmax())
        period, city = state // len(self.measure.least), int(losses.worst[:, state].argmax())
        covers = catalogue.country.covers
        over = np.diff(covers.offsets) == 0
        over[np.searchsorted(covers.offsets, np.flatnonzero(covers.options == city), side="right") - 1] = True
        hiding = (
            (catalogue.role >= LOOSE)
            & catalogue.deters
            & np.append(catalogue.city[: catalogue.local] == city, over)
        )
        hiding &= (box.region.first <= period) & (period < box.region.last)
        split = on_dearest(catalogue, box.windows, np.full_like(catalogue.nothing, period), hiding)
        return split or Statement(
            LEVEL, state, float(best.attack[state] + min(room[state] / 2, OVERSHOOT * gap / weight[state]))
        )
