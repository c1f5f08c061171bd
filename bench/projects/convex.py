"""Curves beside projects, in logarithms: a convex programme, which is exact where the choices are whole."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bench.coupled.layers import Layers
from bench.projects.candidates import Candidates
from distsolve.model.arrays import Floats
from distsolve.model.problem import Instance
from distsolve.model.projects import Schedule
from distsolve.verifier.loss import Spends


class ConvexModel(NamedTuple):
    """The variables are the levels, the projects, the log attack loss, and a sum for each city.

    Minimise stake @ exp(-depth @ x), such that least <= matrix @ x <= most and the budget holds.
    """

    alpha: Floats
    kappa: Floats
    table_starts: list[int]
    cost: Floats
    budget: float
    stake: Floats
    depth: sparse.csr_array
    matrix: sparse.csr_array
    least: Floats
    most: Floats

    @classmethod
    def of(cls, problem: Instance, unit: float) -> "ConvexModel":
        """Losses are in multiples of `unit`."""
        layers, candidates = Layers(problem), Candidates.of(problem)
        if problem.periods or not candidates.left.all():
            raise ValueError("the convex model covers no periods, and no project that removes a whole loss")
        stake, depth = _hazard_terms(problem, layers, candidates)
        member, cities = layers.membership, layers.membership.shape[1]
        # What covers a whole city goes into its sum, which keeps the assets' rows short.
        whole = sparse.csr_array((member.T @ candidates.covers).toarray() == member.sum(axis=0)[:, None])
        attack = sparse.diags_array(-np.log(candidates.left[:, -1]))
        _, choice = np.unique(candidates.choice, return_inverse=True)
        groups = sparse.csr_array(np.flatnonzero(np.bincount(choice) > 1)[:, None] == choice, dtype=float)
        matrix = sparse.block_array(
            [
                [layers.local, (candidates.covers - member @ whole) @ attack, None, member],
                [layers.national, whole @ attack, np.ones((cities, 1)), -sparse.eye_array(cities)],
                [None, groups, None, None],
            ],
            format="csr",
        )
        rows, free = [len(layers.value), cities, groups.shape[0]], sparse.csr_array((1, cities))
        return cls(
            layers.alpha,
            layers.kappa,
            layers.table_starts,
            candidates.cost,
            problem.period_budgets[0],
            np.append(stake, 1.0) / unit,
            sparse.block_diag([depth, sparse.hstack([-sparse.eye_array(1), free])], "csr"),
            matrix,
            np.append(np.log(candidates.stake[:, -1]), np.repeat([0, -np.inf], rows[1:])),
            np.repeat([np.inf, 0, 1], rows),
        )

    @property
    def projects(self) -> slice:
        return slice(len(self.alpha), len(self.alpha) + len(self.cost))

    def bounds(self) -> tuple[Floats, Floats]:
        """No level is above what the whole budget buys."""
        free = np.full(self.matrix.shape[1] - self.projects.stop, np.inf)
        upper = np.append(self.kappa * np.log1p(self.budget / self.alpha), np.ones(len(self.cost)))
        return np.append(np.zeros(len(upper)), -free), np.append(upper, free)

    def plan(self, x: Floats) -> tuple[Spends, Schedule]:
        """The curves are scaled back if they overspend what the projects leave."""
        built = x[self.projects] > 0.5
        spend = np.maximum(self.alpha * np.expm1(x[: len(self.alpha)] / self.kappa), 0)
        if spend.sum() > (left := max(self.budget - self.cost @ built, 0)):
            spend *= left / spend.sum()
        return Spends(*np.split(spend, self.table_starts)), (~built).astype(np.int8)


def _hazard_terms(
    problem: Instance, layers: Layers, candidates: Candidates
) -> tuple[Floats, sparse.csr_array]:
    """The terms without projects, split where different projects cover their assets."""
    hazards, terms, parts = problem.country.hazards, layers.terms, layers.terms.exposure.tocoo()
    hazard = terms.hazard[parts.row]
    logs = sparse.csr_array(-np.log(candidates.left[:, :-1]).T)
    depth = sparse.hstack(
        [terms.depth[parts.row], candidates.covers[parts.col].multiply(logs[hazards.kind[hazard]])], "csr"
    )
    depth.sort_indices()
    # Equal rows, and only they, have equal products with a random vector.
    marks = depth @ np.random.default_rng(0).random(depth.shape[1])
    _, first, term = np.unique(marks, return_index=True, return_inverse=True)
    return np.bincount(term, hazards.probability[hazard] * parts.data), depth[first]
