"""Shards on Ray actors. A shard whose actor dies is reloaded on another, and the request is replayed."""

from collections import Counter
from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import ceil, sqrt
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from distsolve.backends.ray.pool import ActorPool, Member, describe, log
from distsolve.backends.ray.worker import Parcel, detached, pack
from distsolve.backends.threads import ThreadBackend
from distsolve.methods.shards import Halted, Reply, Request, city_work, never, split_by_work
from distsolve.model.errors import InputError, RunError
from distsolve.model.problem import CityBlock, CitySource

SHARD_ASSETS = 2_000_000  # keeps the temporaries of reading, shipping and writing small
ATTEMPTS = 4
CALL_WORK = 25_000  # what a call to an actor costs the driver, in the units of `city_work`
FEW_ACTORS = 16  # calls to so many cost too little to matter
DRIVER_WORK = 300_000  # a search's pass over this much takes about 25 ms, and a round trip adds a sixth

Steps = Generator[ray.ObjectRef, Any, Any]  # yields each call to an actor, and is sent its answer


@dataclass
class Traffic:
    """Bytes between the driver and the actors, without Ray's own envelopes."""

    loading: int = 0
    requests: int = 0
    replies: int = 0


@dataclass(eq=False)
class Assignment:
    """A shard, as the driver knows it."""

    cities: range
    holder: Member | None = None
    suspect: bool = False  # whether it would be to blame if its actor failed now
    failures: int = 0


Task = Callable[[list[Assignment], Member], Steps]  # returns the results of the first shards, or of all


