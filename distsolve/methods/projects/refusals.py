"""Refuse decisions and limits that cannot all hold, naming the projects and cities in conflict."""

import numpy as np

from distsolve.methods.projects.catalogue import Catalogue
from distsolve.methods.projects.tasks import WITHIN
from distsolve.methods.rules import MOST_NAMED, check_rules
from distsolve.model.errors import InputError
from distsolve.model.problem import CityTotals
from distsolve.model.projects import YES


def checked_totals(catalogue: Catalogue) -> CityTotals:
    """Raise InputError for any plain conflict. Returns what each city must and can take, with projects."""
    country, bound = catalogue.problem.country, catalogue.commitments(catalogue.decided)
    settled, (over, under) = catalogue.decision == YES, catalogue.broken_cities(bound.least, bound.most)
    conflicts = []
    for city in np.flatnonzero(over & (bound.least[:-1] > 0))[:MOST_NAMED].tolist():
        projects = _settled(catalogue, settled & (catalogue.city == city))
        conflicts.append(
            f"city {country.city_names[city].as_py()!r}: {projects}{_beside(catalogue.curve_least[city])}, "
            f"but its max_spend is {country.city_max_spend[city]:.12g}"
        )
    for city in np.flatnonzero(under & (np.diff(catalogue.offsets)[:-1] > 0))[:MOST_NAMED].tolist():
        least, room = country.city_min_spend[city], bound.most[city] + catalogue.curve_most[city]
        conflicts.append(
            f"city {country.city_names[city].as_py()!r}: its min_spend is {least:.12g}, but its curves and "
            f"the projects that it may build can take only {room:.12g}"
        )
    needed, budget = catalogue.least_spending(bound.least), catalogue.budgets.total
    if needed > budget * (1 + WITHIN) and bound.least.any():
        conflicts.append(
            f"{_settled(catalogue, settled)}{_beside(needed - bound.least.sum(), needed)}, but the budget is "
            f"{budget:.12g}: a shortfall of {needed - budget:.9g}"
        )
    if conflicts:
        raise _refusal(conflicts)
    totals = catalogue.totals
    totals = totals._replace(max_spend=totals.max_spend + bound.most[:-1])
    check_rules(catalogue.problem, totals)
    return totals._replace(min_spend=totals.min_spend + bound.least[:-1])


def no_plan(catalogue: Catalogue) -> InputError:
    """For when the search has shown that nothing keeps every limit."""
    country, settled, rules = catalogue.problem.country, catalogue.decision == YES, []
    if settled.any():
        rules.append(_settled(catalogue, settled))
    least, most = country.city_min_spend, country.city_max_spend
    limited = np.flatnonzero((least > 0) | (most < np.inf))
    for city in limited[np.argsort(least[limited] == 0, kind="stable")][:MOST_NAMED].tolist():
        limits = [f"a min_spend of {least[city]:.12g}"] * bool(least[city])
        limits += [f"a max_spend of {most[city]:.12g}"] * bool(most[city] < np.inf)
        rules.append(f"city {country.city_names[city].as_py()!r} has {' and '.join(limits)}")
    if len(limited) > MOST_NAMED:
        rules.append(f"{len(limited) - MOST_NAMED:,} more cities have limits")
    if not catalogue.budgets.priced:
        budgets = ", ".join(f"{budget:.12g}" for budget in catalogue.budgets.each)
        rules.append(
            f"the budget is {budgets}" if catalogue.periods == 1 else f"the periods' budgets are {budgets}"
        )
    return _refusal(["no choice of whole projects keeps all of these:", *rules])


def _refusal(lines: list[str]) -> InputError:
    return InputError(
        (" " if len(lines) == 1 else "\n  ").join(["the decisions and limits cannot all hold:", *lines])
    )


def _settled(catalogue: Catalogue, chosen: np.ndarray) -> str:
    projects = np.flatnonzero(chosen)
    dearest = projects[np.argsort(-catalogue.cost[projects], kind="stable")][:MOST_NAMED].tolist()
    names = [_name(catalogue, project) for project in dearest]
    names += [f"{len(projects) - MOST_NAMED:,} more"] * (len(projects) > MOST_NAMED)
    return f"the projects decided yes ({', '.join(names)}) cost {catalogue.cost[projects].sum():.12g}"


def _beside(minimums: float, whole: float = 0.0) -> str:
    return f", and min_spend rules take {minimums:.12g} more" if minimums > WITHIN * whole else ""


def _name(catalogue: Catalogue, project: int) -> str:
    city = int(catalogue.city[project])
    place = project - int(catalogue.offsets[city])
    if city == catalogue.cities:
        return repr(catalogue.country.names[place].as_py())
    block = catalogue.problem.cities.load(city, city + 1)
    assert block.projects is not None
    return f"{block.projects.names[place].as_py()!r} in city {block.city_names[0].as_py()!r}"
