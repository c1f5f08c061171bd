"""Divide a protection budget for the least expected loss, with a proof of optimality.

The names in `__all__` are the whole public API. Every submodule is internal.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `distsolve --help` loads neither NumPy, numba nor Ray.
_HOMES = {
    "InputError": "distsolve.model.errors",
    "Problem": "distsolve.model.problem",
    "Result": "distsolve.model.result",
    "Round": "distsolve.model.plan",
    "RunError": "distsolve.model.errors",
    "VerificationError": "distsolve.model.faults",
    "elasticities": "distsolve.analysis.elasticities",
    "evaluate": "distsolve.analysis.evaluation",
    "least_budget": "distsolve.analysis.targets",
    "load": "distsolve.io.problems",
    "load_result": "distsolve.io.results",
    "solve": "distsolve.solving",
    "sweep": "distsolve.analysis.sweeps",
    "verify": "distsolve.model.certificate",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'distsolve' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
