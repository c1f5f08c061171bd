"""Made-up towns along a river, with works that protect some of their assets."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from bench.projects.covers import Covers, reaches, stretches
from bench.projects.drafts import Draft

HAZARDS = ("flood", "wind", "quake")
Range = tuple[float, float]

# These follow the reference lists, so that a seed gives another list of the same kind.
MEDIAN_VALUE = 1e6
PROBABILITY = (0.005, 0.03)
ATTACK_PROBABILITY = 0.5
WORK_COST, HOME_COST = (0.02, 0.1), (0.04, 0.2)  # of the value that is covered
ORDINARY, STRONG, TOTAL = (0.2, 0.9), (0.8, 0.98), (1.0, 1.0)  # the fraction of a loss that is removed
HAZARD_SPREAD, VALUE_SPREAD, EFFECT_SPREAD = 0.7, 0.3, 0.3  # between scenarios, in logarithms

# With these, a town's curves take about half of the budget.
CURVE_ALPHA, CURVE_KAPPA = 0.005, 0.15  # the former is of the town's value


class Region(Draft):
    def __init__(self, seed: int, towns: int, assets: int, attack: bool = False) -> None:
        """`assets` are those of each town."""
        super().__init__(seed)
        self._value = (MEDIAN_VALUE * self.random.lognormal(size=(towns, assets))).round(-2)
        self._towns, self._assets = _names("t", towns), _names("a", assets)
        self._threats = (*HAZARDS, "attack") if attack else HAZARDS
        self.settings["attack_probability"] = ATTACK_PROBABILITY * attack
        for town, values in zip(self._towns, self._value.tolist(), strict=True):
            for asset, value in zip(self._assets, values, strict=True):
                self.add("assets", city=town, asset=asset, value=value, curve="none")
            for hazard in HAZARDS:
                probability = self.random.uniform(*PROBABILITY)
                self.add("hazards", city=town, hazard=hazard, probability=probability, curve="none")

    def works(
        self, count: int, covers: Covers = stretches, removes: Range = ORDINARY, against: Sequence[str] = ()
    ) -> Self:
        """This many in each town. Each is against one or two threats, unless they are given."""
        for town, value in zip(self._towns, self._value, strict=True):
            for number, covered in enumerate(covers(self.random, len(value), count)):
                cost = value[covered].sum() * self.random.uniform(*WORK_COST)
                names = [self._assets[asset] for asset in covered]
                self._project(town, f"w{number}", names, cost, self._reduces(removes, against))
        return self

    def country_works(self, count: int, covers: Covers = reaches) -> Self:
        for number, covered in enumerate(covers(self.random, len(self._towns), count)):
            cost = self._value[covered].sum() * self.random.uniform(*WORK_COST)
            self._project(None, f"r{number}", [self._towns[town] for town in covered], cost, self._reduces())
        return self

    def retrofits(self, homes: int) -> Self:
        """This many assets in each town have two alternatives of their own."""
        for town, value in zip(self._towns, self._value, strict=True):
            for home in np.sort(self.random.choice(len(value), homes, replace=False)):
                asset = self._assets[home]
                for way, cost in enumerate(value[home] * self.random.uniform(*HOME_COST, 2)):
                    self._project(town, f"{asset}-{way}", [asset], cost, self._reduces(), group=asset)
        return self

    def hazard_curves(self) -> Self:
        worth = dict(zip(self._towns, self._value.sum(axis=1), strict=True))
        for hazard in self.rows["hazards"]:
            hazard.update(curve=None, alpha=CURVE_ALPHA * worth[hazard["city"]], kappa=CURVE_KAPPA)
        return self

    def scenarios(self, count: int) -> Self:
        """Each has its own probability of every hazard, and value of every town."""
        for scenario in _names("s", count):
            self.add("scenarios", scenario=scenario)
            for hazard in HAZARDS:
                self._change("hazards.probability", HAZARD_SPREAD, scenario=scenario, name=hazard)
            for town in self._towns:
                self._change("assets.value", VALUE_SPREAD, scenario=scenario, city=town)
        return self

    def uncertain_effects(self) -> Self:
        """Each project does better in some scenarios, where it may remove a whole loss, than in others."""
        for scenario in self.rows["scenarios"]:
            for name in dict.fromkeys(project["project"] for project in self.rows["projects"]):
                self._change("projects.reduces", EFFECT_SPREAD, name=name, **scenario)
        return self

    def _change(self, parameter: str, spread: float, **where: str) -> None:
        self.add("changes", parameter=parameter, factor=self.random.lognormal(0, spread), **where)

    def _reduces(self, removes: Range = ORDINARY, against: Sequence[str] = ()) -> str:
        threats = against or self.random.choice(self._threats, self.random.integers(1, 3), False).tolist()
        return "|".join(f"{threat}={self.random.uniform(*removes):.2f}" for threat in threats)

    def _project(
        self, city: str | None, name: str, covers: list[str], cost: float, reduces: str, **more: str
    ) -> None:
        cells = {"covers": "|".join(covers), "cost": round(cost), "reduces": reduces}
        self.add("projects", city=city, project=name, **cells, **more)


def _names(letter: str, count: int) -> list[str]:
    return [f"{letter}{number}" for number in range(count)]
