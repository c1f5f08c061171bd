import json
import os
import pty
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

import distsolve
from distsolve.api import solving
from distsolve.cli import COMMANDS

COMMAND = [sys.executable, "-m", "distsolve"]


@pytest.fixture
def towns(configs):
    return configs / "river-towns"


def test_progress_and_results_go_to_different_streams(run_cli, towns):
    done = run_cli("solve", towns)
    assert done.returncode == 0
    assert "round 1 " in done.stderr and "round 1 " not in done.stdout
    for words in (
        "Optimal after",
        "unprotected",
        "country options",
        "Brightwater",
        "One more unit of budget",
    ):
        assert words in done.stdout
    assert "\x1b" not in done.stdout + done.stderr
    assert run_cli("solve", towns, "--quiet").stderr == ""


def test_the_closing_summary_gives_the_plans_figures(run_cli, tmp_path):
    (tmp_path / "problem.toml").write_text("format = 1\nbudget = 10\nattack_probability = 0.5")
    (tmp_path / "assets.csv").write_text(
        "city,asset,value,alpha,kappa,max_spend\nA,x,60,1,1,5\nB,x,40,1,1,3\n"
    )
    lines = [" ".join(line.split()) for line in run_cli("solve", tmp_path).stdout.splitlines()]
    for line in (
        "hardening assets 8.00 80.0%",
        "unspent 2.00 20.0%",
        "A 5.00 62.5%",
    ):
        assert line in lines
    assert "More budget would avoid no more loss." in lines
    assert any(line.startswith("max_spend ") and "on asset x in city" in line for line in lines)


def test_rounding_left_by_a_citys_minimum_is_not_shown_as_money(run_cli, tmp_path):
    files = {
        "problem.toml": "price = 0.01\nattack_probability = 0.001",
        "assets.csv": "city,asset,value,covered_by,rate\nA,x,100,o,1\nB,x,2000,,0.1",
        "city_options.csv": "city,option,rate\nA,o,0.2",
        "cities.csv": "city,min_spend\nA,10",
        "hazards.csv": "city,hazard,probability,exposure,rate\nA,flood,0.002,300,0.3",
        "plan.csv": "city,asset,spend\nB,x,20",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    lines = [" ".join(line.split()) for line in run_cli("solve", tmp_path).stdout.splitlines()]
    assert "city options 0 0%" in lines
    moves = run_cli("evaluate", tmp_path, tmp_path / "plan.csv").stdout
    assert "hardening assets" in moves and "city options" not in moves


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_json_is_the_summary_that_was_written_and_it_verifies(run_cli, configs, tmp_path, format):
    problem, out = configs / "river-towns-with-rules", tmp_path / "out"
    summary = json.loads(
        run_cli("solve", problem, "--out", out, "--format", format, "--json", "--workers", 2).stdout
    )
    assert summary == json.loads((out / "summary.json").read_text())
    assert (
        summary["seconds"].keys() == {"read", "start", "solve", "write"}
        and min(summary["seconds"].values()) > 0
    )
    verdict = json.loads(run_cli("verify", problem, out, "--json").stdout)
    assert verdict["verified"] and verdict["objective"] == pytest.approx(summary["objective"], rel=1e-12)
    assert "Rules that cost most" in run_cli("solve", problem, "--out", out, "--format", format).stdout


def test_the_demo_funds_every_kind_of_protection(towns):
    result = distsolve.solve(distsolve.load(towns))
    for table in (result.assets, result.city_options, result.country_options, result.hazards):
        assert sum(table["spend"].to_pylist()) > 0.05 * result.spent


@pytest.mark.parametrize(
    ("flag", "status"), [("--max-rounds=1", "round_limit"), ("--time-limit=0", "time_limit")]
)
def test_a_limit_exits_3_with_a_plan_that_verifies(run_cli, towns, tmp_path, flag, status):
    assert run_cli("solve", towns, flag, "--out", tmp_path / "out").returncode == 3
    done = run_cli("verify", towns, tmp_path / "out")
    assert done.returncode == 0 and f"its status is {status}" in done.stdout


@pytest.mark.parametrize("flags", [("--budget", "9000000"), ("--price", "0.5"), ("--tol", "0.01")])
def test_verify_honours_and_reports_what_the_flags_changed(run_cli, towns, tmp_path, flags):
    assert run_cli("solve", towns, *flags, "--out", tmp_path / "out").returncode == 0
    done = run_cli("verify", towns, tmp_path / "out")
    assert done.returncode == 0 and " ".join(flags).lstrip("-") in done.stdout


def test_verify_exits_1_on_a_bad_result_and_2_on_none(run_cli, towns, tmp_path):
    out = tmp_path / "out"
    assert run_cli("verify", towns, out).returncode == 2
    run_cli("solve", towns, "--out", out)
    header, first, *rest = (out / "assets.csv").read_text().splitlines()
    cells = first.split(",")
    for spend in ("1", "nan", "-1", "", "lots"):
        (out / "assets.csv").write_text("\n".join([header, ",".join([*cells[:2], spend, *cells[3:]]), *rest]))
        done = run_cli("verify", towns, out)
        assert done.returncode == 1 and "does not verify" in done.stderr and not done.stdout
    (out / "assets.csv").unlink()
    done = run_cli("verify", towns, out, "--json")
    assert done.returncode == 1 and json.loads(done.stdout)["verified"] is False


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--budget", "1", "--price", "1"], "not both"),
        (["--budget", "-1"], "--budget must be"),
        (["--price", "nan"], "--price must be"),
        (["--price", "0"], "--price must be"),
        (["--workers", "0"], "workers must be"),
        (["--format", "[red]"], "'[red]' is not one of"),
        (["--config", "absent.toml"], "absent.toml"),
        (["--tolerance", "1"], "--tolerance"),
    ],
)
def test_bad_usage_exits_2(run_cli, towns, flags, message):
    done = run_cli("solve", towns, *flags)
    assert done.returncode == 2 and message in done.stderr and not done.stdout


