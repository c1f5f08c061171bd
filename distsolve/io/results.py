"""Writing a result, and reading one back."""

import json
import os
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.io import limits
from distsolve.io.delimited import as_utf8
from distsolve.io.faults import Faults
from distsolve.io.parquet import ParquetTable, RowReader, write_parquet
from distsolve.io.places import Place, Where
from distsolve.io.sheet import Sheet
from distsolve.io.staging import Output, Stage, remove
from distsolve.io.tables import TableSet, check_format, write_pieces
from distsolve.model.blocks import RUN_ASSETS, city_runs
from distsolve.model.columns import to_arrow
from distsolve.model.errors import InputError, RunError
from distsolve.model.matching import OPTIONAL, REQUIRED
from distsolve.model.plan import BlockPlan
from distsolve.model.problem import CityBlock
from distsolve.model.result import KEYS, Result, block_tables, result_from_summary

SUMMARY, WORKBOOK = "summary.json", "result.xlsx"
RESULT = Output(
    noun="result",
    marker=SUMMARY,
    keys=("format", "status", "objective", "lower_bound"),
    names={WORKBOOK, *(f"{name}.{ending}" for name in KEYS for ending in ("csv", "parquet"))},
)
_WORKERS_TABLES = ("assets", "city_options")


def check_destination(out: Where) -> None:
    """Refuse, before any solving, a folder that a result may not be written to."""
    RESULT.check(out)


def save_result(result: Result, out: Where, format: str = "csv") -> None:
    with ResultWriter(out, format) as writer:
        writer.commit(replace(result, seconds=dict(result.seconds), _sources=_sources_of(result)))


def _sources_of(result: Result) -> dict[str, Any]:
    return {name: partial(result._pieces, name) for name in KEYS}


@dataclass(frozen=True)
class ParquetSink:
    """Where each worker writes its own cities' rows. A part is there whole or not at all."""

    folder: str  # an absolute path or a URI

    def write(self, first_city: int, block: CityBlock, plan: BlockPlan) -> None:
        folder, cities = Place.of(self.folder), len(block.city_names)
        tables = [_run_tables(block, plan, run) for run in city_runs(block.asset_offsets)]
        for name in _WORKERS_TABLES:
            part = folder / f"{name}.parquet/part-{first_city:08d}-{first_city + cities:08d}.parquet"
            scratch = folder / f".{secrets.token_hex(8)}" if folder.is_local else part  # an upload is atomic
            write_parquet((run[name] for run in tables), scratch)
            if folder.is_local:
                os.makedirs(part.parent.within, exist_ok=True)
                os.replace(scratch.within, part.within)


def _run_tables(block: CityBlock, plan: BlockPlan, run: range) -> dict[str, pa.Table]:
    assets = slice(block.asset_offsets[run.start], block.asset_offsets[run.stop])
    narrowed = plan._replace(
        asset_spend=plan.asset_spend[assets],
        expected_damage=plan.expected_damage[assets],
        attack_share=plan.attack_share[assets],
        option_spend=plan.option_spend[block.option_offsets[run.start] : block.option_offsets[run.stop]],
        log_city_price=plan.log_city_price[run.start : run.stop],
    )
    part = block.load(run.start, run.stop)
    # As a dictionary, a city's name is neither copied nor hashed for every row.
    coded = pa.DictionaryArray.from_arrays(to_arrow(np.arange(len(run), dtype=np.int32)), part.city_names)
    return block_tables(replace(part, city_names=coded), narrowed)


class ResultWriter:
    """Stages a result, which `commit` puts in place. Leaving without a commit changes nothing.

    For Parquet, `sink` lets workers write the two large tables themselves.
    """

    def __init__(self, out: Where, format: str = "csv") -> None:
        check_format(format)
        self._format, self._stage = format, Stage(out, RESULT)
        self.sink = ParquetSink(self._stage.folder.uri) if format == "parquet" else None

    def __enter__(self) -> "ResultWriter":
        self._stage.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._stage.__exit__(*error)

    def commit(self, result: Result) -> None:
        began, folder = perf_counter(), self._stage.folder
        written = [name for name in _WORKERS_TABLES if (folder / f"{name}.parquet").exists()]
        for name in written:
            _settle_parts(folder / f"{name}.parquet", result.cities.num_rows)
        if self._format == "xlsx":
            _write_workbook(result, folder)
        else:
            for name in KEYS.keys() - written:
                write_pieces(result._pieces(name), folder / f"{name}.{self._format}")
        result.seconds["write"] = result.seconds.get("write", 0.0) + perf_counter() - began
        (folder / SUMMARY).write_bytes(json.dumps(result.summary, indent=2, allow_nan=False).encode() + b"\n")
        self._stage.commit()
        for name in written:
            result._sources[name] = partial(_read_pieces, self._stage.out, _identity(result.summary), name)


