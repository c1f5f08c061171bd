"""The search over projects, in rounds of growing length."""

from functools import partial

from distsolve.methods.compilation import load_kernels
from distsolve.methods.coupled.loop import CoupledMethod
from distsolve.methods.decisions import no_plan
from distsolve.methods.interface import Method, Outcome, Snapshot, Standing
from distsolve.methods.pieces import PartSink
from distsolve.methods.projects.alone import ProjectsAlone
from distsolve.methods.projects.beside_curves import BesideCurves
from distsolve.methods.projects.bounding import Bounder
from distsolve.methods.projects.catalogue import Catalogue
from distsolve.methods.projects.courier import Courier
from distsolve.methods.projects.lagrangian import Lagrangian
from distsolve.methods.projects.measure import Measure
from distsolve.methods.projects.proof import fitting_bound, proof_of
from distsolve.methods.projects.search import Search
from distsolve.methods.projects.snapshot import load_search, save_search
from distsolve.methods.projects.tree import Node
from distsolve.methods.stages import announce
from distsolve.methods.workers import Workers
from distsolve.model.errors import RunError
from distsolve.model.problem import Instance
from distsolve.model.settings import Settings
from distsolve.model.solution import SearchFigures

# Rounds are measured in work, about nanoseconds, so that a run does not depend on the clock. After the root
# each is twice as long as the last, up to a length at which the default limit on rounds allows ten minutes.
FIRST_WORK, MOST_WORK = 10**7, 3 * 10**9
LEAST_STEPS = 4  # of the search in a round, however large the problem
SHARING = 3  # an asset's work beside Algorithm 1's, for each state


class ProjectsMethod(Method):
    kernels = shard_kernels = (
        "distsolve.methods.projects",
        *(f"distsolve.numerics.{module}" for module in ("knapsack", "simplex", "tally")),
    )
    _bounder: Bounder
    _search: Search
    _rounds: int

    def __init__(self, problem: Instance, workers: Workers) -> None:
        self._workers = workers
        self._load(problem)
        self._set_up(problem)

    def begin(self, settings: Settings) -> Standing:
        self._bounder.begin(settings)
        return self._standing()

    def run_round(self) -> Standing:
        """The first bounds the root, and finds a plan."""
        bounder, search, lagrangian = self._bounder, self._search, self._bounder.lagrangian
        work = lagrangian.work + min(FIRST_WORK << self._rounds, MOST_WORK)
        if self._rounds == 0:
            self._find_first_plan()
        else:
            search.dive()
            steps = 0
            while not (search.over or bounder.halted()) and (steps < LEAST_STEPS or lagrangian.work < work):
                search.advance()
                steps += 1
        self._rounds += 1
        return self._standing()

    def _find_first_plan(self) -> None:
        bounder, search, catalogue = self._bounder, self._search, self._bounder.catalogue
        if catalogue.affordable(plainest := catalogue.decided.last):
            bounder.try_plan(plainest)
        if not (search.over or bounder.halted()):
            search.advance()
        if bounder.incumbent is None:
            announce("looking for projects that keep every limit")
        while bounder.incumbent is None:
            if search.lower_bound >= bounder.cutoff:
                raise no_plan(catalogue.problem, catalogue.commitments(catalogue.decided).least[:-1])
            if (
                search.stuck
                or bounder.halted()
                or bounder.lagrangian.work > bounder.settings.max_rounds * MOST_WORK
            ):
                raise RunError(
                    "there is no plan: the search ended before it found one that keeps every limit"
                )
            search.advance()

    def conclude(self, sink: PartSink | None) -> Outcome:
        """The driver holds the plan, so it writes every row itself."""
        bounder, root = self._bounder, self._search.root
        outcome = bounder.conclude(root)
        lower = min(self._search.lower_bound, outcome.objective)
        proven = fitting_bound(root, lower)
        return outcome._replace(
            lower_bound=lower,
            unprotected_loss=float(
                bounder.measure.mean_weight @ (bounder.bare.attack + bounder.bare.hazards)
            ),
            search=SearchFigures(bounder.unprotected, proven, self._search.nodes),
            proof=partial(proof_of, bounder.catalogue, bounder.measure, root, proven),
        )

    def retarget(self, problem: Instance) -> None:
        """Only the loaded cities are kept: another problem has another tree."""
        if problem.cities is not self._bounder.catalogue.problem.cities:
            self._load(problem)
        self._set_up(problem)

    def snapshot(self) -> Snapshot:
        return save_search(self._bounder, self._search.root, self._rounds)

    def restore(self, saved: Snapshot) -> None:
        root, self._rounds = load_search(saved, self._bounder)
        self._search = Search(self._bounder, root)

    def _load(self, problem: Instance) -> None:
        states = len(problem.scenario_probabilities) * len(problem.period_weights)
        self._workers.load(problem.cities, work_per_asset=SHARING * states, many_requests=True)

    def _set_up(self, problem: Instance) -> None:
        courier = Courier(problem, self._workers)
        catalogue = Catalogue(problem, courier)
        self.totals = catalogue.totals
        if catalogue.has_curves:
            with self._workers.timing("start"):
                load_kernels(CoupledMethod.kernels)
        kind = BesideCurves if catalogue.has_curves else ProjectsAlone
        self._bounder = kind(Lagrangian(catalogue, Measure(problem, courier.setting), courier))
        self._search, self._rounds = Search(self._bounder, Node()), 0

    def _standing(self) -> Standing:
        search, incumbent = self._search, self._bounder.incumbent
        if incumbent is None:
            return Standing(search.lower_bound, float("inf"), False, False, False)
        closed = search.lower_bound >= self._bounder.cutoff
        return Standing(search.lower_bound, incumbent.objective, closed, closed, search.stuck)


class ProjectsAndCurvesMethod(ProjectsMethod):
    """The same, for a problem that is known beforehand to need the kernels for curves too."""

    kernels = shard_kernels = ProjectsMethod.kernels + CoupledMethod.kernels
