"""Trade-off curves: the optimum at each value of one number."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pyarrow as pa

from distsolve.analysis.folders import FORMAT
from distsolve.analysis.projects.candidates import Candidates
from distsolve.analysis.series import Point, Series, call_settings, open_series, points_table, worst_status
from distsolve.analysis.sweep.choices import Choices, choices_of, with_project_lists
from distsolve.analysis.sweep.variations import Variation, period_shares
from distsolve.api.problem import Problem, instance_of
from distsolve.model.problem import Instance


def sweep(
    problem: Problem, name: str, values: Iterable[float] | str, *, scale: bool = False, **settings: Any
) -> pa.Table:
    """Solve the problem at each value, and return a row for each, with its own status and bound.

    Args:
        name: "budget", "price", "attack_probability", "risk_aversion", "tail", or a table's curve parameter,
            such as "assets.kappa". With periods, a budget is their total, and each keeps its share of it.
        values: Numbers, or text such as "10,20,50", "0:100:21" or "1:1000:4:log".
        scale: Multiply the problem's own numbers by each value, instead of replacing them.
        settings: `tol`, `abs_tol`, `project_tol`, `max_rounds`, `time_limit`, `backend`, `workers` and
            `address`, as in `solve`. Limits apply to each point.

    With projects, the last column lists those that each point builds.
    Ctrl-C returns the finished points, and marks the rest `interrupted` or `skipped`.
    """
    instance, checked = instance_of(problem), call_settings("sweep", settings)
    curve = Sweep(instance, Variation.of(name, values, scale))
    with open_series(instance, checked) as series:
        curve.run(series)
    if not instance.has_projects:
        return curve.table()
    return with_project_lists(curve.table(), Candidates.of(instance), [point.built for point in curve.rows()])


class Sweep:
    """Keeps its points as they finish, so that they outlive whatever stops it."""

    def __init__(self, problem: Instance, variation: Variation) -> None:
        self.problem, self.variation = problem, variation.suited_to(problem)
        self.points: dict[float, Point] = {}

    def run(self, series: Series) -> None:
        values = sorted(set(self.variation.values))  # a neighbour's cuts are the most use
        with suppress(KeyboardInterrupt):
            # With projects only a solve shows whether a budget is enough, so the least comes first.
            if self.variation.name == "budget" and not self.problem.has_projects:
                series.expect(self.variation.apply(self.problem, values[0]))  # is it enough for the rules?
                values.reverse()  # so that the master interpolates each city's curve, and never extrapolates
            for value in values:
                problem = self.variation.apply(self.problem, value)
                self.points[value] = series.point(problem, self.variation.label(value))

    def table(self) -> pa.Table:
        """A row for each value, in the order given."""
        return points_table(self.problem, self.variation.column, self.variation.values, self.rows())

    def choices(self) -> Choices | None:
        return choices_of(self.problem, self.variation.column, self.points)

    @property
    def summary(self) -> dict[str, Any]:
        status = worst_status([point.status for point in self.rows()])
        shares = period_shares(self.problem) if self.variation.name == "budget" else {}
        return {"format": FORMAT, "status": status, "varied": self.variation.column} | shares

    def rows(self) -> list[Point]:
        return [self.points.get(value, Point()) for value in self.variation.values]