def _settle_parts(folder: Place, cities: int) -> None:
    """Keep parts that hold every city once, whatever a failed worker left. A small table becomes one file."""
    names = sorted(folder.contents())
    chains: dict[int, list[str]] = {0: []}
    for name in names:
        first, stop = map(int, name.removesuffix(".parquet").split("-")[1:])
        if first in chains:
            chains[stop] = [*chains[first], name]
    if cities not in chains:
        raise RunError(f"the workers' part of {folder.name} from city {max(chains)} on did not arrive")
    for name in set(names) - set(chains[cities]):
        remove(folder / name)
    table = ParquetTable.open(folder, ())
    if len(table) <= RUN_ASSETS:
        rows = _typed(table.read(Faults()), folder.name.removesuffix(".parquet"))
        remove(folder)
        write_parquet([rows], folder)


def _write_workbook(result: Result, folder: Place) -> None:
    """A table too long for a sheet goes beside the workbook as CSV, rather than lose the solve."""
    from distsolve.io.header import flatten
    from distsolve.io.workbook import EXCEL_ROWS, pack_workbook, table_rows

    sheets: dict[str, Any] = {
        "summary": [("key", "value"), *(entry[:2] for entry in flatten(result.summary))]
    }
    for name in KEYS:
        if sum(map(len, result._pieces(name))) < EXCEL_ROWS:
            sheets[name] = table_rows(result._pieces(name))
        else:
            write_pieces(result._pieces(name), folder / f"{name}.csv")
            sheets["summary"].append((name, f"too long for a sheet: see {name}.csv"))
    (folder / WORKBOOK).write_bytes(pack_workbook(sheets))


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result from the folder or URI that it was saved to. Tables are read when they are used."""
    folder = Place.of(path)
    if not folder.exists():
        raise InputError("no such file or folder", str(folder))
    if folder.name in (SUMMARY, WORKBOOK) and not folder.is_folder():
        folder = folder.parent
    summary = _read_summary(folder)
    sources = {name: partial(_read_pieces, folder, _identity(summary), name) for name in KEYS}
    return result_from_summary(summary, sources, str(folder / SUMMARY))


def _read_summary(folder: Place) -> Any:
    place = folder / SUMMARY
    if not (folder.is_folder() and place.exists()):
        raise InputError(f"is not a result: that is a folder with a {SUMMARY}", str(folder))
    text = as_utf8(place.read_bytes(limits.SETTINGS_BYTES), str(place), Faults())
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}", str(place)) from None


def _identity(summary: Any) -> str:
    return repr([summary.get(key) for key in (*RESULT.keys, "spent")] if isinstance(summary, dict) else None)


def _read_pieces(folder: Place, identity: str, name: str) -> Iterator[pa.Table]:
    if _identity(_read_summary(folder)) != identity:
        raise InputError("now holds another result than the one that was loaded", str(folder))
    tables, columns, faults = TableSet(folder), (*KEYS[name], *REQUIRED[name], *OPTIONAL), Faults()
    if tables.find(name) is None and WORKBOOK in tables.entries:
        tables = TableSet(folder / WORKBOOK)
    if (table := tables.open(name, columns, faults)) is None:
        raise InputError(f"has no {name} table", str(tables.place))
    if isinstance(table, Sheet):
        yield _typed(table, name)
        return
    reader = RowReader(table, 0, faults, None)
    for rows in [rows for part in table.parts for rows in part.group_rows if rows] or [0]:
        yield _typed(reader.read(rows), name)


def _typed(sheet: Sheet, name: str) -> pa.Table:
    """Keys as text and our other columns as numbers. Columns that a user has added stay as they are."""
    columns = dict(zip(sheet.table.column_names, sheet.table.columns, strict=True))
    columns |= {key: sheet.names(key).text() for key in KEYS[name] if key in sheet}
    for column, values in sheet.numbers([*REQUIRED[name], *OPTIONAL]).items():
        blank = np.isnan(values)
        if column == "round" and (values == np.round(values)).all() and (np.abs(values) < 2**53).all():
            values = values.astype(np.int64)
        columns[column] = to_arrow(values, blank if blank.any() else None)
    return pa.Table.from_arrays(list(columns.values()), list(columns))
