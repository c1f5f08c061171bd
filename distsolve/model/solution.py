"""A plan with its loss and the certificate of its bound."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pyarrow as pa

from distsolve.model.curves import RULES
from distsolve.model.problem import Instance
from distsolve.model.proof import Proof
from distsolve.model.settings import Settings

FORMAT = 1
COUPLED_FORMAT = 2
STATUSES = ("optimal", "round_limit", "time_limit", "interrupted", "stalled")
PHASES = ("read", "start", "solve", "write")
AT_LIMIT = 1e-3  # a plan is optimal only to a tolerance, so it may stop this far short of a binding limit

KEYS = {
    "assets": ("city", "asset"),
    "city_options": ("city", "option"),
    "country_options": ("option",),
    "hazards": ("city", "hazard"),
    "cities": ("city",),
    "rounds": (),
}
"""Every table of a format 1 result, with its text columns. All other columns are numbers."""
REQUIRED = {
    "assets": ("spend", "expected_damage", "attack_share"),
    "city_options": ("spend",),
    "country_options": ("spend",),
    "hazards": ("spend", "expected_loss"),
    "cities": ("attack_spend", "hazard_spend", "damage", "slope", "effectiveness"),
    "rounds": ("round", "lower_bound", "upper_bound", "seconds"),
}
OPTIONAL = {"price": math.nan, "log_price": -math.inf, **{f"{rule}_cost": 0.0 for rule in RULES}}
"""The other columns of numbers, with what a blank means."""

COUPLED_KEYS = KEYS | {
    "attack_weights": ("city", "asset"),
    "scenarios": ("scenario",),
    "periods": (),
    "projects": ("city", "project"),
}
"""The same in format 2. With periods, all but `rounds` and `projects` have a row for each `period`."""
COUPLED_REQUIRED = {
    name: (*columns, "tangent_stock") if "spend" in columns else columns for name, columns in REQUIRED.items()
} | {
    "attack_weights": (),  # see `weight_columns`
    "scenarios": ("probability", "attack_loss", "hazard_loss", "risk_weight"),
    "periods": ("budget", "spent", "price", "multiplier"),
    "projects": ("built", "spend", "benefit", "benefit_cost_ratio"),  # `built` is true or false
}
COUPLED_OPTIONAL = {"price": math.nan, "limit_multiplier": 0.0, **{f"{rule}_cost": 0.0 for rule in RULES}}

Pieces = Callable[[], Iterator[pa.Table]]
"""Yields a table's rows in one or more pieces, afresh on every call."""


def result_tables(problem: Instance) -> tuple[str, ...]:
    """The tables that a result of this problem has."""
    if not problem.coupled:
        return tuple(KEYS)
    timed = problem.periods is not None
    has = {
        "scenarios": timed or problem.scenarios is not None,
        "periods": timed,
        "projects": problem.has_projects,
    }
    return tuple(name for name in COUPLED_KEYS if has.get(name, True))


def weight_columns(problem: Instance) -> tuple[str, ...]:
    """The columns of numbers in `attack_weights`: one for each scenario."""
    if problem.scenarios is None:
        return ("weight",)
    return tuple(f"weight[{name}]" for name in problem.scenarios.names.to_pylist())


class Round(NamedTuple):
    """The best bounds after one round, and the seconds since solving began."""

    round: int
    lower_bound: float
    upper_bound: float
    seconds: float


class Spending(NamedTuple):
    attack: float  # on assets and city options
    country: float
    hazards: float
    projects: float = 0.0


class CoupledFigures(NamedTuple):
    """What format 2 adds to the summary. Neither loss includes price x spending."""

    mean_loss: float
    tail_loss: float
    risk_aversion: float
    tail: float
    log_unit: float  # the certificate's weights and multipliers are in units of exp(log_unit)
    log_hazard_scale: float  # log theta of the certificate
    budget_multiplier: float  # the first period's price, in those units


class SearchFigures(NamedTuple):
    """What projects add to the summary."""

    unprotected_objective: float
    proven_bound: float  # by the stored proof: less than the lower bound if the rest has no certificate
    search_nodes: int


@dataclass(eq=False, repr=False)
class Figures:
    """The numbers that the public `Result` shows."""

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


@dataclass(eq=False, repr=False)
class Solution(Figures):
    """A result as every internal package sees it."""

    round_count: int
    settings: Settings  # only its tolerances are kept in files
    log_attack_weight: float | None  # log W of the certificate, if known
    terms: dict[str, float | None]  # as solved
    sources: dict[str, Pieces]
    overridden: bool = False  # the budget or price was given in place of the problem's own
    coupled: CoupledFigures | None = None  # a result with these has format 2
    search: SearchFigures | None = None  # a result with projects has these, and a proof
    proof: Callable[[], Proof] | None = None  # builds it, or reads it
    # The rest is known after a solve, and is not kept in files.
    unprotected_loss: float | None = None
    spending: Spending | None = None
    profile: dict[str, float] = field(default_factory=dict)  # seconds by part, and counts of steps

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json. JSON has no infinity, so the logarithm of zero is None."""
        return {
            "format": FORMAT if self.coupled is None else COUPLED_FORMAT,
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
            "log_attack_weight": _finite(self.log_attack_weight),
            "rounds": self.round_count,
            "seconds": dict(self.seconds),
            **self.terms,
            "overridden": self.overridden,
            "tol": self.settings.tol,
            "abs_tol": self.settings.abs_tol,
            **self._coupled_summary(),
        }

    def _coupled_summary(self) -> dict[str, Any]:
        if self.coupled is None:
            return {}
        figures = {name: _finite(float(figure)) for name, figure in self.coupled._asdict().items()}
        if self.search is not None:
            figures |= {"project_tol": self.settings.project_tol, **self.search._asdict()}
        return figures | {"tables": [name for name in COUPLED_KEYS if name in self.sources]}

    def pieces(self, name: str) -> Iterator[pa.Table]:
        """A table in pieces of bounded size."""
        return self.sources[name]()

    def table(self, name: str) -> pa.Table:
        """A whole table, built or read anew."""
        return pa.concat_tables(self.pieces(name), promote_options="default")

    def as_solved(self, problem: Instance) -> Instance:
        """The problem with the budget or price that was given in place of its own, if one was."""
        if not self.overridden:
            return problem
        return replace(problem, budget=self.terms["budget"], price=self.terms["price"])


def _finite(logarithm: float | None) -> float | None:
    return None if logarithm == -math.inf else logarithm
