"""A problem with nothing to buy but projects, as a mixed-integer linear programme."""

import math
from collections import defaultdict

import numpy as np

from bench.problems import all_cities
from bench.projects import attack
from bench.projects.candidates import Candidates, Layer
from bench.projects.chains import Chains
from bench.projects.forms import Form
from bench.projects.patterns import Patterns
from bench.projects.programme import Linear, Writer, combined, minus, summed
from bench.projects.spending import Spending
from distsolve.model.problem import Instance

ATTACK = -1  # the last threat
TANGENT_ERROR = 0.02  # in units of loss: a fiftieth of the gap takes some hundreds of tangents


class LinearModel:
    """Losses are in multiples of `unit`. The programme understates no plan's by more than `error`."""

    def __init__(self, problem: Instance, form: Form, unit: float) -> None:
        if _has_curves(problem):
            raise ValueError("the linear model covers no curves")
        self._problem, self._form, self._writer = problem, form, Writer()
        self._all = Candidates.of(problem, unit)
        self.error = 2 * TANGENT_ERROR if form.attack == "logarithm" else 0.0
        self.spending = Spending(problem, self._all, form, self._writer)
        self._patterns = Patterns(self._all, form, self._writer, self.spending)
        self._chains = Chains(form, self._writer, self.spending, self._patterns)
        by_period = map(
            self._by_asset if form.chain_after is None else self._by_chain, range(self.spending.periods)
        )
        losses = [
            combined(zip(problem.period_weights, its, strict=True)) for its in zip(*by_period, strict=True)
        ]
        self.spending.add_rows()
        self.programme = self._writer.minimising(self._risk(losses))

    def _by_asset(self, period: int) -> list[Linear]:
        """Each scenario's loss in that period."""
        scenarios, _, assets, _ = self._all.stake.shape
        outcomes = [
            [
                (self._all.stake_left(asset, built)[:, period], holds)
                for built, holds in self._patterns.of_asset(asset, period)
            ]
            for asset in range(assets)
        ]
        losses = []
        for scenario in range(scenarios):
            hazards = combined(
                (left[scenario, :ATTACK].sum(), holds) for its in outcomes for left, holds in its
            )
            damages = [[(left[scenario, ATTACK], holds) for left, holds in its] for its in outcomes]
            losses.append(summed([hazards, self._ladder(damages, scenario, period)]))
        return losses

    def _by_chain(self, period: int) -> list[Linear]:
        losses = []
        for scenario, stake in enumerate(self._all.stake[:, period]):
            hazards = combined(
                (amount, self._chains.left(self._all.layers(scenario, period, asset, threat), period))
                for (asset, threat), amount in np.ndenumerate(stake[:, :ATTACK])
                if amount
            )
            losses.append(summed([hazards, self._attack(scenario, period)]))
        return losses

    def _attack(self, scenario: int, period: int) -> Linear:
        floor, stake = self._all.least_attack[scenario, period], self._all.stake[scenario, period, :, ATTACK]
        targets: dict[tuple[Layer, ...], float] = defaultdict(float)  # the greatest damage under those layers
        for asset in np.flatnonzero(stake > floor):
            layers = self._all.layers(scenario, period, asset, ATTACK)
            targets[layers] = max(targets[layers], stake[asset])
        if self._form.attack == "greatest":
            damages = [
                combined([(most, self._chains.left(layers, period))]) for layers, most in targets.items()
            ]
            return attack.greatest(self._writer, damages, floor)
        lefts = [(most, dict(sum(layers, ()))) for layers, most in targets.items()]
        if self._form.attack == "logarithm":
            assets = [
                (
                    most,
                    [
                        (fraction, self.spending.standing(project, period))
                        for project, fraction in left.items()
                    ],
                )
                for most, left in lefts
            ]
            return attack.logarithm(
                self._writer, assets, floor, TANGENT_ERROR / self._problem.period_weights.sum()
            )
        outcomes = [
            [
                (most * math.prod(left[each] for each in built), holds)
                for built, holds in self._patterns.of(left, period)
            ]
            for most, left in lefts
        ]
        return self._ladder(outcomes, scenario, period)

    def _ladder(self, assets: list[attack.Outcomes], scenario: int, period: int) -> Linear:
        return attack.ladder(self._writer, assets, self._all.least_attack[scenario, period], self._form.whole)

    def _risk(self, losses: list[Linear]) -> Linear:
        """The mean, blended with the CVaR in Rockafellar and Uryasev's form."""
        aversion, tail = self._problem.risk_aversion, self._problem.tail
        scenarios = list(zip(self._problem.scenario_probabilities, losses, strict=True))
        parts = [((1 - aversion) * probability, loss) for probability, loss in scenarios]
        if aversion:
            parts.append((aversion, value_at_risk := self._writer.variable(upper=np.inf)))
            for probability, loss in scenarios:
                if probability:
                    excess = self._writer.variable(upper=np.inf) if tail else {}
                    self._writer.at_most(minus(loss, value_at_risk), excess)
                    parts.append((aversion * probability / (tail or 1), excess))
        return combined(parts)


def _has_curves(problem: Instance) -> bool:
    cities, country = all_cities(problem), problem.country
    tables = cities.asset_curves, cities.option_curves, country.option_curves, country.hazards.curves
    return any(np.isfinite(table.column(name)).any() for table in tables for name in ("alpha", "rate"))
