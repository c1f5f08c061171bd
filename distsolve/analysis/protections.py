"""The four tables of things that money can buy, seen in one way."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from distsolve.model.arrays import Offsets
from distsolve.model.columns import take, text_array
from distsolve.model.curves import Curves
from distsolve.model.problem import CityBlock, Country

TABLES = ("assets", "city_options", "country_options", "hazards")


class Protections(NamedTuple):
    """Rows of one table. Country options belong to no city."""

    table: str
    curves: Curves
    names: pa.Array
    city_names: pa.Array | None = None
    offsets: Offsets | None = None

    def keys(self, rows: NDArray[np.integer]) -> dict[str, pa.Array]:
        """The `table`, `city` and `name` columns of these rows."""
        city = pa.nulls(len(rows), pa.string())
        if self.city_names is not None and self.offsets is not None:
            city = take(self.city_names, np.searchsorted(self.offsets, rows, side="right") - 1)
        return {"table": repeated(self.table, len(rows)), "city": city, "name": take(self.names, rows)}


def block_protections(block: CityBlock) -> tuple[Protections, Protections]:
    cities = block.city_names
    return (
        Protections("assets", block.asset_curves, block.asset_names, cities, block.asset_offsets),
        Protections("city_options", block.option_curves, block.option_names, cities, block.option_offsets),
    )


def country_protections(country: Country) -> tuple[Protections, Protections]:
    hazards = country.hazards
    return (
        Protections("country_options", country.option_curves, country.option_names),
        Protections("hazards", hazards.curves, hazards.names, country.city_names, hazards.offsets),
    )


def repeated(text: str, count: int) -> pa.Array:
    return take(text_array([text]), np.zeros(count, np.int8))
