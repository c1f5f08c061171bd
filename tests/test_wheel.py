"""A built wheel is complete, and works away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from distsolve.backends.ray.bundle import package_files
from distsolve.methods.compilation import load_kernels
from distsolve.methods.cuts.loop import CutsMethod

ROOT = Path(__file__).parent.parent


def lend_compiled_kernels(site):
    """Spare a second compilation. numba takes these only if the installed sources are the same as ours."""
    load_kernels(CutsMethod.kernels)
    for name, path in package_files().items():
        if path.suffix in (".nbi", ".nbc"):
            (site / name).parent.mkdir(exist_ok=True)
            shutil.copy(path, site / name)


def test_the_wheel_works_outside_the_checkout(configs, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "distsolve", source / "distsolve", ignore=shutil.ignore_patterns("__pycache__"))
    files = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True)
    (wheel,) = (source / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == files
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--disable-pip-version-check"]
    subprocess.run([*pip, "--target", site, wheel], check=True)
    lend_compiled_kernels(site)

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert run(sys.executable, "-c", "import distsolve; print(distsolve.__file__)").startswith(str(site))
    program, problem = site / "bin" / "distsolve", configs / "river-towns"
    assert json.loads(run(program, "solve", problem, "--out", "out", "--json"))["status"] == "optimal"
    assert "verified" in run(program, "verify", problem, "out")
    run(program, "report", problem, "out", "--out", "report.html")
    assert "Brightwater" in (tmp_path / "report.html").read_text()
    run(program, "figures")
    assert len(list(tmp_path.glob("figures/figure-*.png"))) == 5
