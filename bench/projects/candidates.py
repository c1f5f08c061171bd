"""A problem's projects, and what they protect, as flat arrays."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from scipy import sparse

from bench.coupled.layers import factor_of
from bench.problems import all_cities
from distsolve.model.arrays import Floats, Offsets, owners
from distsolve.model.problem import Instance
from distsolve.model.projects import OPEN, Projects
from distsolve.model.states import ANY

Layer = tuple[tuple[int, float], ...]  # a choice's projects, each with the fraction of a loss that it leaves


@dataclass(frozen=True)
class Candidates:
    """Projects are in the order of a Schedule. Threats are the kinds of hazard, and then attack."""

    cost: Floats
    city: Offsets  # ANY for the country's
    guaranteed: np.ndarray  # whether its city has a min_spend
    choice: Offsets  # alternatives, and only they, have the same number
    covers: sparse.csr_array  # assets by projects
    left: Floats  # by scenario, period, project and threat: the fraction of the loss that it leaves
    stake: Floats  # by scenario, period, asset and threat: the expected loss with no protection

    @classmethod
    def of(cls, problem: Instance, unit: float = 1.0) -> "Candidates":
        """Losses are in multiples of `unit`."""
        cities, country = all_cities(problem), problem.country
        local = cities.projects or Projects.empty(len(cities.city_names))
        national = country.projects or Projects.empty(1)
        if (local.decision != OPEN).any() or (national.decision != OPEN).any() or problem.budget is None:
            raise ValueError("the peers' models cover only a budget, without decisions")
        asset_city, kinds = owners(cities.asset_offsets), len(country.hazards.kinds)
        covered_cities = _covers(national, np.array([0, len(cities.city_names)]))
        city = np.append(owners(local.offsets), np.full(len(national.cost), ANY))
        factor = _factors(problem, "projects.reduces", city, pa.concat_arrays([local.names, national.names]))
        fractions = np.vstack([_fractions(local, kinds), _fractions(national, kinds)])
        return cls(
            np.append(local.cost, national.cost),
            city,
            (city != ANY) & (country.city_min_spend[city] > 0),
            np.append(local.choice_keys(), len(local.cost) + national.choice_keys()),
            sparse.hstack([_covers(local, cities.asset_offsets), covered_cities[asset_city]], "csr"),
            1 - np.minimum(factor[..., None] * fractions, 1),
            _stakes(problem) / unit,
        )

    def covering(self, asset: int) -> list[int]:
        return sorted(self.covers.indices[self.covers.indptr[asset] : self.covers.indptr[asset + 1]].tolist())

    def choices(self, projects: Iterable[int]) -> list[list[int]]:
        """Those that cover the most come first."""
        choices = defaultdict(list)
        for project in sorted(projects, key=lambda each: (-self._reach[each], each)):
            choices[self.choice[project]].append(project)
        return list(choices.values())

    def layers(self, scenario: int, period: int, asset: int, threat: int) -> tuple[Layer, ...]:
        left = self.left[scenario, period, :, threat]
        choices = self.choices(project for project in self.covering(asset) if left[project] < 1)
        return tuple(tuple((project, left[project]) for project in choice) for choice in choices)

    def stake_left(self, asset: int, built: Sequence[int]) -> Floats:
        """By scenario, period and threat."""
        return self.stake[:, :, asset] * self.left[:, :, list(built)].prod(axis=2)

    @cached_property
    def covers_one(self) -> np.ndarray:
        """For each project, whether its whole choice covers a single asset."""
        return self._reach == 1

    @cached_property
    def least_attack(self) -> Floats:
        """By scenario and period: the attack loss that even unlimited money would leave."""
        damage = self.stake[..., -1].copy()
        for asset in np.flatnonzero(damage.any(axis=(0, 1))):
            for choice in self.choices(self.covering(asset)):
                damage[..., asset] *= self.left[..., -1][..., choice].min(axis=-1)
        return damage.max(axis=-1)

    @cached_property
    def _reach(self) -> Offsets:
        """For each project, the number of assets that its choice covers."""
        entries = self.covers.tocoo()
        choices, _ = np.unique([self.choice[entries.col], entries.row], axis=1)
        return np.bincount(choices, minlength=len(self.cost))[self.choice]


def _factors(problem: Instance, parameter: str, city: Offsets, names: pa.Array) -> Floats:
    """By scenario, period and row."""
    scenarios, periods = range(len(problem.scenario_probabilities)), range(len(problem.period_weights))
    keys = city, np.array(names.to_pylist(), str)
    return np.array([[factor_of(problem, parameter, s, t, *keys) for t in periods] for s in scenarios])


def _fractions(projects: Projects, kinds: int) -> Floats:
    reduces = projects.reduces
    fractions = np.column_stack([*[reduces.unnamed] * kinds, reduces.attack])
    fractions[owners(reduces.offsets), reduces.kind] = reduces.strength
    return fractions


def _covers(projects: Projects, offsets: Offsets) -> sparse.csr_array:
    """What is covered, by projects. `offsets` divide the former among the projects' owners."""
    covers = sparse.lil_array((len(projects.cost), offsets[-1]))
    for project, owner in enumerate(owners(projects.offsets)):
        listed = projects.covers.slice(project, project + 1).options
        every = np.arange(offsets[owner], offsets[owner + 1])
        covers[project, every[listed] if len(listed) else every] = 1
    return sparse.csr_array(covers.T)


def _stakes(problem: Instance) -> Floats:
    cities, hazards = all_cities(problem), problem.country.hazards
    if hazards.exposure is not None:
        raise ValueError("the peers' models need every hazard's own exposure to be blank")
    city, shape = owners(cities.asset_offsets), (len(cities.city_names), len(hazards.kinds))
    hazard_city = owners(hazards.offsets)
    chance = hazards.probability * _factors(problem, "hazards.probability", hazard_city, hazards.names)
    probability, by_value = np.zeros(chance.shape[:2] + shape), np.ones(shape)
    probability[..., hazard_city, hazards.kind] = chance
    exposure = np.zeros((len(city), shape[1]))
    if (listed := cities.exposures) is not None:
        listed_city = owners(listed.offsets)
        by_value[listed_city, listed.kind] = 0
        exposure[cities.asset_offsets[listed_city] + listed.asset, listed.kind] = listed.amount
    exposure += by_value[city] * cities.value[:, None]
    attack = problem.attack_probability * _factors(
        problem, "attack_probability", np.array([ANY]), pa.array([""])
    )
    stake = np.concatenate(
        [probability[..., city, :] * exposure, (attack * cities.value)[..., None]], axis=-1
    )
    return stake * _factors(problem, "assets.value", city, cities.asset_names)[..., None]
