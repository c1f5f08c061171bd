"""Send tasks to the shards. One that was reloaded says so, and the task is sent again with the setting."""

import secrets
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from distsolve.methods.projects.city.cities import ProjectCities
from distsolve.methods.projects.city.setting import Setting
from distsolve.methods.shards import Request, Shard
from distsolve.methods.workers import Effort, Workers
from distsolve.model.arrays import Offsets, rows_of
from distsolve.model.problem import Instance

PASS_WORK, WORK_PER_STAKE = 300_000, 30  # about the nanoseconds of a pass over the cities

Done = TypeVar("Done", covariant=True)


class Part(NamedTuple):
    """Where a shard lies in the arrays of a whole problem."""

    run: range
    problem: Instance

    @property
    def cities(self) -> slice:
        return slice(self.run.start, self.run.stop)

    @property
    def holders(self) -> slice:
        assets = self.rows(self.problem.cities.asset_offsets)
        return slice(assets.start + self.run.start, assets.stop + self.run.stop)

    def rows(self, offsets: Offsets) -> slice:
        return rows_of(offsets, self.run)

    @property
    def own_projects(self) -> slice:
        assert self.problem.project_offsets is not None
        return self.rows(self.problem.project_offsets)

    def projects(self, per_project: np.ndarray) -> np.ndarray:
        """The shard's, and then the country's."""
        offsets = self.problem.project_offsets
        assert offsets is not None
        return np.concatenate([per_project[self.own_projects], per_project[offsets[-1] :]])


class Task(Generic[Done]):
    passes = 1  # about how many it is worth

    def narrow(self, part: Part) -> "Task[Done]":
        return self

    def run(self, cities: ProjectCities) -> Done:
        raise NotImplementedError


@dataclass(frozen=True)
class _Delivery(Request[tuple[Done | None, Effort]]):
    run_id: int
    task: Task[Done]
    setting: Setting | None
    problem: Instance | None  # it stays on the driver

    continues = True

    def narrow(self, cities: range) -> "_Delivery[Done]":
        assert self.problem is not None
        return _Delivery(self.run_id, self.task.narrow(Part(cities, self.problem)), self.setting, None)

    def run(self, shard: Shard) -> tuple[Done | None, Effort]:
        began, cities = perf_counter(), shard.state(ProjectCities)
        if cities.run_id != self.run_id:
            if self.setting is None:
                return None, Effort.since(began)
            cities.set_up(shard.cities, self.setting)
            cities.run_id = self.run_id
        return self.task.run(cities), Effort.since(began)


class Courier:
    def __init__(self, problem: Instance, workers: Workers) -> None:
        self.workers, self.setting = workers, Setting.of(problem)
        self._problem, self._run_id, self._begun = problem, secrets.randbits(62), False
        assert problem.project_offsets is not None
        rows = (
            problem.cities.asset_offsets[-1] + len(problem.country.city_names) + problem.project_offsets[-1]
        )
        self.stakes = int(rows) * self.setting.states * self.setting.slots
        self.pass_work = PASS_WORK + WORK_PER_STAKE * self.stakes
        self.work = 0  # of every search so far, in rough nanoseconds. No run depends on the clock

    def send(self, task: Task[Done]) -> list[Done]:
        delivery = _Delivery(self._run_id, task, None, self._problem)
        replies = self.workers.ask(delivery) if self._begun else [None]
        if any(reply is None for reply in replies):
            replies = self.workers.ask(replace(delivery, setting=self.setting))
        self._begun, self.work = True, self.work + task.passes * self.pass_work
        return [reply for reply in replies if reply is not None]
