"""The stakes as some leaves weigh them, after the loose projects that are surely built."""

from collections.abc import Iterator

import numpy as np

from distsolve.model.arrays import Floats, spans
from distsolve.verifier.projects.regions import Region
from distsolve.verifier.projects.rounding import SUMS
from distsolve.verifier.projects.tangents import softened
from distsolve.verifier.projects.windows import Windows


class Weighing:
    """Leaves that weigh alike share a *key*. Arrays are by key, scenario, period and term."""

    def __init__(self, region: Region, leaves: np.ndarray, windows: Windows) -> None:
        self._region, stakes = region, region.stakes
        tangent, pi = region.tree.tangent[leaves], region.multipliers.pi[leaves]
        kinks_all, latest = region.tree.kinks_all[leaves], windows.latest[:, region.loose_projects]
        traits = np.column_stack([tangent, kinks_all, pi, latest[:, (latest != latest[0]).any(axis=0)]])
        _, first, key = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self.key, self._latest = key.ravel(), latest[first]
        self._order = np.argsort(self.key, kind="stable")

        state_weight = pi[first, :, None] * region.problem.period_weights
        self.weight: Floats | None = None  # u
        if region.weights is not None and region.tree.has_tangent[leaves[0]]:
            self.stake = state_weight[..., None] * stakes.stake
            share, self.weight = region.weights.applied(tangent[first], kinks_all[first])
            self.stake[..., : stakes.assets] *= share
        else:
            if stakes.projects.vary:
                self.stake = state_weight[..., None] * stakes.stake
            else:  # the scenarios can be summed at once
                self.stake = np.einsum("kst,stj->ktj", state_weight, stakes.stake)[:, None]
            self.stake[..., : stakes.assets] = 0.0

        # By key, period and project.
        self._is_sure = self._latest[:, None] <= np.arange(stakes.periods)[:, None]
        sure = np.flatnonzero(self._is_sure.any(axis=(0, 1)))
        row, place = spans(region.loose_offsets[sure], region.loose_offsets[sure + 1])
        order = np.argsort(stakes.pairs.term[region.loose_pairs[place]], kind="stable")
        pairs = region.loose_pairs[place[order]]
        left = np.where(
            self._is_sure.take(sure[row[order]], axis=2)[:, None], stakes.left.take(pairs, axis=2), 1.0
        )
        terms, starts = np.unique(stakes.pairs.term[pairs], return_index=True)
        self.stake[..., terms] *= np.multiply.reduceat(left, starts, axis=3)

    def groups(self, step: int) -> Iterator[tuple[slice, np.ndarray]]:
        """That many keys at a time, with their leaves in order of key."""
        in_order = self.key[self._order]
        for first in range(0, len(self.stake), step):
            keys = slice(first, min(first + step, len(self.stake)))
            yield keys, self._order[slice(*np.searchsorted(in_order, [keys.start, keys.stop]))]

    def credits(self) -> tuple[np.ndarray, Floats]:
        """The loose projects that reduce anything, and by leaf and period, the credit for building each."""
        region, stakes = self._region, self._region.stakes
        terms, left = stakes.pairs.term[region.loose_pairs], stakes.left.take(region.loose_pairs, axis=2)
        stake = self.stake.take(terms, axis=3)
        if self.weight is None:
            removed = stake * (1 - left)
        else:
            weight = self.weight.take(terms, axis=3)
            removed = softened(stake, weight) - softened(stake * left, weight)
        by_period = np.add.reduceat(removed.sum(axis=1), region.loose_offsets[:-1], axis=2)
        credit = np.cumsum(np.where(self._is_sure, 0.0, by_period)[:, ::-1], axis=1)[:, ::-1]
        return region.loose_projects, credit[self.key] * (1 + SUMS)
