"""How much options overlap. That sets the cost of a Newton step, and past a limit the problem is refused."""

import numpy as np

from distsolve.model.arrays import Coverage, Offsets
from distsolve.model.errors import InputError
from distsolve.model.problem import CityBlock

# Unknowns in a full system. A step then takes seconds, and a solve takes hundreds of steps.
MOST_FULL = 3_000
FULL_OVERLAP = 4.0  # pairs of options over a target, for each entry of the system: few are then empty
MOST_PAIRS = 1e8  # listing more for a sparse system would take many gigabytes


def is_full(coverage: Coverage, options: int) -> bool:
    layers = np.diff(coverage.offsets).astype(float)
    return float(np.square(layers).sum()) > min(FULL_OVERLAP * min(options, len(layers)) ** 2, MOST_PAIRS)


def check_cities(block: CityBlock, assets: Offsets, options: Offsets) -> None:
    """Given how many of each every city has."""
    for city in np.flatnonzero(np.minimum(assets, options) > MOST_FULL):
        if is_full(block.coverage.slice(*block.asset_offsets[city : city + 2]), options[city]):
            name = block.city_names[city].as_py()
            raise _too_slow(f"city {name!r} has {options[city]:,} options over {assets[city]:,} assets")


def check_country(coverage: Coverage, options: int) -> None:
    cities = len(coverage.offsets) - 1
    if min(cities, options) > MOST_FULL and is_full(coverage, options):
        raise _too_slow(f"there are {options:,} country options over {cities:,} cities")


def check_fill(options: int, multiplications: float) -> None:
    """Options that are scattered over the cities at random fill the system as it is solved."""
    if multiplications > MOST_FULL**3 / 3:
        raise _too_slow(
            f"there are {options:,} country options, scattered over more than {MOST_FULL:,} cities"
        )


def _too_slow(what: str) -> InputError:
    return InputError(
        f"{what}. They overlap so much that solving could take hours: the limit is then {MOST_FULL:,} for "
        "the smaller of the two. Merge similar options, or leave out those that are plainly worse"
    )
