"""Box packing against a grid of cells, in which no two boxes may overlap."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from lookahead_gym.agents import BeamSearch, Heuristic
from lookahead_gym.problems.exogenous.box_packing import BoxPacking
from tests.support.playing import returns


def lowered(grid, sides, x, y):
    """The cells of a box that is let down from above the bin, or None if it does not fit."""
    a, b, c = sides
    if x + a > grid.shape[0] or y + b > grid.shape[1]:
        return None
    z = grid.shape[2]
    while z > 0 and not grid[x : x + a, y : y + b, z - 1].any():
        z -= 1
    return np.s_[x : x + a, y : y + b, z : z + c] if z + c <= grid.shape[2] else None


def heights_of(grid):
    return (grid * np.arange(1, grid.shape[2] + 1)).max(axis=2)


@pytest.mark.parametrize(("size", "largest"), [((5, 4, 6), 3), ((3, 6, 4), 4), ((1, 2, 3), 1)])
def test_every_action_mask_and_choice_agrees_with_a_grid_of_cells(size, largest):
    env = gym.make("Lookahead/BoxPacking-v0", size=size, largest=largest, protocol="rolling")
    mdp, rng = env.unwrapped.mdp, np.random.default_rng(0)
    count = env.action_space.n
    for seed in range(8):
        (obs, info), terminated = env.reset(seed=seed), False
        grid, total = np.zeros(size, int), 0.0
        while not terminated:
            state, box = obs["observation"], obs["inputs"][0]
            ways = itertools.product(itertools.permutations(box), range(size[0]), range(size[1]))
            places = [lowered(grid, *way) for way in ways]
            after, paid, ends = mdp.step(np.array([state] * count), np.arange(count), [box] * count)
            for action, cells in enumerate(places):
                filled = grid.copy()
                if cells:
                    filled[cells] += 1
                assert filled.max() <= 1 and ends[action] == (cells is None)
                assert (after[action] == heights_of(filled)).all()
                assert paid[action] == pytest.approx(100 * (filled - grid).mean())
            assert (mdp.heuristic_values(after) >= 0).all()
            assert mdp.features(after).min() >= 0 and mdp.features(after).max() <= 1

            masked = np.flatnonzero(info["action_mask"])
            action = mdp.heuristic_action(state, obs["inputs"])
            costs = [c[0].start + c[1].start + 100 * c[2].start if c else np.inf for c in places]
            assert costs[action] == min(costs) == min(costs[each] for each in masked)
            if any(places):
                assert all(places[each] for each in masked)
                assert len({str(places[each]) for each in masked}) == len(masked)
                action = rng.choice(masked)
                grid[places[action]] += 1
            obs, reward, terminated, truncated, info = env.step(action)
            total += reward
            assert not truncated
        assert total == pytest.approx(100 * grid.mean())


def test_the_features_of_one_box_in_a_corner_are_those_counted_by_eye():
    heights = np.zeros((1, 4, 5))
    heights[0, :2, :3] = 2
    expected = [12 / 200, 24 / 2000, 2 / 10, 10 / 400, 5 / 40, 1 / 20, 1 - 10 / 180]
    assert BoxPacking((4, 5, 10)).features(heights)[0] == pytest.approx(expected)


def test_each_side_is_uniform_and_independent():
    env = gym.make("Lookahead/BoxPacking-v0", lookahead=1000, protocol="rolling", largest=2)
    boxes = np.concatenate([env.reset(seed=seed)[0]["inputs"] for seed in range(8)])
    assert np.unique(boxes, axis=0, return_counts=True)[1] == pytest.approx([1000] * 8, rel=0.1)


@pytest.mark.slow
def test_deepest_bottom_left_fills_about_75_percent_and_a_beam_86():
    env = gym.make("Lookahead/BoxPacking-v0", lookahead=5, protocol="rolling")
    assert returns(env, Heuristic(env), 300).mean() == pytest.approx(74.6, abs=2)
    assert returns(env, BeamSearch(env, seed=0), 8).mean() > 86
