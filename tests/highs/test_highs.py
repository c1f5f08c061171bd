"""HiGHS in its child process."""

import subprocess
import sys
from itertools import product

import numpy as np
import psutil
import pytest

from distsolve.highs.process import Highs
from distsolve.highs.programme import ProgrammeBuilder
from distsolve.model.errors import RunError

EXACT = {"mip_rel_gap": 0.0}


def never():
    return False


def knapsacks(items, rows):
    rng, builder = np.random.default_rng(1), ProgrammeBuilder()
    weights = rng.integers(1, 1000, (rows, items))
    columns = builder.add_columns(items, -weights.mean(axis=0) - rng.integers(1, 50, items), integer=True)
    builder.add_rows(rows, (np.arange(rows)[:, None], columns, weights), most=weights.sum(axis=1) / 2)
    builder.constant = 7.0
    return builder.programme()


def finish(programme, options=EXACT, start=None):
    with Highs(programme, options, start) as highs:
        highs.advance(np.inf)
        return highs.wait(never)


def test_it_finds_the_optimum_and_nothing_below_a_cutoff():
    programme = knapsacks(12, 3)
    plans = np.array(list(product((0, 1), repeat=12)))
    best = 7 + (plans @ programme.cost)[(plans @ programme.matrix.T <= programme.most).all(axis=1)].min()
    found = finish(programme)
    assert found.finished and not found.infeasible
    assert [found.bound, 7 + programme.cost @ found.x] == pytest.approx([best, best])
    assert finish(programme, EXACT | {"objective_bound": best - 0.1}).bound == best - 0.1


def test_pauses_repeat_and_do_not_change_the_search():
    def paused():
        with Highs(programme, EXACT) as highs:
            work, finished = 0.0, False
            while not finished:
                highs.advance(work)
                state = highs.wait(never)
                work, finished = 2 * state.work, state.finished
                yield state._replace(x=None if state.x is None else state.x.tolist())

    programme = knapsacks(16, 3)
    states, whole = list(paused()), finish(programme)
    assert len(states) > 4 and states == list(paused())
    assert states[-1] == whole._replace(x=whole.x.tolist())


@pytest.mark.parametrize("least, infeasible", [(0.0, False), (1.0, True)])
def test_a_programme_with_no_columns(least, infeasible):
    builder = ProgrammeBuilder()
    builder.add_rows(1, least=least)
    found = finish(builder.programme())
    assert (found.infeasible, found.bound) == (infeasible, np.inf if infeasible else 0.0)


def test_a_halted_wait_returns_and_a_dead_child_is_an_error():
    with Highs(knapsacks(200, 30), EXACT) as highs:
        highs.advance(np.inf)
        assert highs.wait(lambda: True) is None
        highs._child.kill()
        with pytest.raises(RunError, match="HiGHS ended early"):
            highs.wait(never)


def test_failures_say_why(monkeypatch):
    with pytest.raises(RunError, match="refuses the option no_such"):
        finish(knapsacks(3, 1), {"no_such": 1})
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if "-packages" not in entry])
    with pytest.raises(RunError, match="No module named 'highspy'"):
        finish(knapsacks(3, 1))
    monkeypatch.setattr(sys, "executable", "")
    with pytest.raises(RunError, match="cannot start"):
        finish(knapsacks(3, 1))


def test_the_child_dies_with_its_parent():
    program = (
        f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import *; "
        "highs = Highs(knapsacks(200, 30), EXACT); highs.advance(0); highs.wait(never); "
        "highs.advance(np.inf); print(highs._child.pid, flush=True); highs.wait(never)"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    for _ in range(300):
        if not psutil.wait_procs([child], 0.1)[1] or child.status() == psutil.STATUS_ZOMBIE:
            return
    child.kill()
    pytest.fail("the child outlived its parent")
