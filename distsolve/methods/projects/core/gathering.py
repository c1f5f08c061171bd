"""Build a core from what the shards hold."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsolve.methods.projects.catalogue import Catalogue, sums_by
from distsolve.methods.projects.city.cities import Losses, ProjectCities
from distsolve.methods.projects.city.setting import ATTACK
from distsolve.methods.projects.core.model import DEEPEST, NOTHING, Core, Mask, Risk, Rows, Terms, spans
from distsolve.methods.projects.courier import Part, Task
from distsolve.methods.projects.incumbent import Best
from distsolve.methods.projects.tasks import ROUNDING, WITHIN
from distsolve.model.arrays import Floats, Offsets, offsets_of, owners, reduce_groups
from distsolve.model.projects import Schedule

EVERY = -1  # in place of a scenario


class Covered(NamedTuple):
    """The holders that the core's projects cover, and each *pair* of a holder and such a project."""

    holder: Offsets
    stake: Floats  # [holder, state, slot], after the settled projects
    pair_holder: Offsets
    pair_project: Offsets
    pair_left: Floats  # [pair, state or 0, slot]


@dataclass(frozen=True)
class Cover(Task[tuple[Covered, Losses]]):
    """Also returns the losses of all other holders."""

    settled: Schedule
    number: Offsets  # of each project in the core, or NOTHING
    first_holder: int = 0

    def narrow(self, part: Part) -> "Cover":
        return Cover(part.projects(self.settled), part.projects(self.number), part.holders.start)

    def run(self, cities: ProjectCities) -> tuple[Covered, Losses]:
        rows, number = cities.portfolio.rows, cities.by_row(self.number)
        stake, inside = cities.sheltered(cities.by_row(self.settled)), np.flatnonzero(number != NOTHING)
        row, member = spans(rows.start[inside], rows.stop[inside])
        row, holder = inside[row], rows.members[member]
        covered = np.flatnonzero(np.bincount(holder))
        first = self.first_holder
        found = Covered(first + covered, stake[covered], first + holder, number[row], rows.left[row])
        stake[covered] = 0.0
        return found, cities.losses(stake)


class Origins(NamedTuple):
    """What a core's terms and rows stand for, so that a proof can name them."""

    hazards: Offsets  # [holder, slot, scenario or EVERY, period, or term; entry]
    targets: Offsets  # each attack term's holder
    row_city: Offsets  # for the rows after the budgets'
    row_sign: Floats  # 1 for a max_spend, and -1 for a min_spend


