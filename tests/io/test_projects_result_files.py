"""A result's `projects` table and its proof, on their way to files and back."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from distsolve import InputError, load_result
from distsolve.io.result.reading import read_result
from distsolve.io.result.writing import save_result
from distsolve.io.storage.places import Place
from distsolve.model.proof import PROOF_SCHEMAS, Proof
from distsolve.model.settings import Settings
from distsolve.model.solution import SearchFigures
from tests.io.test_result_files import bucket  # noqa: F401

PROJECTS = pa.table(
    {
        "city": ["Alton", "Alton", None],
        "project": ["007", "true", "=siren"],
        "built": [True, False, True],
        "period": [2031, None, 2030],
        "spend": [0.0, 0.0, 0.1],
        "benefit": [2.5, 0.0, 1 / 3],
        "benefit_cost_ratio": [math.inf, 0.0, 10 / 3],
    }
)
ROWS = {
    "nodes": [{}, {"parent": 0, "project": "=siren", "period": 0, "holds": True, "rule": "prices"}],
    "multipliers": [{"node": 1, "period": 0, "value": 0.1}],
}
PROOF = Proof(*(pa.Table.from_pylist(ROWS.get(name, []), schema) for name, schema in PROOF_SCHEMAS.items()))


@pytest.fixture
def plain():
    return read_result(Path(__file__).parents[1] / "stored/format-2/result")


@pytest.fixture
def solution(plain):
    cities = plain.table("cities")
    cities = cities.append_column("project_spend", pa.array([0.5] * len(cities)))
    nodes = PROOF.nodes.set_column(2, "project", PROOF.nodes["project"].dictionary_encode())
    return replace(
        plain,
        sources=plain.sources | {"projects": partial(iter, [PROJECTS]), "cities": partial(iter, [cities])},
        settings=Settings(project_tol=0.01),
        search=SearchFigures(9.5, 1.25, 2),
        proof=lambda: PROOF._replace(nodes=nodes),
    )


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_it_reads_back_as_it_was(format, solution, tmp_path):
    save_result(solution, tmp_path / "first", format)
    load_result(tmp_path / "first").save(tmp_path / "first", format)
    back = read_result(tmp_path / "first")
    assert load_result(tmp_path / "first").projects.equals(PROJECTS) and back.proof() == PROOF
    assert (back.search, back.settings.project_tol) == (solution.search, 0.01)
    assert set(back.table("cities")["project_spend"].to_pylist()) == {0.5}


def test_a_proof_is_replaced_with_its_result_and_only_then(solution, plain, tmp_path):
    save_result(solution, tmp_path)
    (tmp_path / "proof/mine.txt").write_text("notes")
    with pytest.raises(InputError, match=r"holds proof/mine.txt, which would be lost"):
        save_result(plain, tmp_path)
    (tmp_path / "proof/mine.txt").rename(tmp_path / ".gitkeep")  # so that files move in one by one
    save_result(plain, tmp_path)
    assert not (tmp_path / "proof").exists() and load_result(tmp_path).projects is None
    (tmp_path / "proof").write_text("someone's own")
    with pytest.raises(InputError, match="holds proof, which would be lost"):
        save_result(solution, tmp_path)


def test_a_core_tree_has_files_only_while_it_has_rows(solution, tmp_path):
    rows = [{"levels": [0, 65535]}, {"levels": None}, {"levels": []}]
    core = Proof(core_nodes=pa.Table.from_pylist(rows, PROOF_SCHEMAS["core_nodes"]))
    (tmp_path / ".gitkeep").touch()  # so that files move in one by one
    for proof, files in ((core, 6), (PROOF, 5)):
        save_result(replace(solution, proof=lambda proof=proof: proof), tmp_path)
        assert read_result(tmp_path).proof() == proof and len(list((tmp_path / "proof").iterdir())) == files


def test_on_s3(solution, plain, bucket):  # noqa: F811
    out = f"{bucket}/plan"
    save_result(solution, out)
    assert read_result(out).proof() == PROOF
    save_result(plain, out)
    assert not any("proof" in name for name in Place.of(out).contents(True))


@pytest.mark.parametrize(
    "damage, cause",
    [
        (Path.unlink, "is missing"),
        (lambda file: file.write_bytes(file.read_bytes()[:-20]), "cannot be read"),
        (lambda file: pq.write_table(PROOF.nodes.drop_columns("holds"), file), "column holds: .*needs"),
        (lambda file: pq.write_table(PROOF.nodes.set_column(0, "parent", [[0.5, 1]]), file), "damaged"),
    ],
)
def test_a_damaged_proof_is_named_when_it_is_needed(damage, cause, solution, tmp_path):
    save_result(solution, tmp_path)
    damage(tmp_path / "proof/nodes.parquet")
    back = read_result(tmp_path)
    with pytest.raises(InputError, match=f"nodes.parquet.*{cause}"):
        back.proof()


def test_built_is_true_or_false(solution, tmp_path):
    save_result(solution, tmp_path)
    file = tmp_path / "projects.csv"
    file.write_text(file.read_text().replace("false", "FALSE"))
    assert load_result(tmp_path).projects.equals(PROJECTS)
    file.write_text(file.read_text().replace("FALSE", "0.5"))
    with pytest.raises(InputError, match="row 3, column built: must be true or false"):
        read_result(tmp_path).table("projects")
