"""`toolkit.branches` reads a table, a tree and a lazy window alike."""

import itertools
import math

import gymnasium as gym
import numpy as np
import pytest

from lookahead_gym import TabularMDP, toolkit
from lookahead_gym._base.limits import TooLargeError
from lookahead_gym.wrappers import AddLookahead
from tests.support.playing import make
from tests.support.simulators import Drawn, branched_paths, played_paths, writing_to_a_grid

TAXI = max(name for name in gym.registry if name.startswith("Taxi-"))


def lake(window):
    return AddLookahead(gym.make("FrozenLake-v1", max_episode_steps=4), 3, "rolling", window=window)


MAKERS = {
    "table": lambda: make("FrozenLake", lookahead=3, horizon=5, protocol="rolling"),
    "tree": lambda: lake("tree"),
    "lazy": lambda: lake("lazy"),
}
each_kind = pytest.mark.parametrize("kind", MAKERS)


def present(kind):
    env = MAKERS[kind]()
    return toolkit.branches(env, env.reset(seed=0)[0])


class Replayed(gym.Wrapper):
    """One environment that serves as many, with the state for its observation."""

    def step(self, action):
        obs, *rest = self.env.step(action)
        return obs["state" if "state" in obs else "observation"], *rest


@each_kind
@pytest.mark.parametrize("seed", [0, 1])
def test_each_path_is_what_playing_it_gives(kind, seed):
    env, other = MAKERS[kind](), Replayed(MAKERS[kind]())
    env.reset(seed=seed)
    env.step(0)
    obs = env.step(0)[0]
    env.reset(seed=9)
    expected = played_paths(lambda: other, seed, [0, 0], 3)
    assert branched_paths(env, obs) == expected
    assert any(ended for _, *flags, _ in expected.values() for ended in flags)

    plans = list(itertools.product(range(4), repeat=3))
    rewards, ends = toolkit.branches(env, obs).rollout(plans)
    for row, plan in enumerate(plans):
        steps = [expected[plan[:length]] for length in (1, 2, 3)]
        assert rewards[row].tolist() == [each[0] for each in steps]
        end = ends.rewards, ends.terminated, ends.truncated, ends.observations
        assert tuple(part[row] for part in end) == steps[-1]
        assert ends.steps[row] == 1 + sum(not any(each[1:3]) for each in steps[:2])


def test_an_infinite_horizon_never_ends_and_full_feedback_shows_only_the_batch():
    env = make("Garnet", lookahead=3, horizon=math.inf, feedback="full")
    env.reset(seed=0)
    rewards, ends = toolkit.branches(env, env.step((0, 2))[0]).rollout([[1, 0]])
    assert rewards[0].tolist() == [env.step((1, 0))[1], env.step((0, 0))[1]]
    assert (ends.remaining, ends.terminated[0], ends.truncated[0]) == (0, False, False)


