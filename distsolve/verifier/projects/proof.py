"""Check that every leaf of a proof bounds what the result claims."""

import numpy as np

from distsolve.model.arrays import Floats
from distsolve.model.errors import VerificationError
from distsolve.model.problem import Instance
from distsolve.model.solution import Solution
from distsolve.verifier.audit import SUBNORMAL
from distsolve.verifier.claims import LOSS_ROUNDING
from distsolve.verifier.coupled.project_layers import national_projects
from distsolve.verifier.coupled.runs import stream_runs
from distsolve.verifier.projects.infeasible import Infeasibility
from distsolve.verifier.projects.knapsack import Moves, TooManyMovesError
from distsolve.verifier.projects.leaves import Leaves
from distsolve.verifier.projects.regions import Region, Search
from distsolve.verifier.projects.rounding import LIMITS, SUMS
from distsolve.verifier.projects.tables import BLANK

MOST_MOVES = 2**24  # of the knapsacks that are replayed after one pass over the cities: 512 MB


def check_proof(problem: Instance, result: Solution, claimed: float, objective: float) -> None:
    """Raises VerificationError unless no plan loses less than `claimed`. `objective` is a feasible plan's."""
    _Checker(problem, Search.of(problem, result, objective + SUBNORMAL), claimed, objective).run()


class _Checker:
    def __init__(self, problem: Instance, search: Search, claimed: float, objective: float) -> None:
        self._problem, self._search, self._tree, self._claimed = problem, search, search.tree, claimed
        self._needed = claimed - LOSS_ROUNDING * objective - SUBNORMAL
        count, budgets = len(self._tree.node), problem.period_budgets
        self._sum = (
            np.zeros(count)
            if problem.price is not None
            else -search.multipliers.mu[:count] @ budgets * (1 + SUMS)
        )
        self._least_attack = self._tree.least_attack.copy()
        self._short = np.zeros(count)  # what each knapsack must still show

    def run(self) -> None:
        tree, tangents = self._tree, self._search.tangents
        infeasibility, credit = Infeasibility(self._problem, len(tree.node)), self._no_credit()
        priced, unpriced = self._alike_together(~tree.is_infeasible), np.flatnonzero(tree.is_infeasible)
        is_whole = False  # there is just one run, so a knapsack need not wait for a second pass
        for run in stream_runs(self._problem):
            region = Region(self._search, run)
            is_whole = region.is_last and run.cities.start == 0
            if region.stakes.is_buyable.any() and self._needed > 0:
                tree.nodes.require(
                    tree.has_tangent[priced],
                    "curves can be bought, so it must name a tangent",
                    tree.node[priced],
                )
            if region.weights is not None:
                tangents.add_run(region.weights)
                if region.is_last:
                    tangents.add_country()
            for leaves in region.batches(unpriced):
                infeasibility.add(region, leaves)
            for leaves in region.batches(priced):
                batch = Leaves(region, leaves, credit)
                self._sum[leaves] += batch.least
                self._least_attack[leaves] = np.maximum(self._least_attack[leaves], batch.least_attack)
                if is_whole and len(short := self._falling_short(leaves)):
                    batch.add_moves(moves := Moves(self._short))
                    self._replay(short, moves)
        tree.nodes.require(
            infeasibility.shown()[unpriced],
            "it is called infeasible, but breaks no limit",
            tree.node[unpriced],
        )
        if not is_whole:
            self._second_pass(self._falling_short(priced))

    def _no_credit(self) -> Floats:
        problem = self._problem
        return np.zeros(
            (len(self._tree.node), len(problem.period_weights), len(national_projects(problem.country).cost))
        )

    def _alike_together(self, wanted: np.ndarray) -> np.ndarray:
        """Leaves come together if they have the same tangent and force the same country projects."""
        tree, nodes = self._tree, self._tree.nodes
        rows = np.flatnonzero(tree.on_project & tree.holds & (nodes.city == BLANK))
        _, statement = np.unique(
            tree.project[rows] * len(self._problem.period_weights) + tree.period[rows], return_inverse=True
        )
        mark = np.random.default_rng(0).integers(2**40, size=len(rows))[statement]
        steps = np.zeros(len(wanted) + 1, np.int64)
        np.add.at(steps, tree.first[rows], mark)
        np.subtract.at(steps, tree.stop[rows], mark)
        order = np.lexsort((np.cumsum(steps)[:-1], tree.tangent))
        return order[wanted[order]]

    def _bounds(self, leaves: np.ndarray) -> Floats:
        """By the rule `prices`, once every run is in. NaN counts as no bound at all."""
        tree, least = self._tree, self._least_attack[leaves]
        attack = ((least @ self._problem.period_weights) * self._search.multipliers.pi[leaves]).sum(axis=1)
        weighs_attack = np.append(self._search.tangents.attack_weight.any(axis=(1, 2)), False)
        attack[weighs_attack[tree.tangent[leaves]]] = 0.0  # it is among the terms
        attack[(least > tree.cap[leaves] * (1 + LIMITS)).any(axis=(1, 2))] = np.inf
        constant = np.append(self._search.tangents.constants, 0.0)[tree.tangent[leaves]]
        return np.nan_to_num(
            self._sum[leaves] + constant + attack,
            nan=-np.inf,
            posinf=np.inf,
            neginf=-np.inf,
        )

    def _falling_short(self, leaves: np.ndarray) -> np.ndarray:
        """Those that need their knapsack. Any other that falls short is a fault."""
        bounds = self._bounds(leaves)
        is_short = np.maximum(bounds, 0.0) < self._needed
        if (fails := is_short & ~(self._tree.is_knapsack[leaves] & np.isfinite(bounds))).any():
            worst = np.flatnonzero(fails)[bounds[fails].argmin()]
            raise self._unproven(leaves[worst], bounds[worst])
        self._short[leaves[is_short]] = self._needed - bounds[is_short]
        return leaves[is_short]

    def _second_pass(self, leaves: np.ndarray) -> None:
        if not len(leaves):
            return
        moves, credit = Moves(self._short, MOST_MOVES if len(leaves) > 1 else np.inf), self._no_credit()
        try:
            for run in stream_runs(self._problem):
                region = Region(self._search, run)
                for some in region.batches(leaves):
                    Leaves(region, some, credit).add_moves(moves)
        except TooManyMovesError:
            pass
        else:
            return self._replay(leaves, moves)
        del moves, region
        for half in np.array_split(leaves, 2):
            self._second_pass(half)

    def _replay(self, leaves: np.ndarray, moves: Moves) -> None:
        gains = moves.gains(
            leaves, self._search.multipliers.mu[leaves, 0], float(self._problem.period_budgets[0])
        )
        for leaf, gain in zip(leaves, gains, strict=True):
            if np.isnan(gain):
                raise VerificationError(
                    f"proof: the knapsack of node {self._tree.node[leaf]} has too many states to replay"
                )
            if gain < np.inf:
                raise self._unproven(leaf, self._needed - self._short[leaf] + gain)

    def _unproven(self, leaf: int, bound: float) -> VerificationError:
        return VerificationError(
            f"summary: proven_bound is {self._claimed}, but the proof does not show it "
            f"(node {self._tree.node[leaf]} proves at most {max(bound, 0.0)})"
        )
