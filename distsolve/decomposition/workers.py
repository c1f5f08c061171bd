"""The driver's end of the back end: ask the shards, and keep account of where the time went."""

from collections import Counter, defaultdict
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
        self.profile: defaultdict[str, float] = defaultdict(float)

    def load(self, source: CitySource) -> CitySurvey:
        began = perf_counter()
        self._backend.load(source)
        self.profile["read"] += perf_counter() - began
        return CitySurvey(*(np.concatenate(parts) for parts in zip(*self.ask(Survey()), strict=True)))

    def solve_cities(self, asked: Floats, accuracy: float) -> Floats:
        self.serial += 1
        return np.concatenate(self.ask(Question(self.serial, asked, accuracy)))

    def ask(self, request: Request[tuple[Answer, Effort]]) -> list[Answer]:
        """The wait is put down to the busiest worker's work, and the rest of it to communication."""
        began = perf_counter()
        replies = self._backend.ask(request)
        waited = perf_counter() - began
        busy: defaultdict[WorkerId, Counter[str]] = defaultdict(Counter)
        for _, effort in replies:
            busy[effort.worker].update({"cities": effort.seconds, "write": effort.write_seconds})
            self.profile["newton_steps"] += effort.newton_steps
        busiest = max(busy.values(), key=Counter.total)
        for name, seconds in busiest.items():
            self.profile[name] += seconds
        self.profile["communication"] += waited - busiest.total()
        return [answer for answer, _ in replies]