@pytest.mark.parametrize("kind", MAKERS)
def test_masks_are_the_environment_s_and_a_forbidden_action_plays_what_it_does_there(kind):
    if kind == "table":
        rewards = np.random.default_rng(0).random((3, 6, 1))
        next_states = (np.arange(18) * 5 // 4 % 3).reshape(3, 6, 1)
        allowed = np.arange(18).reshape(3, 6) % 4 > 0
        mdp = TabularMDP(np.ones((3, 6, 1)), next_states, rewards, horizon=4, allowed=allowed)
        env = make("Custom", mdp=mdp, lookahead=2, protocol="rolling")
    else:
        env = AddLookahead(gym.make(TAXI), 2, "rolling", window=kind, masks=True)
    now = toolkit.branches(env, env.reset(seed=0)[0])
    assert (now.action_masks == env.get_wrapper_attr("action_masks")()).all()
    assert not now.action_masks.all()
    later = now.step(range(6))
    rewards, _ = now.rollout([[action, 4] for action in range(6)])
    for action in range(6):
        env.reset(seed=0)
        assert env.step(action)[1] == later.rewards[action] == rewards[action, 0]
        assert (later.action_masks[action] == env.get_wrapper_attr("action_masks")()).all()
        assert env.step(4)[1] == rewards[action, 1]


@pytest.mark.parametrize("window", ["tree", "lazy"])
def test_a_tuple_of_observations_is_a_tuple_of_batches(window):
    env = AddLookahead(gym.make("Blackjack-v1"), 1, "rolling", window=window)
    obs = env.reset(seed=0)[0]
    now = toolkit.branches(env, obs)
    assert tuple(part[0] for part in now.observations) == obs["observation"]
    after = now.step([0, 1]).observations
    assert tuple(part[1] for part in after) == env.step(1)[0]["observation"]
    assert now.action_masks is None


@pytest.mark.parametrize("window", ["tree", "lazy"])
def test_the_advice_for_a_vector_environment_holds_for_tuples_too(window):
    def blackjack():
        return AddLookahead(gym.make("Blackjack-v1"), 1, "rolling", window=window)

    envs = gym.vector.SyncVectorEnv([blackjack] * 3)
    obs = envs.reset(seed=0)[0]
    with pytest.raises(ValueError, match="iterate"):
        toolkit.branches(envs, obs)
    for seed, own in enumerate(gym.vector.utils.iterate(envs.observation_space, obs)):
        shown = toolkit.branches(envs, own).observations
        assert tuple(np.ravel(shown)) == blackjack().reset(seed=seed)[0]["observation"]


@each_kind
def test_branches_never_change(kind):
    env = MAKERS[kind]()
    obs = env.reset(seed=0)[0]
    now = toolkit.branches(env, obs)
    actions = np.arange(4)
    later = now.step(actions)
    before = later.step([1] * 4).observations.tolist()
    actions[:] = 0
    for part in obs.values():
        if isinstance(part, np.ndarray):
            part[:] = 0
    env.step(2)
    assert later.step([1] * 4).observations.tolist() == before
    assert (len(now), now.remaining, now.rewards[0], now.steps[0]) == (1, 3, 0, 0)
    for part in (later.rewards, later.terminated, later.observations):
        with pytest.raises(ValueError, match="read-only"):
            part[0] = 1


@each_kind
def test_no_rows_is_a_batch_too(kind):
    none = present(kind).step([])
    assert none.observations.shape == none.step([]).rewards.shape == (0,)


@each_kind
@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda now: now.step(0), r"shape \[N\], not \[\]"),
        (lambda now: now.step([4]), "4 is not"),
        (lambda now: now.step([-1]), "-1 is not"),
        (lambda now: now.step([0.5]), "0.5 is not"),
        (lambda now: now.step([0], rows=[1]), "rows.* out of range"),
        (lambda now: now.step([0], rows=[-1]), "rows.* out of range"),
        (lambda now: now.step([0, 1], rows=[0]), "one for each action"),
        (lambda now: now.step([0, 1]).step([0, 0], rows=[True, False]), "row numbers"),
        (lambda now: now.step([0, 1]).step([0]), "cannot start from 2 rows"),
        (lambda now: now.rollout([0, 1]), r"shape \[N, T\]"),
        (lambda now: now.rollout([[0] * 4]), "shows 3 steps more, and not 4"),
        (lambda now: now.rollout([[0] * 3])[1].step([0]), "shows 0 steps more"),
    ],
)
def test_a_bad_call_is_named(kind, call, words):
    with pytest.raises(ValueError, match=words):
        call(present(kind))


def test_a_partial_window_and_another_environment_s_observation_are_refused():
    partial = make("Garnet", reveals="rewards")
    with pytest.raises(ValueError, match="needs whole windows"):
        toolkit.branches(partial, partial.reset(seed=0)[0])
    with pytest.raises(ValueError, match="dicts of future, observation, remaining"):
        toolkit.branches(lake("lazy"), lake("tree").reset(seed=0)[0])
    for window, words in (("lazy", "with the actions Discrete"), ("tree", "has the shape")):
        other = AddLookahead(Drawn(lambda *_: 0), 3, "rolling", window=window)
        with pytest.raises(ValueError, match=words):
            toolkit.branches(lake(window), other.reset(seed=0)[0])


@pytest.mark.usefixtures("little_memory")
def test_more_copies_than_fit_in_memory_are_refused_but_as_many_plans_are_not():
    env = AddLookahead(writing_to_a_grid(1), 3, "rolling", window="lazy")
    now = toolkit.branches(env, env.reset(seed=0)[0])
    with pytest.raises(TooLargeError, match="a step of 100 branches"):
        now.step([0] * 100)
    assert len(now.rollout([[0, 1]] * 100)[1]) == 100
