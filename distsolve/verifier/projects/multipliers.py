"""The prices and risk weights of a proof's leaves and tangents."""

import numpy as np

from distsolve.model.arrays import Floats
from distsolve.model.problem import Instance
from distsolve.verifier.audit import OVER_LIMIT
from distsolve.verifier.coupled.layers import places
from distsolve.verifier.coupled.risk import risk_weight_limits
from distsolve.verifier.projects.tables import BLANK, ProofTable
from distsolve.verifier.projects.tree import Tree


class Multipliers:
    """Making them checks their signs and ranges. An *owner* is a leaf, or after those a tangent in use."""

    def __init__(self, problem: Instance, tree: Tree, table: ProofTable) -> None:
        self._table, self._value = table, table.numbers("value")
        value, leaves, of_leaf = self._value, len(tree.node), table.given("node")
        table.require(of_leaf != table.given("tangent"), "it must have either a node or a tangent")
        table.require(np.isfinite(value), "value is {value}, but must be finite")
        leaf = places(tree.node, np.clip(table.numbers("node"), BLANK, None))
        tangent = tree.tangents_of(table)
        table.require((leaf < leaves) | ~of_leaf, "node {node} is not a leaf")
        self._owner = owner = np.where(of_leaf, leaf, np.where(tangent == BLANK, BLANK, leaves + tangent))
        self._first_tangent, self._owners = leaves, leaves + len(tree.tangents)

        is_mu, is_nu = table.given("period"), table.given("city")
        table.require(
            is_mu.astype(int) + is_nu + table.given("scenario") <= 1,
            "it must have just one of period, scenario and city",
        )
        is_pi = ~is_mu & ~is_nu
        period, scenario = table.periods(is_mu), table.scenarios(is_pi)
        table.require_distinct(
            of_leaf.astype(int), table.numbers("node"), table.numbers("tangent"), period, scenario, table.city
        )
        self._check_city_signs(problem)
        self.mu = self._prices(problem, np.flatnonzero(is_mu & (owner != BLANK)), period)
        pi = self._risk_weights(problem, np.flatnonzero(is_pi & (owner != BLANK)), scenario)
        self.tangent_owner = np.where(tree.has_tangent, leaves + tree.tangent, BLANK)  # by leaf
        self.pi = pi[np.where(tree.has_tangent, self.tangent_owner, np.arange(leaves))]  # by leaf

    def nu(self, owners: np.ndarray, cities: range) -> Floats:
        """By owner and city. An owner may be BLANK, or be repeated."""
        rows = self._table.rows_in(cities)
        distinct, place = np.unique(owners, return_inverse=True)
        rows = rows[np.isin(self._owner[rows], distinct[distinct != BLANK])]
        nu = np.zeros((len(distinct), len(cities)))
        nu[np.searchsorted(distinct, self._owner[rows]), self._table.city[rows] - cities.start] = self._value[
            rows
        ]
        return nu[place]

    def _check_city_signs(self, problem: Instance) -> None:
        rows = np.flatnonzero(self._table.city != BLANK)
        value, city, country = self._value[rows], self._table.city[rows], problem.country
        self._table.require(
            np.where(
                value > 0,
                country.city_max_spend[city] < np.inf,
                (value == 0) | (country.city_min_spend[city] > 0),
            ),
            "the multiplier of {city} is {value}, but can be positive only with a max_spend, "
            "and negative only with a min_spend",
            rows,
        )

    def _prices(self, problem: Instance, rows: np.ndarray, period: np.ndarray) -> Floats:
        """By owner and period. Zero under a price."""
        table, owner, value = self._table, self._owner[rows], self._value[rows]
        table.require(value >= 0, "the price is {value}, but must be zero or more", rows)
        mu = np.zeros((self._owners, len(problem.period_weights)))
        if problem.price is not None:
            restated = (owner >= self._first_tangent) & np.isclose(
                value, problem.price, rtol=OVER_LIMIT, atol=0
            )
            table.require(
                (value == 0) | restated, "the price is {value}, but there is no budget to price", rows
            )
            return mu
        mu[owner, period[rows]] = value
        if problem.periods is not None and problem.periods.carry_over:
            earlier = mu[owner, np.maximum(period[rows] - 1, 0)]
            table.require(
                value <= earlier, "the price rises to {value}, but cannot when money carries over", rows
            )
        return mu

    def _risk_weights(self, problem: Instance, rows: np.ndarray, scenario: np.ndarray) -> Floats:
        """By owner and scenario."""
        owner, (least, most) = self._owner[rows], risk_weight_limits(problem)
        pi = np.tile(problem.scenario_probabilities, (self._owners, 1))
        pi[owner] = 0.0
        pi[owner, scenario[rows]] = self._value[rows]
        in_range = ((pi >= least * (1 - OVER_LIMIT)) & (pi <= most * (1 + OVER_LIMIT))).all(axis=1)
        in_range &= np.maximum(pi * (1 - OVER_LIMIT) - least, 0.0).sum(axis=1) <= problem.risk_aversion
        self._table.require(
            in_range[owner], "these scenarios' weights are not ones that risk_aversion and tail allow", rows
        )
        return pi
