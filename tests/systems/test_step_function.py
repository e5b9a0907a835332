"""A step function does exactly what it does in Python, whether or not it is compiled."""

import math

import numpy as np
import pytest
from scipy import stats

from lookahead_gym import Controller, Interval, System
from lookahead_gym.systems.dynamics.step_function import dynamics_of

DEMANDS = np.random.default_rng(0).poisson(5, 200)
COST = 1.0


def rounds_to_tenths(s, a, x):
    return s, round(0.05 + 0.1 * (s + a + x), 1)


def raises_to_a_negative_power(s, a, x):
    return s, 2 ** (a - s)


def overflows(s, a, x):
    return s, (s + 3) * 2**61 * (x + 1) % 7


def divides_negatives(s, a, x):
    return s, (a - 5) // (s + 1) + (a - 5) % (x + 1) + int(-0.5 * s) + round(s + 0.5)


def clips(s, a, x):
    return min(max(s + a - x, 0), 5), math.sqrt(s) + abs(a - x) / 3


@pytest.mark.parametrize(
    "step", [rounds_to_tenths, raises_to_a_negative_power, overflows, divides_negatives, clips]
)
def test_a_large_table_is_what_python_computes(step):
    dynamics = dynamics_of(System(step, range(6), range(4)))
    dynamics.expect(math.inf)
    places, rewards = dynamics.outcomes([0, 1, 2], np.zeros(3, int))
    expected = np.array([[[step(s, a, x) for s in range(6)] for a in range(4)] for x in range(3)])
    np.testing.assert_array_equal(places, expected[..., 0])
    np.testing.assert_array_equal(rewards, expected[..., 1])
    assert dynamics.is_compiled or step is not clips


def forgets_a_case(s, a, x):
    if s + a < 100:
        rent = 1.0
    elif s + a > 100:
        rent = 2.0
    return s, -rent


def hides_a_negative_root(s, a, x):
    return s, max(0.0, math.sqrt(s + a - x + 45))


def divides_by_zero_once(s, a, x):
    return s, min(1.0, 1 / (abs(s - 71) + abs(a - 13) + abs(x - 29)))


@pytest.mark.parametrize("step", [forgets_a_case, hides_a_negative_root, divides_by_zero_once])
def test_an_error_in_a_large_table_is_reported(step):
    with pytest.raises(ValueError, match=r"UnboundLocalError|math domain|ZeroDivision"):
        System(step, range(100), range(100)).mdp(dict.fromkeys(range(50), 1 / 50), 3)


def buys_at_a_global_cost(s, a, x):
    sold = min(s + a, x)
    return min(s + a - sold, 20), 4 * sold - COST * a - 0.5 * s


@pytest.mark.parametrize("space", [range(21), Interval(0, 20)])
def test_a_global_that_changes_after_the_fit_takes_effect(space, monkeypatch):
    controller = System(buys_at_a_global_cost, space, space, 0).fit(DEMANDS, math.inf, period=7)
    assert controller.decide(0, 200).action > 0
    monkeypatch.setitem(globals(), "COST", 5.0)  # above the selling price
    assert controller.decide(0, 200).action == 0


def test_load_takes_the_same_function_and_refuses_one_that_differs_at_few_inputs(tmp_path):
    def trader(threshold):
        def step(s, a, x):
            return min(max(s + a, 0), 150), -x * a - (abs(a) if x > threshold else 0)

        return System(step, range(151), range(-40, 41), 0)

    trader(10).fit(DEMANDS, math.inf, period=7, notice=1).save(tmp_path / "saved.npz")
    assert Controller.load(tmp_path / "saved.npz", trader(10)).period == 7
    with pytest.raises(ValueError, match="step function"):
        Controller.load(tmp_path / "saved.npz", trader(9))


@pytest.mark.parametrize(
    "distribution",
    [
        stats.rv_discrete(values=([0, 1, 4], [0.5, 0.495, 0.005]))(loc=2),
        stats.poisson(3, loc=-7),
        stats.binom(200_000, 1e-5),
    ],
)
def test_a_scipy_distribution_keeps_its_mean(distribution):
    mdp = System(lambda s, a, x: (0, x), [0], [0]).mdp(distribution, 1)
    assert np.sum(mdp.probs * mdp.rewards) == pytest.approx(distribution.mean(), abs=1e-6)


def test_a_tuple_of_intervals_is_refused_with_what_to_write():
    with pytest.raises((ValueError, TypeError), match="list them as tuples"):
        System(clips, (Interval(0, 1), Interval(0, 2)), [0])
