"""Solve a problem: open a back end, run the rounds, and put names on the plan."""

import os
from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING

from distsolve.backends.choice import open_backend
from distsolve.decomposition.backend import Backend
from distsolve.decomposition.rounds import Decomposition
from distsolve.model.plan import PartSink, Round
from distsolve.model.problem import Problem
from distsolve.model.result import Result, result_from_outcome
from distsolve.model.settings import Settings

if TYPE_CHECKING:
    from distsolve.io.checkpoint import Checkpoint

OnRound = Callable[[Round], bool | None]


def solve(
    problem: Problem,
    *,
    tol: float = Settings.tol,
    abs_tol: float = Settings.abs_tol,
    max_rounds: int = Settings.max_rounds,
    time_limit: float | None = None,
    backend: str = Settings.backend,
    workers: int | None = None,
    address: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_round: OnRound | None = None,
) -> Result:
    """Find the plan with the least expected loss, and a lower bound that proves it.

    Args:
        problem: From `distsolve.load` or `Problem.from_tables`.
        tol: The gap that counts as optimal, relative to the attack loss.
        abs_tol: The gap that counts as optimal, in units of loss.
        max_rounds: Stop after this many rounds, with the best plan so far.
        time_limit: Stop after this many seconds of solving, with the best plan so far.
        backend: "threads", "ray", or "auto": Ray when given an address, inside a Ray job, or when Ray is
            already running in this process, and otherwise threads.
        workers: How many threads or actors. By default, one for each CPU.
        address: The Ray cluster to join, as HOST:PORT or "auto".
        checkpoint: A folder or URI to save to after each round, and to resume from.
        on_round: Called with each `Round`. Returning True stops the run, as `interrupted`.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a Problem, not {type(problem).__name__}: read one with distsolve.load")
    settings = Settings(
        tol=tol,
        abs_tol=abs_tol,
        max_rounds=max_rounds,
        time_limit=time_limit,
        backend=backend,
        workers=workers,
        address=address,
        checkpoint=None if checkpoint is None else os.fspath(checkpoint),
    )
    return run(problem, settings, on_round)


def run(
    problem: Problem, settings: Settings, on_round: OnRound | None = None, sink: PartSink | None = None
) -> Result:
    """Internal: `solve`, with somewhere for the workers to write their own rows."""
    began = perf_counter()
    checkpoint = None
    if settings.checkpoint is not None:
        from distsolve.io.checkpoint import Checkpoint

        checkpoint = Checkpoint(settings.checkpoint)  # a damaged one is refused before Ray starts
    with open_backend(settings) as backend:
        opening = perf_counter() - began
        decomposition = Decomposition(problem, backend)
        if checkpoint is not None:
            _resume(decomposition, checkpoint, problem, backend)
            on_round = _saving(decomposition, checkpoint, on_round)
        outcome = decomposition.solve(settings, on_round, sink)
        elapsed = perf_counter() - began
    seconds = {
        "read": outcome.read_seconds,
        "start": opening + outcome.start_seconds,
        "write": outcome.write_seconds,
    }
    seconds["solve"] = elapsed - sum(seconds.values())
    return result_from_outcome(problem, outcome, settings, seconds)


def _resume(
    decomposition: Decomposition, checkpoint: "Checkpoint", problem: Problem, backend: Backend
) -> None:
    from distsolve.io.fingerprint import fingerprint

    if (saved := checkpoint.claim(fingerprint(problem, backend))) is not None:
        try:
            decomposition.restore(saved)
        except (KeyError, ValueError) as error:
            raise checkpoint.refusal("does not hold the state that this distsolve needs") from error


def _saving(decomposition: Decomposition, checkpoint: "Checkpoint", on_round: OnRound | None) -> OnRound:
    def save_then_report(latest: Round) -> bool | None:
        checkpoint.save(decomposition.snapshot())  # first, so that no round that was seen is repeated
        return on_round(latest) if on_round else None

    return save_then_report
