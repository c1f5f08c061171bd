"""distsolve import projects"""

import pandas as pd
import pytest

from distsolve import load
from distsolve.io.formats.workbook import pack_workbook
from tests.io.coupled_files import rows_of

LIST = (
    "Title,County,Total cost,Benefits\n"
    'Levee,Ash,"$1,200.50",3000\n'
    "Levee,Ash,400,900\n"
    "Levee,Birch,100,250\n"
    ",Birch,0,70\n"
    "Pumps | pipes,,50,0\n"
    "Study,Ash,80,\n"
    "Roof,Ash,TBD,10\n"
    "Wall,Ash,20,(5)\n"
    "Siren,Ash,10,9000000\n"
    "Total,,1860.5,9004225\n"
)
COLUMNS = ("--cost", "total cost", "--benefit", "Benefits", "--budget", 500)


def imported(folder):
    """Each project's city, name, cost and the value of what it covers."""
    problem = load(folder)
    assert problem.budget == 500 and problem.attack_probability == 0
    assert set(problem.hazards["probability"].to_pylist()) == {1}
    assert set(problem.projects["reduces"].to_pylist()) == {"benefit forgone=1"}
    value = {(row["city"], row["asset"]): row["value"] for row in problem.assets.to_pylist()}
    rows = problem.projects.to_pylist()
    return [(row["city"], row["project"], row["cost"], value[row["city"], *row["covers"]]) for row in rows]


@pytest.mark.parametrize("name", ["list.csv", "list.xlsx"])
def test_each_row_is_used_or_reported(name, tmp_path, command):
    book = pack_workbook({"Read me": [["Our list"]], "2031": rows_of(LIST)})
    (tmp_path / name).write_bytes(book if name.endswith("xlsx") else LIST.encode())
    flags = ("--name", "Title", "--city", "County", "--out", tmp_path / "p")
    status, printed = command("import", "projects", tmp_path / name, *COLUMNS, *flags)
    assert status == 0 and imported(tmp_path / "p") == [
        ("Ash", "Levee", 1200.5, 3000),
        ("Ash", "Levee (row 3)", 400, 900),
        ("Ash", "Siren", 10, 9e6),
        ("Birch", "Levee", 100, 250),
        ("Birch", "row 5", 0, 70),
        ("(no city)", "Pumps | pipes", 50, 0),
    ]
    left_out = ["is blank: row 7", "is not a number: row 8", "is negative: row 9", "is a total: row 11"]
    assert all(line in printed and line in (tmp_path / "p/problem.toml").read_text() for line in left_out)
    assert (
        "row 10: 'Siren' claims a benefit of 9,000,000" in printed and "4 rows could not be used" in printed
    )
    assert "the cost is 0, so the project is sure to be chosen: row 5" in printed
    assert "with 0 warnings" in command("check", tmp_path / "p")[1]


@pytest.mark.parametrize(
    "rows, kept",
    [
        ("a,1,2\nb,2,3\n,3,5\n", "a b"),
        ("a,1,2\nb,2,3\nAsh total,3,5\nc,4,4\nBirch total,4,4\nAll totals,7,9\n", "a b c"),
        ("a,1,2\nb,2,3\nc,3,5\n", "a b c"),
        ("a,1,2\nb,2,3\nTotal-rebuild,3,9\n", "a b Total-rebuild"),
        ("a,1,2\nb,2,000,3\nname,Total cost,Benefits\nc,inf,1\n", "a"),
    ],
)
def test_only_projects_are_kept(rows, kept, tmp_path, command):
    (tmp_path / "list.csv").write_text("name,Total cost,Benefits\n" + rows)
    assert command("import", "projects", tmp_path / "list.csv", *COLUMNS, "--out", tmp_path / "p")[0] == 0
    assert [row[1] for row in imported(tmp_path / "p")] == kept.split()


def test_parquet_needs_no_names(tmp_path, command):
    pd.DataFrame({"Total cost": [3, 4, 5], "benefits": [6, None, 7.5]}).to_parquet(tmp_path / "list.parquet")
    assert command("import", "projects", tmp_path / "list.parquet", *COLUMNS, "--out", tmp_path / "p")[0] == 0
    assert imported(tmp_path / "p") == [("list", "row 1", 3, 6), ("list", "row 3", 5, 7.5)]


@pytest.mark.parametrize(
    "text, flags, cause",
    [
        (LIST, ("--name", "Titel"), "--name: there is no column 'Titel'; did you mean 'Title'?"),
        (LIST, ("--benefit", "Total_Cost"), "name the same column"),
        (LIST, ("--budget", "-1"), "--budget: must be zero or more"),
        ("Total cost;Benefits\n1.200;5\n7;9\n", (), "row 2, column total cost: '1.200' is ambiguous"),
        ("Total cost,Benefits\n1,high\n", (), "no row can be used: in 1, 'Benefits' is not a number"),
        ("Total cost,Benefits\n", (), "has no rows"),
    ],
)
def test_a_list_that_cannot_be_read_writes_nothing(text, flags, cause, tmp_path, command):
    (tmp_path / "a.csv").write_text(text)
    status, printed = command(
        "import", "projects", tmp_path / "a.csv", *COLUMNS, *flags, "--out", tmp_path / "p"
    )
    assert status == 2 and cause in printed and not (tmp_path / "p").exists()


def test_femas_list(shared_data, tmp_path, command):
    file = shared_data / "data/hma_projects_gulf.csv"
    columns = (
        "--cost",
        "projectAmount",
        "--benefit",
        "netValueBenefits",
        "--city",
        "county",
        "--budget",
        500,
    )
    status, printed = command("import", "projects", file, *columns, "--out", tmp_path / "p")
    rows = pd.read_csv(file).dropna(subset="netValueBenefits")
    assert status == 0 and "496 rows are left out" in printed and printed.count("89,843,962,103") == 2
    assert sorted(row[2:] for row in imported(tmp_path / "p")) == sorted(
        zip(rows.projectAmount, rows.netValueBenefits, strict=True)
    )
    assert "total" not in command("check", tmp_path / "p")[1]  # one of its counties is "Statewide"
