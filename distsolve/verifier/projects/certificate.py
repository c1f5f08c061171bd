"""Check a result with projects: all that format 2 checks, the `projects` table, and the proof."""

import math

import numpy as np

from distsolve.model.arrays import Floats, reduce_groups
from distsolve.model.errors import VerificationError
from distsolve.model.problem import Instance
from distsolve.model.projects import NO, YES
from distsolve.model.solution import Solution
from distsolve.verifier.audit import DERIVED, SUBNORMAL
from distsolve.verifier.claims import LOSS_ROUNDING, Verification, check_figure
from distsolve.verifier.coupled.benefits import benefit_cost_ratios, project_benefits
from distsolve.verifier.coupled.certificate import UNDERFLOW, CoupledVerifier
from distsolve.verifier.coupled.loss import CoupledLoss, unprotected_loss
from distsolve.verifier.coupled.project_rows import ProjectRows, project_rows, result_schedule
from distsolve.verifier.coupled.rows import MatchedRun
from distsolve.verifier.loss import Spends
from distsolve.verifier.projects.proof import check_proof


class ProjectVerifier(CoupledVerifier):
    """The ordinary certificate must agree with the tables, but it is the proof that gives the bound."""

    def __init__(self, problem: Instance, result: Solution) -> None:
        if result.search is None:
            raise VerificationError("summary: it is not that of a result with projects")
        self.search = result.search
        super().__init__(problem, result)
        self.schedule = result_schedule(problem, result)
        self._spends: list[list[Floats]] = []  # of each run's assets, city options and hazards

    def check_run(self, matched: MatchedRun) -> None:
        super().check_run(matched)
        run = matched.run
        assert run.projects is not None
        self._spends.append([matched.tables[name]["spend"] for name in ("assets", "city_options", "hazards")])
        paid, offsets = run.project_spend()[run.projects.local], run.projects.tables[0].offsets
        by_city = [reduce_groups(np.add, spend, offsets) for spend in paid.T]
        self.project_spend[run.cities.start : run.cities.stop] = np.transpose(by_city)

    def verdict(self, loss: CoupledLoss) -> Verification:
        result = self.result
        proven = self.search.proven_bound
        unprotected = unprotected_loss(self.problem).objective
        self._check_projects(unprotected)
        self._check_figures(loss, unprotected)
        self.audit.conclude()
        check_proof(self.problem, result, proven, loss.objective)
        bound = min(max(proven, 0.0), loss.objective)
        unchecked = result.lower_bound if result.lower_bound > max(proven, 0.0) else None
        return Verification(
            result.status, loss.objective, loss.attack_loss, bound, loss.objective - bound, unchecked
        )

    def _check_projects(self, unprotected: float) -> None:
        assert self.schedule is not None
        assets, options, hazards = map(np.concatenate, zip(*self._spends, strict=True))
        spends = Spends(assets, options, self.country["country_options"]["spend"], hazards)
        benefits, done = project_benefits(self.problem, spends, self.schedule), 0
        for part in project_rows(self.problem, self.result):
            self._check_rows(part, benefits[done : (done := done + len(part.projects.cost))], unprotected)

    def _check_rows(self, part: ProjectRows, benefit: Floats, unprotected: float) -> None:
        rows, projects, built = part.audited(self.audit), part.projects, part.rows["built"] == 1
        choice = projects.choice_keys()
        rows.require(
            ~built | (np.bincount(choice, built)[choice] <= 1),
            "group",
            lambda row: f"it is built beside another of its group, {projects.group[int(row[0])].as_py()!r}",
        )
        rows.require(
            built | (projects.decision != YES), "yes", lambda _: "it is not built, but its decision is yes"
        )
        rows.require(
            ~built | (projects.decision != NO), "no", lambda _: "it is built, but its decision is no"
        )
        rows.agrees("spend", built * projects.cost)
        rows.agrees("benefit", benefit, unprotected + UNDERFLOW)  # a difference of two losses
        rows.agrees("benefit_cost_ratio", benefit_cost_ratios(part.rows["benefit"], projects.cost))

    def _check_figures(self, loss: CoupledLoss, unprotected: float) -> None:
        audit, result, search = self.audit, self.result, self.search
        check_figure(
            audit, "unprotected_objective", search.unprotected_objective, unprotected, DERIVED * unprotected
        )
        if search.search_nodes < 0:
            audit.note("summary: search_nodes is missing, or is not a count")
        if not math.isfinite(search.proven_bound):
            audit.note("summary: proven_bound is missing, or is not a finite number")
        elif search.proven_bound > result.lower_bound:
            audit.note(f"summary: proven_bound is {search.proven_bound}, but cannot be above lower_bound")
        gap, slack = loss.objective - result.lower_bound, LOSS_ROUNDING * loss.objective + SUBNORMAL
        allowed = result.settings.allowed_gap(loss.objective, loss.attack_loss, True, unprotected)
        if gap < -slack:
            audit.note(f"summary: lower_bound is {result.lower_bound}, which is above the plan's own loss")
        elif result.status == "optimal" and not min(gap, loss.objective) <= allowed + slack:
            audit.note(
                f"summary: status is optimal, but the gap is {gap:.6g}, and only {allowed:.6g} is allowed"
            )
