"""Check that every leaf of a core tree reaches a bound."""

from typing import NamedTuple

import numpy as np

from distsolve.verifier.core.bounds import Bounds
from distsolve.verifier.core.model import Core
from distsolve.verifier.core.tree import ROOT, CoreTree
from distsolve.verifier.projects.claim import Claim
from distsolve.verifier.watch import Watch

BATCH_NUMBERS = 2**19  # in the largest array of a batch: enough to hide the cost of calling NumPy


class Narrowing(NamedTuple):
    """What is left of a core for plans that lose less than some target."""

    bound: float
    allowed: np.ndarray | None  # None if there is no such plan


def narrow_at_root(core: Core, tree: CoreTree, target: float) -> Narrowing:
    """For a core to which the limits have been applied."""
    allowed = np.ones((core.alternatives.count, 1), bool)
    (bound,), penalty = Bounds(core, tree).of(ROOT, allowed)
    return Narrowing(bound, None if bound >= target else ~(bound + penalty[:, 0] >= target))


def check_core_tree(core: Core, tree: CoreTree, claim: Claim, watch: Watch) -> None:
    """Raises VerificationError unless the tree shows the claim."""
    bound, allowed = narrow_at_root(core, tree, claim.needed)
    if allowed is None:
        return
    if tree.is_leaf[0]:
        raise claim.unproven(0, bound)
    _Walk(core.narrowed(allowed), tree, claim).run(bound, watch)


class _Batch(NamedTuple):
    """Inner nodes that fall short, and whose children are still to be bounded."""

    nodes: np.ndarray
    bounds: np.ndarray
    allowed: np.ndarray

    def take(self, some: np.ndarray | slice) -> "_Batch":
        return _Batch(self.nodes[some], self.bounds[some], self.allowed[:, some])


class _Walk:
    """Depth first, a batch at a time, over a core from which all that the root settled is gone."""

    def __init__(self, core: Core, tree: CoreTree, claim: Claim) -> None:
        self._core, self._tree, self._claim, self._bounds = core, tree, claim, Bounds(core, tree)
        names = tree.names
        built = core.settled[names.project] <= tree.period
        self._contradicts = ~np.isin(names.choice, core.alternatives.choice) & (built != tree.holds)
        sizes = core.alternatives.count, len(core.hazards.kept), len(core.attacks.left), len(core.limits.room)
        self._parents = max(BATCH_NUMBERS // (2 * max(*sizes, len(core.floor))), 1)

    def run(self, root_bound: float, watch: Watch) -> None:
        tree, done = self._tree, 1
        waiting = [_Batch(ROOT, np.array([root_bound]), np.ones((self._core.alternatives.count, 1), bool))]
        while waiting:
            watch.check(f"replaying the proof: node {done:,} of {tree.nodes.size:,}")
            batch = self._next(waiting)
            done += 2 * len(batch.nodes)
            short = self._falling_short(self._children(batch))
            if (is_leaf := tree.is_leaf[short.nodes]).any():
                worst = np.flatnonzero(is_leaf)[short.bounds[is_leaf].argmin()]
                raise self._claim.unproven(short.nodes[worst], short.bounds[worst])
            if len(short.nodes):
                waiting.append(short)

    def _next(self, waiting: list[_Batch]) -> _Batch:
        """As many of the latest as make a batch."""
        parts, room = [], self._parents
        while waiting and room:
            parts.append((latest := waiting.pop()).take(slice(room)))
            if len(latest.nodes) > room:
                waiting.append(latest.take(slice(room, None)))
            room -= len(parts[-1].nodes)
        return _Batch(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))

    def _children(self, parents: _Batch) -> _Batch:
        """Those that may hold a plan, with what their statements and the limits allow."""
        tree, alternatives = self._tree, self._core.alternatives
        nodes = tree.children(parents.nodes)
        agrees = (alternatives.project[:, None] == tree.names.project[nodes]) & (
            alternatives.period[:, None] <= tree.period[nodes]
        ) == tree.holds[nodes]
        is_other = alternatives.choice[:, None] != tree.names.choice[nodes]
        allowed = np.repeat(parents.allowed, 2, axis=1) & (agrees | is_other)
        has_plan = self._core.propagator.propagate(allowed) & ~self._contradicts[nodes]
        return _Batch(nodes, np.repeat(parents.bounds, 2), allowed).take(has_plan)

    def _falling_short(self, batch: _Batch) -> _Batch:
        if not len(batch.nodes):
            return batch
        allowed, needed = np.ascontiguousarray(batch.allowed), self._claim.needed
        own, penalty = self._bounds.of(batch.nodes, allowed)
        allowed &= ~(own + penalty >= needed)
        return _Batch(batch.nodes, np.maximum(own, batch.bounds), allowed).take(own < needed)
