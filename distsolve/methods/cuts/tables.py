"""Algorithm 1's plan, with names attached: the tables of a result."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.methods.pieces import BLOCK_TABLES, Span, in_one_piece
from distsolve.methods.rule_costs import city_limit_prices, rule_prices
from distsolve.model.arrays import Coverage, Floats, owners, per_row, reduce_groups
from distsolve.model.columns import table_of, take, to_arrow
from distsolve.model.problem import CityBlock, Country
from distsolve.model.solution import Pieces


class AssetPlan(NamedTuple):
    """The plan and certificate of one CityBlock. It is a `BlockPlan`."""

    asset_spend: Floats
    expected_damage: Floats  # per asset, through every layer, if attacked
    attack_share: Floats  # per asset; sums to 1 over the whole country
    option_spend: Floats
    log_city_price: Floats  # per city, as in CountryPlan
    log_attack_weight: float  # as in CountryPlan

    @property
    def tables(self) -> tuple[str, ...]:
        return BLOCK_TABLES

    def table(self, name: str, block: CityBlock, span: Span) -> pa.Table:
        share, weight = self.attack_share[span.assets], np.exp(self.log_attack_weight)
        if name == "assets":
            curves, offsets, spend = block.asset_curves, block.asset_offsets, self.asset_spend[span.assets]
            damage = self.expected_damage[span.assets]
            columns = {
                "asset": block.asset_names,
                "spend": spend,
                "expected_damage": damage,
                "attack_share": share,
            }
        else:
            curves, offsets, spend = (
                block.option_curves,
                block.option_offsets,
                self.option_spend[span.options],
            )
            columns = {"option": block.option_names, "spend": spend}
        if curves.has_rules:
            covered = share if name == "assets" else _covered(block.block_coverage(), share, curves.size)
            price = per_row(np.exp(self.log_city_price[span.cities]), offsets)
            columns |= rule_prices(curves, spend, weight * covered, price)
        return table_of({"city": take(block.city_names, owners(offsets))} | columns)


class CountryPlan(NamedTuple):
    """The plan and certificate above the assets."""

    option_spend: Floats
    hazard_rows: Callable[[], tuple[Floats, Floats]]  # their spends and losses
    attack_spend: Floats  # per city: x_i
    log_damage: Floats  # per city: log f_i(x_i), before country options
    effectiveness: Floats  # per city: -f_i'/f_i
    city_share: Floats  # per city: the sum of its attack shares
    log_city_price: Floats  # per city: the price of its money; the budget's unless a city limit binds
    log_budget_price: float  # -inf when money is left over
    log_attack_weight: float  # log W of the certificate; -inf with no attack


def country_tables(country: Country, plan: CountryPlan) -> dict[str, Pieces]:
    builders = {"country_options": _country_options, "hazards": _hazards, "cities": _cities}
    return {name: in_one_piece(build, country, plan) for name, build in builders.items()}


def _covered(coverage: Coverage, share: Floats, options: int) -> Floats:
    return np.bincount(coverage.options, per_row(share, coverage.offsets), options).astype(float, copy=False)


def _country_options(country: Country, plan: CountryPlan) -> pa.Table:
    columns = {"option": country.option_names, "spend": plan.option_spend}
    curves = country.option_curves
    if curves.has_rules:
        weight = np.exp(plan.log_attack_weight) * _covered(country.coverage, plan.city_share, curves.size)
        columns |= rule_prices(curves, plan.option_spend, weight, np.exp(plan.log_budget_price))
    return table_of(columns)


def _hazards(country: Country, plan: CountryPlan) -> pa.Table:
    hazards, (spend, loss) = country.hazards, plan.hazard_rows()
    columns = {
        "city": take(country.city_names, owners(hazards.offsets)),
        "hazard": hazards.names,
        "spend": spend,
        "expected_loss": loss,
    }
    if hazards.curves.has_rules:
        price = per_row(np.exp(plan.log_city_price), hazards.offsets)
        columns |= rule_prices(hazards.curves, spend, loss, price)
    return table_of(columns)


def _cities(country: Country, plan: CountryPlan) -> pa.Table:
    damage = np.exp(plan.log_damage)
    hazard_spend = reduce_groups(np.add, plan.hazard_rows()[0], country.hazards.offsets)
    columns = {
        "city": country.city_names,
        "attack_spend": plan.attack_spend,
        "hazard_spend": hazard_spend,
        "damage": damage,
        "slope": 0.0 - plan.effectiveness * damage,
        "effectiveness": plan.effectiveness,
    }
    if country.has_city_limits:
        price = np.exp(plan.log_city_price)
        columns["price"] = price
        columns["log_price"] = to_arrow(plan.log_city_price, blank=np.isneginf(plan.log_city_price))
        columns |= city_limit_prices(
            country, plan.attack_spend + hazard_spend, price, np.exp(plan.log_budget_price)
        )
    return table_of(columns)
