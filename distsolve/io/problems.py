"""Reading a problem from a folder or a workbook."""

import os
from collections.abc import Mapping
from dataclasses import replace

from distsolve.io.assembly import all_cities, build_block, build_country, no_rows
from distsolve.io.faults import Faults, misspelling_of, squash
from distsolve.io.header import Header, flatten, read_header, sheet_entries, toml_entries
from distsolve.io.keys import in_order_of_appearance
from distsolve.io.parquet import ParquetTable
from distsolve.io.places import Place, Where
from distsolve.io.saving import save_problem
from distsolve.io.schema import LAYOUTS, check_header
from distsolve.io.sharded import ParquetCities, scan_cities
from distsolve.io.sheet import Sheet
from distsolve.io.tables import TABLE_SUFFIXES, WORKBOOK_SUFFIXES, TableSet
from distsolve.model.errors import InputError
from distsolve.model.problem import CityBlock, Problem

__all__ = ["assemble", "load", "read_problem", "save_problem"]

Tables = Mapping[str, Sheet | ParquetTable]


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem from a folder or an .xlsx workbook, given by a path or by a URI such as s3://bucket/name.

    Bad input raises `InputError`. Parquet assets that come city by city stay in their files, and are checked
    when they are used.
    """
    return read_problem(path)


def read_problem(
    path: Where, budget: float | None = None, price: float | None = None, faults: Faults | None = None
) -> Problem:
    """A budget or price given here replaces the problem's own. If faults are gathered, it may be unsound."""
    faults, place = faults or Faults(), Place.of(path)
    source = TableSet(place.parent if place.name.lower() == "problem.toml" and place.exists() else place)
    funding = {name: given for name, given in (("budget", budget), ("price", price)) if given is not None}
    header = _read_settings(source, faults, bool(funding))
    if funding:
        given = read_header(flatten({**funding, "attack_probability": 0}), None, faults)
        header = replace(header, budget=given.budget, price=given.price)
    _refuse_misnamed_tables(source, faults)
    tables, unreadable = {}, []
    for name, layout in LAYOUTS.items():
        unreadable.append(name)
        with faults.caught():
            if (table := source.open(name, layout.columns, faults)) is not None:
                tables[name] = table
            unreadable.pop()
    if "assets" not in tables and "assets" not in unreadable:
        wanted = "sheet named assets" if source.is_workbook else "assets.csv, assets.tsv or assets.parquet"
        raise InputError(f"has no {wanted}", str(source.place))
    return assemble(header, tables, faults, unreadable)


def _read_settings(source: TableSet, faults: Faults, funded: bool) -> Header:
    if (entry := source.find("problem", [".toml"])) is None:
        wanted = "sheet named problem" if source.is_workbook else "problem.toml"
        books = [name for name in source.entries if name.lower().endswith(WORKBOOK_SUFFIXES)]
        advice = f"; to read {books[0]}, give its own path" if books else ""
        faults.add(InputError(f"has no {wanted}{advice}", str(source.place)))
        return Header()
    if source.is_workbook:
        entries = sheet_entries(source.workbook.cells(entry))
    else:
        entries = toml_entries(source.place / entry, faults)
    return read_header(entries, source.label(entry), faults, funded)


def _refuse_misnamed_tables(source: TableSet, faults: Faults) -> None:
    """Passing over hazard.csv or hazards.xlsx would solve another problem than the one meant."""
    absent = [name for name in LAYOUTS if source.find(name) is None]
    for entry in source.entries:
        stem, _, ending = (entry, "", "") if source.is_workbook else entry.partition(".")
        tabular = f".{ending.lower()}" in (
            *TABLE_SUFFIXES,
            ".xlsx",
            ".xls",
            ".txt",
            ".csv.gz",
            ".csv.txt",
            ".csv.csv",
        )
        if (source.is_workbook or tabular) and (squash(stem) not in map(squash, LAYOUTS.keys() - absent)):
            meant = misspelling_of(stem, absent) or ("cities" if squash(stem) == "city" else None)
            if meant in absent:
                proper = meant if source.is_workbook else f"{meant}.csv, .tsv or .parquet"
                cause = f"is not a table that is read; did you mean {proper}? If not, rename it"
                faults.add(InputError(cause, source.label(entry)))


def assemble(header: Header, tables: Tables, faults: Faults, unreadable: list[str]) -> Problem:
    """Validate tables against each other. `unreadable` ones have been reported already."""
    tables, unreadable = dict(tables), list(unreadable)
    for name, table in list(tables.items()):
        if isinstance(table, ParquetTable):
            sound = check_header(name, table.column_names, str(table.place), None, faults)
        elif name != "assets" and not table.table.num_columns:
            sound = True  # an empty sheet
        else:
            sound = check_header(name, table.table.column_names, table.file, table.header_row, faults)
        if not sound:
            unreadable.append(name)
            del tables[name]
    if "assets" in tables and not len(assets := tables["assets"]):
        file = assets.file if isinstance(assets, Sheet) else str(assets.place)
        raise InputError("has no rows, and a problem needs at least one asset", file)

    def sheet(name: str) -> Sheet:
        table = tables.get(name, no_rows(name, faults))
        table = table.read(faults, LAYOUTS[name].columns) if isinstance(table, ParquetTable) else table
        if {"assets": "city_options", "cities": "country_options"}.get(name) in unreadable:
            table.table = table.table.drop_columns(["covered_by"] if "covered_by" in table else [])
        return table

    sheets = {name: sheet(name) for name in ("cities", "country_options", "hazards")}
    cities: CityBlock | ParquetCities | None = (
        None if unreadable else _in_files(tables, sheets["cities"], header)
    )
    if cities is None:
        assets, options = sheet("assets"), sheet("city_options")
        named = [options, sheets["hazards"]] if "assets" in unreadable else [assets]
        names = in_order_of_appearance(named[0].names("city"))
        for other in (*named[1:], sheets["cities"]):
            names = all_cities(names, other.names("city", required=other is sheets["cities"]))
        cities = build_block(assets, options, names, header.defaults)
    country = build_country(
        sheets,
        cities.city_names,
        header.defaults,
        cities.asset_offsets,
        cities.option_offsets,
        bool(unreadable),
    )
    return Problem(header.budget, header.price, header.attack_probability, country, cities)


def _in_files(tables: Tables, listing: Sheet, header: Header) -> ParquetCities | None:
    """A handle on the assets and options, if both are Parquet and come city by city in the same order."""
    assets, options = tables["assets"], tables.get("city_options")
    if isinstance(assets, Sheet) or isinstance(options, Sheet):
        return None
    if (asset_runs := scan_cities(assets)) is None or (option_runs := scan_cities(options)) is None:
        return None
    cities = all_cities(asset_runs.cities, listing.names("city"))
    asset_offsets, option_offsets = asset_runs.offsets_among(cities), option_runs.offsets_among(cities)
    if asset_offsets is None or option_offsets is None:
        return None
    return ParquetCities(assets, options, cities, asset_offsets, option_offsets, header.defaults)
