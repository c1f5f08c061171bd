"""The driver's end of the back end: ask the shards, and keep account of where the time went."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import TypeVar

import numpy as np

from distsolve.decomposition.backend import Backend, Request
from distsolve.decomposition.requests import Effort, Question, Survey, WorkerId
from distsolve.decomposition.shard import CitySurvey
from distsolve.model.arrays import Floats
from distsolve.model.problem import CitySource

Answer = TypeVar("Answer")


class Workers:
    def __init__(self, backend: Backend) -> None:
        self._backend, self.serial = backend, 0
        self._profile: defaultdict[str, float] = defaultdict(float)
        self._began = perf_counter()

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        began = perf_counter()
        yield
        self._profile[part] += perf_counter() - began

    def take_profile(self) -> dict[str, float]:
        """The seconds and steps since this was last called. Time not spent elsewhere is the master's."""
        profile, now = dict(self._profile), perf_counter()
        elsewhere = sum(seconds for part, seconds in profile.items() if part != "newton_steps")
        profile["master"], self._began = now - self._began - elsewhere, now
        self._profile.clear()
        return profile

    def load(self, source: CitySource) -> CitySurvey:
        with self.timing("read"):
            self._backend.load(source)
        return CitySurvey(*(np.concatenate(parts) for parts in zip(*self.ask(Survey()), strict=True)))

    def solve_cities(self, asked: Floats, accuracy: float, leeway: float) -> Floats:
        self.serial += 1
        return np.concatenate(self.ask(Question(self.serial, asked, accuracy, leeway)))

    def ask(self, request: Request[tuple[Answer, Effort]]) -> list[Answer]:
        """The wait is put down to the busiest worker's work, and the rest of it to communication."""
        began = perf_counter()
        replies = self._backend.ask(request)
        waited = perf_counter() - began
        efforts: defaultdict[WorkerId, list[Effort]] = defaultdict(list)
        for _, effort in replies:
            efforts[effort.worker].append(effort)
            self._profile["newton_steps"] += effort.newton_steps
        for effort in max(efforts.values(), key=lambda own: sum(e.seconds + e.write_seconds for e in own)):
            self._profile["cities"] += effort.seconds
            self._profile["write"] += effort.write_seconds
            waited -= effort.seconds + effort.write_seconds
        self._profile["communication"] += waited
        return [answer for answer, _ in replies]
