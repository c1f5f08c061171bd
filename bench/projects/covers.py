"""The ways in which works overlap. Each draws what `count` works cover, among `places` in a row."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from distsolve.model.arrays import Offsets

Covers = Callable[[Generator, int, int], list[Offsets]]

MOST_TOWNS = 12  # that one of the country's works reaches along the river
RADII = (0.1, 0.35)  # on a map of side 1, the largest disc covers about a third


def stretches(random: Generator, places: int, count: int, longest: int | None = None) -> list[Offsets]:
    """Neighbours along a river, by default up to a third of them."""
    lengths = random.integers(2, max(longest or places // 3, 2), count, endpoint=True)
    return [random.integers(places - length, endpoint=True) + np.arange(length) for length in lengths]


def reaches(random: Generator, places: int, count: int) -> list[Offsets]:
    """Neighbouring towns."""
    return stretches(random, places, count, min(places, MOST_TOWNS))


def subsets(random: Generator, places: int, count: int) -> list[Offsets]:
    """As many as a stretch has, but anywhere, so that hardly two places have the same works."""
    return [np.sort(random.choice(places, len(each), False)) for each in stretches(random, places, count)]


def discs(random: Generator, places: int, count: int) -> list[Offsets]:
    """Whatever lies near one of the places, on a map."""
    points = random.random((places, 2))
    distances = np.linalg.norm(points[random.integers(places, size=count), None] - points, axis=2)
    return [np.flatnonzero(row <= random.uniform(*RADII)) for row in distances]


def nested(random: Generator, places: int, count: int) -> list[Offsets]:
    """The whole, a half, a quarter and so on to a sixteenth. Two works are apart, or one is in the other."""
    parts = 2 ** random.integers(min(5, places.bit_length()), size=count)
    return [np.array_split(np.arange(places), each)[random.integers(each)] for each in parts]