class RayBackend:
    """The `Backend` on a Ray cluster to which this process is connected."""

    def __init__(self, workers: int | None, load_kernels: Callable[[], None]) -> None:
        self.traffic, self._workers_given = Traffic(), workers is not None
        self.pool = ActorPool(workers, load_kernels)
        self._parts: list[Assignment] = []
        self._on_driver: ThreadBackend | None = None  # holds shards that are not worth sending
        self._asked = 0  # numbers the requests, so that a late halt cannot reach the next one

    def load(self, source: CitySource, work_per_asset: int = 1, many_requests: bool = False) -> None:
        self._drop_shards()
        if many_requests and city_work(source).sum() * work_per_asset < DRIVER_WORK:
            self._on_driver = ThreadBackend()
            self._on_driver.load(source, work_per_asset)
            return
        self._source = source
        self._packed_source = None if isinstance(source, CityBlock) else pack(source)
        self.pool.wait_for_one()
        workers = len(self.pool.ready)
        if not self._workers_given:
            workers = min(workers, actors_worth_using(source, work_per_asset))
        each = max(1, ceil(int(source.asset_offsets[-1]) / (workers * SHARD_ASSETS)))
        self._parts = [Assignment(cities) for cities in split_by_work(source, workers * each)]
        self._run(None)

    def ask(self, request: Request[Reply], halted: Halted = never) -> list[Reply]:
        def answer(parts: list[Assignment], member: Member) -> Steps:
            message = Parcel.of([(part.cities.start, request.narrow(part.cities)) for part in parts])
            self.traffic.requests += message.size
            replies = []
            for parcel in (yield member.actor.answer.remote(message, self._asked)):
                self.traffic.replies += parcel.size
                reply, unwritten = parcel.open()
                for cities, plan in unwritten:
                    assert request.sink is not None
                    request.sink.write(cities.start, self._source.load(cities.start, cities.stop), plan)
                replies.append(reply)
            return replies

        if self._on_driver is not None:
            return self._on_driver.ask(request, halted)
        if not request.continues:
            self._rebalance()
        self._asked += 1
        return self._run(answer, halted)

    def close(self) -> None:
        self.pool.close()
        self._drop_shards()

    def _drop_shards(self) -> None:
        for member in self.pool.ready if self._parts else ():
            member.actor.keep.remote([])
        if self._on_driver is not None:
            self._on_driver.close()
        self._parts, self._on_driver = [], None

    def _run(self, task: Task | None, halted: Halted = never) -> list[Any]:
        """Do the task on every shard, one call to an actor at a time. Results are in city order."""
        waiting, results, told = list(self._parts), {}, set[Member]()
        calls: dict[ray.ObjectRef, tuple[list[Assignment], Member, Steps]] = {}

        def advance(parts: list[Assignment], member: Member, steps: Steps, answer: Any) -> None:
            try:
                calls[steps.send(answer)] = parts, member, steps
            except StopIteration as done:
                for part, result in zip(parts, done.value, strict=False):
                    results[part], part.failures = result, 0
                waiting.extend(parts[len(done.value) :])

        while waiting or calls:
            self.pool.poll()
            self.pool.wait_for_one()
            for member in set(self.pool.ready) - told if halted() else ():
                member.actor.halt.remote(self._asked)
                told.add(member)
            busy = {member for _, member, _ in calls.values()}
            for member in self.pool.ready:
                if waiting and member not in busy and (parts := self._next_parts(member, waiting)):
                    waiting[:] = [part for part in waiting if part not in parts]
                    advance(parts, member, self._serve(parts, member, task), None)
            for call in _finished(list(calls)):
                parts, member, steps = calls.pop(call)
                try:
                    answer = ray.get(call)
                except RayError as error:
                    self._recover(parts, member, error)
                    waiting.extend(parts)
                else:
                    advance(parts, member, steps, answer)
        return [results[part] for part in self._parts]

    def _serve(self, parts: list[Assignment], member: Member, task: Task | None) -> Steps:
        for part in parts:
            if part.holder is not member:
                part.suspect = False
                yield member.actor.pulse.remote()  # an actor that is dead already is no fault of this shard
                part.suspect = True
                yield from self._load(part.cities, member)
                part.holder = member
        return (yield from task(parts, member)) if task else [None] * len(parts)

    def _load(self, cities: range, member: Member) -> Steps:
        if self._packed_source is not None:
            self.traffic.loading += len(self._packed_source)
            if (warnings := (yield member.actor.read.remote(self._packed_source, cities))) is not None:
                if notices := getattr(self._source, "notices", None):
                    notices.add(warnings)
                return
        block = pack(detached(self._source.load(cities.start, cities.stop)))
        self.traffic.loading += len(block)
        yield member.actor.receive.remote(block, cities)

    def _held_by(self, member: Member) -> list[Assignment]:
        return [part for part in self._parts if part.holder is member]

    def _fair_share(self) -> int:
        return ceil(len(self._parts) / max(1, len(self.pool.ready)))

    def _next_parts(self, member: Member, waiting: list[Assignment]) -> list[Assignment]:
        """All the member's own shards, or else one without a holder if the member has room."""
        if own := [part for part in waiting if part.holder is member]:
            return own
        if len(self._held_by(member)) >= self._fair_share():
            return []
        return [part for part in waiting if part.holder is None][:1]

    def _rebalance(self) -> None:
        """Once replacements have started, take back what the survivors took on."""
        self.pool.poll()
        share = self._fair_share()
        for member, count in Counter(part.holder for part in self._parts).items():
            if member is not None and count > share:
                held = self._held_by(member)
                for part in held[share:]:
                    part.holder = None
                member.actor.keep.remote([part.cities.start for part in held[:share]])

    def _recover(self, parts: list[Assignment], member: Member, error: RayError) -> None:
        """Shards that failed together are reloaded one at a time, which shows whose fault it was."""
        if isinstance(error, RayTaskError) and isinstance(error.cause, InputError):
            raise error.cause from None
        part = parts[0]
        part.failures += part.suspect and len(parts) == 1
        if part.failures == ATTEMPTS:
            part.failures = 0
            raise RunError(
                f"{self._name(part)} failed {ATTEMPTS} times in a row, last with {describe(error)}"
            ) from error
        others = f" and {len(parts) - 1} more" if len(parts) > 1 else ""
        log.warning(f"Reloading {self._name(part)}{others} after {describe(error)}")
        for orphan in parts if isinstance(error, RayTaskError) else self._held_by(member):
            orphan.holder = None
        if not isinstance(error, RayTaskError):
            self.pool.replace(member)

    def _name(self, part: Assignment) -> str:
        number, cities = self._parts.index(part) + 1, part.cities
        return f"shard {number} of {len(self._parts)} (cities {cities.start + 1} to {cities.stop})"


def actors_worth_using(source: CitySource, work_per_asset: int = 1) -> int:
    """With n actors a request takes work / n + n * CALL_WORK, so past this many it takes longer."""
    return max(FEW_ACTORS, ceil(sqrt(city_work(source).sum() * work_per_asset / CALL_WORK)))


def _finished(calls: list[ray.ObjectRef]) -> list[ray.ObjectRef]:
    """All the calls that have ended once one has. Returns now and then, to let replacements start."""
    done, rest = ray.wait(calls, timeout=0.25) if calls else ([], [])
    return done + ray.wait(rest, num_returns=len(rest), timeout=0)[0] if rest else done
