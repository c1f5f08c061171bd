"""The best bounds so far, and what they say about stopping and about how hard to try next."""

import math
from typing import Any

import numpy as np

from distsolve.decomposition.master import Proposal
from distsolve.decomposition.plans import Plan
from distsolve.decomposition.proofs import Bound
from distsolve.model.plan import Round
from distsolve.model.settings import Settings

PATIENCE = 12  # rounds without real progress before a run is called stalled
CROSSED = 1e-11  # a bound this far above a plan's loss, relatively, is wrong


class Progress:
    """Losses here leave out `unavoidable`, and are logarithms, so that they neither drown nor underflow."""

    def __init__(self, unavoidable: float) -> None:
        self.unavoidable = unavoidable
        self.rounds: list[Round] = []
        self.log_loss, self.log_attack_loss, self.bound = math.inf, math.inf, Bound(-math.inf, 0.0)
        self.planned_from: Proposal | None = None
        self.proved_from: Proposal | None = None
        self._milestone, self.idle_rounds = math.inf, 0

    def record(self, proposal: Proposal, plan: Plan, bound: Bound, seconds: float) -> Round:
        if plan.log_loss <= self.log_loss + 1e-15 or self.planned_from is None:
            self.log_loss, self.log_attack_loss = plan.log_loss, plan.log_attack_loss
            self.planned_from = proposal
        value = bound.over(self._unit)
        if self.proved_from is None or self.bound.over(self._unit) - 1e-15 <= value <= 1 + CROSSED:
            self.bound, self.proved_from = bound, proposal
        self.idle_rounds += 1
        if (log_gap := math.log(max(self.gap, 1e-300)) + self._unit) < self._milestone - 0.1:
            self._milestone, self.idle_rounds = log_gap, 0
        upper = self.unavoidable + math.exp(self.log_loss)
        lower = min(self.unavoidable + self.bound.over(0.0), upper)
        self.rounds.append(Round(len(self.rounds) + 1, lower, upper, seconds))
        return self.rounds[-1]

    @property
    def _unit(self) -> float:
        return self.log_loss if math.isfinite(self.log_loss) else 0.0

    @property
    def gap(self) -> float:
        """As a part of the best plan's loss."""
        return relative_gap(self.log_loss, self.bound)

    @property
    def attack_gap(self) -> float:
        """As a part of the best plan's attack loss: about the square of the error in its levels."""
        if not math.isfinite(self.log_attack_loss):
            return self.gap
        return max(self.gap, 0.0) * math.exp(min(self.log_loss - self.log_attack_loss, 100.0))

    def is_closed(self, settings: Settings) -> bool:
        return is_closed(self.log_loss, self.log_attack_loss, self.bound, settings)

    @property
    def is_stalled(self) -> bool:
        return self.idle_rounds >= PATIENCE

    def snapshot(self) -> dict[str, np.ndarray]:
        saved = {
            "rounds": np.array(self.rounds, float).reshape(-1, 4),
            "bounds": np.array([self.log_loss, self.log_attack_loss, *self.bound]),
        }
        for name in ("planned_from", "proved_from"):
            if (proposal := getattr(self, name)) is not None:
                saved |= {f"{name}.{field}": np.array(value) for field, value in proposal._asdict().items()}
        return saved

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        self.rounds = [Round(int(number), *rest) for number, *rest in saved["rounds"].tolist()]
        self.log_loss, self.log_attack_loss, *bound = saved["bounds"].tolist()
        self.bound = Bound(*bound)
        for name in ("planned_from", "proved_from") if self.rounds else ():
            arrays = [saved[f"{name}.{field}"] for field in Proposal._fields]
            fields: list[Any] = [np.array(array) if array.ndim else array.item() for array in arrays]
            setattr(self, name, Proposal(*fields))


def relative_gap(log_loss: float, bound: Bound) -> float:
    if log_loss == -math.inf:
        return -bound.over(0.0)
    return 1 - bound.over(log_loss) if log_loss < math.inf else math.inf


def is_closed(log_loss: float, log_attack_loss: float, bound: Bound, settings: Settings) -> bool:
    """The rule for `optimal`, with a little in hand for rounding. NaN and crossed bounds fail it."""
    gap = relative_gap(log_loss, bound)
    if not math.isfinite(log_loss):
        return gap == 0
    absolute = settings.abs_tol * math.exp(min(-log_loss, 700.0))
    allowed = max(settings.tol * math.exp(log_attack_loss - log_loss), 1e-10, absolute)
    return -CROSSED <= gap <= 0.9 * allowed
