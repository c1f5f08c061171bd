"""Plans for cities with limits: keep those that fill theirs as priced, and search all else in a core."""

import numpy as np

from distsolve.methods.projects.core.search import CoreSearch, core_fits
from distsolve.methods.projects.incumbent import Best
from distsolve.methods.projects.pricing.multipliers import Relaxed

LEAST_WORK = 5 * 10**6  # for a search, which is enough to dive a few times
SHARE = 0.25  # of all work may go to these searches


class Neighbourhoods:
    def __init__(self, best: Best) -> None:
        self._best, self._work = best, 0

    def search(self, relaxed: Relaxed) -> None:
        best, catalogue, courier = self._best, self._best.catalogue, self._best.courier
        began, plan = courier.work, relaxed.mixture[0][1].plan
        if self._work > SHARE * began:
            return
        is_kept = np.append(relaxed.best.shift != 0, False)
        for _, column in relaxed.mixture:
            is_kept[catalogue.city[column.plan != plan]] = False
        spent = np.append(catalogue.city_spending(plan).sum(axis=1), 0.0)
        is_kept[:-1] &= ~np.logical_or(*catalogue.broken_cities(spent, spent))
        if core_fits(best, among := ~is_kept[catalogue.city]):
            CoreSearch(best, among, plan).advance(max(LEAST_WORK, int(SHARE * began) - self._work))
        self._work += courier.work - began
