"""A problem's arrays as the tables that it could be read from, with defaults and wildcards written out."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from distsolve.model.arrays import Coverage, Floats, Offsets, owners
from distsolve.model.columns import take, text_array, to_arrow
from distsolve.model.curves import BLANKS, Curves
from distsolve.model.problem import CityBlock, Country


def asset_table(block: CityBlock) -> pa.Table:
    entries = np.diff(block.coverage.offsets[block.asset_offsets])
    numbers = np.repeat(block.option_offsets[:-1], entries) + block.coverage.options
    columns = {
        "city": city_column(block.city_names, block.asset_offsets),
        "asset": block.asset_names,
        "value": to_arrow(block.value),
        "covered_by": _lists(Coverage(block.coverage.offsets, numbers), block.option_names),
    }
    return _table(columns | _curve_columns(block.asset_curves))


def city_option_table(block: CityBlock) -> pa.Table:
    columns = {"city": city_column(block.city_names, block.option_offsets), "option": block.option_names}
    return _table(columns | _curve_columns(block.option_curves))


def city_table(country: Country) -> pa.Table:
    columns = {"city": country.city_names, "covered_by": _lists(country.coverage, country.option_names)}
    for name, values in (("min_spend", country.city_min_spend), ("max_spend", country.city_max_spend)):
        if (values != BLANKS[name]).any():
            columns[name] = _numbers(values, BLANKS[name])
    return _table(columns)


def country_option_table(country: Country) -> pa.Table:
    return _table({"option": country.option_names} | _curve_columns(country.option_curves))


def hazard_table(country: Country) -> pa.Table:
    hazards = country.hazards
    columns = {
        "city": city_column(country.city_names, hazards.offsets),
        "hazard": hazards.names,
        "probability": to_arrow(hazards.probability),
    }
    if hazards.exposure is not None:
        columns["exposure"] = _numbers(hazards.exposure, np.nan)
    return _table(columns | _curve_columns(hazards.curves))


def stack(tables: Iterable[pa.Table]) -> pa.Table:
    """Tables of different blocks as one. A column that a block lacks is blank there."""
    return pa.concat_tables(tables, promote_options="permissive")


def city_column(names: pa.Array, offsets: Offsets) -> pa.Array:
    return take(names, owners(offsets))


def _lists(coverage: Coverage, names: pa.Array) -> pa.Array:
    if coverage.offsets[-1] < 2**31:
        return pa.ListArray.from_arrays(
            to_arrow(coverage.offsets.astype(np.int32)), take(names, coverage.options)
        )
    return pa.LargeListArray.from_arrays(to_arrow(coverage.offsets), take(names, coverage.options))


def _curve_columns(curves: Curves) -> dict[str, pa.Array]:
    stored = {name: getattr(curves, name) for name in BLANKS}
    columns = {name: _numbers(values, BLANKS[name]) for name, values in stored.items() if values is not None}
    unbuyable = np.isnan(curves.column("alpha")) & np.isnan(curves.column("rate"))
    if unbuyable.any():
        columns["curve"] = text_array(["none"]).take(to_arrow(np.zeros(curves.size, np.int8), ~unbuyable))
    return columns


def _numbers(values: Floats, blank: float) -> pa.Array:
    blanks = np.isnan(values) | (values == blank)
    return to_arrow(values, blanks if blanks.any() else None)


def _table(columns: dict[str, pa.Array]) -> pa.Table:
    return pa.Table.from_arrays(list(columns.values()), list(columns))
