import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lookahead_gym import TabularMDP, planning
from tests.support import oracles
from tests.support.playing import SMALL, make, random_mdp, small_mdp, tiny_mdps

every_small = pytest.mark.parametrize("case", SMALL, ids=lambda case: case["name"])


@every_small
def test_exact_values_are_the_enumerated_ones(case):
    mdp, lookahead = small_mdp(case), case["lookahead"]
    adaptive = planning.adaptive_batching(mdp, lookahead)
    found = {
        "markov": planning.markov(mdp).value,
        "fixed_batching": [planning.fixed_batching(mdp, B + 1).value for B in range(lookahead)],
        "adaptive_batching": adaptive.value,
        "adaptive_values": adaptive.values,
        "adaptive_batching_cost_0.05": planning.adaptive_batching(mdp, lookahead, 0.05).value,
        "optimal_rolling": planning.optimal_rolling(mdp, lookahead).value,
        "clairvoyant": planning.clairvoyant(mdp).value,
    }
    assert (adaptive.exact, adaptive.stderr) == (True, 0)
    for name, value in found.items():
        np.testing.assert_allclose(value, case["expected"][name], rtol=0, atol=1e-9, err_msg=name)


@given(tiny_mdps(3, 3), st.integers(1, 4), st.sampled_from([0.0, 0.07]))
def test_adaptive_batching_equals_brute_force(mdp, lookahead, cost):
    values, q = oracles.adaptive(mdp, lookahead, cost)
    plan = planning.adaptive_batching(mdp, lookahead, cost, method="exact")
    np.testing.assert_allclose(plan.values, values, atol=1e-9)
    assert plan.value == pytest.approx(mdp.initial @ values[0], abs=1e-9)
    for (h, s), B in np.ndenumerate(plan.batch_lengths):
        assert B == 0 or q[h, s, B] == pytest.approx(values[h, s], abs=1e-9)


@pytest.mark.slow
@given(tiny_mdps(3, 3), st.integers(1, 4))
@settings(max_examples=30)
def test_the_other_planners_equal_brute_force(mdp, B):
    def value(lengths_at, blind=False):
        return pytest.approx(mdp.initial @ oracles.batching(mdp, lengths_at, 0, blind)[0][0])

    H = mdp.horizon
    assert planning.markov(mdp).value == value(lambda h: [], blind=True)
    assert planning.fixed_batching(mdp, B).value == value(lambda h: [min(B - h % B, H - h)])
    assert planning.clairvoyant(mdp).value == value(lambda h: [H - h])
    assert planning.optimal_rolling(mdp, B).value == pytest.approx(oracles.rolling(mdp, B))


@given(tiny_mdps(4, 5), st.integers(1, 6), st.sampled_from([0.0, 0.07]))
def test_a_sampled_value_is_within_its_error_of_the_exact_one(mdp, lookahead, cost):
    exact = planning.adaptive_batching(mdp, lookahead, cost, method="exact")
    sampled = planning.adaptive_batching(mdp, lookahead, cost, method="sample")
    assert not sampled.exact
    # An option that the samples rank just under the best one leaves no trace in the error.
    assert abs(sampled.value - exact.value) <= 5 * sampled.stderr + 0.01 * (cost > 0) + 1e-5


@pytest.mark.parametrize("planner", ["adaptive_batching", "fixed_batching", "clairvoyant"])
def test_the_standard_error_is_the_spread_over_seeds(planner):
    mdp = random_mdp(2, states=3, horizon=8, coupling="step")
    arguments = () if planner == "clairvoyant" else (3,)
    solve = getattr(planning, planner)
    exact = solve(mdp, *arguments, method="exact").value
    plans = [solve(mdp, *arguments, method="sample", samples=1024, seed=s) for s in range(100)]
    z = np.array([(plan.value - exact) / plan.stderr for plan in plans])
    assert abs(z.mean()) < 0.6
    assert 0.7 < z.std() < 1.3


def test_continuous_rewards_are_exact_for_one_step():
    mdp = TabularMDP(*np.array([1, 0, 0])[:, None, None, None] * np.ones((1, 3, 1)), 1)
    best_of_three = TabularMDP(mdp.probs, mdp.next_states, mdp.rewards, 1, reward_widths=mdp.probs)
    assert planning.adaptive_batching(best_of_three, 1).value == pytest.approx(3 / 4, abs=1e-12)


def test_rounding_stays_below_the_sampling_error_at_long_horizons_and_large_rewards():
    base = random_mdp(4, horizon=2000, coupling="step")
    rich = TabularMDP(base.probs, base.next_states, base.rewards + 1e6, 2000, groups="step")
    plain, shifted = (planning.adaptive_batching(m, 2, method="sample") for m in (base, rich))
    assert abs(shifted.value - 2000 * 1e6 - plain.value) < 0.05 * plain.stderr


