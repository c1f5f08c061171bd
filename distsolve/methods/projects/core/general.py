"""HiGHS's search of what a core's root leaves open. It runs in its own process, beside ours."""

import logging
import weakref

import numpy as np

from distsolve.methods.projects.core.search import CoreSearch
from distsolve.methods.projects.incumbent import Best
from distsolve.model.errors import RunError

UNITS = 1e4  # of HiGHS's objective, in the incumbent's: its absolute tolerances are then far within any gap
OWN_GAP = 0.7  # of the allowed gap: what it may leave, which is less than the cutoff does
MARGIN = 5e-9  # of the incumbent's objective: its bound counts for this much less
LEAST_GAP = 1e-7  # of the objective: its bounds are not exact enough to prove a smaller one
MOST_RANGE = 1e4  # from the objective to the unprotected one: beyond this it has cut off the optimum
FEASIBLE = 1e-9  # of a limit, so that its plans nearly always keep ours

log = logging.getLogger(__name__)


class GeneralSearch:
    """Its bound has no certificate, so `verify` solves the core again."""

    def __init__(self, best: Best, search: CoreSearch) -> None:
        from distsolve.highs.process import Highs  # SciPy is slow to import, and few searches come to this
        from distsolve.methods.projects.core.programme import programme_of

        self._best, self._margin, self._unit = best, MARGIN * best.objective, best.objective / UNITS
        allowed = min(best.allowed(best.objective), best.allowed(search.lower_bound))
        self._core, self._settled, self._ruled_out = search.remainder()
        options = {
            "objective_bound": (best.cutoff + 2 * self._margin) / self._unit,
            "mip_abs_gap": OWN_GAP * allowed / self._unit,
            "mip_rel_gap": 0.0,
            "mip_feasibility_tolerance": FEASIBLE,
            "primal_feasibility_tolerance": FEASIBLE,
        }
        programme, start = programme_of(self._core, best.objective, UNITS), None
        if best.incumbent is not None:
            start = np.full(len(programme.cost), np.nan)
            start[: len(self._core.event)] = self._core.columns_of(best.incumbent.plan)
        self._highs = Highs(programme, options, start, len(self._core.choices) - 1)
        self._end = weakref.finalize(self, self._highs.close)
        self._work, self._bound, self.nodes, self.stuck = 0, 0.0, 0, False

    @property
    def lower_bound(self) -> float:
        """No more than closes the gap, so that it is the easier to confirm. One above a plan is wrong."""
        best = self._best
        return 0.0 if best.incumbent and self._bound > best.objective else min(self._bound, best.cutoff)

    def advance(self, work: int) -> None:
        """Returns at once."""
        self._work += work
        self._highs.advance(self._work)

    def catch_up(self) -> None:
        try:
            progress = self._highs.wait(self._best.halted)
        except RunError as error:
            _go_on_without(error)
            return self.close()
        if progress is None:
            return
        self.nodes, self.stuck = progress.nodes, progress.finished
        self._bound = max(self._bound, min(progress.bound * self._unit - self._margin, self._ruled_out))
        if progress.x is not None:
            columns = np.flatnonzero(progress.x[: len(self._core.event)] > 0.5)
            self._best.try_plan(self._core.plan(columns, self._settled))

    def close(self) -> None:
        self._end()
        self.stuck = True


def general_search(best: Best, search: CoreSearch) -> GeneralSearch | None:
    too_fine = best.objective - best.cutoff < LEAST_GAP * best.objective
    if best.incumbent is not None and (too_fine or best.unprotected > MOST_RANGE * best.objective):
        return None
    try:
        return GeneralSearch(best, search)
    except RunError as error:
        _go_on_without(error)
        return None


def _go_on_without(error: RunError) -> None:
    log.warning(f"warning: {error}. The search goes on without it")
