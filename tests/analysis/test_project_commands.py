"""`solve`'s summary, `evaluate`, `sweep` and `elasticities` on projects, with answers worked by hand."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import distsolve
from distsolve.analysis.projects import funding
from distsolve.analysis.projects.appraisal import appraise
from distsolve.api.problem import instance_of
from distsolve.api.result import solution_of
from distsolve.cli.closing import print_closing
from tests.analysis.small_projects import LEVEE_AND_PUMP, towns
from tests.support import save_problem

ONE = {"backend": "threads", "workers": 1}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_problem(towns(), "towns", "csv")
    return tmp_path


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def summary_of(problem, capsys, change=lambda solution: solution):
    print_closing(instance_of(problem), change(solution_of(distsolve.solve(problem, **ONE))), None)
    return " ".join(capsys.readouterr().out.split())


def appraisal_of(problem, most=5):
    return appraise(instance_of(problem), solution_of(distsolve.solve(problem, **ONE)), most, most)


def test_the_summary_lists_the_plan_what_missed_and_the_ranking(capsys):
    printed = summary_of(towns(), capsys)
    assert "Spending 10.0 projects 10.0 100%" in printed and "hardening" not in printed
    assert (
        "Build 2 of 7 projects cost benefit ratio levee in A 6.00 30.0 5.00 pump in B 4.00 18.0 4.50"
        in printed
    )
    # The wall's own ratio is 4, but it adds 6 to the pump for 2 more.
    assert (
        "sirens in A 1.00 6.00 6.00 wall in B, in place of pump +2.00 +6.00 3.00 sirens in B 2.00 2.00"
        in printed
    )
    assert "1 project is too dear" in printed
    assert "the plan 2 10.00 152 the ranking 3 9.000 162 The plan beats the ranking by 10.0" in printed
    assert "Cities that get most, of 2 A 6.00 60.0% B 4.00 40.0%" in printed
    assert "One more unit" not in printed and "too large to store" not in printed


def test_the_summary_says_what_the_stored_proof_shows(capsys):
    def cut_back(solution):
        return replace(solution, search=solution.search._replace(proven_bound=140.0))

    assert "proof shows a gap of 12, and `verify` will solve the rest again" in summary_of(
        towns(), capsys, cut_back
    )


def test_periods_and_decisions_are_listed(capsys):
    printed = summary_of(towns(periods=[4, 6], decided={"pump": "yes"}), capsys)
    assert "pump in B (decided) 2027 4.00 36.0 9.00 levee in A 2028 6.00 30.0 5.00" in printed
    assert "2027 4.00 4.00 182 1 2028 6.00 6.00 152 1" in printed
    assert "wall" not in printed  # the decision rules it out, so it did not just miss


def test_a_country_project_is_marked_and_a_price_replaces_the_budget(capsys):
    printed = summary_of(towns(budget=None, price=1), capsys)
    assert "dam (country) 50.0 70.0 1.40" in printed and "too dear" not in printed
    assert "A project pays if each unit of its cost avoids 1.00 of loss" in printed


def test_no_gain_is_claimed_within_the_gap():
    found = appraisal_of(towns())
    assert (
        replace(found, gap=10.5).verdict == "The plan is ahead by 10.0, which is within the plan's gap of 11."
    )
    assert replace(found, objective=163, gap=20).verdict.startswith("The ranking is ahead by 1.00")
    assert "cannot be compared" in replace(found, ranked=found.ranked._replace(short_cities=1)).verdict
    assert not found.caveats and "narrow the difference" in replace(found, buyable=("assets",)).caveats[1]
    assert appraisal_of(towns(budget=1)).verdict == "The ranking builds the same projects as the plan."


def test_lists_are_cut_and_the_ranking_does_not_depend_on_its_batches(monkeypatch):
    whole = appraisal_of(towns())
    monkeypatch.setattr(funding, "BATCH", 2)
    cut = appraisal_of(towns(), most=1)
    assert [project.name for project in cut.listed.built + cut.listed.missed] == ["levee", "sirens"]
    assert (cut.listed.others, cut.listed.other_spend, cut.ranked) == (1, 4, whole.ranked)


@pytest.mark.parametrize(
    "text",
    [
        "project\nlevee\npump\n",
        "City;Project\nA;levee\n;pump\n",
        "project,built\nlevee,x\npump,TRUE\nwall,\nsince dropped,no\n",
        "project,decision\nlevee,Yes\npump,yes\nwall,no\n",
        "city,asset,project,spend\n,,levee,\n,,pump,4\n,,wall,0\nA,homes,,0\n",
    ],
)
def test_ways_to_list_the_same_projects(text, tmp_path, recwarn):
    (tmp_path / "list.csv").write_text(text)
    summary = distsolve.evaluate(towns(), tmp_path / "list.csv", **ONE).summary
    assert (summary["loss"], summary["spent"]) == pytest.approx((LEVEE_AND_PUMP, 10))
    assert summary["projects"] == {"built": 2, "optimal_built": 2, "in_both": 2, "at_other_times": 0}
    assert not [warning for warning in recwarn if "list.csv" in str(warning.message)]


def test_a_result_in_any_format_is_a_plan(tmp_path):
    problem = towns(periods=[4, 6])
    result = distsolve.solve(problem, **ONE)
    for format in ("csv", "parquet", "xlsx"):
        result.save(tmp_path / format, format)
    for plan in (result, {"projects": result.projects}, *tmp_path.iterdir()):
        assert distsolve.evaluate(problem, plan, **ONE).summary["loss"] == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("project\nlevy\n", "row 2, column project: unknown project 'levy'; did you mean 'levee'?"),
        ("project\nsirens\n", "several cities have a project 'sirens', so give its 'city'"),
        ("city,project\nB,levee\n", "unknown project 'levee' in 'B'; 'A' has one"),
        ("city,project\nA,dam\n", "leave the city blank"),
        ("city,project\nC,levee\n", "unknown city 'C'"),
        ("city,project\nA,levee\n,levee\n", "row 3, column project: project 'levee' is repeated"),
        ("project,built\nlevee,maybe\n", "must be yes or no, not 'maybe'"),
        ("project,period\nlevee,2031\n", "unknown period 2031; the problem's are 2027, 2028"),
        ("levee\npump\n", "'asset', 'option', 'hazard' or 'project'"),
        (
            "city,asset,project,spend,period\nA,homes,,,2027\n,,pump,,\n",
            "row 2, column spend: the amount is missing",
        ),
    ],
)
def test_a_faulty_list_is_refused(text, fault, tmp_path):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(distsolve.InputError) as refusal:
        distsolve.evaluate(towns(periods=[4, 6]), tmp_path / "list.csv", **ONE)
    assert fault in str(refusal.value)


def test_projects_are_not_passed_over_on_a_problem_that_has_none(configs, tmp_path):
    problem, result = distsolve.load(configs / "river-towns"), distsolve.solve(towns(), **ONE)
    result.save(tmp_path / "result")
    for plan in (result, tmp_path / "result", {"project": ["levee"]}):
        with pytest.raises(distsolve.InputError, match="lists projects, but the problem has none"):
            distsolve.evaluate(problem, plan, **ONE)


@pytest.mark.parametrize(
    ("plan", "warning"),
    [
        ({"project": ["levee", "pump"], "Selected": ["yes", "no"]}, "every project listed is built"),
        ({"project": ["levee", "pump"], "spend": [3, 4]}, "scored at its cost of 6"),
    ],
)
def test_a_doubtful_list_is_warned_of(plan, warning):
    with pytest.warns(distsolve.InputWarning, match=warning):
        assert distsolve.evaluate(towns(), plan, **ONE).summary["loss"] == pytest.approx(LEVEE_AND_PUMP)


def test_projects_with_no_period_are_built_as_early_as_the_money_allows():
    with pytest.warns(distsolve.InputWarning, match="no period is given for 3 projects"):
        found = distsolve.evaluate(towns(periods=[4, 6]), ["levee", "pump", "dam"], **ONE)
    built = {row["project"]: row["period"] for row in found.projects.to_pylist() if row["built"]}
    assert built == {"pump": 2027, "levee": 2028, "dam": 2028}
    assert found.broken_rules.select(["name", "rule"]).to_pylist() == [
        {"name": "2028", "rule": "budget_so_far"}
    ]


def test_every_kind_of_broken_rule_is_reported(run_cli, folder):
    limits = {"city": ["A", "B"], "min_spend": [1, None], "max_spend": [None, 9]}
    save_problem(towns(budget=9, decided={"levee": "yes", "wall": "no"}, cities=limits), "ruled", "csv")
    (folder / "list.csv").write_text("project\npump\nwall\n")
    done = run_cli("evaluate", "ruled", "list.csv", "--out", "found", "--quiet")
    assert done.returncode == 0 and "The plan breaks 6 rules" in done.stdout
    assert "group river in B: 2 of its projects are built" in done.stdout
    assert "project levee in A: it was decided yes, but is not built" in done.stdout
    assert [tuple(row.values()) for row in rows_of(folder / "found/broken_rules.csv")] == [
        ("groups", "B", "river", "group", "1", "2", "1"),
        ("projects", "A", "levee", "decision_yes", "1", "0", "1"),
        ("projects", "B", "wall", "decision_no", "0", "1", "1"),
        ("problem", "", "", "budget", "9", "10", "1"),
        ("cities", "A", "", "min_spend", "1", "0", "1"),
        ("cities", "B", "", "max_spend", "9", "10", "1"),
    ]


def test_a_plan_too_small_for_any_whole_project_to_meet_a_minimum_is_set_against_the_budget():
    summary = distsolve.evaluate(towns(cities={"city": ["A", "B"], "min_spend": [3, 0]}), [], **ONE).summary
    assert (summary["spent"], summary["optimal_budget"], summary["broken_rules"]) == (0, 10, 1)


def test_planning_for_the_scenarios_gains_over_the_central_estimates():
    problem = towns(
        scenarios={"scenario": ["holds", "fails"], "probability": [0.25, 0.75]},
        changes={"parameter": ["projects.reduces"], "factor": [0], "scenario": ["fails"], "name": ["levee"]},
    )
    found = distsolve.evaluate(problem, ["levee", "pump"], **ONE)
    assert found.scenarios["loss"].to_pylist() == pytest.approx([152, 182])
    assert found.scenarios["optimal_loss"].to_pylist() == pytest.approx([168, 168])
    assert found.summary["optimal_gain_over_central"] == pytest.approx(174.5 - 168)


def test_grants_by_value_are_spent_on_each_citys_own_projects():
    found = distsolve.evaluate(towns(), proportional="cities", **ONE)
    built = {(row["city"], row["project"]) for row in found.projects.to_pylist() if row["built"]}
    assert built == {("A", "sirens"), ("B", "pump")}  # 5 each
    with pytest.raises(distsolve.InputError, match="no asset of any value can be hardened"):
        distsolve.evaluate(towns(), proportional="assets", **ONE)


def test_a_sweep_shows_which_projects_each_budget_chooses(run_cli, folder):
    done = run_cli(
        "sweep", "towns", "--vary", "budget=11,0,5,7", "--out", "curve", "--project-tol", "0", "-q"
    )
    assert "chosen at every budget that builds any: 1. At some: 2. At none: 4." in done.stdout
    assert "pump in B .#.# 2 of 4" in " ".join(done.stdout.split())
    points = rows_of(folder / "curve/sweep.csv")
    assert [float(row["objective"]) for row in points] == pytest.approx([146, 200, 176, 164])
    assert [(row["project_spend"], row["projects_built"]) for row in points[:2]] == [("11", "3"), ("0", "0")]
    assert (folder / "curve/projects.csv").read_text().splitlines() == [
        "city,project,cost,times_chosen,always_chosen,budget=0,budget=5,budget=7,budget=11",
        "A,sirens,1,3,true,false,true,true,true",
        "B,pump,4,2,false,false,true,false,true",
        "A,levee,6,2,false,false,false,true,true",
    ]
    assert json.loads((folder / "curve/sweep.json").read_text())["projects"]["always_chosen"] == 1
    assert (folder / "curve/projects.png").read_bytes().startswith(b"\x89PNG")


def test_other_variations_work_or_are_refused():
    table = distsolve.sweep(towns(), "price", [5.5, 100], **ONE)
    assert table["projects"].to_pylist() == [[{"city": "A", "project": "sirens"}], []]
    timed = distsolve.sweep(towns(periods=[4, 6]), "attack_probability", [0], **ONE)
    assert [(row["project"], row["period"]) for row in timed["projects"][0].as_py()] == [
        ("levee", 2028),
        ("pump", 2027),
    ]
    with pytest.raises(distsolve.InputError, match="no row of assets has a curve"):
        distsolve.sweep(towns(), "assets.kappa", [1], **ONE)
    with pytest.raises(distsolve.InputError, match=r"decided yes .'levee'"):
        distsolve.sweep(towns(decided={"levee": "yes"}), "budget", [20, 5], **ONE)


def test_a_target_lands_on_the_edge_of_its_step(run_cli, folder):
    done = run_cli("sweep", "towns", "--target-loss", "170", "--json", "-q")
    found = json.loads(done.stdout)
    assert (found["status"], found["budget"], found["loss"]) == ("optimal", 6, pytest.approx(170))
    assert 6 * (1 - 1e-8) < found["budget_lower_bound"] < 6


def test_elasticities_say_that_the_choices_are_held(run_cli, folder):
    run_cli("solve", "towns", "--out", "plan")
    done = run_cli("elasticities", "towns", "plan", "--out", "found")
    assert "The choice of projects is held fixed" in done.stdout
    rows = [row for row in rows_of(folder / "found/elasticities.csv") if row["table"] == "projects"]
    assert [(row["name"], row["parameter"]) for row in rows] == [
        ("levee", "reduces[flood]"),
        ("pump", "reduces[flood]"),
    ]
    assert [float(row["elasticity"]) for row in rows] == pytest.approx(np.array([-30, -18]) / LEVEE_AND_PUMP)
