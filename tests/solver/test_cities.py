"""What a shard sends back: cuts below each city's true curve, and plans that keep to their allowance."""

import numpy as np
import pytest
from pytest import approx

from distsolve.decomposition.shard import Shard
from distsolve.kernels import answers
from distsolve.kernels.answers import DEPTH, INTERCEPT, PLANNED, PROVING, SPEND, WEIGHT
from distsolve.model.generators import generate
from tests.solver.random_problems import problem_of, random_tables


def shard_of(problem):
    return Shard(problem._cities.load(0, len(problem._country.city_names)), 0)


def ask(shard, accuracy, depth, weight=0.0, least=0.0, most=np.inf, leeway=0.0):
    questions = np.empty((len(shard.cities), 4))
    questions[:, answers.ASKED_DEPTH], questions[:, answers.ASKED_WEIGHT] = depth, weight
    questions[:, answers.LEAST], questions[:, answers.MOST] = least, most
    return shard.answer(0, questions, accuracy, leeway)


@pytest.mark.parametrize("rules", [False, True])
def test_cuts_of_cities_stopped_early_lie_below_their_true_curves(rules):
    loosest = 0.0
    for seed in range(40):
        problem = problem_of(random_tables(seed, rules, assets=30, options=8, spread=1))
        curve = np.array(
            [ask(shard_of(problem), 1e-10, depth)[0][:, PLANNED] for depth in np.linspace(0.05, 3, 12)]
        )
        for depth in (0.3, 1.1, 2.6):
            cuts, _ = ask(shard_of(problem), 0.5, depth, weight=3.0)
            for cut in (cuts[:, PLANNED], cuts[:, PROVING]):
                above = curve[:, :, SPEND] - (cut[:, INTERCEPT] + cut[:, WEIGHT] * curve[:, :, DEPTH])
                assert (above >= -1e-12 * (cut[:, WEIGHT] + curve[:, :, SPEND])).all(), seed
            plan = cuts[:, PLANNED]
            loosest = max(
                loosest, (plan[:, SPEND] - plan[:, INTERCEPT] - plan[:, WEIGHT] * plan[:, DEPTH]).max()
            )
    assert loosest > 0.01  # or nothing was stopped early


@pytest.mark.parametrize("start", [0.01, 30.0])
def test_bisection_finds_the_depth_that_a_spend_buys(start):
    shard = shard_of(generate("mixed", 6, 50, 0, 0, 6, 1))
    plan = ask(shard, 1e-9, start, least=0.4, most=0.4)[0][:, PLANNED]
    assert plan[:, SPEND] == approx(0.4, rel=1e-8) and (plan[:, SPEND] <= 0.4).all()
    # The cut shows that no plan reaches that depth for less.
    assert plan[:, INTERCEPT] + plan[:, WEIGHT] * plan[:, DEPTH] == approx(0.4, rel=1e-7)


def test_a_proving_cut_has_the_weight_asked_for_even_at_a_kink():
    shard = shard_of(generate("paper", 10, 40, 0, 0, 0, 1))
    proving = ask(shard, 1e-9, 0.01, weight=0.0123)[0][:, PROVING]
    assert proving[:, WEIGHT] == approx(0.0123, rel=1e-12)
    assert proving[:, INTERCEPT] + 0.0123 * proving[:, DEPTH] == approx(proving[:, SPEND], abs=1e-10)


def test_a_warm_start_saves_newton_steps():
    shard = shard_of(generate("mixed", 20, 200, 0, 0, 12, 1))
    cold, warm = (ask(shard, 1e-7, depth, weight=1.0, leeway=np.inf)[1] for depth in (2.0, 2.001))
    assert warm < cold / 3