def test_conflicting_rules_exit_2_and_write_nothing(run_cli, configs, tmp_path):
    done = run_cli("solve", configs / "river-towns-with-rules", "--budget", 3e6, "--out", tmp_path / "out")
    assert done.returncode == 2 and "a shortfall of 1000000" in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_bad_destination_is_refused_before_solving(run_cli, towns, tmp_path):
    problem = shutil.copytree(towns, tmp_path / "problem")
    (tmp_path / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for out in (problem, tmp_path, tmp_path / "notes.txt", tmp_path / "notes.txt" / "out"):
        done = run_cli("solve", problem, "--out", out)
        assert done.returncode == 2 and "round 1" not in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize(("checkpoint", "status"), [("out", 2), ("out/saved", 2), ("out-saved", 0)])
def test_a_checkpoint_may_not_lie_inside_the_result(run_cli, towns, tmp_path, checkpoint, status):
    done = run_cli("solve", towns, "--out", tmp_path / "out", "--checkpoint", tmp_path / checkpoint)
    assert (done.returncode, "round 1" in done.stderr) == (status, status == 0)


def signalling(monkeypatch, *numbers):
    """Have real signals arrive in the first round, rather than race a fast solve from outside."""
    run = solving.run

    def run_and_signal(problem, settings, on_round, *rest):
        def after_round(latest):
            for number in numbers if latest.round == 1 else ():
                signal.raise_signal(number)
            return on_round(latest)

        return run(problem, settings, after_round, *rest)

    monkeypatch.setattr(solving, "run", run_and_signal)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_signal_still_writes_the_best_plan(run_cli, towns, tmp_path, monkeypatch, number, format):
    handler = signal.getsignal(number)
    signalling(monkeypatch, number)
    assert run_cli("solve", towns, "--out", tmp_path / "out", "--format", format).returncode == 130
    assert (
        distsolve.verify(distsolve.load(towns), distsolve.load_result(tmp_path / "out")).status
        == "interrupted"
    )
    assert signal.getsignal(number) == handler


def test_a_second_signal_abandons_the_run(run_cli, towns, tmp_path, monkeypatch):
    signalling(monkeypatch, signal.SIGTERM, signal.SIGTERM)
    assert run_cli("solve", towns, "--out", tmp_path / "out", "--format", "parquet").returncode == 130
    assert not list(tmp_path.iterdir())


def test_on_a_terminal_progress_is_live_and_names_stay_text(tmp_path):
    (tmp_path / "problem.toml").write_text("format = 1\nbudget = 8\nattack_probability = 1")
    (tmp_path / "assets.csv").write_text("city,asset,value,rate\n[red]:fire:,x,60,1\na\x1b[5mb,x,40,1\n")
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1"}
    with subprocess.Popen(
        [*COMMAND, "solve", tmp_path], stdout=terminal, stderr=terminal, env=environment
    ) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0
    assert b"\x1b[2K" in shown  # a line was erased
    assert b"[red]:fire:" in shown and rb"a\x1b[5mb" in shown and b"\x1b[5m" not in shown


def test_a_name_that_the_stream_cannot_encode_does_not_fail_the_run(tmp_path):
    (tmp_path / "problem.toml").write_text("format = 1\nbudget = 2000\nattack_probability = 1")
    (tmp_path / "assets.csv").write_text("city,asset,value,rate\nŁódź,x,1,1\n", "utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    shown = subprocess.check_output([*COMMAND, "solve", tmp_path], env=environment, text=True)
    assert r"\u0141\xf3d\u017a" in shown
    assert "avoids exp(-2000) of loss" in shown  # too small for a float


def imported_by(*args):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *args], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-1000:]
    return done.stdout, {line.rsplit("|", 1)[-1].strip() for line in done.stderr.splitlines()}


def test_help_lists_every_command_and_imports_nothing_heavy():
    text, modules = imported_by("--help")
    assert all(f"\n  {command} " in text for command in COMMANDS)
    assert "typer" in modules and not modules & {"ray", "numba", "numpy", "pyarrow", "matplotlib"}


def test_a_small_solve_imports_only_what_it_needs(towns, tmp_path):
    _, modules = imported_by("solve", towns, "--out", tmp_path / "out")
    assert "pyarrow" in modules
    assert not modules & {
        "ray",
        "pandas",
        "matplotlib",
        "jinja2",
        "rich.console",
        "pyarrow.dataset",
        "scipy.sparse",
    }