def test_a_sequence_of_batches_can_start_one_at_the_root():
    mdp = make("Tree").mdp
    assert planning.fixed_batching(mdp, [1, 3]).value == pytest.approx(1 - (7 / 8) ** 8)
    with pytest.raises(ValueError, match="cover 3 steps, but the horizon is 4"):
        planning.fixed_batching(mdp, [1, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mdp: planning.adaptive_batching(mdp, 0), "lookahead"),
        (lambda mdp: planning.adaptive_batching(mdp, 2, cost=-1), "cost"),
        (lambda mdp: planning.adaptive_batching(mdp, 2, method="exakt"), "did you mean 'exact'"),
        (lambda mdp: planning.clairvoyant(mdp, samples=0), "samples"),
        (lambda mdp: planning.fixed_batching(mdp, 0), "batch"),
        (lambda mdp: planning.optimal_rolling(mdp, 3), "too large"),
    ],
)
def test_a_bad_request_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(make("FrozenLake").mdp)


def with_rare(base, chance, reward, cells=...):
    """One more outcome, first, in `cells`."""
    extra = np.zeros(base.probs.shape[:2])
    extra[cells] = chance
    probs = np.concatenate([extra[..., None], base.probs * (1 - extra[..., None])], axis=2)
    rewards = np.concatenate([np.full_like(probs[..., :1], reward), base.rewards], axis=2)
    next_states = np.concatenate([base.next_states[..., :1], base.next_states], axis=2)
    return TabularMDP(probs, next_states, rewards, base.horizon, groups=base.groups)


def exact_and_sampled(mdp, lookahead, **arguments):
    return (
        planning.adaptive_batching(mdp, lookahead, method=method, **arguments)
        for method in ("exact", "sample")
    )


def test_a_rare_loss_that_cannot_be_avoided_is_counted():
    exact, sampled = exact_and_sampled(
        with_rare(make("Garnet", coupling="step").mdp, 1e-6, -1e5), 3
    )
    assert abs(sampled.value - exact.value) < 4 * sampled.stderr < 0.02


@pytest.mark.parametrize("coupling", ["independent", "state", "step"])
@pytest.mark.parametrize(("reward", "cells"), [(1e5, (1, 0)), (-1e5, 1), (1e5, ...), (-1e5, ...)])
def test_a_rare_outcome_that_can_be_seized_or_avoided_is_within_the_error(coupling, reward, cells):
    exact, sampled = exact_and_sampled(
        with_rare(random_mdp(4, coupling=coupling), 1e-6, reward, cells), 3
    )
    assert abs(sampled.value - exact.value) <= 3 * sampled.stderr


def test_a_vast_penalty_that_can_be_avoided_costs_no_digits():
    def coin(penalty):  # one of the two actions is safe
        return TabularMDP(
            np.full((1, 2, 2), 0.5),
            np.zeros((1, 2, 2)),
            [[[2, penalty], [penalty, 2]]],
            10,
            groups="step",
        )

    assert planning.adaptive_batching(coin(-1e8), 2, method="sample").value == pytest.approx(20)
    assert planning.clairvoyant(coin(-1e8), method="sample").value == pytest.approx(20)
    with pytest.raises(ValueError, match="allowed="):
        planning.adaptive_batching(coin(-1e30), 2, method="sample")


def test_one_offer_seen_is_worth_its_mean():
    assert planning.clairvoyant(make("Prophet", horizon=1).mdp).value == pytest.approx(0.5)


@given(tiny_mdps(3, 4, widths=True), st.integers(1, 3))
def test_each_rung_of_the_ladder_is_worth_the_one_below_with_continuous_rewards_too(mdp, lookahead):
    bounds = planning.rolling_bounds(mdp, lookahead, samples=32)
    rungs = [
        planning.markov(mdp),
        planning.fixed_batching(mdp, lookahead),
        planning.adaptive_batching(mdp, lookahead),
        bounds.upper,
    ]
    for low, high in [*itertools.pairwise(rungs), (bounds.lower, planning.clairvoyant(mdp))]:
        assert low.value <= high.value + 5 * (low.stderr + high.stderr) + 2e-3


def test_stratified_samples_are_far_more_precise_than_independent_ones():
    mdp = make("Packing").mdp
    exact = planning.adaptive_batching(mdp, 3, method="exact").value
    errors = [
        planning.adaptive_batching(mdp, 3, method="sample", seed=seed).value - exact
        for seed in range(10)
    ]
    assert np.abs(errors).max() < 0.04  # independent samples spread by 0.15
