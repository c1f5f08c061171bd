"""Layers multiply, so give a variable to each *pattern*: a way to settle the choices that cover an asset.

That is the convex hull of their product, and it doubles with every layer. An asset's *own* choice, which
covers it alone, has a variable for each alternative under each pattern of the others.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from bench.projects.candidates import Candidates
from bench.projects.forms import Form
from bench.projects.programme import ONE, Linear, Writer, minus, summed
from bench.projects.spending import Spending
from distsolve.model.arrays import Floats


class Pattern(NamedTuple):
    built: tuple[int, ...]
    holds: Linear  # 1 if these are built, and none of the others


class Patterns:
    def __init__(self, candidates: Candidates, form: Form, writer: Writer, spending: Spending) -> None:
        self._all, self._form, self._writer, self._spending = candidates, form, writer, spending
        self._known: dict[tuple[frozenset[int], int], list[Pattern]] = {}

    def of(self, projects: Iterable[int], period: int) -> list[Pattern]:
        """One of them holds, and it agrees with what is built. Assets under the same projects share them."""
        if not (projects := frozenset(projects)):
            return [Pattern((), {ONE: 1.0})]
        if (projects, period) not in self._known:
            ways = product(*([(), *zip(choice)] for choice in self._all.choices(projects)))
            patterns = [Pattern(sum(way, ()), self._writer.variable(self._form.whole)) for way in ways]
            self._writer.between(1, summed(each.holds for each in patterns), 1)
            for project in sorted(projects):
                with_it = summed(holds for built, holds in patterns if project in built)
                self._writer.equal(with_it, self._spending.standing(project, period))
            self._known[projects, period] = patterns
        return self._known[projects, period]

    def of_asset(self, asset: int, period: int) -> list[Pattern]:
        """Those of every project that covers it."""
        projects = self._all.covering(asset)
        own = next((each for each in self._all.choices(projects) if self._all.covers_one[each].all()), [])
        shared = set(projects).difference(own)
        scheduled = bool(shared) and self._spending.periods > 1  # it must then outlast the patterns
        patterns, under_any = [], defaultdict(list)
        for built, holds in self.of(shared, period):
            variables = {}
            for project in own if scheduled else self._undominated(asset, built, own):
                if scheduled:
                    under_any[project].append(variable := self._writer.variable(self._form.whole))
                else:
                    variable = (
                        self._spending.copy_of(project)
                        if shared
                        else self._spending.standing(project, period)
                    )
                variables[project] = variable
            if shared and variables:
                self._writer.at_most(summed(variables.values()), holds)
            patterns.append(Pattern(built, minus(holds, summed(variables.values()))))
            patterns += [Pattern((*built, project), variable) for project, variable in variables.items()]
        for project, parts in under_any.items():
            self._writer.equal(summed(parts), self._spending.standing(project, period))
        return patterns

    def _undominated(self, asset: int, built: tuple[int, ...], own: list[int]) -> list[int]:
        """The alternatives that no cheaper one matches in every state, beside what is built."""
        if self._all.guaranteed[own].any():
            return own

        def losses(*more: int) -> Floats:
            left = self._all.stake_left(asset, (*built, *more))
            return np.stack([left[..., :-1].sum(axis=-1), np.maximum(left[..., -1], self._all.least_attack)])

        kept, rivals = [], [losses()]
        for project in sorted(own, key=lambda each: self._all.cost[each]):
            its = losses(project)
            if not any((rival <= its).all() for rival in rivals):
                kept.append(project)
                rivals.append(its)
        return kept
