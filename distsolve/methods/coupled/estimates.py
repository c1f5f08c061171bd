"""From a problem's curves and changes to what the kernels read."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from distsolve.methods.coupled.protections import Protections
from distsolve.model.arrays import FloatCube, Floats, FloatTable, Indices, Offsets, offsets_of, owners
from distsolve.model.columns import filled, text_array, to_numpy
from distsolve.model.curves import Curves
from distsolve.model.problem import Instance
from distsolve.model.states import ANY, PARAMETERS, Changes
from distsolve.model.threats import Against

ALPHA, KAPPA, RATE, SIZE, CITY_VALUE = range(5)  # what a change multiplies; SIZE is a value or a probability
FIELDS = {"alpha": ALPHA, "kappa": KAPPA, "rate": RATE, "value": SIZE, "probability": SIZE}


class Shape(NamedTuple):
    scenarios: int
    periods: int
    weights: int  # unknown scenario weights: one for each under tail risk, and otherwise one for all
    country_options: int


class Estimates(NamedTuple):
    """The changes that name no city."""

    curves: FloatCube  # [state, table, field], for assets, hazards and options
    log_value: Floats  # per state
    log_probability: FloatTable  # [state, kind]


def protections_of(curves: Curves, against: Against | None, attack: float = 1.0) -> Protections:
    """`attack` is the strength of rows that do not say."""
    alpha, kappa, rate = (curves.column(name) for name in ("alpha", "kappa", "rate"))
    return Protections(
        gain=np.fmax(np.fmax(kappa, rate), 0.0),
        inverse_alpha=np.fmax(1 / alpha, 0.0),
        floor=curves.column("floor").copy(),
        lasting=1 - curves.column("decay"),
        least=curves.column("min_spend").copy(),
        most=curves.most_spend(),
        attack=np.full(curves.size, attack) if against is None else against.attack.copy(),
    )


def shape_of(problem: Instance, weights: int) -> Shape:
    return Shape(
        len(problem.scenario_probabilities),
        len(problem.period_weights),
        weights,
        problem.country.option_curves.size,
    )


def no_changes() -> Changes:
    none = np.zeros(0, np.int32)
    return Changes(none, np.zeros(0), none, none, none, text_array([]))


def is_named(changes: Changes) -> NDArray[np.bool_]:
    return filled(changes.name)


def of_table(changes: Changes, table: str) -> NDArray[np.bool_]:
    return np.array([name.startswith(f"{table}.") for name in PARAMETERS])[changes.parameter]


def fields_of(changes: Changes) -> Offsets:
    return np.array([FIELDS.get(name.partition(".")[2], -1) for name in PARAMETERS])[changes.parameter]


def factors_by_state(
    changes: Changes, rows: NDArray[Any], column: NDArray[np.integer], columns: int, shape: Shape
) -> Floats:
    """[state, column]: the product of these rows' factors. `column` has an entry for each of them."""
    table = np.ones((shape.periods + 1, shape.scenarios + 1, columns))  # ANY is the last of each
    np.multiply.at(table, (changes.period[rows], changes.scenario[rows], column), changes.factor[rows])
    product = table[:-1, :-1] * table[:-1, -1:] * table[-1:, :-1] * table[-1, -1]
    return product.reshape(shape.periods * shape.scenarios, columns)


def common_factors(changes: Changes, shape: Shape) -> dict[str, Floats]:
    """For each parameter and state, the factor of the changes that name neither a city nor a row."""
    rows = (changes.city == ANY) & ~is_named(changes)
    return dict(
        zip(
            PARAMETERS,
            factors_by_state(changes, rows, changes.parameter[rows], len(PARAMETERS), shape).T,
            strict=True,
        )
    )


def matches(
    names: pa.Array, wanted: pa.Array, city: Indices | None = None, wanted_city: Indices | None = None
) -> tuple[Offsets, Offsets]:
    """Every pair of a wanted name, in its city or in ANY, and a row that has it."""
    if not len(wanted):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    distinct = pc.unique(wanted).cast(names.type)
    code, wanted_code = (
        to_numpy(pc.index_in(each.cast(names.type), value_set=distinct), -1).astype(np.int64) << 32
        for each in (names, wanted)
    )
    rows = np.flatnonzero(code >= 0)
    keys = code[rows] + (0 if city is None else city[rows])
    order = np.argsort(keys, kind="stable")
    where = np.full(len(wanted), ANY) if wanted_city is None else wanted_city.astype(np.int64)
    first = np.searchsorted(keys[order], wanted_code + np.maximum(where, 0))
    counts = np.searchsorted(keys[order], wanted_code + np.where(where == ANY, 1 << 32, where + 1)) - first
    offsets = offsets_of(counts)
    return owners(offsets).astype(np.int64), rows[
        order[np.repeat(first - offsets[:-1], counts) + np.arange(offsets[-1])]
    ]


def log_all(factors: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(factors)
