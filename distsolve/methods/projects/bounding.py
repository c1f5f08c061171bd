"""What bounding a node takes, with or without curves: the best plan so far, and the cutoff that it sets."""

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from distsolve.methods.interface import Outcome
from distsolve.methods.projects.city.core import Alternative
from distsolve.methods.projects.lagrangian import Box, Column, Lagrangian
from distsolve.methods.projects.measure import StateLosses
from distsolve.methods.projects.pricing import Relaxed, maximise
from distsolve.methods.projects.tasks import Score
from distsolve.methods.projects.tree import Node, Tangent
from distsolve.model.arrays import Floats
from distsolve.model.projects import Schedule
from distsolve.model.proof import INFEASIBLE, PRICES
from distsolve.model.settings import Settings
from distsolve.numerics.records import Records

IN_HAND = 0.9  # of the allowed gap: the rest is for rounding when the plan is written
FINE, COARSE = 0.05, 0.03  # multipliers are found to within these parts of the allowed gap and of the node's
FIRST_PRICE = 0.25  # of the loss per unit of budget: the root's first guess at the price, and at its error
NEARBY, LEAST_RADIUS = 0.05, 1e-4  # of a parent's prices, and of that guess: how far a child's may lie
EXTRA_RADIUS = 0.1  # of the aversion: the same for a scenario's weight


class Incumbent(NamedTuple):
    plan: Schedule
    objective: float
    attack_loss: float
    point: Floats | None  # the multipliers at which it was found


class Bounder(ABC):
    def __init__(self, lagrangian: Lagrangian) -> None:
        self.lagrangian, self.catalogue, self.measure = lagrangian, lagrangian.catalogue, lagrangian.measure
        catalogue, self.settings = self.catalogue, Settings()
        self.incumbent: Incumbent | None = None
        self.pool: dict[bytes, Tangent] = {}  # by plan
        self._resumed: tuple[Schedule, Floats | None] | None = None
        self.bare = self.score(catalogue.nothing)[1]  # the losses with nothing built
        self.unprotected = self.measure.blend(self.bare)
        scale = self.unprotected or 1.0
        self._ceiling = 2 * (
            scale
            + (catalogue.problem.price or 0.0)
            * (catalogue.cost.sum() + catalogue.least_spending(np.zeros(catalogue.cities + 1)))
        )
        money = catalogue.budgets.total or catalogue.cost.max() or 1.0
        self._price_guess = FIRST_PRICE * scale / money / catalogue.periods

    def halted(self) -> bool:
        return self.lagrangian.courier.workers.halted()

    def allowed(self, objective: float, attack_loss: float = 0.0) -> float:
        return self.settings.allowed_gap(objective, attack_loss, True, self.unprotected)

    @property
    def cutoff(self) -> float:
        """A node with this bound needs no more work. Before there is a plan, it can hold none."""
        if self.incumbent is None:
            return self._ceiling
        return self.incumbent.objective - IN_HAND * self.allowed(
            self.incumbent.objective, self.incumbent.attack_loss
        )

    def bound(self, node: Node) -> None:
        """Improve its bound, look in it for a plan, and say how to divide it unless it reaches the cutoff."""
        box = self.lagrangian.box(node)
        if self.catalogue.impossible(box.windows):
            node.own, node.rule = math.inf, INFEASIBLE
        else:
            self._bound(node, box)
        node.bound = max(node.bound, node.own)

    def score(self, plan: Schedule, picks: Records | None = None) -> tuple[Schedule, StateLosses]:
        """The plan with these alternatives put in, and its losses with nothing spent on curves."""
        self.lagrangian.work += self.lagrangian.pass_work
        task = Score(plan, Alternative.zeros(0) if picks is None else picks)
        plans, losses = zip(*self.lagrangian.courier.send(task), strict=True)
        return np.concatenate([*plans, plan[self.catalogue.local :]]), self.measure.state_losses(list(losses))

    def resume(self, plan: Schedule, point: Floats | None, tangents: list[Tangent]) -> None:
        """Take up a saved search. Its plan is scored at the next `begin`, under that run's settings."""
        self.pool = {tangent.plan.tobytes(): tangent for tangent in tangents}
        self._resumed = plan, point

    def begin(self, settings: Settings) -> None:
        self.settings, resumed, self._resumed = settings, self._resumed, None
        if resumed is not None:
            self.try_plan(*resumed)

    @abstractmethod
    def try_plan(self, plan: Schedule, point: Floats | None = None) -> object:
        """Keep it if it is the best so far. It must be affordable."""

    @abstractmethod
    def conclude(self, root: Node) -> Outcome:
        """The incumbent as it is written, but for its bound and proof."""

    @abstractmethod
    def _bound(self, node: Node, box: Box) -> None: ...

    def _offer(self, found: Incumbent) -> bool:
        if better := self.incumbent is None or found.objective < self.incumbent.objective:
            self.incumbent = found
        return better

    def _relax(self, node: Node, box: Box, first: Column, tangent: Tangent | None = None) -> Relaxed:
        """Find the best multipliers from this column on, and keep them if they improve the node's bound."""
        relaxed = self._maximise(node, box, first, tangent, self.cutoff)
        if (best := relaxed.best).bound > node.own:
            node.record(best.bound, PRICES, best.point, best.shift, tangent)
        return relaxed

    def _maximise(
        self, node: Node, box: Box, first: Column, tangent: Tangent | None, enough: float
    ) -> Relaxed:
        cutoff, limits, at_root = self.cutoff, self.lagrangian.limits, node.parent is None
        radius = np.full(len(first.point), self.measure.aversion * (1.0 if at_root else EXTRA_RADIUS))
        radius[:limits] = self._price_guess
        if not at_root and (price := first.point[:limits].max(initial=0.0)):
            radius[:limits] = max(NEARBY * price, LEAST_RADIUS * self._price_guess)
        coarse = 0.0 if at_root or self.incumbent is None else COARSE

        def tolerance(bound: float) -> float:
            return max(FINE * self.allowed(max(bound, 0.0)), coarse * (cutoff - bound))

        evaluate = partial(self.lagrangian.at, box, cutoff=cutoff, tangent=tangent)
        return maximise(self.lagrangian, evaluate, first, radius, enough, tolerance)
