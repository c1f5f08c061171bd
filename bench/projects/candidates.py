"""A problem's projects, and what they protect, as flat arrays."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bench.problems import all_cities
from distsolve.model.arrays import Floats, Offsets, owners
from distsolve.model.problem import Instance
from distsolve.model.projects import OPEN, Projects


class Candidates(NamedTuple):
    """Projects are in the order of a Schedule. Threats are the kinds of hazard, and then attack."""

    cost: Floats
    choice: Offsets  # alternatives, and only they, have the same number
    left: Floats  # projects by threats: the fraction of the loss that it leaves
    covers: sparse.csr_array  # assets by projects
    stake: Floats  # assets by threats: the expected loss with no protection

    @classmethod
    def of(cls, problem: Instance) -> "Candidates":
        cities, country = all_cities(problem), problem.country
        local = cities.projects or Projects.empty(len(cities.city_names))
        national = country.projects or Projects.empty(1)
        decided = (local.decision != OPEN).any() or (national.decision != OPEN).any()
        if decided or country.has_city_limits or problem.budget is None:
            raise ValueError("the peers' models cover only a budget, without decisions or city limits")
        if (
            problem.scenarios
            or problem.changes
            or not (problem.periods is None or problem.periods.carry_over)
        ):
            raise ValueError("the peers' models cover no scenarios or changes, and money must carry over")
        asset_city, kinds = owners(cities.asset_offsets), len(country.hazards.kinds)
        covered_cities = _covers(national, np.array([0, len(cities.city_names)]))
        return cls(
            np.append(local.cost, national.cost),
            np.append(local.choice_keys(), len(local.cost) + national.choice_keys()),
            1 - np.vstack([_fractions(local, kinds), _fractions(national, kinds)]),
            sparse.hstack([_covers(local, cities.asset_offsets), covered_cities[asset_city]], "csr"),
            _stakes(problem),
        )

    def covering(self, asset: int) -> list[int]:
        return sorted(self.covers.indices[self.covers.indptr[asset] : self.covers.indptr[asset + 1]].tolist())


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
    probability, by_value = np.zeros(shape), np.ones(shape)
    probability[owners(hazards.offsets), hazards.kind] = hazards.probability
    exposure = np.zeros((len(city), shape[1]))
    if (listed := cities.exposures) is not None:
        listed_city = owners(listed.offsets)
        by_value[listed_city, listed.kind] = 0
        exposure[cities.asset_offsets[listed_city] + listed.asset, listed.kind] = listed.amount
    exposure += by_value[city] * cities.value[:, None]
    return np.column_stack([probability[city] * exposure, problem.attack_probability * cities.value])
