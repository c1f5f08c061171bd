"""The paper's Algorithm 1: the master proposes, the cities answer with cuts, until the bounds meet."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np

from distsolve.decomposition.backend import Backend
from distsolve.decomposition.closing import Closing, Totals
from distsolve.decomposition.interrupts import deferred_interrupt
from distsolve.decomposition.ledger import Ledger
from distsolve.decomposition.master import Master, Proposal, first_pool
from distsolve.decomposition.plans import Plan, feasible_plan
from distsolve.decomposition.progress import CROSSED, Progress, is_closed
from distsolve.decomposition.proofs import Proof, best_proof
from distsolve.decomposition.requests import Finish, Finished
from distsolve.decomposition.shard import load_kernels
from distsolve.decomposition.workers import Workers
from distsolve.kernels.pool import Pool
from distsolve.model.arrays import Floats
from distsolve.model.errors import RunError
from distsolve.model.plan import Outcome, PartSink, Round
from distsolve.model.problem import CityTotals, Problem
from distsolve.model.rules import check_rules
from distsolve.model.settings import Settings

FINISH_ATTEMPTS = 5


class Answered(NamedTuple):
    """What the shards hold after a question: a plan and a proof."""

    cuts: Floats
    plan: Plan
    proof: Proof


class Decomposition:
    """A problem on its workers. It keeps its cuts, so it can be solved again under other terms."""

    def __init__(self, problem: Problem, backend: Backend) -> None:
        self._workers, self._began = Workers(backend), perf_counter()
        load_kernels()
        self._workers.profile["start"] = perf_counter() - self._began
        self._survey = self._workers.load(problem._cities)
        self._set_up(problem, first_pool(self._survey))

    def solve(
        self,
        settings: Settings,
        on_round: Callable[[Round], bool | None] | None = None,
        sink: PartSink | None = None,
    ) -> Outcome:
        progress, master, held = self._progress, self._master, None
        began, first_round = perf_counter(), len(progress.rounds)
        seconds_before = progress.rounds[-1].seconds if progress.rounds else 0.0
        tol = min(max(settings.tol, 1e-10), 1e-2)
        status = "optimal" if progress.is_closed(settings) else None
        with deferred_interrupt() as interrupt:
            while status is None:
                accuracy = self._accuracy(tol)
                proposal = master.propose(tol, 0.02 * accuracy, min(math.sqrt(progress.attack_gap), 1.0))
                held = self._ask(proposal, proposal, accuracy, tol)
                master.learn(held.cuts, accuracy)
                seconds = perf_counter() - began
                latest = progress.record(proposal, held.plan, held.proof.bound, seconds_before + seconds)
                stop_asked = on_round is not None and on_round(latest)

                if progress.is_closed(settings):
                    status = "optimal"
                elif stop_asked or interrupt.is_set():
                    status = "interrupted"
                elif latest.round - first_round >= settings.max_rounds:
                    status = "round_limit"
                elif settings.time_limit is not None and perf_counter() - began >= settings.time_limit:
                    status = "time_limit"
                elif progress.is_stalled:
                    status = "stalled"
                best = progress.planned_from is proposal is progress.proved_from
                if not (
                    best
                    or is_closed(held.plan.log_loss, held.plan.log_attack_loss, held.proof.bound, settings)
                ):
                    held = None
            return self._conclude(status, held, settings, tol, sink)

    def retarget(self, problem: Problem) -> None:
        """Take new numbers for the same cities. Cuts stay valid unless the assets or city options changed."""
        self._began, earlier = perf_counter(), self._master
        if problem._cities is earlier.ledger.problem._cities:
            self._set_up(problem, earlier.pool)
        else:
            self._survey = self._workers.load(problem._cities)
            self._set_up(problem, first_pool(self._survey))
        if earlier.ledger.attacked:
            self._master.start_from(earlier.warm_start())

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that is needed to resume. Shards hold only warm starts, so none of it depends on them."""
        saved = {f"pool.{name}": array for name, array in self._master.pool._asdict().items()}
        saved |= {f"master.{name}": array for name, array in self._master.warm_start().items()}
        return {name: array.copy() for name, array in saved.items()} | self._progress.snapshot()

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        for name, array in self._master.pool._asdict().items():
            array[...] = saved[f"pool.{name}"]
        self._master.start_from({name: saved[f"master.{name}"] for name in self._master.warm_start()})
        self._progress.restore(saved)

    def _set_up(self, problem: Problem, pool: Pool) -> None:
        survey = self._survey
        check_rules(problem, CityTotals(survey.value, survey.min_spend, survey.max_spend))
        self._ledger = Ledger(problem, survey)
        self._master = Master(self._ledger, pool)
        self._progress = Progress(self._ledger.unavoidable_loss)

    def _accuracy(self, tol: float) -> float:
        """How closely to solve the cities: a little better than the next gap is likely to be."""
        finest = max(0.2 * tol * 0.05**self._progress.idle_rounds, 1e-13)
        if self._master.pool.exact.all() or not self._ledger.attacked:
            return finest
        accuracy = 0.01 * min(self._progress.attack_gap, 1.0) ** 1.5 * 0.05**self._progress.idle_rounds
        return finest if accuracy < 30 * finest else accuracy

    def _ask(self, for_plan: Proposal, for_proof: Proposal, accuracy: float, tol: float) -> Answered:
        ledger = self._ledger
        most = np.minimum(ledger.most, ledger.least + 2 * ledger.spare + ledger.survey.first_weight)
        asked = np.column_stack([for_plan.depth, for_proof.weight, ledger.least_on_attack, most])
        cuts = self._workers.solve_cities(asked, accuracy)
        plan = feasible_plan(ledger, for_plan, cuts)
        return Answered(cuts, plan, best_proof(ledger, for_proof, cuts, plan, tol))

    def _conclude(
        self, status: str, held: Answered | None, settings: Settings, tol: float, sink: PartSink | None
    ) -> Outcome:
        """Have the shards write out the best plan and proof, solving for them again if they hold others."""
        progress = self._progress
        assert progress.planned_from is not None and progress.proved_from is not None
        for _ in range(FINISH_ATTEMPTS):
            held = held or self._ask(progress.planned_from, progress.proved_from, 0.01 * tol, tol)
            closing = Closing(self._ledger, held.plan, held.proof, held.cuts)
            replies = self._workers.ask(
                Finish(
                    self._workers.serial,
                    closing.grants,
                    closing.log_city_price,
                    held.proof.log_attack_weight,
                    sink,
                )
            )
            parts = [reply for reply in replies if isinstance(reply, Finished)]
            if len(parts) == len(replies):
                return self._outcome(status, held.proof, closing.totals(parts), parts, settings)
            held = None
        lost = next(reply for reply in replies if isinstance(reply, range))
        raise RunError(f"the shard of cities {lost.start + 1} to {lost.stop} keeps failing while it writes")

    def _outcome(
        self, status: str, proof: Proof, totals: Totals, parts: list[Finished], settings: Settings
    ) -> Outcome:
        """Judge the plan as written against the proof as written."""
        objective, lower = totals.objective, self._ledger.unavoidable_loss + proof.bound.over(0.0)
        if not lower <= objective * (1 + CROSSED) + 1e-300:
            raise RunError(
                f"numerical failure: the bound {lower!r} is not below the plan's loss {objective!r}"
            )
        attack_loss = math.exp(totals.log_attack_loss)
        allowed = settings.allowed_gap(objective, attack_loss)
        # Claim a hair less than was proved, so that a checker's own rounding cannot undercut it.
        lower = min(lower, objective) - min(0.05 * allowed, 1e-9 * objective)
        if status == "optimal" and objective - lower > allowed:
            status = "stalled"
        rounds = [
            Round(number, min(low, lower), max(high, objective), seconds)
            for number, low, high, seconds in self._progress.rounds
        ]
        rounds[-1] = rounds[-1]._replace(lower_bound=lower, upper_bound=objective)
        profile, now = self._workers.profile, perf_counter()
        start, read, write = (profile.pop(name, 0.0) for name in ("start", "read", "write"))
        profile["master"] = (
            now - self._began - start - read - write - profile["cities"] - profile["communication"]
        )
        profile["master_steps"] = self._master.steps
        outcome = Outcome(
            status, objective, lower, totals.log_attack_loss, totals.hazard_loss, totals.spent,
            self._ledger.unprotected_loss, totals.country,
            [(part.cities, part.plan) for part in parts if part.plan is not None],
            rounds, start, read, write, dict(profile),
        )  # fmt: skip
        profile.clear()
        self._began = now
        return outcome
