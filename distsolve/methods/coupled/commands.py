"""What the driver tells its shards to do. Those that a Newton step sends hold only the shared unknowns."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from distsolve.methods.coupled.city.assessing import Adjustment, Opening
from distsolve.methods.coupled.city.cities import CoupledCities, Move
from distsolve.methods.coupled.city.linearising import SharedPoint
from distsolve.methods.coupled.mending import Dust
from distsolve.methods.coupled.pairs import Target
from distsolve.methods.coupled.protections import Levels
from distsolve.methods.coupled.surroundings import Surroundings
from distsolve.methods.rules import city_totals
from distsolve.model.arrays import Floats, Offsets
from distsolve.model.problem import CityTotals
from distsolve.numerics.tally import Tally

Done = TypeVar("Done", covariant=True)


class Command(Generic[Done]):
    def narrow(self, cities: range) -> "Command[Done]":
        return self

    def run(self, cities: CoupledCities) -> Done:
        raise NotImplementedError


class ShardSummary(NamedTuple):
    totals: CityTotals
    buyable: tuple[int, int, int]  # how many assets, hazards and options can be bought
    pairs: int


@dataclass(frozen=True)
class SetUp(Command[ShardSummary]):
    """Presolve."""

    around: Surroundings
    first_city: int = 0
    apart: np.ndarray | None = None  # as in `flatten_cities`

    def narrow(self, cities: range) -> "SetUp":
        return SetUp(self.around.slice(cities.start, cities.stop), cities.start)

    def run(self, cities: CoupledCities) -> ShardSummary:
        cities.set_up(self.first_city, self.around, self.apart)
        most = cities.structure.protections.most
        assets, hazards, options = (int(np.count_nonzero(most[place])) for place in cities.places)
        return ShardSummary(
            city_totals(cities.block), (assets, hazards, options), len(cities.iterate.pairs.slack)
        )


@dataclass(frozen=True)
class Open(Command[None]):
    """Make the first plans."""

    opening: Opening

    def run(self, cities: CoupledCities) -> None:
        cities.open(self.opening)


@dataclass(frozen=True)
class Start(Command[int]):
    """Start the iterate from those plans. Counts the pairs that apply."""

    point: SharedPoint
    product: float

    def run(self, cities: CoupledCities) -> int:
        return cities.start(self.point, self.product)


@dataclass(frozen=True)
class Linearise(Command[Tally]):
    """Move the iterate, and factorise the Newton system there."""

    move: Move
    point: SharedPoint

    def run(self, cities: CoupledCities) -> Tally:
        cities.iterate.move(self.move)
        return cities.linearise(self.point)


@dataclass(frozen=True)
class Reduce(Command[Tally]):
    """Reduce the right-hand side of a direction to the shared unknowns."""

    price: Floats
    target: Target

    def run(self, cities: CoupledCities) -> Tally:
        return cities.reduce(self.price, self.target)


@dataclass(frozen=True)
class SolveBack(Command[Tally]):
    """Finish that direction, from the step in the shared unknowns."""

    step: Floats
    feasibility: float

    def run(self, cities: CoupledCities) -> Tally:
        return cities.solve(self.step, self.feasibility)


@dataclass(frozen=True)
class Mend(Command[Tally]):
    """Make plans from the iterate, and find its lower bound."""

    price: Floats
    all_money: float
    dust: Dust
    timing: Floats

    def run(self, cities: CoupledCities) -> Tally:
        return cities.mend(self.price, self.all_money, self.dust, self.timing)


@dataclass(frozen=True)
class Rate(Command[Tally]):
    """Adjust the plans to the budgets, and score them."""

    adjustment: Adjustment
    country: Levels

    def run(self, cities: CoupledCities) -> Tally:
        return cities.score(self.adjustment, self.country)


@dataclass(frozen=True)
class Keep(Command[None]):
    """Keep the latest plan, or the latest certificate, as the best."""

    plan: bool
    bound: bool

    def run(self, cities: CoupledCities) -> None:
        cities.keep(self.plan, self.bound)


@dataclass(frozen=True)
class Load(Command[None]):
    """Take up a saved iterate."""

    slack: Floats
    multiplier: Floats
    offsets: Offsets  # of each city's pairs

    def narrow(self, cities: range) -> "Load":
        offsets = self.offsets[cities.start : cities.stop + 1]
        return Load(
            self.slack[offsets[0] : offsets[-1]],
            self.multiplier[offsets[0] : offsets[-1]],
            offsets - offsets[0],
        )

    def run(self, cities: CoupledCities) -> None:
        cities.iterate.pairs.slack[:], cities.iterate.pairs.multiplier[:] = self.slack, self.multiplier
