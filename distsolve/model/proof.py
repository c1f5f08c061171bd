"""The proof of a search over projects, as tables. docs/project-results.md says what each must hold."""

from typing import NamedTuple

import pyarrow as pa

PRICES, KNAPSACK, INFEASIBLE = "prices", "knapsack", "infeasible"  # how a leaf is bounded
JOINT, LOOSE = "joint", "loose"  # the roles that are listed; any other project of a city is `own`


class Proof(NamedTuple):
    nodes: pa.Table
    multipliers: pa.Table
    roles: pa.Table
    stocks: pa.Table
    weights: pa.Table


def _schema(**columns: pa.DataType) -> pa.Schema:
    return pa.schema(list(columns.items()))


_TEXT, _WHOLE, _NUMBER = pa.string(), pa.int64(), pa.float64()

PROOF_SCHEMAS = {
    "nodes": _schema(
        parent=_WHOLE,
        city=_TEXT,
        project=_TEXT,
        scenario=_TEXT,
        period=_WHOLE,
        level=_NUMBER,
        holds=pa.bool_(),
        rule=_TEXT,
        tangent=_WHOLE,
    ),
    "multipliers": _schema(
        node=_WHOLE, tangent=_WHOLE, period=_WHOLE, scenario=_TEXT, city=_TEXT, value=_NUMBER
    ),
    "roles": _schema(city=_TEXT, project=_TEXT, role=_TEXT),
    "stocks": _schema(tangent=_WHOLE, table=_TEXT, city=_TEXT, name=_TEXT, period=_WHOLE, stock=_NUMBER),
    "weights": _schema(
        tangent=_WHOLE, city=_TEXT, asset=_TEXT, hazard=_TEXT, scenario=_TEXT, period=_WHOLE, weight=_NUMBER
    ),
}
