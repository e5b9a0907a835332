"""Stated errors against exact values, where chances run from 0.5 to one in ten million."""

import numpy as np
import pytest

from lookahead_gym import TabularMDP, bench, planning
from tests.support import oracles
from tests.support.playing import make, run_here


def wild_mdp(seed):
    """Each cell has one unlikely outcome, a gain or a loss, small or as large as it is rare."""
    rng = np.random.default_rng(seed)
    shape = int(rng.integers(1, 4)), 2
    exponents = rng.uniform(-7, np.log10(0.5), shape if seed % 2 else 1)
    chance = np.broadcast_to(10**exponents, shape)
    size = np.where(rng.random(shape) < 0.6, 1 / chance, 1) * rng.uniform(0.2, 2, shape)
    common = rng.dirichlet([1, 1], shape) * (1 - chance[..., None])
    return TabularMDP(
        np.dstack([chance, common]),
        rng.integers(0, shape[0], (*shape, 3)),
        np.dstack([size * rng.choice([-1, 1], shape), rng.uniform(-1, 1, (*shape, 2))]),
        int(rng.integers(1, 4)),
        groups=["independent", "state", "step"][seed % 3],
    )


def misses(estimate, truth):
    return (estimate.value - truth) / (estimate.stderr + 1e-9)


def assert_calibrated(found):
    sizes = np.abs(found)
    assert sizes.max() < 6
    assert (sizes < 2).mean() > 0.93


@pytest.mark.slow
@pytest.mark.parametrize(
    "solve",
    [
        lambda mdp, **options: planning.adaptive_batching(mdp, 2, **options),
        lambda mdp, **options: planning.adaptive_batching(mdp, 2, 0.1, **options),
        lambda mdp, **options: planning.fixed_batching(mdp, 2, **options),
        planning.clairvoyant,
    ],
    ids=["adaptive", "paid", "fixed", "clairvoyant"],
)
def test_a_sampled_plan_s_error_covers_the_truth(solve):
    assert_calibrated(
        [
            misses(solve(mdp, method="sample", seed=seed), solve(mdp, method="exact").value)
            for seed, mdp in enumerate(map(wild_mdp, range(300)))
        ]
    )


@pytest.mark.slow
def test_the_bounds_errors_cover_the_truth():
    found = []
    for seed, mdp in enumerate(map(wild_mdp, range(100))):
        lookahead = 1 + seed // 6 % 2
        truth = planning.optimal_rolling(mdp, lookahead).value
        bounds = planning.rolling_bounds(mdp, lookahead, samples=64, seed=seed)
        found.append(max(misses(bounds.lower, truth), -misses(bounds.upper, truth), 0))
    assert_calibrated(found)


@pytest.mark.slow
@pytest.mark.parametrize("error", [0, 0.3])
def test_the_errors_of_worth_cover_the_truth(error):
    found = []
    for seed in range(2, 150, 3):  # with one draw a step, as the oracle needs
        mdp = wild_mdp(seed)
        (row,) = bench.worth(mdp, 1, error, episodes=1000, seed=seed).rows
        found.append((row["value"] - oracles.noisy_rolling(mdp, [error])) / (row["stderr"] + 1e-9))
    assert_calibrated(found)


def lottery(chance, horizon):
    """One action pays 1/chance with that chance, and the other 0.5 for sure."""
    probs = [[[1 - chance, chance], [1, 0]]]
    return TabularMDP(probs, np.zeros((1, 2, 2)), [[[0, 1 / chance], [0.5, 0]]], horizon)


@pytest.mark.parametrize("chance", [1e-3, 1e-4, 1e-5])
def test_a_prize_that_no_sample_draws_is_counted(chance):
    mdp, truth = lottery(chance, 2), 3 - chance
    bounds = planning.rolling_bounds(mdp, 1, samples=256)
    assert [bounds.lower.value, bounds.upper.value] == pytest.approx([truth] * 2)
    (row,) = bench.worth(mdp, 1, 0, episodes=500).rows
    assert row["gain"] == pytest.approx(truth - 2)


@pytest.mark.parametrize("chance", [0.004, 0.008, 0.02])
def test_replicates_that_agree_by_chance_give_no_false_certainty(chance):
    plans = (
        planning.adaptive_batching(lottery(chance, 3), 1, method="sample", seed=seed)
        for seed in range(50)
    )
    assert_calibrated([misses(plan, 3 * (1.5 - chance / 2)) for plan in plans])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Tree", "Packing", "RiverSwim", "Inventory"])
def test_on_ordinary_problems_the_error_is_neither_small_nor_vast(name):
    mdp = make(name).mdp
    truth = planning.adaptive_batching(mdp, 3, method="exact").value
    plans = [planning.adaptive_batching(mdp, 3, method="sample", seed=s) for s in range(60)]
    true = np.mean([(plan.value - truth) ** 2 for plan in plans]) ** 0.5
    assert 0.8 * true < np.mean([plan.stderr for plan in plans]) < 2 * true


def test_a_benchmark_s_intervals_allow_for_what_its_episodes_missed(tmp_path):
    study = bench.Study([lottery(1e-6, 2)], ["markov"], 20, 2, evaluation_episodes=20)
    (row,) = run_here(study, tmp_path).means
    assert abs(row["final_return"] - 2) <= row["final_return_ci95"] + 1e-9


@pytest.mark.slow
def test_a_loss_in_a_state_that_no_policy_enters_adds_nothing_to_the_error():
    mdp = make("DualSourcing").mdp  # whose edges write stock off at a vast cost
    plans = [
        planning.adaptive_batching(mdp, 2, method="sample", samples=512, seed=k) for k in range(5)
    ]
    assert plans[0].stderr < 4 * np.std([plan.value for plan in plans], ddof=1)


def test_a_sampled_error_covers_a_state_that_only_a_rare_transition_reaches():
    """A prize of 600 leads to a state that pays 10, or once in 10,000 times 15."""
    probs = [[[0.99, 0.01], [0.5, 0.5]], [[0.9999, 0.0001]] * 2, [[0.5, 0.5]] * 2]
    next_states = [[[0, 1], [0, 0]], [[1, 1]] * 2, [[2, 2]] * 2]
    rewards = [[[3, 600], [0, 3]], [[10, 15]] * 2, [[0, 4]] * 2]
    mdp = TabularMDP(probs, next_states, rewards, 2, groups="step")
    truth = 0.99 * (3 + 0.99 * 3 + 0.01 * 600) + 0.01 * (600 + 10 + 0.0001 * 5)
    for seed in range(5):
        plan = planning.adaptive_batching(mdp, 1, method="sample", samples=512, seed=seed)
        assert abs(plan.value - truth) <= 4 * plan.stderr < 0.01
