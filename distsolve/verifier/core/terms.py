"""Terms: losses that are each a stake times the fractions that its *layers*, the projects over it, leave."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from distsolve.model.arrays import Floats, offsets_of, reduce_groups, spans
from distsolve.verifier.core.alternatives import Alternatives, Standing
from distsolve.verifier.core.groups import Groups


@dataclass(frozen=True)
class Terms:
    """A term's layers come choice by choice."""

    label: np.ndarray  # how the proof refers to it
    period: np.ndarray
    stake: csr_array  # by term and scenario, with no projects, and not weighted
    kept: Floats  # the fraction that is left by projects that are no longer among its layers
    layers: Groups
    project: np.ndarray  # by layer
    left: Floats  # by layer

    @classmethod
    def joined(cls, parts: list["Terms"]) -> "Terms":
        names = "label", "period", "kept", "project", "left"
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        layers = Groups(offsets_of(np.concatenate([part.layers.sizes for part in parts])))
        return cls(stake=vstack([part.stake for part in parts], format="csr"), layers=layers, **columns)

    @cached_property
    def total_stake(self) -> Floats:
        return self.stake.sum(axis=1)

    def slots(self, alternatives: Alternatives) -> np.ndarray:
        """Each layer's."""
        return alternatives.slots(self.project, self.period[self.layers.owner])

    def by_choice(self, alternatives: Alternatives) -> tuple[Groups, Groups]:
        """The layers of each choice of each term, and those groups by term."""
        choices = Groups.alike(self.layers.owner, alternatives.slot_choice[self.slots(alternatives)])
        return choices, Groups.of(self.layers.owner[choices.first], self.layers.count)

    def take(self, terms: np.ndarray) -> "Terms":
        _, rows = spans(self.layers.offsets[terms], self.layers.offsets[terms + 1])
        layers = Groups(offsets_of(self.layers.sizes[terms]))
        by_term = self.label[terms], self.period[terms], self.stake[terms], self.kept[terms]
        return Terms(*by_term, layers, self.project[rows], self.left[rows])

    def narrowed(self, alternatives: Alternatives, standing: Standing) -> "Terms":
        """With only the layers that are open in one node."""
        is_sure, is_open = (part[self.slots(alternatives), 0] for part in standing)
        is_open = is_open & (self.left < 1)
        left = reduce_groups(np.multiply, np.where(is_sure, self.left, 1.0), self.layers.offsets, empty=1.0)
        layers = Groups.of(self.layers.owner[is_open], self.layers.count)
        return replace(
            self, kept=self.kept * left, layers=layers, project=self.project[is_open], left=self.left[is_open]
        )

    def merged(self) -> "Terms":
        """Terms that differ only in their stakes become one."""
        count = self.layers.count
        leader = np.arange(count)
        for terms, rows in self.layers.by_size:
            traits = (
                self.label[terms],
                self.period[terms],
                self.kept[terms],
                self.project[rows],
                self.left[rows],
            )
            table = np.ascontiguousarray(np.vstack(traits).T)
            as_bytes = table.view(np.dtype((np.void, table[0].nbytes)))
            _, first, place = np.unique(as_bytes.ravel(), return_index=True, return_inverse=True)
            leader[terms] = terms[first[place]]
        leaders, place = np.unique(leader, return_inverse=True)
        sums = csr_array((np.ones(count), (place, np.arange(count))), (len(leaders), count))
        return replace(self.take(leaders), stake=sums @ self.stake)
