"""HiGHS's search of what a core's root leaves open. It runs in its own process, beside ours."""

import logging
import weakref

import numpy as np

from distsolve.methods.projects.core.search import CoreSearch
from distsolve.methods.projects.incumbent import Best
from distsolve.model.arrays import Floats, per_row
from distsolve.model.errors import RunError

UNITS_IN_GAP = 10.0  # so that HiGHS's absolute tolerances are far within the allowed gap
OWN_GAP = 0.7  # of the allowed gap: what it may leave, which is less than the cutoff does
MARGIN = 0.02  # of the allowed gap: its cutoff is this far above ours, and its bound counts this much less
LEAST_GAP = 1e-7  # of the objective: its bounds are not exact enough to prove a smaller one
FEASIBLE = 1e-9  # of a limit, so that its plans nearly always keep ours

log = logging.getLogger(__name__)


class GeneralSearch:
    """Its bound has no certificate, so `verify` solves the core again."""

    def __init__(self, best: Best, search: CoreSearch) -> None:
        from distsolve.highs.process import Highs  # SciPy is slow to import, and few searches come to this
        from distsolve.methods.projects.core.programme import programme_of

        self._best = best
        allowed = min(best.allowed(best.objective), best.allowed(search.lower_bound))
        allowed = max(allowed, LEAST_GAP * best.objective)
        self._margin, self._unit = MARGIN * allowed, allowed / UNITS_IN_GAP
        self._core, self._settled, self._ruled_out = search.remainder()
        options = {
            "objective_bound": (best.cutoff + 2 * self._margin) / self._unit,
            "mip_abs_gap": OWN_GAP * UNITS_IN_GAP,
            "mip_rel_gap": 0.0,
            "mip_feasibility_tolerance": FEASIBLE,
            "primal_feasibility_tolerance": FEASIBLE,
        }
        self._highs = Highs(programme_of(self._core, self._unit), options, self._start())
        self._end = weakref.finalize(self, self._highs.close)
        self._work, self._bound, self.nodes, self.stuck = 0, 0.0, 0, False

    def _start(self) -> Floats | None:
        """The incumbent's columns, in the choices where it has one. HiGHS completes the rest."""
        if self._best.incumbent is None:
            return None
        taken = self._core.columns_of(self._best.incumbent.plan)
        return np.where(per_row(self._core.counts(taken), self._core.choices) > 0, taken, np.nan)

    @property
    def lower_bound(self) -> float:
        """A bound above a plan that we have is wrong."""
        return self._bound if self._bound <= self._best.objective else 0.0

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
    if best.incumbent is not None and best.objective - best.cutoff < LEAST_GAP * best.objective:
        return None
    try:
        return GeneralSearch(best, search)
    except RunError as error:
        _go_on_without(error)
        return None


def _go_on_without(error: RunError) -> None:
    log.warning(f"warning: {error}. The search goes on without it")
