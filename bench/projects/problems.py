"""The problems with projects that the benchmarks solve."""

import csv
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import distsolve
from distsolve.api.problem import instance_of
from distsolve.io.problem.generators import generate
from distsolve.io.problem.reading import load_instance
from distsolve.model.problem import Instance

SEASIDE_BUDGETS = (40e6, 80e6, 120e6)  # those of the study
NO_DATA = "DISTSOLVE_TEST_DATA does not name the folder of reference cases"


def portfolio(cities: int, assets: int, seed: int) -> Instance:
    """With 4 shared projects in each city, and 4 for the country."""
    return generate("portfolio", cities, assets, hazards=2, country_options=4, city_options=4, seed=seed)


def mixed(cities: int, assets: int, seed: int, each: int = 20) -> Instance:
    """With `each` hazards, country options, options in a city, and projects."""
    return generate("mixed", cities, assets, each, each, each, seed, projects=each)


def shared_data() -> Path | None:
    folder = os.environ.get("DISTSOLVE_TEST_DATA")
    return Path(folder) if folder else None


def cases(folder: Path, name: str) -> Iterator[tuple[str, Instance]]:
    """A reference case at each of its budgets, with a title."""
    problem = load_instance(folder / "cases-2" / name)
    if name == "seaside":
        for budget in SEASIDE_BUDGETS:
            yield f"`{name}`, ${budget / 1e6:g} million", replace(problem, budget=budget)
    else:
        yield f"`{name}`", problem


class Knapsack(NamedTuple):
    name: str
    profit: np.ndarray
    weight: np.ndarray
    capacity: int
    optimum: int  # as published

    def problem(self) -> Instance:
        """Each item is an asset that is surely lost, and a project that saves it."""
        names = [f"item{number}" for number in range(len(self.profit))]
        city = ["city"] * len(names)
        problem = distsolve.Problem.from_tables(
            assets={"city": city, "asset": names, "value": self.profit, "curve": ["none"] * len(names)},
            hazards={"city": ["city"], "hazard": ["loss"], "probability": [1], "curve": ["none"]},
            projects={
                "city": city,
                "project": names,
                "covers": names,
                "cost": self.weight,
                "reduces": ["loss=1"] * len(names),
            },
            budget=self.capacity,
            attack_probability=0,
        )
        return instance_of(problem)

    def packed(self, projects: list[str]) -> tuple[int, int]:
        """The profit and the weight of these projects' items."""
        items = [int(name.removeprefix("item")) for name in projects]
        return int(self.profit[items].sum()), int(self.weight[items].sum())


def knapsacks(folder: Path) -> Iterator[Knapsack]:
    """A file has the count and the capacity, and then each item's profit and weight."""
    folder = folder / "data" / "knapsack"
    for row in csv.DictReader((folder / "optima.csv").read_text().splitlines()):
        count, capacity, *numbers = map(int, (folder / row["instance"]).read_text().split())
        profit, weight = np.reshape(numbers[: 2 * count], (count, 2)).T.copy()
        yield Knapsack(row["instance"], profit, weight, capacity, int(row["optimum"]))
