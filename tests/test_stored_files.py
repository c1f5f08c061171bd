"""What a release has stored opens whole in every later one. Never regenerate these files."""

import shutil
from pathlib import Path

import pytest

import distsolve

FORMATS = sorted((Path(__file__).parent / "stored").iterdir())
pytestmark = pytest.mark.parametrize("stored", FORMATS, ids=lambda folder: folder.name)


def test_a_stored_result_opens_and_verifies(stored):
    problem, result = distsolve.load(stored / "problem"), distsolve.load_result(stored / "result")
    assert result.status == "optimal" and distsolve.verify(problem, result).proof == "replayed"
    assert distsolve.solve(problem).objective == pytest.approx(result.objective, rel=1e-6)


def test_a_stored_checkpoint_resumes_after_its_one_round(stored, tmp_path):
    problem, seen = distsolve.load(stored / "problem"), []
    checkpoint = shutil.copytree(stored / "checkpoint", tmp_path / "checkpoint")
    result = distsolve.solve(problem, checkpoint=checkpoint, on_round=seen.append)
    assert seen[0].round == 2
    assert result.status == "optimal" and distsolve.verify(problem, result)
