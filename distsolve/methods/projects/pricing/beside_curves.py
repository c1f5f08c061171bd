"""Bounding a node when curves can be bought too. Each plan that is solved leaves a tangent for the others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsolve.methods.interface import Outcome
from distsolve.methods.projects.appraisal import appraise
from distsolve.methods.projects.city.cities import Domain
from distsolve.methods.projects.curves.fixed import FixedProjects
from distsolve.methods.projects.incumbent import Incumbent
from distsolve.methods.projects.pricing.bounding import Bounder
from distsolve.methods.projects.pricing.branching import Branching
from distsolve.methods.projects.pricing.filling import QUICK_STATES, Filler
from distsolve.methods.projects.pricing.multipliers import Relaxed
from distsolve.methods.projects.pricing.tangents import blind_tangent, tangent_of
from distsolve.methods.projects.pricing.tree import Branch, Guide, Node, Tangent
from distsolve.model.arrays import Floats
from distsolve.model.projects import Schedule

SOLVE_PASSES = 40  # about the work of solving for the curves
NEAREST = 4  # tangents that are tried in a node, beside its parent's
NODE_SOLVES = 4  # at most, and only while each improves the bound
MOST_CHANGES = 50  # a tangent that would change more projects is no guide to a plan
SLIGHT = 0.3  # of the allowed gap: what a tangent may lose under its own plan, to be better under others
ROUGHLY = 0.1  # of the allowed gap, or of a plan's distance from the best: how well its curves are solved
POOL_NUMBERS = 2**27  # older tangents are forgotten beyond 1 GB, unless a node rests on them
BALANCING_SOLVES = 12  # by then the two prices of money agree to well within 1%
GUIDED_EVERY = 8  # nodes, of those whose tangents are no guide: a solve is far dearer than a bound


class Attempt(NamedTuple):
    relaxed: Relaxed
    tangent: Tangent


class BesideCurves(Bounder):
    _solved: tuple[FixedProjects, Guide] | None = None
    _unguided = 0

    def try_plan(self, plan: Schedule, point: Floats | None = None) -> Guide:
        """`point` holds the periods' prices at which the plan was found."""
        self.best.courier.work += SOLVE_PASSES * self.best.courier.pass_work
        fixed = FixedProjects(self.catalogue, self.lagrangian.courier, plan, self.best.settings, self._enough)
        multipliers = fixed.multipliers()
        if point is not None and fixed.left.price is None:
            # Where projects take nearly all the money, it is they that set its price.
            higher = np.maximum(multipliers.money, point)
            if (higher - multipliers.money) @ fixed.left.period_budgets <= SLIGHT * self.best.allowed(
                fixed.objective
            ):
                multipliers = multipliers._replace(money=higher)
        tangent, exposed = tangent_of(self.lagrangian, plan, multipliers, fixed.left, fixed.objective)
        self.pool[plan.tobytes()], guide = tangent, Guide(**vars(tangent), exposed=exposed)
        while len(self.pool) > max(POOL_NUMBERS // tangent.weights.size, 1):
            del self.pool[next(iter(self.pool))]
        if self.best.offer(Incumbent(plan, fixed.objective, fixed.attack_loss, point)):
            self._solved = fixed, guide if point is None else replace(guide, money=point)
        return guide

    def conclude(self, root: Node) -> Outcome:
        assert self._solved is not None
        fixed, guide = self._solved
        outcome, projects = fixed.outcome(), appraise(self.best, guide.plan, fixed.spends())
        return outcome._replace(tables=outcome.tables | {"projects": projects.table(self.catalogue)})

    def _enough(self, lower: float, upper: float) -> float:
        """A plan that cannot be the best is wanted only for its tangent."""
        behind = 0.0 if self.best.incumbent is None else lower - self.best.incumbent.objective
        return ROUGHLY * max(min(self.best.allowed(lower), self.best.allowed(upper)), behind)

    def _bound(self, node: Node, domain: Domain) -> None:
        attempts = [self._attempt(node, domain, self._nearest(node, domain))]
        for _ in range(NODE_SOLVES):
            if node.own >= self.best.cutoff or self.best.halted():
                break
            tangents = self._solve_more(node, domain, attempts[-1])
            if not (tangents := [new for new in tangents if all(new is not old for _, old in attempts)]):
                break
            attempts.append(self._attempt(node, domain, tangents))
            if attempts[-1].relaxed.best.bound < node.own or self._is_wild(attempts[-1]):
                break
        if node.own < self.best.cutoff:
            node.split = self._split(
                domain, sorted(attempts, key=lambda attempt: -attempt.relaxed.best.bound)
            )

    def _attempt(self, node: Node, domain: Domain, tangents: list[Tangent]) -> Attempt:
        """With the tangent that gives the best bound at its own prices."""
        columns = []
        for tangent in tangents:
            columns.append(
                self.lagrangian.at(domain, np.zeros(self.lagrangian.limits), self.best.cutoff, tangent)
            )
            if columns[-1].bound >= self.best.cutoff or self.best.halted():
                break
        column, tangent = max(zip(columns, tangents, strict=False), key=lambda pair: pair[0].bound)
        return Attempt(self._relax(node, domain, column, tangent), tangent)

    def _nearest(self, node: Node, domain: Domain) -> list[Tangent]:
        """The parent's, and those whose plans stray least from the node, by cost. Later ones win ties."""
        if not self.pool:
            return [blind_tangent(self.lagrangian, self.best.cutoff)]
        tangents = list(self.pool.values())[::-1]
        plans = np.array([tangent.plan for tangent in tangents])
        strays = (plans < domain.first) | (plans > domain.last)
        order = np.lexsort((strays.sum(axis=1), (strays * self.catalogue.cost).sum(axis=1)))[:NEAREST]
        inherited = [] if node.parent is None or node.parent.tangent is None else [node.parent.tangent]
        return list(dict.fromkeys([*inherited, *(tangents[k] for k in order)]))

    def _is_wild(self, attempt: Attempt) -> bool:
        changes = np.count_nonzero(attempt.relaxed.best.plan != attempt.tangent.plan)
        return self._solved is not None and bool(changes > MOST_CHANGES)

    def _solve_more(self, node: Node, domain: Domain, attempt: Attempt) -> list[Tangent]:
        """Solve for the curves under promising plans in the node, and return their tangents."""
        if not self._is_wild(attempt):
            plans = self._solve_next(attempt.relaxed)[0]
        elif node.parent is None:
            plans = self._balance(node, domain)
        else:
            assert self._solved is not None
            self._unguided += 1
            plans = (
                []
                if self._unguided % GUIDED_EVERY
                else self._solve_next(self._follow(node, domain, self._solved[1]))[0]
            )
        return [self.pool[plan.tobytes()] for plan in plans if plan.tobytes() in self.pool]

    def _follow(self, node: Node, domain: Domain, guide: Guide) -> Relaxed:
        first = self.lagrangian.at(domain, np.zeros(self.lagrangian.limits), self.best.cutoff, guide)
        return self._maximise(node, domain, first, guide, np.inf)

    def _balance(self, root: Node, domain: Domain) -> list[Schedule]:
        """Seek the price of money at which the projects leave the curves just what they want."""
        assert self._solved is not None
        guide, plans, step, rose = self._solved[1], list[Schedule](), 0.5, None
        for _ in range(BALANCING_SOLVES):
            relaxed = self._follow(root, domain, guide)
            found, solved = self._solve_next(relaxed)
            if solved is None or self.best.halted():
                break
            offered, wanted = relaxed.best.offer.prices.money, solved.money
            rises = bool(wanted.sum() > offered.sum())
            if rose is not None and rises != rose:  # the last step overshot
                step /= 2
            rose = rises
            guide, plans = replace(solved, money=offered ** (1 - step) * wanted**step), plans + found
        return plans[::-1]

    def _solve_next(self, relaxed: Relaxed) -> tuple[list[Schedule], Guide | None]:
        """A plan from the relaxation that keeps the limits, if there is one, and its guide if it is new."""
        best, plans = relaxed.best, [column.plan for _, column in relaxed.mixture]
        if len(plans) > 1 and self.lagrangian.limits:
            filled = Filler(self.lagrangian, best, np.inf).fill(
                np.inf, SLIGHT * self.best.allowed(max(best.bound, 0.0)), QUICK_STATES
            )
            plans = plans if filled.plan is None else [self.best.score(filled.plan, filled.picks)[0], *plans]
        if (plan := next(filter(self.catalogue.affordable, plans), None)) is None:
            return [], None
        return [plan], None if plan.tobytes() in self.pool else self.try_plan(plan, best.offer.prices.money)

    def _split(self, domain: Domain, attempts: list[Attempt]) -> Branch | None:
        """A tangent errs where it would change its own plan."""
        branchings = [
            Branching(self.lagrangian, domain, relaxed, self.best.cutoff) for relaxed, _ in attempts
        ]
        best = branchings[0]
        losses = self.best.score(attempts[0].relaxed.mixture[0][1].plan)[1] if domain.attacked else None
        changes = (
            branching.on_change(attempt.tangent.plan)
            for branching, attempt in zip(branchings, attempts, strict=True)
        )
        return (
            (losses and best.on_attack(losses))
            or next(filter(None, changes), None)
            or best.on_mixture()
            or (losses and best.on_attack(losses, 0.0))
            or best.on_anything()
        )
