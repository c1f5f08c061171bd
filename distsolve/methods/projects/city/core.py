"""The core: the alternatives to a plan that cost little at the prices which chose it."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from distsolve.methods.projects.city.layout import KINDS, Portfolio
from distsolve.methods.projects.city.responding import schedule, set_digits
from distsolve.methods.projects.city.roles import LOOSE, NATIONAL, NO_CHOICE
from distsolve.methods.projects.city.valuing import value_cluster, value_loose, value_patches
from distsolve.methods.projects.city.workspace import Limits, Prices, Workspace
from distsolve.model.arrays import Floats, FloatTable, Offsets
from distsolve.model.projects import Schedule
from distsolve.numerics.compiling import inner, kernel
from distsolve.numerics.records import Record, Records, concatenate
from distsolve.numerics.vectors import fill

MOST_ALTERNATIVES = 2**15  # far more than a knapsack can go through, unless it is easy


class Alternative(Record):
    """Of a unit: the choices first:last, numbered within their city."""

    city: int
    first: int
    last: int
    combination: int
    penalty: float
    current: bool  # it is the plan's own, which is listed first


class Core(NamedTuple):
    alternatives: Annotated[Records, Alternative]
    spent: FloatTable  # [alternative, period]
    reach: float  # any plan that these cannot make has at least this penalty

    @classmethod
    def joined(cls, parts: list["Core"]) -> "Core":
        alternatives, spent, reach = zip(*parts, strict=True)
        return cls(concatenate(list(alternatives)), np.concatenate(spent), min(reach)).thinned()

    def thinned(self) -> "Core":
        """With only the least penalties for the money moved. Thinning its parts first changes nothing."""
        current, penalty = self.alternatives["current"], self.alternatives["penalty"]
        starts = np.flatnonzero(current)
        if len(current) - len(starts) <= MOST_ALTERNATIVES:
            return self
        moved = abs(
            self.spent - np.repeat(self.spent[starts], np.diff(starts, append=len(current)), axis=0)
        ).sum(axis=1)
        rate = np.divide(penalty, moved, out=np.full(len(moved), np.inf), where=moved > 0)
        most = np.partition(rate, MOST_ALTERNATIVES)[MOST_ALTERNATIVES]
        kept = rate < most
        kept[np.flatnonzero((rate == most) & ~current)[: MOST_ALTERNATIVES - np.count_nonzero(kept)]] = True
        reach = min(self.reach, float(penalty[~(kept | current)].min()))
        kept[starts] = np.logical_or.reduceat(kept, starts)
        return Core(self.alternatives[kept], self.spent[kept], reach)


class Rivals(NamedTuple):
    """Per city: the least penalty of another combination of joint choices, and a row that it changes."""

    penalty: Floats
    row: Offsets


@inner
def _combination(portfolio: Portfolio, first: int, last: int, when: Schedule) -> int:
    combination = 0
    for choice in range(last - 1, first - 1, -1):
        start, stop = portfolio.choices[choice], portfolio.choices[choice + 1]
        combination *= 1 + (stop - start) * portfolio.periods
        for row in range(start, stop):
            if when[row] < portfolio.periods:
                combination += 1 + (row - start) * portfolio.periods + when[row]
    return combination


@inner
def _list_unit(
    portfolio: Portfolio,
    city: int,
    choices: tuple[int, int],
    values: Floats,
    when: Schedule,
    most: float,
    core: Core,
    count: int,
) -> int:
    """List those of its alternatives whose penalty is below `most`, as far as there is room."""
    (first, last), base = choices, portfolio.city_choices[city * KINDS]
    current, least, start = _combination(portfolio, first, last, when), math.inf, count
    for value in values:
        least = min(least, value)
    for k in range(-1, len(values)):
        combination = current if k < 0 else k
        if k >= 0 and (k == current or not values[k] - least < most):
            continue
        if count < len(core.spent):
            found = core.alternatives[count]
            found.city, found.first, found.last = portfolio.first_city + city, first - base, last - base
            found.combination, found.penalty, found.current = combination, values[combination] - least, k < 0
            fill(core.spent[count], 0.0)
            for choice in range(first, last):
                row = portfolio.choices[choice]
                combination, digit = divmod(
                    combination, 1 + (portfolio.choices[choice + 1] - row) * portfolio.periods
                )
                if digit > 0:
                    place, period = divmod(digit - 1, portfolio.periods)
                    core.spent[count, period] += portfolio.rows.cost[row + place]
        count += 1
    return count if count > start + 1 else start


@inner
def _note_rivals(
    portfolio: Portfolio, space: Workspace, city: int, cluster: int, current: int, rivals: Rivals
) -> None:
    for other in range(portfolio.combinations[cluster]):
        penalty = max(space.totals[other] - space.totals[current], 0.0)
        if other != current and penalty < rivals.penalty[city]:
            changed = 0
            for t in range(portfolio.periods):
                changed |= space.built[other, t] ^ space.built[current, t]
            row = portfolio.choices[portfolio.first_joint[cluster]]
            while not changed & 1:
                row, changed = row + 1, changed >> 1
            rivals.penalty[city], rivals.row[city] = penalty, row


@kernel
def list_core(
    portfolio: Portfolio,
    limits: Limits,
    prices: Prices,
    shift: Floats,
    when: Schedule,
    space: Workspace,
    digits: Offsets,
    core: Core,
    rivals: Rivals,
) -> int:
    """Returns how many alternatives have a penalty below `core.reach`. There may not be room for all."""
    count, periods = 0, portfolio.periods
    for city in range(len(shift)):
        for t in range(periods):
            space.price[t] = prices.money[t] + shift[city]
        for cluster in range(portfolio.city_clusters[city], portfolio.city_clusters[city + 1]):
            joint = portfolio.first_joint[cluster], portfolio.last_joint[cluster]
            current, owned = _combination(portfolio, joint[0], joint[1], when), False
            if joint[0] < joint[1]:
                value_cluster(portfolio, limits, prices, space, cluster, digits)
            for patch in range(portfolio.cluster_patches[cluster], portfolio.cluster_patches[cluster + 1]):
                choice = portfolio.patch_choice[patch]
                if choice != NO_CHOICE:
                    value_patches(
                        portfolio, limits, prices, space, cluster, current, (patch, patch + 1), digits
                    )
                    owned = True
                    size = 1 + (portfolio.choices[choice + 1] - portfolio.choices[choice]) * periods
                    count = _list_unit(
                        portfolio,
                        city,
                        (choice, choice + 1),
                        space.values[:size],
                        when,
                        core.reach,
                        core,
                        count,
                    )
            if joint[0] < joint[1] and owned:
                _note_rivals(portfolio, space, city, cluster, current, rivals)
            elif joint[0] < joint[1]:
                totals = space.totals[: portfolio.combinations[cluster]]
                count = _list_unit(portfolio, city, joint, totals, when, core.reach, core, count)
        starts = portfolio.city_choices[city * KINDS :]
        for choice in range(starts[LOOSE], starts[NATIONAL]):
            value_loose(portfolio, limits, prices, space, choice)
            size = 1 + (portfolio.choices[choice + 1] - portfolio.choices[choice]) * periods
            count = _list_unit(
                portfolio, city, (choice, choice + 1), space.values[:size], when, core.reach, core, count
            )
    return count


@kernel
def amend(
    portfolio: Portfolio,
    picks: Annotated[Records, Alternative],
    digits: Offsets,
    when: Schedule,
    spare: Floats,
) -> None:
    """Put these alternatives into a plan."""
    for pick in picks:
        base = portfolio.city_choices[(pick.city - portfolio.first_city) * KINDS]
        set_digits(portfolio, base + pick.first, base + pick.last, pick.combination, digits)
        schedule(portfolio, base + pick.first, base + pick.last, digits, when, spare)
