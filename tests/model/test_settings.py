import math
from pathlib import Path

import numpy as np
import pytest

from distsolve import InputError
from distsolve.cli.options import read_settings
from distsolve.model.settings import Settings


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("tol", value) for value in (-1e-6, math.nan, math.inf, "1e-6", None, True)),
        ("abs_tol", -1),
        *(("max_rounds", value) for value in (0, 2.5, True)),
        *(("time_limit", value) for value in (-1, math.nan)),
        *(("workers", value) for value in (0, "2")),
        ("backend", "gpu"),
        ("address", ""),
        ("checkpoint", 3),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(InputError, match=f"^{name} must be"):
        Settings(**{name: value})


def test_threads_cannot_join_a_cluster():
    with pytest.raises(InputError, match="cannot be threads"):
        Settings(backend="threads", address="127.0.0.1:6379")


def test_numpy_numbers_and_paths_become_plain_values():
    settings = Settings(tol=np.float32(0.5), workers=np.int64(2), checkpoint=Path("a"), time_limit=math.inf)
    assert [type(settings.tol), type(settings.workers), settings.checkpoint] == [float, int, "a"]
    assert settings.time_limit is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_override_the_file(tmp_path, encoding):
    (tmp_path / "s.toml").write_text("tol = 0.01\nabs_tol = 3\nworkers = 4", encoding)
    settings = read_settings(str(tmp_path / "s.toml"), tol=None, abs_tol=0.0, max_rounds=7)
    assert settings == Settings(tol=0.01, abs_tol=0.0, workers=4, max_rounds=7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max-round = 3", "unknown setting 'max-round'; did you mean 'max_rounds'"),
        ("[solver]\ntol = 1", "unknown setting 'solver'; the settings are tol, "),
        ("tol = 'small'", "tol must be"),
        ("tol = ", "not valid TOML"),
        (None, "cannot read"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    if text:
        (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=f"s.toml: {message}"):
        read_settings(str(tmp_path / "s.toml"), tol=0.1)


def test_the_example_file_holds_the_defaults(configs):
    assert read_settings(str(configs / "settings.toml")) == Settings()
