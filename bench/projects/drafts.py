"""A list of projects as an analyst would write it, and the terms that may be put on any such list."""

from collections import Counter, defaultdict
from typing import Any, Self

import numpy as np

import distsolve
from distsolve.api.problem import instance_of
from distsolve.model.problem import Instance

BUDGET_SHARE = 0.2  # of what all the projects cost: most must be turned down
YEARS = range(2027, 2032)
DISCOUNT = 0.95
LAST_YEAR_STANDS_FOR = 10  # years, since what is built outlasts the programme


class Draft:
    """Each method adds to the tables, and returns the draft. Projects come first, and then the terms."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self.rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self.settings: dict[str, Any] = {"attack_probability": 0.0}
        self._budget_share = BUDGET_SHARE
        self._limits: dict[str, dict[str, float]] = defaultdict(dict)

    def add(self, table: str, **cells: Any) -> None:
        self.rows[table].append(cells)

    def funded_at(self, share: float) -> Self:
        """The budget is this share of what all the projects cost."""
        self._budget_share = share
        return self

    def capped(self, share: float) -> Self:
        """No city gets more than this share of what its own projects cost."""
        for city, costs in self._costs().items():
            self._limits[city]["max_spend"] = round(share * sum(costs))
        return self

    def guaranteed(self, share: float, cities: int) -> Self:
        """The cities that ask for the most get at least this share of it.

        Not one that would need its dearest project for that, since it might leave no plan within the budget.
        """
        able = {
            city: sum(costs) for city, costs in self._costs().items() if max(costs) < (1 - share) * sum(costs)
        }
        for city, request in Counter(able).most_common(cities):
            self._limits[city]["min_spend"] = round(share * request)
        return self

    def over_five_years(self, carry_over: bool = True) -> Self:
        for elapsed, year in enumerate(YEARS):
            weight = DISCOUNT**elapsed * (LAST_YEAR_STANDS_FOR if year == YEARS[-1] else 1)
            self.add("periods", period=year, budget=round(self._budget() / len(YEARS)), weight=weight)
        self.settings["carry_over"] = carry_over
        return self

    def risk_averse(self) -> Self:
        self.settings |= {"risk_aversion": 0.5, "tail": 0.2}
        return self

    def problem(self) -> Instance:
        limits = [{"city": city} | self._limits.get(city, {}) for city in self.cities()]
        tables = {name: _columns(rows) for name, rows in {**self.rows, "cities": limits}.items()}
        budget = None if "periods" in tables else self._budget()
        return instance_of(distsolve.Problem.from_tables(**tables, **self.settings | {"budget": budget}))

    def cities(self) -> list[str]:
        return list(dict.fromkeys(asset["city"] for asset in self.rows["assets"]))

    def _budget(self) -> int:
        return round(self._budget_share * sum(project["cost"] for project in self.rows["projects"]))

    def _costs(self) -> dict[str, list[int]]:
        """Those of each city's own projects."""
        costs = defaultdict(list)
        for project in self.rows["projects"]:
            if project["city"] is not None:
                costs[project["city"]].append(project["cost"])
        return costs


def _columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}
