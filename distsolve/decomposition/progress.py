"""The best bounds so far, and what they say about stopping and about how hard to try next."""

import math
from time import perf_counter
from typing import Any

import numpy as np

from distsolve.decomposition.master import Proposal
from distsolve.decomposition.plans import Plan
from distsolve.decomposition.proofs import Bound
from distsolve.kernels.answers import DEPTH, PLANNED, PROVING, WEIGHT
from distsolve.model.arrays import Floats
from distsolve.model.errors import RunError
from distsolve.model.plan import Round
from distsolve.model.settings import Settings

PATIENCE = 12  # rounds without real progress before a run is called stalled
CROSSED = 1e-11  # a bound this far above a plan's loss, relatively, is wrong
UNDERFLOW = -750.0  # a loss with a lower logarithm is zero, and that logarithm's last digit may exceed tol


class Progress:
    """Losses here leave out `unavoidable`, and are logarithms, so that they neither drown nor underflow."""

    def __init__(self, unavoidable: float) -> None:
        self._unavoidable = unavoidable
        self._rounds: list[Round] = []
        self._log_loss, self._log_attack_loss, self._bound = math.inf, math.inf, Bound(-math.inf, 0.0)
        self._best: dict[str, Proposal] = {}  # those that gave the best "plan" and the best "proof"
        self._milestone, self._idle_rounds = math.inf, 0

    def begin(self, settings: Settings) -> None:
        self._settings, self._first_round, self._began = settings, len(self._rounds), perf_counter()
        self._seconds_before = self._rounds[-1].seconds if self._rounds else 0.0
        self.tol = min(max(settings.tol, 1e-10), 1e-2)  # the range in which it can steer the accuracy
        self.latest_will_do = False  # whether the last round's plan and proof can be the answer
        self._closed_rounds = 0

    def record(self, proposal: Proposal, cuts: Floats, plan: Plan, bound: Bound, rough: bool) -> Round:
        """Take in a round. One that is `rough` in ways that the gap does not show is followed by another."""
        best_plan = plan.log_loss <= self._log_loss + 1e-15 or not self._rounds
        if best_plan:
            self._log_loss, self._log_attack_loss = plan.log_loss, plan.log_attack_loss
            self._best["plan"] = proposal._replace(depth=cuts[:, PLANNED, DEPTH].copy())
        unit = self._log_loss if math.isfinite(self._log_loss) else 0.0
        best_proof = self._bound.over(unit) - 1e-15 <= bound.over(unit) <= 1 + CROSSED
        if best_proof or not self._rounds:
            self._bound = bound if best_proof else self._bound
            self._best["proof"] = proposal._replace(weight=cuts[:, PROVING, WEIGHT].copy())
        self._idle_rounds += 1
        if (log_gap := math.log(max(self._gap, 1e-300)) + unit) < self._milestone - 0.1:
            self._milestone, self._idle_rounds = log_gap, 0
        latest_closes = self._closes(plan.log_loss, plan.log_attack_loss, bound)
        self.latest_will_do = latest_closes or (best_plan and best_proof)
        self._closed_rounds += 2 if latest_closes and not rough else self.is_closed

        upper = self._unavoidable + math.exp(self._log_loss)
        lower = min(self._unavoidable + self._bound.over(0.0), upper) * (1 - CROSSED)
        lower = max(self._rounds[-1].lower_bound if self._rounds else 0.0, lower)
        seconds = self._seconds_before + perf_counter() - self._began
        self._rounds.append(Round(len(self._rounds) + 1, lower, upper, seconds))
        return self._rounds[-1]

    def status(self, interrupted: bool) -> str | None:
        """Why to stop, or None to go on."""
        settings, status = self._settings, None
        if interrupted:
            status = "interrupted"
        elif len(self._rounds) - self._first_round >= settings.max_rounds:
            status = "round_limit"
        elif settings.time_limit is not None and perf_counter() - self._began >= settings.time_limit:
            status = "time_limit"
        elif self._idle_rounds >= PATIENCE:
            status = "stalled"
        # Bounds from two different rounds must be solved for again, so one more round is as cheap.
        return "optimal" if self._closed_rounds >= (1 if status else 2) else status

    def verdict(
        self, status: str, objective: float, log_attack_loss: float, bound: Bound
    ) -> tuple[str, list[Round]]:
        """Judge the plan as written against the proof as written. The last round shows both."""
        lower = self._unavoidable + bound.over(0.0)
        if not lower <= objective * (1 + CROSSED) + 1e-300:
            raise RunError(f"numerical failure: the bound {lower!r} is not below the loss {objective!r}")
        allowed = self._settings.allowed_gap(objective, math.exp(log_attack_loss))
        # Claim a hair less than was proved, so that a checker's own rounding cannot undercut it.
        lower = max(min(lower, objective) - min(0.05 * allowed, 1e-9 * objective), 0.0)
        rounds = [
            Round(number, min(low, lower), max(high, objective), seconds)
            for number, low, high, seconds in self._rounds
        ]
        rounds[-1] = rounds[-1]._replace(lower_bound=lower, upper_bound=objective)
        return "stalled" if status == "optimal" and objective - lower > allowed else status, rounds

    @property
    def best_proposals(self) -> tuple[Proposal, Proposal]:
        return self._best["plan"], self._best["proof"]

    @property
    def is_closed(self) -> bool:
        return self._closes(self._log_loss, self._log_attack_loss, self._bound)

    @property
    def distance(self) -> float:
        """About how far the levels are from the best, up to 1. The gap is its square, in attack losses."""
        gap = self._gap
        if math.isfinite(self._log_attack_loss):
            gap *= math.exp(min(self._log_loss - self._log_attack_loss, 100.0))
        return math.sqrt(max(gap, 0.0)) if gap < 1 else 1.0

    def next_accuracy(self, first: float) -> float:
        """How closely to solve the cities: a little better than the next gap is likely to be."""
        care = 0.05**self._idle_rounds
        finest = max(0.2 * self.tol * care, 1e-13)
        accuracy = min(0.02 * self.distance**3 * care, first) if self._rounds else first
        return finest if accuracy < 10 * finest else accuracy

    @property
    def _gap(self) -> float:
        return _relative_gap(self._log_loss, self._bound)

    def _closes(self, log_loss: float, log_attack_loss: float, bound: Bound) -> bool:
        """The rule for `optimal`, with a little in hand for rounding. NaN and crossed bounds fail it."""
        gap, settings = _relative_gap(log_loss, bound), self._settings
        if not math.isfinite(log_loss):
            return gap == 0
        # Losses that no money removes would excuse a loose plan, so they count only once progress stops.
        excused = 1e-10 * self._unavoidable if self._idle_rounds >= 2 else 0.0
        absolute = max(settings.abs_tol, excused) * math.exp(min(-log_loss, 700.0))
        allowed = max(settings.tol * math.exp(log_attack_loss - log_loss), 1e-10, absolute)
        rounding = min(1e-16 * log_loss**2, 0.01) if log_loss < UNDERFLOW else 0.0
        return -CROSSED - rounding <= gap <= 0.9 * allowed + rounding

    def snapshot(self) -> dict[str, np.ndarray]:
        saved = {
            "rounds": np.array(self._rounds, float).reshape(-1, 4),
            "bounds": np.array([self._log_loss, self._log_attack_loss, *self._bound]),
        }
        for name, proposal in self._best.items():
            saved |= {f"{name}.{field}": np.array(value) for field, value in proposal._asdict().items()}
        return saved

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        self._rounds = [Round(int(number), *rest) for number, *rest in saved["rounds"].tolist()]
        self._log_loss, self._log_attack_loss, *bound = saved["bounds"].tolist()
        self._bound = Bound(*bound)
        for name in ("plan", "proof") if self._rounds else ():
            arrays = [saved[f"{name}.{field}"] for field in Proposal._fields]
            fields: list[Any] = [np.array(array) if array.ndim else array.item() for array in arrays]
            self._best[name] = Proposal(*fields)


def _relative_gap(log_loss: float, bound: Bound) -> float:
    if log_loss == -math.inf:
        return -bound.over(0.0)
    return 1 - bound.over(log_loss) if log_loss < math.inf else math.inf
