"""Showing that no plan within the budget adds too little to a leaf's `prices` bound.

Every unit starts at its best. A *move* takes one to another alternative, at a penalty, and spends otherwise.
"""

from collections.abc import Iterator

import numpy as np

from distsolve.model.arrays import Floats
from distsolve.verifier.projects.rounding import LIMITS

MOST_STATES = 2**22  # at once, and
MOST_STEPS = 2**30  # over a whole replay, which takes about a minute: a search stores nothing so hard
SUM_ROUNDING = 1e-15  # of what the best alternatives cost, which may be far more than the budget


class TooManyMovesError(Exception):
    """The moves of these leaves do not fit in memory together."""


class Moves:
    """Collects those that might matter, for leaves that each fall `short` of the bound that they need."""

    def __init__(self, short: Floats, most: float = np.inf) -> None:
        self._short, self._room, self._units = short, most, 0
        self._spent, self._other = np.zeros(len(short)), np.full(len(short), np.inf)
        self._moves: list[tuple[np.ndarray, ...]] = []

    def add(self, leaves: np.ndarray, values: Floats, money: Floats) -> None:
        """Units. `values` is by leaf, alternative and unit, and `money` by the last two."""
        penalty, spent = self._at_best(leaves, values, money)
        row, alternative, unit = np.nonzero(
            (penalty < self._short[leaves, None, None]) & (money != spent[:, None])
        )
        moved = money[alternative, unit] - spent[row, unit]
        self._moves.append((leaves[row], unit + self._units, penalty[row, alternative, unit], moved))
        self._units, self._room = self._units + money.shape[1], self._room - len(row)
        if self._room < 0:
            raise TooManyMovesError

    def add_fixed(self, leaves: np.ndarray, values: Floats, money: Floats) -> None:
        """Clusters that keep their best combination, so a leaf gains no more than the next best adds."""
        penalty, _ = self._at_best(leaves, values, money)
        if values.shape[1] > 1:
            second = np.partition(penalty, 1, axis=1)[:, 1].min(axis=1, initial=np.inf)
            self._other[leaves] = np.minimum(self._other[leaves], second)

    def _at_best(self, leaves: np.ndarray, values: Floats, money: Floats) -> tuple[Floats, Floats]:
        """The first of the best is taken, as `argmin` would."""
        least, spent = values.min(axis=1), np.zeros((len(values), money.shape[1]))
        if len(money) > values.shape[2]:
            spent = money[values.argmin(axis=1), np.arange(money.shape[1])]
        else:  # much the quicker, over a short axis
            for alternative in reversed(range(len(money))):
                np.copyto(spent, money[alternative], where=values[:, alternative] == least)
        self._spent[leaves] += spent.sum(axis=1)
        return values - least[:, None], spent

    def gains(self, leaves: np.ndarray, prices: Floats, budget: float) -> Iterator[float]:
        """For each leaf: infinity if every plan adds enough, else what one adds, or NaN if too hard."""
        leaf, unit, penalty, moved = map(np.concatenate, zip(*self._moves, strict=True))
        order = np.argsort(leaf, kind="stable")
        starts, stops = (np.searchsorted(leaf[order], leaves, side) for side in ("left", "right"))
        for number, price, start, stop in zip(leaves, prices, starts, stops, strict=True):
            rows, short, spent = order[start:stop], self._short[number], self._spent[number]
            if not self._other[number] >= short:
                yield float(self._other[number])
                continue
            grace = LIMITS * budget + SUM_ROUNDING * spent
            found = _replay(
                unit[rows], penalty[rows], moved[rows], budget - spent + grace, price, short + price * grace
            )
            yield found - price * grace


def _replay(
    unit: np.ndarray, penalty: Floats, moved: Floats, spare: float, price: float, needed: float
) -> float:
    """Seeks moves that fit `spare`, whose penalties and price x the money left are less than `needed`."""
    rate = penalty / np.abs(moved)
    order = np.argsort(rate)
    _, first, place = np.unique(unit[order], return_index=True, return_inverse=True)
    order = order[np.argsort(first[place], kind="stable")]  # unit by unit, those with the least rates first
    rate, penalty, moved = rate[order], penalty[order], moved[order]
    starts = np.flatnonzero(np.diff(unit[order], prepend=-1, append=-1)).tolist() or [0]
    # From each move on, the least that using a unit of spare money can add, and that finding one can.
    use, find = (
        np.minimum.accumulate(np.append(np.where(side, rate, np.inf), last)[::-1])[::-1]
        for side, last in ((moved > 0, price), (moved < 0, np.inf))
    )

    left, added, steps = np.array([spare]), np.zeros(1), 0
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        hopeful = added + left * np.where(left >= 0, use[start], -find[start]) < needed
        left, added = left[hopeful], added[hopeful]
        if not len(left):
            break
        # With the most money first, a state is worth keeping only if it loses less than all before it.
        order = np.argsort(-left, kind="stable")
        left, added = left[order], added[order]
        loss = added + price * left
        if (found := loss.min(where=left >= 0, initial=np.inf)) < needed:
            return float(found)
        if stop is None:
            break
        useful = np.append(True, loss[1:] < np.minimum.accumulate(loss)[:-1])
        left, added = left[useful], added[useful]
        steps += (states := len(left) * (1 + stop - start))
        if len(left) > MOST_STATES or states > 8 * MOST_STATES or steps > MOST_STEPS:
            return np.nan
        left = np.append(left, left - moved[start:stop, None])
        added = np.append(added, added + penalty[start:stop, None])
    return np.inf
