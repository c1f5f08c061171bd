"""The actors of a run: started side by side, compiling once a node, and replaced if dead or frozen."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from distsolve.backends.ray.watchdog import Patient, Process, Watchdog
from distsolve.backends.ray.worker import ASIDE, Worker
from distsolve.model.errors import RunError

FREE_CPU_SECONDS = 10.0  # for the CPUs of actors that have just ended to be free again
PLACEMENT_SECONDS = 90.0  # Ray would wait for ever to place an actor
STRAGGLER_SECONDS = 20.0
READY_SECONDS = 600.0  # includes compiling the kernels
SPARE_STARTS = 2  # for each actor, in case it dies while starting

log = logging.getLogger("distsolve")
_OPTIONS: dict[str, Any] = {"num_cpus": 1, "scheduling_strategy": "SPREAD", "concurrency_groups": {ASIDE: 1}}
_Actor: Any = ray.remote(**_OPTIONS)(Worker)


@dataclass(eq=False)
class Member:
    actor: Any
    deadline: float
    node: str | None = None
    patient: Patient | None = None


def describe(error: RayError) -> str:
    """The cause in one line."""
    if isinstance(error, RayTaskError):
        return f"{type(error.cause).__name__}: {error.cause}"
    lines = str(error).strip().splitlines() or [""]
    return f"{type(error).__name__}: {lines[-1].strip()[:300]}"


class ActorPool:
    """Replacements start in the background, so the survivors never wait for a node that may not return."""

    def __init__(self, workers: int | None, load_kernels: Callable[[], None]) -> None:
        self._load_kernels = load_kernels
        self.ready: list[Member] = []
        self._starting: dict[ray.ObjectRef, Member] = {}
        self._first_on_node: dict[str, ray.ObjectRef] = {}
        self._watchdog = Watchdog()
        size = _affordable(workers)
        self._spare_starts = SPARE_STARTS * size
        self._last_failure = "no CPU became free"
        try:
            for _ in range(size):
                self._start()
            self.wait_for_one()
            self._wait_for_the_rest()
        except BaseException:
            self.close()
            raise

    def poll(self, seconds: float = 0.0) -> None:
        """End any frozen actor, and move the starting ones along, waiting at most this long for one."""
        self._watchdog.end_the_frozen(self._patients())
        if not self._starting:
            return
        for call in ray.wait(list(self._starting), timeout=seconds)[0]:
            member = self._starting.pop(call)
            try:
                process = ray.get(call)
            except RayError as error:
                self._last_failure = describe(error)
                ray.kill(member.actor)
                if self._spare_starts > 0:
                    self._spare_starts -= 1
                    self._start()
                continue
            if member.node is None:
                self._prepare(member, process)
            else:
                self.ready.append(member)

    def wait_for_one(self) -> None:
        while not self.ready:
            if all(time.monotonic() > member.deadline for member in self._starting.values()):
                raise RunError(f"no worker could start on the Ray cluster ({self._last_failure})")
            self.poll(0.5)

    def replace(self, member: Member) -> None:
        ray.kill(member.actor)  # one that is only unreachable must not come back and write
        self.ready.remove(member)
        self._spare_starts += 1
        self._start()

    def close(self) -> None:
        for member in [*self.ready, *self._starting.values()]:
            ray.kill(member.actor)
        self.ready.clear()
        self._starting.clear()

    def _patients(self) -> Iterator[Patient]:
        for member in [*self.ready, *self._starting.values()]:
            if member.patient is not None:
                yield member.patient

    def _wait_for_the_rest(self) -> None:
        """But not for long if they have no node: the cluster has shrunk, or another job has their CPUs."""
        give_up = time.monotonic() + STRAGGLER_SECONDS
        while any(
            time.monotonic() < (give_up if member.node is None else member.deadline)
            for member in self._starting.values()
        ):
            self.poll(0.5)

    def _start(self) -> None:
        member = Member(_Actor.remote(), time.monotonic() + PLACEMENT_SECONDS)
        self._starting[member.actor.process.remote()] = member

    def _prepare(self, member: Member, process: Process) -> None:
        node, member.patient = process.node, Patient(member.actor, process)
        member.node, member.deadline = node, time.monotonic() + READY_SECONDS
        after = [self._first_on_node[node]] if node in self._first_on_node else []
        call = member.actor.get_ready.remote(self._load_kernels, after)
        self._first_on_node.setdefault(node, call)
        self._starting[call] = member


def _cluster_cpus() -> int:
    return int(ray.cluster_resources().get("CPU", 0))


def _affordable(workers: int | None) -> int:
    """How many actors to start: as many as asked for, or one for each CPU, as far as CPUs are free."""
    total, began = _cluster_cpus(), time.monotonic()
    wanted = min(workers or total, total)
    while True:
        free = int(ray.available_resources().get("CPU", 0))
        patience = FREE_CPU_SECONDS / 5 if free else FREE_CPU_SECONDS
        if free >= wanted or time.monotonic() - began > patience:
            break
        time.sleep(0.05)
    if not free:
        raise RunError(f"too few CPUs: the Ray cluster has {total}, and none is free. Each worker needs one")
    if workers is not None and free < workers:
        log.warning(f"Too few CPUs for {workers} workers: {free} of {total} are free. Going on with {free}.")
    return min(wanted, free)
