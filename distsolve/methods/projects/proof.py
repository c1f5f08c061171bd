"""The tree as the tables of a proof, which docs/project-results.md defines."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.methods.projects.catalogue import Catalogue
from distsolve.methods.projects.city import roles
from distsolve.methods.projects.city.setting import ATTACK
from distsolve.methods.projects.measure import Measure
from distsolve.methods.projects.tree import LEVEL, Node, Statement, Tangent
from distsolve.model.arrays import Floats, owners
from distsolve.model.blocks import stream_blocks
from distsolve.model.columns import join, text_array, to_arrow, whole
from distsolve.model.proof import INFEASIBLE, JOINT, LOOSE, PROOF_SCHEMAS, Proof
from distsolve.model.states import PROTECTION_TABLES

MOST_NUMBERS = 2**23  # in a stored proof: about 100 MB
NUMBERS_PER_NODE = 2**7  # a node counts for this many, since each leaf costs `verify` a pass over the problem
NONE = -1


def fitting_bound(root: Node, bound: float) -> float:
    """The greatest bound, up to this one, whose proof is small enough to store."""

    def too_large(least: float) -> bool:
        nodes = root.descend(least)
        leaves = [node for node in nodes if node.own >= least]
        tangents = {leaf.tangent for leaf in leaves if leaf.tangent is not None}
        numbers = (
            sum(tangent.weights.size + tangent.stocks.size for tangent in tangents)
            if len(tangents) > 1
            else 0
        )
        numbers += sum(len(leaf.shifted[0]) for leaf in leaves if leaf.shifted is not None)
        return len(nodes) > 1 and numbers + NUMBERS_PER_NODE * len(nodes) > MOST_NUMBERS

    if not too_large(bound):
        return bound
    bounds = sorted({0.0, *(node.bound for node in root.descend(bound) if node.bound < bound)})
    return bounds[max(bisect_left(bounds, True, key=too_large) - 1, 0)]


def proof_of(catalogue: Catalogue, measure: Measure, root: Node, bound: float) -> Proof:
    nodes = root.descend(bound) if bound > 0 else [root]
    leaves = [node.own >= bound or node is nodes[-1] for node in nodes]
    tangents = list(
        dict.fromkeys(node.tangent for node, leaf in zip(nodes, leaves, strict=True) if leaf and node.tangent)
    )
    names = _Names(catalogue, with_curves=bool(tangents))
    listed = np.flatnonzero(np.isin(catalogue.role, (roles.JOINT, roles.LOOSE)))
    tables = {
        "nodes": [_nodes(names, nodes, leaves, tangents, len(measure.least))],
        "multipliers": list(_multipliers(names, measure, nodes, leaves, tangents)),
        "roles": [
            names.project(listed)
            | {"role": _at(text_array([JOINT, LOOSE]), catalogue.role[listed] == roles.LOOSE)}
        ],
        "stocks": [_stocks(names, number, tangent) for number, tangent in enumerate(tangents)],
        "weights": [
            _weights(names, number, tangent, len(measure.least)) for number, tangent in enumerate(tangents)
        ],
    }
    return Proof(**{name: _table(PROOF_SCHEMAS[name], parts) for name, parts in tables.items()})


class _Names:
    def __init__(self, catalogue: Catalogue, with_curves: bool) -> None:
        self.catalogue, problem = catalogue, catalogue.problem
        source, country, blocks = problem.cities, problem.country, []
        for _, block in stream_blocks(source):
            projects = catalogue.country.names[:0] if block.projects is None else block.projects.names
            blocks.append((projects, block.asset_names, block.option_names) if with_curves else (projects,))
        self.cities = country.city_names
        self.scenarios = pa.nulls(1, pa.string()) if problem.scenarios is None else problem.scenarios.names
        projects, *local = ([part.cast(pa.string()) for part in parts] for parts in zip(*blocks, strict=True))
        self._projects = join([*projects, catalogue.country.names.cast(pa.string())])
        if with_curves:
            tables = [*map(join, local), country.hazards.names, country.option_names]
            self.protections = join([table.cast(pa.string()) for table in tables])
            self.table = np.repeat(np.arange(len(tables)), list(map(len, tables)))
            by_city = map(owners, (source.asset_offsets, source.option_offsets, country.hazards.offsets))
            self.protection_city = np.concatenate([*by_city, np.full(len(country.option_names), NONE)])

    def project(self, projects: np.ndarray) -> dict[str, Any]:
        city = np.where(
            (projects == NONE) | (projects >= self.catalogue.local), NONE, self.catalogue.city[projects]
        )
        return {"city": _at(self.cities, city), "project": _at(self._projects, projects)}


def _at(names: pa.Array, places: np.ndarray) -> pa.Array:
    return whole(names.take(_whole_numbers(places)))


def _whole_numbers(numbers: Any) -> pa.Array:
    numbers = np.asarray(numbers, np.int64)
    return to_arrow(numbers, numbers == NONE)


def _table(schema: pa.Schema, parts: list[dict[str, Any]]) -> pa.Table:
    """Columns that a part leaves out are blank."""

    def column(part: dict[str, Any], field: pa.Field) -> pa.Array:
        cells = part.get(field.name, pa.nulls(len(next(iter(part.values()))), field.type))
        return (to_arrow(cells) if isinstance(cells, np.ndarray) else cells).cast(field.type)

    batches = [
        pa.RecordBatch.from_arrays([column(part, field) for field in schema], schema=schema) for part in parts
    ]
    return pa.Table.from_batches(batches, schema)


def _nodes(
    names: _Names, nodes: list[Node], leaves: list[bool], tangents: list[Tangent], scenarios: int
) -> dict[str, Any]:
    numbers: dict[Any, int] = {
        thing: number for things in (nodes, tangents) for number, thing in enumerate(things)
    }
    statements = [(node.parent and node.parent.split) or Statement(NONE, NONE) for node in nodes]
    project, time, level = (np.array(column) for column in zip(*statements, strict=True))
    on_level, rules = (project == LEVEL) & (time != NONE), sorted({node.rule for node in nodes})
    return names.project(project) | {
        "parent": _whole_numbers([numbers.get(node.parent, NONE) for node in nodes]),
        "scenario": _at(names.scenarios, np.where(on_level, time % scenarios, NONE)),
        "period": _whole_numbers(np.where(on_level, time // scenarios, time)),
        "level": to_arrow(level, ~on_level),
        "holds": to_arrow(np.array([node.holds for node in nodes]), time == NONE),
        "rule": _at(text_array(rules), np.where(leaves, [rules.index(node.rule) for node in nodes], NONE)),
        "tangent": _whole_numbers(
            np.where(leaves, [numbers.get(node.tangent, NONE) for node in nodes], NONE)
        ),
    }


def _multipliers(
    names: _Names, measure: Measure, nodes: list[Node], leaves: list[bool], tangents: list[Tangent]
) -> Iterator[dict[str, Any]]:
    budgets = names.catalogue.budgets
    limits = 0 if budgets.priced else len(budgets.each)

    def rows(owner: str, numbers: list[int], key: str, table: Floats) -> dict[str, Any]:
        row, place = np.nonzero(table) if key != "scenario" else np.indices(table.shape).reshape(2, -1)
        keys = place if key == "period" else _at(names.cities if key == "city" else names.scenarios, place)
        return {owner: np.array(numbers)[row], key: keys, "value": table[row, place]}

    priced = [
        k for k, node in enumerate(nodes) if leaves[k] and node.rule != INFEASIBLE and node.point is not None
    ]
    points = np.array([nodes[k].point for k in priced])
    if priced and limits:
        prices = points[:, :limits]
        yield rows(
            "node",
            priced,
            "period",
            np.cumsum(prices[:, ::-1], axis=1)[:, ::-1] if budgets.carried else prices,
        )
    if priced and points.shape[1] > limits:
        yield rows("node", priced, "scenario", measure.least + points[:, limits:])
    if shifted := [(np.full(len(own[0]), k), *own) for k in priced if (own := nodes[k].shifted) is not None]:
        node, city, value = map(np.concatenate, zip(*shifted, strict=True))
        yield {"node": node, "city": _at(names.cities, city), "value": value}
    if numbers := list(range(len(tangents))):
        if limits:
            yield rows("tangent", numbers, "period", np.array([tangent.money for tangent in tangents]))
        if measure.aversion:
            yield rows(
                "tangent", numbers, "scenario", np.array([tangent.scenario_weight for tangent in tangents])
            )
        yield rows("tangent", numbers, "city", np.array([tangent.shift for tangent in tangents]))


def _stocks(names: _Names, number: int, tangent: Tangent) -> dict[str, Any]:
    protection, period = np.nonzero(tangent.stocks)
    return {
        "tangent": np.full(len(period), number),
        "table": _at(text_array(PROTECTION_TABLES), names.table[protection]),
        "city": _at(names.cities, names.protection_city[protection]),
        "name": _at(names.protections, protection),
        "period": period,
        "stock": tangent.stocks[protection, period],
    }


def _weights(names: _Names, number: int, tangent: Tangent, scenarios: int) -> dict[str, Any]:
    problem, (holder, state, slot) = names.catalogue.problem, np.nonzero(tangent.weights)
    assets, hazards = problem.cities.asset_offsets, problem.country.hazards
    city = owners(assets + np.arange(len(assets)))[holder]
    return {
        "tangent": np.full(len(holder), number),
        "city": _at(names.cities, city),
        "asset": _at(names.protections, np.where(holder - city < assets[city + 1], holder - city, NONE)),
        "hazard": _at(hazards.names, np.where(slot == ATTACK, NONE, hazards.offsets[city] + slot - 1)),
        "scenario": _at(names.scenarios, state % scenarios),
        "period": state // scenarios,
        "weight": tangent.weights[holder, state, slot],
    }
