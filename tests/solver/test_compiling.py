"""Kernels compile once, are cached on disk, and do without the cache if they must."""

import json
import math
import os
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
from numba import njit

import distsolve
from bench.problems import with_rules
from distsolve.kernels import elementary
from distsolve.model.generators import generate

ENTRY_POINTS = {
    "answers": ["answer"],
    "hazards": ["allot", "buy_at_prices", "log_avoidable_loss"],
    "master": ["option_levels", "option_terms", "set_bits", "solve_master"],
    "pool": ["learn"],
    "settling": ["settle"],
    "survey": ["survey"],
}


def kernels():
    for module, names in ENTRY_POINTS.items():
        yield from (getattr(import_module(f"distsolve.kernels.{module}"), name) for name in names)


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_each_kernel_has_one_signature_whatever_the_problem(configs):
    distsolve.solve(distsolve.load(configs / "river-towns-with-rules"))
    distsolve.solve(with_rules(generate("mixed", 9, 9, 2, 2, 2, 1), 1), workers=3)
    distsolve.solve(generate("paper", 1, 1, 0, 0, 0, 1))
    assert [len(kernel.signatures) for kernel in kernels()] == [1] * 11


def test_a_second_process_compiles_nothing(configs):
    distsolve.solve(distsolve.load(configs / "river-towns"))
    code = f"""
import distsolve, json
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    status = distsolve.solve(distsolve.load({str(configs / "river-towns")!r})).status
print(json.dumps([status, len(compiled.buffer)]))
"""
    assert python(code) == ["optimal", 0]


@pytest.mark.parametrize("trouble", ["no folder can be made", "the folder vanishes"])
def test_an_unwritable_cache_only_costs_time(trouble, tmp_path):
    (tmp_path / "file").touch()
    cache = tmp_path / ("file/cache" if trouble == "no folder can be made" else "cache")
    code = f"""
import json, pathlib, shutil
import numpy as np
from distsolve.kernels.hazards import Hazards, log_avoidable_loss
cache = pathlib.Path({str(cache)!r})
if cache.exists():
    shutil.rmtree(cache)
    cache.touch()
one = np.ones(1)
print(json.dumps(log_avoidable_loss(Hazards(np.arange(2), 3 * one, one, one, one, np.inf * one, one, one))))
"""
    only_there = {"NUMBA_CACHE_DIR": str(cache), "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    assert python(code, **only_there) == pytest.approx(2.0)
    assert not cache.is_dir()


def test_our_exponentials_and_logarithms_match_the_c_librarys():
    ours = njit(lambda x: (elementary.exp(x), elementary.expm1(x), elementary.log1p(abs(x))))
    sizes = np.concatenate([np.geomspace(1e-300, 249, 2000), np.linspace(0, 5, 2000)])
    for x in np.concatenate([sizes, -sizes]).tolist():
        assert ours(x) == pytest.approx((math.exp(x), math.expm1(x), math.log1p(abs(x))), rel=1e-15, abs=0)
