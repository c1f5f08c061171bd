"""Tables as DuckDB, Spark, pandas and polars hand them over."""

import gzip
import uuid

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from distsolve import InputError, Problem, evaluate, load

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TERMS = {"budget": 5, "attack_probability": 0.1, "defaults": {"assets": {"rate": 0.5}}}
SETTINGS = "budget = 5\nattack_probability = 0.1\n[defaults.assets]\nrate = 0.5\n"
ASSETS = {"city": ["Oak", "Oak", "Ash"], "asset": ["weir", "quay", "barn"], "value": [700, 450, 320]}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "problem.toml").write_text(SETTINGS)
    return tmp_path


@pytest.mark.parametrize("packing", ["gz", "bz2", "zst"])
def test_compressed_text(write_problem, files, content, packing):
    folder = write_problem({"assets.csv": None})
    with pa.output_stream(folder / f"assets.csv.{packing}") as stream:
        stream.write(files["assets.csv"].encode())
    assert content(load(folder)) == content(load(write_problem()))


def test_compressed_text_that_is_cut_short_or_too_long(write_problem, files, monkeypatch):
    packed = gzip.compress(files["assets.csv"].encode() + b"\n" * 5000)
    with pytest.raises(InputError, match=r"assets\.csv\.gz: cannot be read"):
        load(write_problem({"assets.csv": None, "assets.csv.gz": packed[:-12]}))
    monkeypatch.setattr("distsolve.io.limits.TEXT_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        load(write_problem({"assets.csv": None, "assets.csv.gz": packed}))


@pytest.mark.parametrize(("first", "mark"), [("sep=|\n", "|"), ("", "|"), ("sep=:\r\n", ":")])
def test_other_separators(write_problem, files, content, first, mark):
    text = first + files["assets.csv"].replace("wall|guards", '"wall|guards"').replace(",", mark)
    assert content(load(write_problem({"assets.csv": text}))) == content(load(write_problem()))


@pytest.mark.parametrize("zero", ['" $-   "', "$ -", "- €", "£\u2013"])
def test_an_accountants_zero(write_problem, zero):
    assert 0 in load(write_problem({"cities.csv": ("900", zero)})).cities["max_spend"].to_pylist()


@pytest.mark.parametrize("key", ["text", "uuid"])
def test_duckdb_with_delta_encoded_text_and_uuids(folder, key):
    file = folder / "assets.parquet"
    rows = f"select md5((i // 50)::text)::{key} city, 'a' || i asset, sqrt(i) as value from range(300) t(i)"
    duckdb.sql(f"copy ({rows}) to '{file}' (parquet_version v2)")
    assert "DELTA_LENGTH_BYTE_ARRAY" in pq.read_metadata(file).row_group(0).column(1).encodings
    expected = [(str(city), asset, value) for city, asset, value in duckdb.sql(rows).fetchall()]
    (folder / "cities.csv").write_text(f"city,max_spend\n{expected[0][0]},1\n")
    assert [tuple(row.values())[:3] for row in load(folder).assets.to_pylist()] == expected


def test_a_part_whose_blank_column_has_another_type(folder):
    (folder / "assets").mkdir()
    whole = pa.table(ASSETS | {"max_spend": [1.5, 2, None]})
    blank = whole[2:].select(list(ASSETS)).append_column("max_spend", pa.nulls(1, pa.string()))
    for number, part in enumerate((whole[:2], blank)):
        pq.write_table(part, folder / f"assets/{number}.parquet")
    assert load(folder).assets["max_spend"].to_pylist() == [1.5, 2, None]


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, lambda columns: pa.table(columns)[1:]])
def test_uuids_in_memory(frame):
    keys = [uuid.UUID(int=at * 3**70) for at in range(3)]
    assets = Problem.from_tables(assets=frame(ASSETS | {"asset": keys}), **TERMS).assets
    assert assets["asset"].to_pylist()[-2:] == list(map(str, keys[1:]))


@pytest.mark.parametrize("blank", [pa.int32(), pa.string(), pa.float64(), pa.bool_(), pa.null()])
def test_parts_with_no_ending_whose_types_differ(folder, content, blank):
    (folder / "assets").mkdir()
    (folder / "city_options.csv").write_text("city,option,rate\nOak,wall,1\n")
    whole = pa.table(ASSETS | {"covered_by": [["wall"], [], None], "max_spend": [1.5, 2, None]})
    last = whole[2:].select(list(ASSETS))
    for column in ("covered_by", "max_spend"):
        last = last.append_column(column, pa.nulls(1, blank))
    pq.write_table(whole[:2], folder / "assets/000000_0")
    pq.write_table(
        last, folder / "assets/000001_0", use_dictionary=False, column_encoding={"asset": "DELTA_BYTE_ARRAY"}
    )
    options = {"city": ["Oak"], "option": ["wall"], "rate": [1]}
    assert content(load(folder)) == content(Problem.from_tables(assets=whole, city_options=options, **TERMS))


@pytest.mark.parametrize("name", ["value", None])
def test_a_series_is_a_table(content, name):
    series = pd.DataFrame(ASSETS).set_index(["city", "asset"])["value"].rename(name)
    problem = Problem.from_tables(assets=series, **TERMS)
    assert content(problem) == content(Problem.from_tables(assets=ASSETS, **TERMS))
    plan = (series / 1000).rename(name and "spend")
    for given in (plan, {"assets": plan}):
        assert evaluate(problem, given).summary["spent"] == pytest.approx(1.47)


@pytest.mark.parametrize("series", [pd.Series([1.0], name="value"), pl.Series("value", [1.0])])
def test_a_series_that_is_no_table(series):
    with pytest.raises(InputError, match=r"'city' is missing|must be a table"):
        Problem.from_tables(assets=series, **TERMS)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.with_columns(pl.col("max_spend").fill_null(float("nan"))),
        lambda frame: frame.with_columns(pl.col("covered_by", "city").cast(pl.Categorical)),
        lambda frame: frame.with_columns(pl.col("covered_by").cast(pl.Enum(["wall|gate", "gate"]))),
        lambda frame: frame.with_columns(pl.col("covered_by").str.split("|").cast(pl.List(pl.Categorical))),
        lambda frame: frame.with_columns(pl.col("covered_by").str.split("|")).lazy(),
        lambda frame: frame.with_columns(pl.col("max_spend").fill_null(float("nan"))).to_dict(),
    ],
)
def test_polars(content, change):
    assets = ASSETS | {"covered_by": ["wall|gate", "gate", None], "max_spend": [1.5, None, 2.0]}
    more = TERMS | {"city_options": {"city": ["Oak", "Oak"], "option": ["wall", "gate"], "rate": [1, 1]}}
    given = change(pl.DataFrame(assets))
    assert content(Problem.from_tables(assets=given, **more)) == content(
        Problem.from_tables(assets=assets, **more)
    )
