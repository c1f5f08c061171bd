"""The least that an attack can take of each asset that no curve shields."""

import numpy as np

from distsolve.model.arrays import Floats
from distsolve.verifier.projects.choices import Choices
from distsolve.verifier.projects.stakes import Stakes
from distsolve.verifier.projects.windows import Windows


class Attack:
    """It follows only the *exposed* assets: those with more at stake than some asset keeps in every plan."""

    def __init__(self, stakes: Stakes, choices: Choices, root: Windows, is_bare: np.ndarray | bool) -> None:
        self._stake = stakes.stake[..., : stakes.assets] * is_bare
        self._stakes, self._choices = stakes, choices
        self._follow(np.ones(stakes.assets, bool))
        self._at_root = self._kept(self._best(root)).max(axis=3, initial=0.0)
        self._follow((self._stake > self._at_root[0, ..., None]).any(axis=(0, 1)))

    def _follow(self, is_exposed: np.ndarray) -> None:
        stakes, pairs = self._stakes, self._stakes.pairs
        self.exposed = np.flatnonzero(is_exposed)
        self.place = np.full(stakes.projects.term_count, len(self.exposed))  # of each term among those
        self.place[self.exposed] = np.arange(len(self.exposed))
        rows = np.flatnonzero(self.place[pairs.term] < len(self.exposed))
        choice, asset = self._choices.choice[pairs.project[rows]], self.place[pairs.term[rows]]
        order = np.lexsort((choice, asset))
        rows, choice, asset = rows[order], choice[order], asset[order]
        self._project, self._left = pairs.project[rows], stakes.left[..., rows]
        self._choice_starts = np.flatnonzero(np.diff(asset, prepend=-1) | np.diff(choice, prepend=-1))
        self._is_loose = self._choices.is_loose[choice[self._choice_starts]]
        self._covered, self._asset_starts = np.unique(asset[self._choice_starts], return_index=True)
        self.numbers = stakes.states[0] * stakes.periods * (len(rows) + len(self.exposed))  # for each leaf

    def bounds(self, windows: Windows) -> tuple[Floats, Floats]:
        """By leaf and state: the least attack loss, and each exposed asset under the best loose choices."""
        best = self._best(windows)
        least = np.maximum(self._kept(best).max(axis=3, initial=0.0), self._at_root)
        return least, self._kept(np.where(self._is_loose, best, 1.0))

    def _best(self, windows: Windows) -> Floats:
        """The least that each choice can leave of each asset."""
        in_time = windows.earliest[:, None, None, self._project] <= np.arange(self._stakes.periods)[:, None]
        return np.minimum.reduceat(np.where(in_time, self._left, 1.0), self._choice_starts, axis=3)

    def _kept(self, best: Floats) -> Floats:
        kept = np.tile(self._stake[..., self.exposed], (len(best), 1, 1, 1))
        kept[..., self._covered] *= np.multiply.reduceat(best, self._asset_starts, axis=3)
        return kept
