"""Lists of grants, each with a cost and a benefit that no other grant affects."""

import csv
from typing import NamedTuple

import numpy as np

from bench.projects.drafts import Draft
from bench.projects.problems import shared_data

# FEMA's list also has blank benefits, projects that cost nothing, and two claims of $90 billion.
LEAST_COST = 1_000
STATEWIDE = "(no county)"
CREDIBLE_RATIOS = (0.5, 30)  # of benefit to cost


class Grant(NamedTuple):
    county: str
    cost: int
    benefit: float


def gulf(seed: int, count: int | None = None) -> Draft:
    """A sample of FEMA's hazard mitigation projects in Florida, Louisiana and Texas, or all of them."""
    grants = _credible_grants()
    if count is not None:
        grants = [grants[row] for row in np.random.default_rng(seed).choice(len(grants), count, False)]
    return listed(grants, seed)


def correlated(seed: int, count: int, counties: int) -> Draft:
    """Pisinger's strongly correlated items: each benefit is its cost, plus a tenth of the greatest cost."""
    costs = np.random.default_rng(seed).integers(10_000, 1_000_000, count).tolist()
    return listed([Grant(f"c{row % counties}", cost, cost + 100_000) for row, cost in enumerate(costs)], seed)


def equal(seed: int, count: int, kinds: int) -> Draft:
    """Copies of a few standard grants."""
    random = np.random.default_rng(seed)
    costs, benefits = random.integers(20_000, 90_000, kinds), random.integers(100_000, 200_000, kinds)
    return listed(
        [Grant("c", int(costs[k]), float(benefits[k])) for k in random.integers(kinds, size=count)], seed
    )


def every_row(seed: int) -> Draft:
    """All of FEMA's list that gives a benefit, credible or not."""
    return listed(_grants(), seed)


def _credible_grants() -> list[Grant]:
    low, high = CREDIBLE_RATIOS
    placed = (each for each in _grants() if not each.county.endswith(STATEWIDE))
    return [each for each in placed if each.cost > LEAST_COST and low < each.benefit / each.cost < high]


def _grants() -> list[Grant]:
    with (shared_data() / "data" / "hma_projects_gulf.csv").open(newline="", encoding="utf-8") as file:
        return [
            Grant(
                f"{row['state']} {row['county'] or STATEWIDE}",
                round(float(row["projectAmount"])),
                max(float(benefit), 0.0),
            )
            for row in csv.DictReader(file)
            if (benefit := row["netValueBenefits"])
        ]


def listed(grants: list[Grant], seed: int) -> Draft:
    """Each benefit is an asset that is surely lost, unless its grant is made."""
    draft = Draft(seed)
    for number, (county, cost, benefit) in enumerate(grants):
        draft.add("assets", city=county, asset=f"a{number}", value=benefit, curve="none")
        draft.add(
            "projects", city=county, project=f"p{number}", covers=f"a{number}", cost=cost, reduces="h=1"
        )
    for county in draft.cities():
        draft.add("hazards", city=county, hazard="h", probability=1, curve="none")
    return draft
