"""The lower bound: the certificate's value, from the cities' cuts and the master's prices.

It holds for any weights and prices, so it rests on neither the master nor the cities having converged.
"""

import math
from typing import NamedTuple

import numpy as np

from distsolve.decomposition.ledger import Ledger
from distsolve.decomposition.master import Proposal
from distsolve.decomposition.plans import Plan
from distsolve.kernels.answers import INTERCEPT, PROVING, WEIGHT
from distsolve.kernels.costs import LEVEL_CAP
from distsolve.kernels.elementary import STEEPEST
from distsolve.kernels.hazards import buy_at_prices, log_avoidable_loss
from distsolve.kernels.master import option_terms
from distsolve.model.arrays import Floats


class Bound(NamedTuple):
    """value * exp(log_unit), which may be too small for a float."""

    value: float
    log_unit: float

    def over(self, log_unit: float) -> float:
        shift = 0.0 if log_unit == self.log_unit else self.log_unit - log_unit
        return self.value * math.exp(min(shift, 700.0))


class Proof(NamedTuple):
    bound: Bound  # on the loss that money can remove
    log_price: float
    log_limited_price: Floats
    share: Floats  # per city
    at_limit: np.ndarray  # per city: its share all goes to its least protectable asset
    log_attack_weight: float


class _Attack(NamedTuple):
    """The attack's side of a certificate, in money at the master's price."""

    weight: Floats  # per city
    terms: float  # the cities' and options' part of the bound
    at_limit: np.ndarray


def best_proof(ledger: Ledger, proposal: Proposal, cuts: Floats, plan: Plan, tol: float) -> Proof:
    """The proof at the master's price, or at a price of zero if money is left over and that is as good."""
    if not ledger.attacked:
        nothing = _Attack(proposal.weight, 0.0, np.zeros(len(cuts), bool))
        limited_price = np.where(
            ledger.least_on_attack[ledger.limits.city] > 0, -np.inf, plan.log_limited_price
        )
        return _proof(ledger, nothing, 0.0, plan.log_hazard_price, limited_price, plan.log_loss)
    markup = np.ones(len(cuts))
    markup[ledger.limits.city] = np.exp(np.minimum(proposal.log_markup, STEEPEST))
    weight, intercept = markup * cuts[:, PROVING, WEIGHT], markup * cuts[:, PROVING, INTERCEPT]
    log_price, limited_price = proposal.log_price, proposal.log_price + proposal.log_markup
    attack = _priced_attack(ledger, proposal, weight, intercept)
    proof = _proof(ledger, attack, log_price, log_price, limited_price, plan.log_loss)
    if proposal.saturated and plan.unspent > 0:
        attack = _free_attack(ledger, proposal, weight, intercept, markup)
        limited_price = np.where(proposal.log_markup > 0, limited_price, -np.inf)
        free = _proof(ledger, attack, log_price, -math.inf, limited_price, plan.log_loss)
        if free.bound.value >= proof.bound.value - 0.3 * tol * math.exp(plan.log_attack_loss - plan.log_loss):
            return free
    return proof


def _option_terms(ledger: Ledger, proposal: Proposal, weight: Floats) -> tuple[float, float, Floats]:
    covered, scratch = np.empty((2, len(proposal.option_weight)))
    return *option_terms(
        ledger.options, ledger.cover, weight, proposal.option_weight, covered, scratch
    ), covered


def _priced_attack(ledger: Ledger, proposal: Proposal, weight: Floats, intercept: Floats) -> _Attack:
    factor, options, _ = _option_terms(ledger, proposal, weight)
    # An intercept is concave in the weights, so scaling it down with them errs on the safe side.
    return _Attack(factor * weight, factor * float(intercept.sum()) + options, np.zeros(len(weight), bool))


def _free_attack(
    ledger: Ledger, proposal: Proposal, weight: Floats, intercept: Floats, markup: Floats
) -> _Attack:
    """With free money, only a city's maximum or the caps on an asset's protections can hold the loss up."""
    held = markup > 1e3
    at_limit = (
        ~held & (weight > 1e-3 * weight.sum() / len(weight)) & (proposal.depth > ledger.survey.deepest - 1e-5)
    )
    weight = np.where(held | at_limit, weight, 0.0)
    factor, _, covered = _option_terms(ledger, proposal, weight)
    covered, rules = covered / factor, ledger.options.rules
    caps = rules[covered > 0, LEVEL_CAP] if len(rules) else np.inf
    terms = intercept[held].sum() - (weight[at_limit] * ledger.survey.deepest[at_limit]).sum()
    return _Attack(weight, float(terms - (covered[covered > 0] * caps).sum()), at_limit)


def _proof(
    ledger: Ledger,
    attack: _Attack,
    log_money: float,
    log_price: float,
    limited_price: Floats,
    log_unit: float,
) -> Proof:
    """Add up the certificate in units of exp(log_unit). One unit of the attack's money is exp(log_money)."""
    log_unit = log_unit if log_unit > -math.inf else 0.0
    value, share, log_weight = 0.0, attack.weight, -math.inf
    if (total := float(attack.weight.sum())) > 0:
        share, log_weight = attack.weight / total, log_money + math.log(total)
        depth = ledger.log_attack - log_weight
        in_money = total * (1 + depth) - float((attack.weight * ledger.headroom).sum()) + attack.terms
        value = in_money * _relative(log_money, log_unit)

    limits, limited_spend = ledger.limits, np.zeros(len(limited_price))
    spend = buy_at_prices(ledger.hazards, limits.city, log_price, limited_price, limited_spend)
    if log_price > -math.inf:
        spend -= ledger.spare if ledger.spare < math.inf else -float(limits.least.sum())
        value += _relative(log_price, log_unit) * spend
    if len(limited_price):
        limit = np.where(limited_price > log_price, limits.most, limits.least)
        own = np.exp(np.minimum(limited_price - log_unit, 700.0))
        value += float((own * np.where(own > 0, limited_spend - limit, 0.0)).sum())
        value += _relative(log_price, log_unit) * float((limit - limits.least).sum())
    if log_price > -math.inf or len(limited_price):
        value += _relative(log_avoidable_loss(ledger.hazards), log_unit)
    bound = Bound(value if math.isfinite(value) else -math.inf, log_unit)
    return Proof(bound, log_price, limited_price, share, attack.at_limit, log_weight)


def _relative(log_amount: float, log_unit: float) -> float:
    return math.exp(min(log_amount - log_unit, 700.0))
