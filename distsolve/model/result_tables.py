"""Attach names to a plan: the tables of a result."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from distsolve.model.arrays import owners, reduce_groups
from distsolve.model.blocks import city_runs
from distsolve.model.columns import take, to_arrow
from distsolve.model.errors import RunError
from distsolve.model.links import Links, per_row, rows_of
from distsolve.model.multipliers import city_limit_costs, has_city_limits, rule_costs
from distsolve.model.plan import BlockPlan, CountryPlan, Outcome, Round
from distsolve.model.problem import CityBlock, CitySource, Country, Problem

KEYS = {
    "assets": ("city", "asset"),
    "city_options": ("city", "option"),
    "country_options": ("option",),
    "hazards": ("city", "hazard"),
    "cities": ("city",),
    "rounds": (),
}
"""Every table of a result, with its text columns. All other columns are numbers."""


def table_of(columns: dict[str, pa.Array | np.ndarray]) -> pa.Table:
    arrays = [to_arrow(column) if isinstance(column, np.ndarray) else column for column in columns.values()]
    return pa.Table.from_arrays(arrays, names=list(columns))


def block_tables(block: CityBlock, plan: BlockPlan) -> dict[str, pa.Table]:
    return {"assets": _assets(block, plan), "city_options": _city_options(block, plan)}


def outcome_pieces(name: str, problem: Problem, outcome: Outcome) -> Iterator[pa.Table]:
    """One table of a result, in the problem's row order. The large ones come in runs of cities."""
    if name == "rounds":
        yield _rounds(outcome.rounds)
    elif name in _COUNTRY_TABLES:
        yield _COUNTRY_TABLES[name](problem._country, outcome.country)
    elif not outcome.blocks:
        raise RunError(f"the workers wrote the {name} table themselves: load the result that they wrote")
    else:
        build, source = _assets if name == "assets" else _city_options, problem._cities
        for cities, plan in outcome.blocks:
            for run in city_runs(source.asset_offsets, cities.start, cities.stop):
                yield build(source.load(run.start, run.stop), _narrow(plan, source, cities.start, run))


def _narrow(plan: BlockPlan, source: CitySource, first_city: int, run: range) -> BlockPlan:
    assets = rows_of(source.asset_offsets, run, first_city)
    return plan._replace(
        asset_spend=plan.asset_spend[assets],
        expected_damage=plan.expected_damage[assets],
        attack_share=plan.attack_share[assets],
        option_spend=plan.option_spend[rows_of(source.option_offsets, run, first_city)],
        log_city_price=plan.log_city_price[run.start - first_city : run.stop - first_city],
    )


def _assets(block: CityBlock, plan: BlockPlan) -> pa.Table:
    columns = {
        "city": take(block.city_names, owners(block.asset_offsets)),
        "asset": block.asset_names,
        "spend": plan.asset_spend,
        "expected_damage": plan.expected_damage,
        "attack_share": plan.attack_share,
    }
    if block.asset_curves.has_rules:
        weight = np.exp(plan.log_attack_weight) * plan.attack_share
        price = per_row(np.exp(plan.log_city_price), block.asset_offsets)
        columns |= rule_costs(block.asset_curves, plan.asset_spend, weight, price)
    return table_of(columns)


def _city_options(block: CityBlock, plan: BlockPlan) -> pa.Table:
    columns = {
        "city": take(block.city_names, owners(block.option_offsets)),
        "option": block.option_names,
        "spend": plan.option_spend,
    }
    if block.option_curves.has_rules:
        weight = np.exp(plan.log_attack_weight) * Links.of_block(block).over_options(plan.attack_share)
        price = per_row(np.exp(plan.log_city_price), block.option_offsets)
        columns |= rule_costs(block.option_curves, plan.option_spend, weight, price)
    return table_of(columns)


def _country_options(country: Country, plan: CountryPlan) -> pa.Table:
    columns = {"option": country.option_names, "spend": plan.option_spend}
    curves = country.option_curves
    if curves.has_rules:
        weight = np.exp(plan.log_attack_weight) * Links(country.coverage, curves.size).over_options(
            plan.city_share
        )
        columns |= rule_costs(curves, plan.option_spend, weight, np.exp(plan.log_budget_price))
    return table_of(columns)


def _hazards(country: Country, plan: CountryPlan) -> pa.Table:
    hazards = country.hazards
    columns = {
        "city": take(country.city_names, owners(hazards.offsets)),
        "hazard": hazards.names,
        "spend": plan.hazard_spend,
        "expected_loss": plan.hazard_loss,
    }
    if hazards.curves.has_rules:
        price = per_row(np.exp(plan.log_city_price), hazards.offsets)
        columns |= rule_costs(hazards.curves, plan.hazard_spend, plan.hazard_loss, price)
    return table_of(columns)


def _cities(country: Country, plan: CountryPlan) -> pa.Table:
    damage = np.exp(plan.log_damage)
    hazard_spend = reduce_groups(np.add, plan.hazard_spend, country.hazards.offsets)
    columns = {
        "city": country.city_names,
        "attack_spend": plan.attack_spend,
        "hazard_spend": hazard_spend,
        "damage": damage,
        "slope": 0.0 - plan.effectiveness * damage,
        "effectiveness": plan.effectiveness,
    }
    if has_city_limits(country):
        price = np.exp(plan.log_city_price)
        columns["price"] = price
        columns["log_price"] = to_arrow(plan.log_city_price, blank=np.isneginf(plan.log_city_price))
        spend = plan.attack_spend + hazard_spend
        columns |= city_limit_costs(country, spend, price, np.exp(plan.log_budget_price))
    return table_of(columns)


def _rounds(rounds: list[Round]) -> pa.Table:
    number, lower, upper, seconds = np.array(rounds, float).reshape(-1, 4).T
    return table_of(
        {"round": number.astype(np.int64), "lower_bound": lower, "upper_bound": upper, "seconds": seconds}
    )


_COUNTRY_TABLES = {"country_options": _country_options, "hazards": _hazards, "cities": _cities}
