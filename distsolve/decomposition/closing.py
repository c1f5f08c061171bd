"""From the best plan and proof to what is written: the cities' grants, and then the exact totals."""

import math
from typing import NamedTuple

import numpy as np

from distsolve.decomposition.costs import room_above_minimum
from distsolve.decomposition.ledger import Ledger
from distsolve.decomposition.plans import Plan, country_levels
from distsolve.decomposition.proofs import Proof
from distsolve.decomposition.requests import Finished
from distsolve.decomposition.shard import with_minimums
from distsolve.kernels import answers, settling
from distsolve.model.arrays import Floats, owners, reduce_groups
from distsolve.model.plan import CountryPlan


class Totals(NamedTuple):
    objective: float
    log_attack_loss: float
    hazard_loss: float
    spent: float
    country: CountryPlan


class Closing:
    def __init__(self, ledger: Ledger, plan: Plan, proof: Proof, cuts: Floats) -> None:
        self._ledger, self._plan, self._proof, self._cuts = ledger, plan, proof, cuts
        on_hazards = np.zeros(len(cuts))
        if len(ledger.limits.city):
            on_hazards = reduce_groups(np.add, plan.hazard_spend, ledger.hazards.offsets)
        self._owed = np.maximum(ledger.least - on_hazards, 0.0)
        spend, self._option_spend = plan.attack_spend, plan.option_spend
        if plan.unspent > 0 and proof.log_price > -math.inf:
            spend, self._option_spend = self._use_up(ledger.most - on_hazards)
        self._levels = country_levels(ledger, self._option_spend) + ledger.base_level
        self.log_city_price = np.full(len(cuts), proof.log_price)
        self.log_city_price[ledger.limits.city] = proof.log_limited_price

        planned = cuts[:, answers.PLANNED, answers.SPEND]
        self.grants = np.zeros((len(cuts), 5))
        np.divide(
            np.maximum(spend, self._owed), planned, out=self.grants[:, settling.FACTOR], where=planned > 0
        )
        self.grants[:, settling.LEAST], self.grants[:, settling.COUNTRY_LEVEL] = self._owed, self._levels
        self.grants[:, settling.SHARE], self.grants[:, settling.AT_LIMIT] = proof.share, proof.at_limit
        if proof.log_attack_weight == -math.inf:
            self.grants[self._most_damaged(), settling.SHARE] = 1.0

    def _use_up(self, most: Floats) -> tuple[Floats, Floats]:
        """The master aims a hair under the budget. Spread what that leaves over the attack plan."""
        plan = self._plan
        chosen = np.where(plan.attack_spend > self._owed, plan.attack_spend, 0.0)
        total = float(chosen.sum() + plan.option_spend.sum())
        more = plan.unspent / total if total > 0 else 0.0
        option_room = room_above_minimum(self._ledger.country.option_curves)
        return (
            np.minimum(plan.attack_spend + more * chosen, np.maximum(most, plan.attack_spend)),
            np.minimum(plan.option_spend * (1 + more), option_room),
        )

    def _most_damaged(self) -> int:
        """With no attack any strategy is optimal, but the shares must still add up to one."""
        damage = np.maximum(self._ledger.survey.top - self._levels, -1e300)
        has_assets = np.diff(self._ledger.problem._cities.asset_offsets) > 0
        return int(np.where(has_assets, damage, -np.inf).argmax())

    def totals(self, parts: list[Finished]) -> Totals:
        """Score the plan as the shards wrote it."""
        ledger, survey, problem = self._ledger, self._ledger.survey, self._ledger.problem
        spend, depth, tied_weight = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("spend", "depth", "tied_weight")
        )
        hazard_loss = ledger.floor_loss + np.exp(ledger.hazards.log_loss - self._plan.hazard_level)
        country = CountryPlan(
            with_minimums(ledger.country.option_curves, self._option_spend.copy()),
            with_minimums(ledger.country.hazards.curves, self._hazard_spend(spend)),
            hazard_loss,
            spend + survey.min_spend,
            survey.top - depth,
            self._effectiveness(spend, depth, tied_weight),
            self.grants[:, settling.SHARE].copy(),
            self.log_city_price,
            self._proof.log_price,
            self._proof.log_attack_weight,
        )
        log_attack = -math.inf
        if ledger.attacked:
            log_attack = math.log(problem.attack_probability) + float(
                (country.log_damage - self._levels).max()
            )
        spent = float(country.attack_spend.sum() + country.option_spend.sum() + country.hazard_spend.sum())
        hazards = float(hazard_loss.sum())
        objective = math.exp(log_attack) + hazards + (problem.price or 0.0) * spent
        return Totals(objective, log_attack, hazards, spent, country)

    def _hazard_spend(self, attack_spend: Floats) -> Floats:
        """Hazards with nothing at stake take whatever part of a city's minimum has no other use."""
        spend, owed = self._plan.hazard_spend.copy(), self._owed - attack_spend
        if (short := owed > 1e-13 * self._ledger.least).any():
            offsets = self._ledger.hazards.offsets
            city = owners(offsets)
            room = np.clip(room_above_minimum(self._ledger.country.hazards.curves) - spend, 0.0, owed[city])
            room[~short[city]] = 0.0
            total = np.maximum(reduce_groups(np.add, room, offsets), owed)
            spend += room * np.divide(owed, total, out=np.zeros(len(owed)), where=short)[city]
        return spend

    def _effectiveness(self, spend: Floats, depth: Floats, tied_weight: Floats) -> Floats:
        """-f'/f = 1 / C'(depth): from the right where nothing is spent, and zero where the curve is flat."""
        survey = self._ledger.survey
        weight = np.where(spend > 0, self._cuts[:, answers.PLANNED, answers.WEIGHT], tied_weight)
        return np.where(depth < survey.deepest - 1e-8, 1 / np.fmax(weight, survey.first_weight), 0.0)
