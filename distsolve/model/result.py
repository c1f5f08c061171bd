"""A plan with its loss and the proof of its bound."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from distsolve.model.errors import InputError
from distsolve.model.plan import Outcome
from distsolve.model.problem import Problem
from distsolve.model.result_tables import KEYS, block_tables, outcome_pieces
from distsolve.model.settings import Settings

__all__ = [
    "FORMAT",
    "KEYS",
    "STATUSES",
    "Pieces",
    "Result",
    "block_tables",
    "result_from_outcome",
    "result_from_summary",
]

FORMAT = 1
STATUSES = ("optimal", "round_limit", "time_limit", "interrupted", "stalled")
PHASES = ("read", "start", "solve", "write")
TERMS = ("budget", "price", "attack_probability")

Pieces = Callable[[], Iterator[pa.Table]]
"""Yields a table's rows in one or more pieces, afresh on every call."""


@dataclass(eq=False, repr=False)
class Result:
    """What `distsolve.solve` found. Tables are built, or read, on first use."""

    status: str
    objective: float
    lower_bound: float
    attack_loss: float
    log_attack_loss: float
    hazard_loss: float
    spent: float
    unspent: float | None  # None under a price
    budget_price: float
    log_budget_price: float
    seconds: dict[str, float]
    _round_count: int
    _settings: Settings  # only its tolerances are kept in files
    _log_attack_weight: float | None  # log W of the certificate, if known
    _terms: dict[str, float | None]  # as solved
    _sources: dict[str, Pieces]
    _overridden: bool = False  # the budget or price was given in place of the problem's own
    _unprotected_loss: float | None = None  # known after a solve, and not kept in files
    _profile: dict[str, float] = field(default_factory=dict)

    @cached_property
    def assets(self) -> pa.Table:
        return self._whole("assets")

    @cached_property
    def city_options(self) -> pa.Table:
        return self._whole("city_options")

    @cached_property
    def country_options(self) -> pa.Table:
        return self._whole("country_options")

    @cached_property
    def hazards(self) -> pa.Table:
        return self._whole("hazards")

    @cached_property
    def cities(self) -> pa.Table:
        return self._whole("cities")

    @cached_property
    def rounds(self) -> pa.Table:
        return self._whole("rounds")

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json. JSON has no infinity, so the logarithm of zero is None."""
        return {
            "format": FORMAT,
            "status": self.status,
            "objective": self.objective,
            "lower_bound": self.lower_bound,
            "attack_loss": self.attack_loss,
            "log_attack_loss": _finite(self.log_attack_loss),
            "hazard_loss": self.hazard_loss,
            "spent": self.spent,
            "unspent": self.unspent,
            "budget_price": self.budget_price,
            "log_budget_price": _finite(self.log_budget_price),
            "log_attack_weight": _finite(self._log_attack_weight),
            "rounds": self._round_count,
            "seconds": dict(self.seconds),
            **self._terms,
            "overridden": self._overridden,
            "tol": self._settings.tol,
            "abs_tol": self._settings.abs_tol,
        }

    def save(self, out: str | os.PathLike[str], format: str = "csv") -> None:
        """Write the tables, as csv, parquet or xlsx, and summary.json to the folder `out`, atomically."""
        from distsolve.io.results import save_result  # the one import up the layers, for users' convenience

        save_result(self, out, format)

    def __repr__(self) -> str:
        return (
            f"Result(status={self.status!r}, objective={self.objective:.9g}, "
            f"lower_bound={self.lower_bound:.9g}, spent={self.spent:.9g}, rounds={self._round_count})"
        )

    def _pieces(self, name: str) -> Iterator[pa.Table]:
        """A table in pieces of bounded size, without keeping it."""
        return iter([vars(self)[name]]) if name in vars(self) else self._sources[name]()

    def _whole(self, name: str) -> pa.Table:
        return pa.concat_tables(self._pieces(name), promote_options="default")

    def _as_solved(self, problem: Problem) -> Problem:
        """The problem with the budget or price that was given in place of its own, if one was."""
        if not self._overridden:
            return problem
        return replace(problem, budget=self._terms["budget"], price=self._terms["price"])


def _finite(logarithm: float | None) -> float | None:
    return None if logarithm == -math.inf else logarithm


def result_from_outcome(
    problem: Problem, outcome: Outcome, settings: Settings, seconds: Mapping[str, float]
) -> Result:
    """The result of a solve."""
    log_price = float(outcome.country.log_budget_price)
    return Result(
        status=outcome.status,
        objective=float(outcome.objective),
        lower_bound=float(outcome.lower_bound),
        attack_loss=math.exp(outcome.log_attack_loss),
        log_attack_loss=float(outcome.log_attack_loss),
        hazard_loss=float(outcome.hazard_loss),
        spent=float(outcome.spent),
        unspent=None if problem.budget is None else max(problem.budget - float(outcome.spent), 0.0),
        budget_price=math.exp(log_price) if problem.price is None else problem.price,
        log_budget_price=log_price,
        seconds={phase: float(seconds.get(phase, 0.0)) for phase in PHASES},
        _round_count=int(outcome.rounds[-1].round) if outcome.rounds else 0,
        _settings=settings,
        _log_attack_weight=float(outcome.country.log_attack_weight),
        _terms={term: getattr(problem, term) for term in TERMS},
        _sources={name: partial(outcome_pieces, name, problem, outcome) for name in KEYS},
        _unprotected_loss=float(outcome.unprotected_loss),
        _profile=outcome.profile,
    )


def result_from_summary(summary: Any, sources: Mapping[str, Pieces], file: str = "summary.json") -> Result:
    """A result read from files: the parsed summary.json, and a source for each table in KEYS."""
    if not isinstance(summary, dict) or type(summary.get("format")) is not int:
        raise InputError("not the summary of a result: it has no format number", file)
    if summary["format"] > FORMAT:
        raise InputError(
            f"result format {summary['format']} is newer than this distsolve reads ({FORMAT})", file
        )

    # A missing or mistyped figure becomes NaN, for `verify` to report with whatever else is wrong.
    def number(key: str, null: Any = math.nan, absent: Any = math.nan) -> Any:
        if summary.get(key) is None:
            return null if key in summary else absent
        return float(summary[key]) if type(summary[key]) in (int, float) else math.nan

    try:
        settings = Settings(**{key: summary[key] for key in ("tol", "abs_tol") if key in summary})
    except InputError as error:
        raise InputError(error.cause, file) from None
    price, seconds, rounds = number("budget_price"), summary.get("seconds"), summary.get("rounds")
    terms = {term: number(term, null=None) for term in TERMS if term in summary}
    return Result(
        status=str(summary.get("status")),
        objective=number("objective"),
        lower_bound=number("lower_bound"),
        attack_loss=number("attack_loss"),
        log_attack_loss=number("log_attack_loss", null=-math.inf),
        hazard_loss=number("hazard_loss"),
        spent=number("spent"),
        unspent=number("unspent", null=None, absent=None),
        budget_price=price,
        log_budget_price=number("log_budget_price", -math.inf, math.log(price) if price > 0 else -math.inf),
        seconds=dict(seconds) if isinstance(seconds, dict) else dict.fromkeys(PHASES, 0.0),
        _round_count=rounds if type(rounds) is int else -1,
        _settings=settings,
        _log_attack_weight=number("log_attack_weight", null=-math.inf, absent=None),
        _terms=terms,
        _sources=dict(sources),
        _overridden=summary.get("overridden") is True and {"budget", "price"} <= terms.keys(),
    )
