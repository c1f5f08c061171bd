"""A validated problem, split the way it is solved: the country for the driver, cities for the workers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from distsolve.model.arrays import Coverage, Floats, Offsets, reduce_groups
from distsolve.model.curves import Curves


class CityTotals(NamedTuple):
    """Per city, sums over its assets and options."""

    value: Floats
    min_spend: Floats
    max_spend: Floats


@dataclass(frozen=True)
class CityBlock:
    """The assets and options of consecutive cities, grouped by city. A city may have no assets."""

    city_names: pa.Array
    asset_offsets: Offsets
    asset_names: pa.Array
    value: Floats
    asset_curves: Curves
    coverage: Coverage  # per asset; options are numbered from 0 within its city
    option_offsets: Offsets
    option_names: pa.Array
    option_curves: Curves

    def load(self, start: int, stop: int) -> "CityBlock":
        """Cities start:stop, as views. This makes a block its own CitySource."""
        assets, options = self.asset_offsets[start : stop + 1], self.option_offsets[start : stop + 1]
        return CityBlock(
            self.city_names[start:stop],
            assets - assets[0],
            self.asset_names[assets[0] : assets[-1]],
            self.value[assets[0] : assets[-1]],
            self.asset_curves.slice(assets[0], assets[-1]),
            self.coverage.slice(assets[0], assets[-1]),
            options - options[0],
            self.option_names[options[0] : options[-1]],
            self.option_curves.slice(options[0], options[-1]),
        )

    def totals(self) -> CityTotals:
        least, most = np.zeros((2, len(self.city_names)))
        for curves, offsets in (
            (self.asset_curves, self.asset_offsets),
            (self.option_curves, self.option_offsets),
        ):
            if curves.min_spend is not None:
                least += reduce_groups(np.add, curves.min_spend, offsets)
            most += reduce_groups(np.add, curves.most_spend(), offsets)
        return CityTotals(reduce_groups(np.add, self.value, self.asset_offsets), least, most)


class CitySource(Protocol):
    """Something that loads any run of cities: a block in memory, or a small picklable handle on files."""

    @property
    def asset_offsets(self) -> Offsets: ...

    @property
    def option_offsets(self) -> Offsets: ...

    def load(self, start: int, stop: int) -> CityBlock: ...


@dataclass(frozen=True)
class Hazards:
    """One row per city and hazard, grouped by city."""

    offsets: Offsets
    names: pa.Array
    probability: Floats
    exposure: Floats | None  # NaN, or None throughout, stands for the sum of the city's values
    curves: Curves

    def unprotected_loss(self, city_value: Floats) -> Floats:
        exposure = np.repeat(city_value, self.offsets[1:] - self.offsets[:-1])
        if self.exposure is not None:
            exposure = np.where(np.isnan(self.exposure), exposure, self.exposure)
        return self.probability * exposure


@dataclass(frozen=True)
class Country:
    """Everything whose size follows the number of cities, not of assets."""

    city_names: pa.Array
    city_min_spend: Floats  # 0 where blank
    city_max_spend: Floats  # inf where blank
    coverage: Coverage  # per city
    option_names: pa.Array
    option_curves: Curves
    hazards: Hazards


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A problem to solve. Build one with `distsolve.load` or `Problem.from_tables`.

    Exactly one of `budget` and `price` is set. Fields that start with an underscore are internal.
    """

    budget: float | None
    price: float | None
    attack_probability: float
    _country: Country
    _cities: CitySource

    @classmethod
    def from_tables(
        cls,
        *,
        assets: Any,
        city_options: Any = None,
        cities: Any = None,
        country_options: Any = None,
        hazards: Any = None,
        budget: float | None = None,
        price: float | None = None,
        attack_probability: float | None = None,
        defaults: Mapping[str, Mapping[str, float | str]] | None = None,
    ) -> "Problem":
        """Build a problem from Arrow tables, data frames or dicts of columns, laid out as the files are.

        Give `attack_probability`, and one of `budget` and `price`. `defaults` fills blank curve cells, as in
        `{"assets": {"alpha": 0.01, "kappa": 7}}`. Bad input raises `InputError`, with rows counted from 1.
        """
        from distsolve.io.memory import problem_from_tables  # the one validator, shared with files

        return problem_from_tables(
            {
                "assets": assets,
                "city_options": city_options,
                "cities": cities,
                "country_options": country_options,
                "hazards": hazards,
            },
            {
                "budget": budget,
                "price": price,
                "attack_probability": attack_probability,
                "defaults": defaults,
            },
        )

    @property
    def assets(self) -> pa.Table:
        """The assets by city, with defaults filled in. Like the other tables, it is built on each use."""
        from distsolve.model import blocks, views

        return views.stack(views.asset_table(block) for _, block in blocks.stream_blocks(self._cities))

    @property
    def city_options(self) -> pa.Table:
        from distsolve.model import blocks, views

        return views.stack(views.city_option_table(block) for _, block in blocks.stream_blocks(self._cities))

    @property
    def cities(self) -> pa.Table:
        from distsolve.model import views

        return views.city_table(self._country)

    @property
    def country_options(self) -> pa.Table:
        from distsolve.model import views

        return views.country_option_table(self._country)

    @property
    def hazards(self) -> pa.Table:
        """One row per city and hazard: a row that stood for every city is written out."""
        from distsolve.model import views

        return views.hazard_table(self._country)

    def __repr__(self) -> str:
        money = f"price={self.price:g}" if self.budget is None else f"budget={self.budget:g}"
        size = f"{len(self._country.city_names):,} cities, {self._cities.asset_offsets[-1]:,} assets"
        return f"<Problem: {size}, {money}, attack_probability={self.attack_probability:g}>"
