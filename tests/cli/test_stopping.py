"""Signals and the time limit, sent to a real process in a long round or while it compiles."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pkgutil import resolve_name

import pytest

import distsolve
from distsolve.api import solving
from tests.support import generate, save_problem

HANG_SECONDS = 15  # the work that these tests stop would take from half a minute to an hour


@pytest.fixture(scope="module")
def wide_city(tmp_path_factory):
    distsolve.solve(generate("mixed", 1, 1, 0, 0, 0, 1))  # fills the cache of kernels
    save_problem(
        generate("mixed", 1, 2000, 2, 2, 2000, 1), folder := tmp_path_factory.mktemp("wide") / "city"
    )
    return folder


@contextmanager
def running(*arguments, until, **environment):
    """A command that has shown a line with `until` in it."""
    command = [sys.executable, "-m", "distsolve", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, text=True, env=os.environ | environment) as process:
        try:
            assert any(until in line for line in process.stderr)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_long_round_with_a_plan(wide_city, tmp_path, number):
    with running("solve", wide_city, "--out", tmp_path / "out", until="solving the first") as process:
        time.sleep(0.2)
        process.send_signal(number)
        assert process.wait(HANG_SECONDS) == 130
        assert process.stdout.read().startswith("Interrupted after")
    result = distsolve.load_result(tmp_path / "out")
    assert distsolve.verify(distsolve.load(wide_city), result).status == "interrupted"


@pytest.mark.parametrize(
    "command", [["sweep", "--vary=budget=1,2", "--scale"], ["evaluate", "--proportional"]]
)
def test_a_signal_ends_a_long_round_of_an_analysis(wide_city, command):
    with running(*command, wide_city, "--json", until="solving the first") as process:
        process.terminate()
        assert process.wait(HANG_SECONDS) == 130
        assert '"status": "interrupted"' in process.stdout.read()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ([], 130, "Interrupted while compiling"),
        (["--time-limit=1"], 1, "error: the time limit of 1 s passed"),
    ],
)
def test_compiling_is_shown_and_can_be_stopped(configs, tmp_path, flags, status, message):
    arguments = "solve", configs / "river-towns", "--out", tmp_path / "out", *flags
    with running(*arguments, until="compiling", NUMBA_CACHE_DIR=str(tmp_path / "cache")) as process:
        if not flags:
            process.terminate()
        assert process.wait(HANG_SECONDS) == status
        [line] = [line for line in process.stderr if not line.startswith("compiling")]
    assert line.startswith(message) and not (tmp_path / "out").exists()


def test_the_process_does_not_outstay_a_long_master_problem(wide_city, tmp_path):
    save_problem(problem := generate("mixed", 2500, 2, 1, 2500, 1, 1), tmp_path / "problem")
    arguments = "solve", tmp_path / "problem", "--time-limit=1", "--out", tmp_path / "out"
    with running(*arguments, until="solving the first") as process:
        assert process.wait(HANG_SECONDS) == 3
        assert process.stderr.readlines()[-1] == "writing the result\n"
    assert distsolve.verify(problem, distsolve.load_result(tmp_path / "out")).status == "time_limit"


@pytest.mark.parametrize("slow", ["cli.options.load_problem", "backends.threads.ThreadBackend.load"])
def test_reading_and_starting_count_against_the_time_limit(run_cli, configs, monkeypatch, slow):
    step = resolve_name(f"distsolve.{slow}")
    monkeypatch.setattr(f"distsolve.{slow}", lambda *given: time.sleep(0.5) or step(*given))
    done = run_cli("solve", configs / "river-towns", "--time-limit=0.4", "--json")
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["status"], summary["rounds"]) == (3, "time_limit", 1)


def test_starting_is_not_reported_as_solving(run_cli, configs, monkeypatch):
    run = solving.run

    def start_slowly(*arguments):
        result = run(*arguments)
        result.seconds |= {"read": 0.0, "start": 36.0, "solve": 0.25, "write": 0.0}
        return result

    monkeypatch.setattr(solving, "run", start_slowly)
    done = run_cli("solve", configs / "river-towns")
    assert re.match(r"Optimal after \d+ rounds, in 0\.25 s \(3\d\.\d\d s with", done.stdout)
    assert "compiling" not in run_cli("solve", configs / "river-towns").stderr
