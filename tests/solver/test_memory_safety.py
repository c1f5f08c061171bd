"""Kernels check no bounds, so this compiles them again with checks on."""

import os
import subprocess
import sys
from pathlib import Path


def test_random_problems_stay_within_their_arrays():
    done = subprocess.run(
        [sys.executable, "-m", "tests.solver.guarded_run", "200"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout == "427 problems solved\n"