def gather(best: Best, among: Mask, plan: Schedule) -> tuple[Core, Origins]:
    """The core of some whole choices. All other projects are settled as in the plan."""
    catalogue, measure = best.catalogue, best.measure
    periods, settled = catalogue.periods, np.where(among, catalogue.nothing, plan)
    project = np.flatnonzero(among & (catalogue.decided.first < periods))
    project = project[np.argsort(catalogue.choice[project], kind="stable")]
    choice = np.cumsum(np.diff(catalogue.choice[project], prepend=-1) != 0) - 1
    number = np.full(len(plan), NOTHING)
    number[project] = np.arange(len(project))
    parts, rest = zip(*best.courier.send(Cover(settled, number)), strict=True)
    outside = measure.state_losses(list(rest))
    patterns = _Patterns(_joined(parts), choice, periods)

    choices, event = _columns(catalogue, project, choice)
    floor, attack = patterns.attack_terms(measure.chance, outside.attack)
    stake = patterns.hazard_stakes() * measure.period_weight[:, None, None]
    period, pattern = np.nonzero(stake.any(axis=2) & (patterns.choices > 1))
    starts = np.append(period, periods + attack.state)
    terms = Terms(
        np.searchsorted(starts, np.arange(periods + len(floor) + 1)),
        stake[period, pattern],
        np.append(np.zeros(len(period)), attack.damage),
        np.ones(len(starts)),
        *patterns.layers(np.append(pattern, attack.pattern), np.append(period, attack.period)),
    )
    cost = np.where(event == NOTHING, 0.0, catalogue.cost[project][event // periods])
    rows, *row_origins = _rows(
        catalogue, settled, catalogue.city[project[event[choices[1:] - 1] // periods]], choices, event, cost
    )
    price = catalogue.problem.price or 0.0
    core = Core(
        periods,
        choices,
        event,
        project,
        choice,
        patterns.separable_losses(stake, choices, event),
        price * cost,
        measure.scenario_losses(outside.hazards) + stake[:, patterns.choices == 0].sum(axis=(0, 1)),
        price * float(catalogue.spending(settled).sum()),
        floor,
        terms,
        rows,
        Risk(
            float(measure.aversion),
            *map(np.array, (measure.probability, measure.least, measure.most_extra, measure.period_weight)),
        ),
    )
    return core, Origins(patterns.members(period, pattern), attack.holder, *row_origins)


def _joined(parts: tuple[Covered, ...]) -> Covered:
    """With the pairs in one order however the cities are shared out, and holders numbered by their places."""
    states = max(part.pair_left.shape[1] for part in parts)
    left = [np.broadcast_to(p.pair_left, (len(p.pair_left), states, p.stake.shape[2])) for p in parts]
    holder, stake, pair_holder, project = map(
        np.concatenate, zip(*(part[:-1] for part in parts), strict=True)
    )
    order = np.lexsort((project, pair_holder))
    every = np.concatenate(left)[order]
    every = every if (every != every[:, :1]).any() else every[:, :1]
    return Covered(holder, stake, np.searchsorted(holder, pair_holder[order]), project[order], every)


def _columns(catalogue: Catalogue, project: Offsets, choice: Offsets) -> tuple[Offsets, Offsets]:
    """Each choice begins with building nothing, unless a decision rules that out."""
    periods = catalogue.periods
    optional = np.flatnonzero(np.bincount(choice, catalogue.decided.last[project] < periods) == 0)
    owner = np.append(optional, np.repeat(choice, periods))
    event = np.append(np.full(len(optional), NOTHING), np.arange(len(project) * periods))
    return offsets_of(np.bincount(owner)), event[np.argsort(owner, kind="stable")]


def _rows(
    catalogue: Catalogue, settled: Schedule, city: Offsets, choices: Offsets, event: Offsets, cost: Floats
) -> tuple[Rows, Offsets, Floats]:
    """The budgets, and then the limits of the choices' cities. A project counts for no more than a minimum."""
    budgets, country = catalogue.budgets, catalogue.problem.country
    count = 0 if budgets.priced else catalogue.periods
    row = [np.full(len(city), k) for k in range(count)]
    amount = list(budgets.sums[:count, event % catalogue.periods] * cost)
    whole, spent = [budgets.limit[:count]], [(budgets.sums @ catalogue.spending(settled))[:count]]
    cities, signs = [np.zeros(0, np.int64)], [np.zeros(0)]
    by_city = sums_by(catalogue.city, catalogue.cost * (settled < catalogue.periods), catalogue.cities + 1)
    for sign, limits, none in ((1.0, country.city_max_spend, np.inf), (-1.0, country.city_min_spend, 0.0)):
        limit = np.append(limits, none)[city]
        if len(limited := np.unique(city[limit != none])):
            row.append(np.where(limit != none, count + np.searchsorted(limited, city), -1))
            counted = cost if sign > 0 else np.minimum(cost, limit[owners(choices)])
            amount.append(sign * counted * (limit != none)[owners(choices)])
            whole.append(sign * limits[limited])
            spent.append(sign * by_city[limited])
            cities.append(limited)
            signs.append(np.full(len(limited), sign))
            count += len(limited)
    size = abs(np.append(np.concatenate(whole), 0.0))
    rows = Rows(
        np.reshape(row, (len(row), len(city))).T.astype(np.int64, order="C") % (count + 1),
        np.reshape(amount, (len(row), len(cost))).T.copy(),
        np.append(np.concatenate(whole) - np.concatenate(spent), 0.0) + WITHIN * size,
        np.where(size > 0, size, cost.max(initial=0.0) or 1.0),
    )
    return rows, np.concatenate(cities), np.concatenate(signs)


class _Attack(NamedTuple):
    """Per term."""

    state: Offsets
    period: Offsets
    pattern: Offsets
    holder: Offsets
    damage: Floats


class _Patterns:
    """The distinct sets of layers, among all holders, slots and states."""

    def __init__(self, covered: Covered, choice: Offsets, periods: int) -> None:
        self._covered, self._choice, self._periods = covered, choice, periods
        holders, self._states, _ = covered.stake.shape
        left, pairs = covered.pair_left, np.searchsorted(covered.pair_holder, np.arange(holders + 1))
        marks = _scrambled(_scrambled(covered.pair_project)[:, None, None] + left.view(np.uint64)) * (
            left < 1
        )
        marks = np.add.reduceat(marks, pairs[:-1], axis=0) if holders else marks
        _, first, place = np.unique(marks.ravel(), return_index=True, return_inverse=True)
        self._of = place.reshape(marks.shape)  # [holder, state or 0, slot]
        holder, state, slot = np.unravel_index(first, marks.shape)
        pattern, pair = spans(pairs[holder], pairs[holder + 1])
        left = left[pair, state[pattern], slot[pattern]]
        self._pattern, self._project, self._left = (
            a[left < 1] for a in (pattern, covered.pair_project[pair], left)
        )
        self._layers = np.searchsorted(self._pattern, np.arange(len(first) + 1))
        runs = np.flatnonzero(np.diff(self._pattern, prepend=-1) | np.diff(choice[self._project], prepend=-1))
        self.choices = np.bincount(self._pattern[runs], minlength=len(first))  # how many each one has
        best = reduce_groups(np.minimum, self._left, np.append(runs, len(self._left)))
        self._least_left = reduce_groups(np.multiply, best, offsets_of(self.choices), 1.0)

    def hazard_stakes(self) -> Floats:
        """[period, pattern, scenario]"""
        count, hazards = len(self.choices), slice(ATTACK + 1, None)
        place = self._of[:, :, hazards] * self._states + np.arange(self._states)[:, None]
        stake = sums_by(place.ravel(), self._covered.stake[:, :, hazards].ravel(), count * self._states)
        return stake.reshape(count, self._periods, self._states // self._periods).transpose(1, 0, 2)

    def attack_terms(self, chance: Floats, elsewhere: Floats) -> tuple[Floats, _Attack]:
        """Each state's floor, and of the holders above it, the one with the most at stake in each pattern."""
        damage = self._covered.stake[:, :, ATTACK] * chance
        pattern = np.broadcast_to(self._of[:, :, ATTACK], damage.shape)
        floor = np.maximum((damage * self._least_left[pattern]).max(axis=0, initial=0.0), elsewhere)
        holder, state = np.nonzero(damage > floor)
        damage, pattern = damage[holder, state], pattern[holder, state]
        order = np.lexsort((-damage, pattern, state))
        kept = order[(np.diff(state[order], prepend=-1) | np.diff(pattern[order], prepend=-1)) != 0]
        period = state[kept] * self._periods // self._states
        return floor, _Attack(
            state[kept], period, pattern[kept], self._covered.holder[holder[kept]], damage[kept]
        )

    def layers(self, pattern: Offsets, period: Offsets) -> tuple[Offsets, Offsets, Floats, Floats]:
        """As in `Terms`."""
        term, layer = spans(self._layers[pattern], self._layers[pattern + 1])
        left = self._left[layer]
        level = -np.log(np.maximum(left, np.exp(-DEEPEST)))
        offsets = offsets_of(np.diff(self._layers)[pattern])
        return offsets, self._project[layer] * self._periods + period[term], left, level

    def separable_losses(self, stake: Floats, choices: Offsets, event: Offsets) -> Floats:
        """As in `Core`. They are shaded, since a saving may leave nothing of a stake but rounding."""
        patterns, layers = np.flatnonzero(self.choices == 1), np.flatnonzero(self.choices[self._pattern] == 1)
        whole = np.zeros((len(choices) - 1, stake.shape[2]))
        np.add.at(whole, self._choice[self._project[self._layers[patterns]]], stake[:, patterns].sum(axis=0))
        saved = np.zeros((len(self._choice), self._periods, stake.shape[2]))
        each = stake[:, self._pattern[layers]].transpose(1, 0, 2) * (1 - self._left[layers, None, None])
        np.add.at(saved, self._project[layers], each)
        saved = np.cumsum(saved[:, ::-1], axis=1)[:, ::-1].reshape(-1, stake.shape[2])
        saved = np.where((event == NOTHING)[:, None], 0.0, saved[event] * (1 + ROUNDING))
        return np.maximum(whole[owners(choices)] - saved, 0.0)

    def members(self, period: Offsets, pattern: Offsets) -> Offsets:
        """As in `Origins`, for the hazard terms with these periods and patterns."""
        number = np.full((self._periods, len(self.choices)), NOTHING)
        number[period, pattern] = np.arange(len(period))
        holders, variants, slots = self._of.shape
        scenarios = max(variants // self._periods, 1)
        of = np.broadcast_to(self._of, (holders, self._periods * scenarios, slots))
        term = number[(np.arange(of.shape[1]) // scenarios)[:, None], of]
        at_stake = self._covered.stake.reshape(holders, of.shape[1], self._states // of.shape[1], slots).any(
            axis=2
        )
        at_stake[:, :, ATTACK] = False
        holder, state, slot = np.nonzero(at_stake & (term != NOTHING))
        scenario = state % scenarios if scenarios > 1 else np.full(len(state), EVERY)
        return np.array(
            [self._covered.holder[holder], slot, scenario, state // scenarios, term[holder, state, slot]]
        )


def _scrambled(words: np.ndarray) -> np.ndarray:
    """The SplitMix64 hash, whose sums over different sets almost never agree."""
    words = words.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))
