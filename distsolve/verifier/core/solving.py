"""Have HiGHS search a core for a plan that loses less than a target. Its tolerances are not ours."""

import numpy as np

from distsolve.highs.process import Highs, Progress
from distsolve.model.arrays import Floats
from distsolve.verifier.core.formulation import Formulation
from distsolve.verifier.core.model import Core
from distsolve.verifier.watch import CannotConfirmError, Watch

RESOLUTION = 1e-9  # of the target: how far below it HiGHS is asked to look. A tenth of the least gap
PRUNING = 1e-5  # in the programme's units: ten times the margin by which HiGHS prunes a node early
WORK_STEP = 2e8  # between looks at what it has found: about a fifth of a second
OPTIONS = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
STRICT = {"mip_feasibility_tolerance": 1e-9}  # slower, so only once a solution has proved to be an illusion


def better_loss(core: Core, target: float, kinks: Floats, watch: Watch) -> float | None:
    """The loss of a feasible plan that is below the target, or None if there is none."""
    if not core.alternatives.count:
        loss = core.objective(np.zeros(0, bool))
        return loss if loss < target else None
    formulation = Formulation(core, target, kinks)
    cutoff = target * (1 - RESOLUTION) / formulation.unit
    options = OPTIONS | {"objective_bound": cutoff}
    while (x := _search(formulation, options, cutoff, watch)) is not None:
        plan = formulation.plan(x)
        if (culprits := _over_a_limit(core, plan)) is None and (loss := core.objective(plan)) < target:
            return loss
        formulation.exclude(plan if culprits is None else culprits)
        options |= STRICT
    return None


def _search(
    formulation: Formulation, options: dict[str, float], cutoff: float, watch: Watch
) -> Floats | None:
    """The first solution that HiGHS puts below the cutoff, or None once it has ruled that out."""
    programme, doing = formulation.programme(), "solving again"

    def halted() -> bool:
        watch.check(doing)
        return False

    with Highs(programme, options) as highs:
        state = Progress(-np.inf, None, False, False, 0, 0.0)
        while not state.finished:
            watch.check(doing)
            highs.advance(state.work + WORK_STEP)
            state = highs.wait(halted) or state
            if state.x is not None and programme.constant + programme.cost @ state.x < cutoff:
                return state.x
            bound = max(state.bound, 0.0) * formulation.unit
            doing = (
                f"solving again: bound {bound:.9g} of {cutoff * formulation.unit:.9g}, {state.nodes:,} nodes"
            )
    if not state.bound >= cutoff - PRUNING:
        raise CannotConfirmError("HiGHS gave up, with neither a better plan nor the bound")
    return None


def _over_a_limit(core: Core, plan: np.ndarray) -> np.ndarray | None:
    """Some of a plan's alternatives that between them break a limit, or None if it keeps them all."""
    limits = core.limits
    if not len(broken := np.flatnonzero(limits.matrix @ plan > limits.room)):
        return None
    _, extra = core.alternatives.above_least(limits.matrix[broken[:1]].toarray()[0], np.ones_like(plan))
    return plan & (extra > 0)
