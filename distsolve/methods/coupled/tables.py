"""A table's part of the plan and the certificate, as the columns of a result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.methods.coupled.estimates import log_all
from distsolve.methods.pieces import COUPLED_BLOCK_TABLES, Span
from distsolve.model.arrays import Floats, Offsets, owners, reduce_groups
from distsolve.model.columns import table_of, take
from distsolve.model.curves import Curves
from distsolve.model.problem import CityBlock, Instance
from distsolve.model.solution import AT_LIMIT
from distsolve.numerics.ranges import LARGEST_LOG


class ProtectionRows(NamedTuple):
    """[row, period] tables, in the problem's order. The costs are absolute, and None without rules."""

    spend: Floats
    tangent_stock: Floats
    expected: Floats | None = None  # damage or loss
    reduced_cost: Floats | None = None  # [row, 1]: the least over the open periods
    floor_cost: Floats | None = None

    def between(self, rows: slice) -> "ProtectionRows":
        parts: list[Any] = [None if table is None else table[rows] for table in self]
        return ProtectionRows(*parts)

    def columns(self, curves: Curves, **derived: Floats) -> dict[str, Floats]:
        columns = {"spend": self.spend, **derived, "tangent_stock": self.tangent_stock}
        if self.reduced_cost is not None and self.floor_cost is not None:
            spent = self.spend.sum(axis=1)
            columns |= limit_costs(curves.min_spend, curves.max_spend, spent, self.reduced_cost[:, 0])
            columns |= {} if curves.floor is None else {"floor_cost": self.floor_cost}
        return columns


def limit_costs(
    least: Floats | None, most: Floats | None, spent: Floats, reduced_cost: Floats
) -> dict[str, Floats]:
    """[row, 1] columns for the kinds of limit that are given."""
    costs = {}
    if least is not None:
        costs["min_spend_cost"] = np.where(
            (least > 0) & (spent <= least * (1 + AT_LIMIT)), np.maximum(reduced_cost, 0.0), 0.0
        )
    if most is not None:
        costs["max_spend_cost"] = np.where(
            spent >= most * (1 - AT_LIMIT), np.maximum(-reduced_cost, 0.0), 0.0
        )
    return {name: cost[:, None] for name, cost in costs.items()}


def by_period_table(
    keys: Mapping[str, pa.Array], labels: Offsets | None, columns: Mapping[str, Floats]
) -> pa.Table:
    """A row for each key and period. A column has [row, period] entries, or one for all periods."""
    rows, periods = len(next(iter(keys.values()))), 1 if labels is None else len(labels)
    named: dict[str, Any] = dict(keys)
    if labels is not None:
        repeated = np.repeat(np.arange(rows, dtype=np.int32), periods)
        named = {name: take(key, repeated) for name, key in keys.items()} | {"period": np.tile(labels, rows)}
    return table_of(
        named | {name: np.broadcast_to(table, (rows, periods)).ravel() for name, table in columns.items()}
    )


def scenarios_table(problem: Instance, attack: Floats, hazards: Floats, weight: Floats) -> pa.Table:
    """From each state's losses, and each scenario's weight."""
    names = pa.nulls(1, pa.string()) if problem.scenarios is None else problem.scenarios.names
    labels = None if problem.periods is None else problem.periods.labels
    columns = {
        "probability": problem.scenario_probabilities[:, None],
        "attack_loss": attack.reshape(-1, len(names)).T,
        "hazard_loss": hazards.reshape(-1, len(names)).T,
        "risk_weight": weight[:, None],
    }
    table = by_period_table({"scenario": names}, labels, columns)
    return table.add_column(1, "period", pa.nulls(len(table), pa.int64())) if labels is None else table


class CoupledBlockPlan(NamedTuple):
    """The plan and certificate of one CityBlock. It is a `BlockPlan`."""

    assets: ProtectionRows
    options: ProtectionRows
    weights: Floats  # [asset, period, scenario]
    share: Floats  # [asset, period]
    labels: Offsets | None
    weight_columns: tuple[str, ...]

    @property
    def tables(self) -> tuple[str, ...]:
        return COUPLED_BLOCK_TABLES

    def table(self, name: str, block: CityBlock, span: Span) -> pa.Table:
        if name == "city_options":
            keys = {
                "city": take(block.city_names, owners(block.option_offsets)),
                "option": block.option_names,
            }
            return by_period_table(
                keys, self.labels, self.options.between(span.options).columns(block.option_curves)
            )
        keys = {"city": take(block.city_names, owners(block.asset_offsets)), "asset": block.asset_names}
        if name == "attack_weights":
            columns = dict(
                zip(self.weight_columns, np.moveaxis(self.weights[span.assets], -1, 0), strict=True)
            )
        else:
            rows = self.assets.between(span.assets)
            assert rows.expected is not None
            columns = rows.columns(
                block.asset_curves, expected_damage=rows.expected, attack_share=self.share[span.assets]
            )
        return by_period_table(keys, self.labels, columns)


def with_costs(
    rows: ProtectionRows, cost: Floats, is_open: np.ndarray, floor_cost: Floats, log_unit: float
) -> ProtectionRows:
    """Add the costs of rules, from each period's reduced cost and floor cost in the certificate's unit."""
    least = cost[:, is_open].min(axis=1, keepdims=True) if is_open.any() else np.zeros((len(cost), 1))
    return rows._replace(reduced_cost=absolute(least, log_unit), floor_cost=absolute(floor_cost, log_unit))


def absolute(amounts: Floats, log_unit: float) -> Floats:
    """The unit alone may underflow."""
    return np.sign(amounts) * np.exp(np.minimum(log_all(np.abs(amounts)) + log_unit, LARGEST_LOG))


def sum_by_city(table: Floats, offsets: Offsets) -> Floats:
    return np.column_stack([reduce_groups(np.add, column, offsets) for column in table.T])
