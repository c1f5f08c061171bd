"""The rows that compare distsolve with the peers on one problem."""

import math
from collections.abc import Iterator

from bench.harness import duration, rounded, times
from bench.projects.own import Figures


def fastest(attempts: list[Figures]) -> Figures:
    """If no peer counts, the fastest needs more than the least time after which one was stopped."""
    return min(attempts, key=lambda attempt: (not attempt["counts"], _time_taken(attempt)))


def speed_up(ours: Figures, run: Figures) -> float:
    return _time_taken(run) / ours["seconds"]


def against_fastest(ours: Figures, attempts: list[Figures]) -> dict[str, object]:
    if not attempts:
        return {}
    best = fastest(attempts)
    name = best["peer"] if best["counts"] else "none finished"
    ratio = _ratio(best, ours) if ours["status"] == "optimal" else None
    return {"Fastest peer": name, "Its time": _time(best), "Speed-up": ratio}


def every_run(ours: Figures, attempts: list[Figures]) -> Iterator[dict[str, object]]:
    own = ours | {"peer": "distsolve", "counts": True}
    for run in (own, *attempts):
        planned, gap = math.isfinite(run["objective"]), run["objective"] - run["lower_bound"]
        yield {
            "Solver": run["peer"],
            "Time": _time(run),
            "Against distsolve": None if run is own else _ratio(run, ours),
            "Loss": f"{run['objective']:.10g}" if planned else "no plan",
            "Gap": rounded(max(gap, 0) / ours["allowed_gap"]) if math.isfinite(gap) else None,
            "Nodes": run["nodes"],
            "Status": run["status"],
        }


def own_columns(ours: Figures) -> dict[str, object]:
    columns = {"distsolve": duration(ours["seconds"]), "Status": ours["status"]}
    return columns | {"Verifying": verifying(ours), "Proof": ours["proof"]}


def verifying(ours: Figures) -> str | None:
    return None if ours["verify_seconds"] is None else duration(ours["verify_seconds"])


def _time_taken(run: Figures) -> float:
    """What a solver spends past its limit is not held against it."""
    return run["seconds"] if run["counts"] else min(run["seconds"], run["cap"])


def _time(run: Figures) -> str:
    return ("" if run["counts"] else "more than ") + duration(_time_taken(run))


def _ratio(run: Figures, ours: Figures) -> str:
    return ("" if run["counts"] else "more than ") + times(speed_up(ours, run))
