"""The paper's Algorithm 1: the master proposes, the cities answer with cuts, until the bounds meet."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distsolve.decomposition.backend import Backend
from distsolve.decomposition.closing import Closing, Totals
from distsolve.decomposition.interrupts import deferred_interrupt
from distsolve.decomposition.ledger import Ledger
from distsolve.decomposition.master import Master, Proposal, first_pool
from distsolve.decomposition.plans import Plan, feasible_plan
from distsolve.decomposition.progress import Progress
from distsolve.decomposition.proofs import Proof, best_proof
from distsolve.decomposition.requests import Finish, Finished
from distsolve.decomposition.warm_up import load_driver_kernels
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
        self._workers = Workers(backend)
        with self._workers.timing("start"):
            load_driver_kernels()
        self._survey = self._workers.load(problem._cities)
        self._set_up(problem, first_pool(self._survey))

    def solve(
        self,
        settings: Settings,
        on_round: Callable[[Round], bool | None] | None = None,
        sink: PartSink | None = None,
    ) -> Outcome:
        """Run rounds until the bounds meet or something stops them, then write out the best plan."""
        progress, master, held = self._progress, self._master, None
        progress.begin(settings)
        status = "optimal" if progress.is_closed else None
        with deferred_interrupt() as interrupt:
            while status is None:
                accuracy = self._accuracy()
                proposal = master.propose(progress.tol, 0.2 * accuracy, progress.distance)
                held = self._ask(proposal, proposal, accuracy, self._leeway(accuracy))
                master.learn(held.cuts, accuracy)
                # A city that spends only because it must does not affect the gap, yet should spend well.
                rough = accuracy > progress.tol and bool(self._ledger.least_on_attack.any())
                latest = progress.record(proposal, held.cuts, held.plan, held.proof.bound, rough)
                stop_asked = on_round is not None and on_round(latest)
                status = progress.status(bool(stop_asked) or interrupt.is_set())
            return self._conclude(status, held if progress.latest_will_do else None, sink)

    def retarget(self, problem: Problem) -> None:
        """Take new numbers for the same cities. Cuts stay valid unless the assets or city options changed."""
        earlier = self._master
        self._workers.take_profile()
        if problem._cities is earlier.ledger.problem._cities:
            self._set_up(problem, earlier.pool, 1e-4)
        else:
            self._survey = self._workers.load(problem._cities)
            self._set_up(problem, first_pool(self._survey))
        if earlier.ledger.attacked:
            self._master.start_from(earlier.warm_start())

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that is needed to resume. Shards hold only warm starts, so none of it depends on them.

        Checkpoints store these arrays, so a change to their names or meaning needs a new format version.
        """
        saved = {"pool.knots": self._master.pool.knots, "pool.knot_count": self._master.pool.knot_count}
        saved |= {f"master.{name}": array for name, array in self._master.warm_start().items()}
        return {name: array.copy() for name, array in saved.items()} | self._progress.snapshot()

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        self._master.restore_pool(saved["pool.knots"], saved["pool.knot_count"])
        self._master.start_from({name: saved[f"master.{name}"] for name in self._master.warm_start()})
        self._progress.restore(saved)

    def _set_up(self, problem: Problem, pool: Pool, first_accuracy: float = 0.1) -> None:
        survey = self._survey
        check_rules(problem, CityTotals(survey.value, survey.min_spend, survey.max_spend))
        self._ledger = Ledger(problem, survey)
        self._master = Master(self._ledger, pool)
        self._first_accuracy = first_accuracy
        self._progress = Progress(self._ledger.unavoidable_loss)

    def _accuracy(self) -> float:
        exact = self._master.pool.exact.all() or not self._ledger.attacked
        return self._progress.next_accuracy(0.0 if exact else self._first_accuracy)

    def _leeway(self, accuracy: float) -> float:
        """A small error in a weight costs the bound only its square, unless a country option is linear."""
        return max(math.sqrt(4 * accuracy * min(10 * self._ledger.least_growth, 1.0)), 1e-3 * accuracy)

    def _ask(self, for_plan: Proposal, for_proof: Proposal, accuracy: float, leeway: float) -> Answered:
        ledger = self._ledger
        most = np.minimum(ledger.most, ledger.least + 2 * ledger.spare + ledger.survey.first_weight)
        asked = np.column_stack([for_plan.depth, for_proof.weight, ledger.least_on_attack, most])
        cuts = self._workers.solve_cities(asked, accuracy, leeway)
        plan = feasible_plan(ledger, for_plan, cuts)
        return Answered(cuts, plan, best_proof(ledger, for_proof, cuts, plan, self._progress.tol))

    def _conclude(self, status: str, held: Answered | None, sink: PartSink | None) -> Outcome:
        """Have the shards write out the best plan and proof, solving for them again if they hold others."""
        progress, workers = self._progress, self._workers
        for _ in range(FINISH_ATTEMPTS):
            held = held or self._ask(*progress.best_proposals, 0.01 * progress.tol, 0.0)
            closing = Closing(self._ledger, held.plan, held.proof, held.cuts)
            weight = held.proof.log_attack_weight
            replies = workers.ask(
                Finish(workers.serial, closing.grants, closing.log_city_price, weight, sink)
            )
            parts = [reply for reply in replies if isinstance(reply, Finished)]
            if len(parts) == len(replies):
                return self._outcome(status, held.proof, closing.totals(parts), parts)
            held = None
        lost = next(reply for reply in replies if isinstance(reply, range))
        raise RunError(f"the shard of cities {lost.start + 1} to {lost.stop} keeps failing while it writes")

    def _outcome(self, status: str, proof: Proof, totals: Totals, parts: list[Finished]) -> Outcome:
        status, rounds = self._progress.verdict(status, totals.objective, totals.log_attack_loss, proof.bound)
        profile = self._workers.take_profile() | {"master_steps": self._master.steps}
        return Outcome(
            status=status,
            objective=totals.objective,
            lower_bound=rounds[-1].lower_bound,
            log_attack_loss=totals.log_attack_loss,
            hazard_loss=totals.hazard_loss,
            spent=totals.spent,
            unprotected_loss=self._ledger.unprotected_loss,
            country=totals.country,
            blocks=[(part.cities, part.plan) for part in parts if part.plan is not None],
            rounds=rounds,
            start_seconds=profile.pop("start", 0.0),
            read_seconds=profile.pop("read", 0.0),
            write_seconds=profile.pop("write", 0.0),
            profile=profile,
        )
