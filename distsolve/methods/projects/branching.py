"""Statements on which to divide a node. Each function returns None if it has nothing to offer."""

import numpy as np
from numpy.typing import NDArray

from distsolve.methods.projects.catalogue import Catalogue, Windows
from distsolve.methods.projects.city.roles import OWN
from distsolve.methods.projects.pricing import Relaxed
from distsolve.methods.projects.tree import Statement
from distsolve.model.projects import Schedule

SHARED_WEIGHT = 10.0  # a project that changes others' worth counts this much more, as no knapsack settles it


def on_mixture(catalogue: Catalogue, relaxed: Relaxed) -> Statement | None:
    """The project that the relaxation builds most nearly by half, by the money at issue."""
    heaviest = relaxed.mixture[0][1]
    differing = np.zeros(len(heaviest.plan), bool)
    for _, column in relaxed.mixture[1:]:
        differing |= column.plan != heaviest.plan
    projects, periods, torn = np.flatnonzero(differing), np.arange(catalogue.periods), heaviest.torn
    if len(projects):
        built = sum(weight * (column.plan[projects, None] <= periods) for weight, column in relaxed.mixture)
        unbuilt = sum(weight * (column.plan[projects, None] > periods) for weight, column in relaxed.mixture)
        cost = catalogue.cost[projects] * np.where(catalogue.role[projects] == OWN, 1.0, SHARED_WEIGHT)
        at_issue = np.minimum(built, unbuilt) * cost[:, None]
        place, period = divmod(int(at_issue.argmax()), len(periods))
        if at_issue[place, period] > torn.money:
            return Statement(int(projects[place]), period)
    return Statement(int(torn.project), int(torn.period)) if torn.money > 0 else None


def on_dearest(
    catalogue: Catalogue, windows: Windows, plan: Schedule, among: NDArray[np.bool_] | bool
) -> Statement | None:
    """The dearest of these projects that is still open, at the period that the plan gives it."""
    projects = np.flatnonzero(among & (windows.first < windows.last))
    if not len(projects):
        return None
    project = int(projects[catalogue.cost[projects].argmax()])
    return Statement(
        project, max(min(int(plan[project]), int(windows.last[project]) - 1), int(windows.first[project]))
    )


def on_anything(catalogue: Catalogue, windows: Windows, plan: Schedule) -> Statement | None:
    return on_dearest(catalogue, windows, plan, plan < catalogue.periods) or on_dearest(
        catalogue, windows, plan, True
    )
