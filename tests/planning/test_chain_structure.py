"""An average reward is right, or is refused because it depends on the first state."""

import math

import numpy as np
import pytest

from lookahead_gym import TabularMDP, planning
from lookahead_gym.planning.chains import TRANSIENT, PolicyChain, closed_classes

PLANNERS = [
    planning.markov,
    lambda mdp: planning.fixed_batching(mdp, 2),
    lambda mdp: planning.adaptive_batching(mdp, 2),
    lambda mdp: planning.adaptive_batching(mdp, 2, method="sample", samples=256),
    lambda mdp: planning.optimal_rolling(mdp, 2),
]


def gamble(p, hit, flop):
    """One toss leads to a state that pays `hit` for ever, or to one that pays `flop`."""
    return TabularMDP(
        [[[p, 1 - p]], [[1, 0]], [[1, 0]]],
        [[[1, 2]], [[1, 1]], [[2, 2]]],
        [[[0, 0]], [[hit, hit]], [[flop, flop]]],
        math.inf,
        state_names=["toss", "rich", "poor"],
    )


def two_states(leave, come_back):
    """State 0 pays 1 and state 1 nothing."""
    probs = [[[1 - leave, leave]], [[come_back, 1 - come_back]]]
    return TabularMDP(probs, [[[0, 1]], [[0, 1]]], [[[1, 1]], [[0, 0]]], math.inf)


@pytest.mark.parametrize("plan", PLANNERS)
@pytest.mark.parametrize(("p", "hit", "flop"), [(0.3, 10, -1), (0.9, 1, -1), (0.9, 1.001, 1)])
def test_closed_classes_with_different_gains_are_refused_by_name(plan, p, hit, flop):
    with pytest.raises(ValueError, match=f"{hit} from state 'rich' and {flop} from state 'poor'"):
        plan(gamble(p, hit, flop))


@pytest.mark.parametrize("plan", PLANNERS)
def test_closed_classes_with_one_gain_have_that_value(plan):
    assert plan(gamble(0.3, 4, 4)).value == pytest.approx(4, abs=1e-4)


def test_the_advised_discount_gives_the_gamble_its_value():
    mdp = gamble(0.3, 10, -1)
    discounted = TabularMDP(mdp.probs, mdp.next_states, mdp.rewards, math.inf, discount=0.999)
    assert planning.markov(discounted).value == pytest.approx(2.3 * 0.999 / 0.001, rel=1e-9)


def test_a_state_that_only_lookahead_can_stay_in_is_refused_only_with_lookahead():
    # Guessing the coin keeps state 0, which pays 1. A wrong guess leads to state 1 for ever.
    mdp = TabularMDP(
        np.full((2, 2, 2), 0.5),
        [[[0, 1], [1, 0]], [[1, 1], [1, 1]]],
        [[[1, 1], [1, 1]], [[0, 0], [0, 0]]],
        math.inf,
        groups="step",
    )
    assert planning.markov(mdp).value == pytest.approx(0, abs=1e-6)
    for plan in PLANNERS[1:]:
        with pytest.raises(ValueError, match="higher from state '0' than from state '1'"):
            plan(mdp)


@pytest.mark.parametrize("rate", [1e-3, 1e-6, 1e-8])
def test_rare_transitions_give_the_stationary_mean(rate):
    assert planning.markov(two_states(rate, 3 * rate)).value == pytest.approx(0.75, abs=1e-6)


def test_transitions_too_rare_for_floating_point_are_refused():
    with pytest.raises(ValueError, match="too rarely"):
        planning.markov(two_states(1e-15, 3e-15))


def test_a_discount_that_rounding_would_spoil_is_refused():
    mdp = TabularMDP([[[1]]], [[[0]]], [[[1]]], math.inf, discount=1 - 1e-14)
    with pytest.raises(ValueError, match="use discount=1"):
        planning.markov(mdp)


def test_the_gamble_has_two_closed_classes_and_a_transient_state():
    toss, rich, poor = closed_classes(gamble(0.5, 1, 0))[0]
    assert toss == TRANSIENT
    assert {rich, poor} == {0, 1}


def test_only_a_slow_chain_has_a_long_run_beyond_its_first_steps():
    def long_run(mdp):
        return PolicyChain(mdp, np.zeros((1, 2), int)).long_run_if_slow(mdp.initial, 50)

    assert long_run(two_states(0.1, 0.3)) is None
    assert long_run(two_states(1, 1)) is None
    assert long_run(two_states(1e-5, 3e-5)) == pytest.approx([0.75, 0.25], abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("can_avoid", [False, True])
def test_a_trap_that_no_sample_leaves_is_still_left(seed, can_avoid):
    # Guessing a coin pays 1. Once in 10,000 steps play falls into a trap, or gets out of it.
    probs = np.broadcast_to([0.49995, 0.49995, 0.0001], (2, 2, 3))
    next_states = [[[0, 0, 1], [0, 0, 0 if can_avoid else 1]], [[1, 1, 0], [1, 1, 0]]]
    rewards = [[[1, 0, 1], [0, 1, 1]], [[-10] * 3] * 2]
    mdp = TabularMDP(probs, next_states, rewards, math.inf, groups="step")
    plan = planning.adaptive_batching(mdp, 2, method="sample", seed=seed)
    assert plan.value == pytest.approx(1 if can_avoid else (1 - 10) / 2, abs=1e-3)
    assert plan.stderr < 0.01


def test_a_rare_way_into_a_state_that_is_never_left_is_sampled_too():
    probs = [[[0.5, 0.5 - 1e-6, 1e-6], [0.3, 0.7 - 2e-6, 2e-6]], [[1, 0, 0], [1, 0, 0]]]
    next_states = [[[0, 0, 1]] * 2, [[1, 1, 1]] * 2]
    mdp = TabularMDP(probs, next_states, [[[0, 4, 0]] * 2, [[13] * 3] * 2], math.inf)
    assert planning.adaptive_batching(mdp, 2, method="sample").value == pytest.approx(13, abs=1e-3)
