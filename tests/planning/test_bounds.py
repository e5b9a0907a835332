import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lookahead_gym import TabularMDP, planning
from tests.support import oracles
from tests.support.playing import make, python, tiny_mdps


@given(tiny_mdps(3, 4), st.integers(1, 3))
@settings(max_examples=40)
def test_the_brute_force_optimum_lies_between_the_bounds(mdp, lookahead):
    best = (
        oracles.rolling(mdp, lookahead)
        if mdp.horizon < 4
        else planning.optimal_rolling(mdp, lookahead).value
    )
    bounds = planning.rolling_bounds(mdp, lookahead, samples=64)
    lower, upper = bounds.lower, bounds.upper
    assert lower.value - 5 * lower.stderr - 2e-3 <= best <= upper.value + 5 * upper.stderr + 2e-3
    assert bounds.gap.value == pytest.approx(upper.value - lower.value, abs=1e-12)
    assert bounds.gap.value >= -1e-12


@pytest.mark.parametrize(
    ("name", "best"), [("TreeAndLine", 1 - (15 / 16) ** 16), ("Prophet", 0.8610982122)]
)
def test_the_bounds_close_on_a_known_optimum(name, best):
    env = make(name)
    bounds = planning.rolling_bounds(
        env.mdp, 1 if name == "Prophet" else env.lookahead, samples=128
    )
    assert [bounds.lower.value, bounds.upper.value] == pytest.approx([best] * 2, abs=0.008)


@pytest.mark.slow
def test_the_gap_on_the_river_is_a_small_part_of_what_lookahead_gains():
    bounds = planning.rolling_bounds(make("RiverSwim").mdp, 3, samples=128)
    assert bounds.gap.value < 0.03 * (bounds.lower.value - 3.3972639592)


def test_a_rare_loss_that_cannot_be_avoided_is_in_both_bounds():
    mdp = TabularMDP([[[1e-7, 1 - 1e-7]]], [[[0, 0]]], [[[-1e7, 2]]], 3)
    bounds = planning.rolling_bounds(mdp, 2, samples=32)
    assert [bounds.lower.value, bounds.upper.value] == pytest.approx([3, 3], abs=1e-4)


@pytest.mark.slow
def test_the_bounds_are_the_same_on_any_number_of_threads():
    code = """
import gymnasium as gym
from lookahead_gym import planning
mdp = gym.make("Lookahead/Garnet-v0", states=4).unwrapped.mdp
print(planning.rolling_bounds(mdp, 2, samples=48))
"""
    assert python(code, NUMBA_NUM_THREADS="1") == python(code, NUMBA_NUM_THREADS="3")
