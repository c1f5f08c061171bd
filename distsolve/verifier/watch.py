"""The time that a check may take, and what it says of itself meanwhile."""

import math
from collections.abc import Callable
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distsolve.model.problem import Instance

TIME_LIMIT = 600.0  # seconds, by default
QUIET_SECONDS = 2.0  # before the first line of progress, and between lines


class CannotConfirmError(Exception):
    """A check ended with no answer either way. The message says why."""


class Watch:
    def __init__(self, time_limit: float | None = None, show: Callable[[str], None] | None = None) -> None:
        self._time_limit = math.inf if time_limit is None else time_limit
        self._show = show
        self._began = self._shown = monotonic()

    def lift_limit(self) -> None:
        self._time_limit = math.inf

    def tell(self, doing: str) -> None:
        """`doing` should read well after "while"."""
        now = monotonic()
        if self._show is not None and now - self._shown >= QUIET_SECONDS:
            self._shown = now
            self._show(f"{doing} ({now - self._began:.0f} s)")

    def check(self, doing: str) -> None:
        """As `tell`, but raises CannotConfirmError if the time is up."""
        if monotonic() - self._began >= self._time_limit:
            raise CannotConfirmError(f"the time limit of {self._time_limit:g} s ran out while {doing}")
        self.tell(doing)


def at_city(problem: "Instance", cities: range) -> str:
    return f"city {cities.start + 1:,} of {len(problem.country.city_names):,}"
