"""`BeamSearch` and `SamplingMPC`, beside exact planners and closed forms."""

import functools
import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces

from benchmarks.video import buffer_based, videos
from lookahead_gym import planning
from lookahead_gym._base.limits import TooLargeError
from lookahead_gym.agents import MPC, BeamSearch, SamplingMPC, TreeSearch
from lookahead_gym.toolkit.episodes import play_episode
from lookahead_gym.wrappers import AddLookahead
from tests.support.playing import make
from tests.support.simulators import Drawn, Kiosk, Storage, Tracker, lazy, writing_to_a_grid

pytestmark = pytest.mark.filterwarnings("ignore:.*WARN")


def total(env, agent, seed=0):
    return play_episode(env, agent.act, seed=seed).total_reward


@pytest.mark.parametrize("forecast_error", [0, 0.3])
def test_a_beam_as_wide_as_the_states_earns_what_mpc_does_in_each_episode(forecast_error):
    env = make("Garnet", lookahead=5, protocol="rolling", forecast_error=forecast_error)
    values = planning.markov(env.unwrapped.mdp).values
    mpc = MPC(env, values)
    end = 0
    beam = BeamSearch(env, lambda states: values[end, states], 1, values.shape[1], seed=0)

    def act(obs):
        nonlocal end
        end = obs["step"] + obs["remaining"]
        return beam.act(obs)

    for seed in range(5):
        assert play_episode(env, act, seed=seed).total_reward == total(env, mpc, seed)


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
@pytest.mark.parametrize("window", ["tree", "lazy"])
@pytest.mark.parametrize("value", [None, lambda shelves: shelves[:, 0]])
def test_a_beam_with_room_for_every_path_acts_as_tree_search_does(window, protocol, value):
    def actions(kind, window):
        env = AddLookahead(gym.wrappers.TimeLimit(Kiosk(), 8), 3, protocol, window=window)
        agent = kind(env, value, 0.9, seed=0)
        played = []
        for seed in range(4):
            play_episode(env, agent.act, lambda _, action, *__: played.append(action), seed=seed)
        return np.array(played).tolist()

    assert actions(BeamSearch, window) == actions(TreeSearch, "tree")


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
@pytest.mark.parametrize("seed", range(2))
def test_a_beam_as_wide_as_a_store_s_levels_earns_the_dynamic_programme_s_optimum(seed, protocol):
    env = lazy(Storage(levels=5, length=24), 24, protocol)
    earned = total(env, BeamSearch(env, discount=1, width=5, seed=0), seed)
    best = np.zeros(5)
    for price in env.unwrapped.prices[::-1]:
        best = [
            max(
                price * (level - after) + best[after]
                for after in range(5)
                if abs(after - level) < 2
            )
            for level in range(5)
        ]
    assert earned == pytest.approx(best[0])


def test_a_beam_warns_of_another_discount_than_the_problem_s_and_with_that_one_is_mpc():
    env = make("Garnet", horizon=math.inf, discount=0.5, episode_length=30, protocol="rolling")
    with pytest.warns(UserWarning, match=r"pass discount=0\.5"):
        BeamSearch(env)
    assert total(env, BeamSearch(env, discount=0.5, width=99)) == total(env, MPC(env, "zero"))


def test_what_is_left_of_the_beam_goes_to_the_next_best_paths():
    def hidden(env, action):  # the first action costs, and pays two steps later
        env.first = action if env.steps == 1 else env.first
        return (env.steps == 3) * 5 * env.first - (env.steps < 3) * action * env.steps

    blank = spaces.Discrete(1)
    env = lazy(gym.wrappers.TransformObservation(Drawn(hidden), lambda _: 0, blank), 3)
    obs = env.reset(seed=0)[0]
    assert [BeamSearch(env, width=width).act(obs) for width in (1, 2)] == [0, 1]


def test_a_narrow_beam_is_guided_by_its_values():
    env = lazy(gym.make("CliffWalking-v1"), 3)

    def value(squares):
        rows, columns = np.divmod(squares, 12)
        return -2.0 * (11 - columns) - np.where(columns == 11, 3 - rows, abs(2 - rows) + 1)

    assert total(env, BeamSearch(env, value, 1, width=1, seed=0)) == -13


class Ledge(Drawn):
    """It pays nothing, and terminates if the action is positive."""

    def step(self, action):
        return np.zeros(1), 0.0, bool(np.any(action > 0)), False, {}


@pytest.mark.parametrize(
    ("kind", "space"), [(BeamSearch, spaces.Discrete(4)), (SamplingMPC, spaces.Box(-1, 1, (1,)))]
)
def test_a_tie_goes_to_a_path_that_survives_and_then_to_any(kind, space):
    def chosen(inner):
        env = lazy(inner, 2)
        agent, obs = kind(env, seed=0), env.reset(seed=0)[0]
        return np.array([agent.act(obs) for _ in range(20)])

    assert (chosen(Ledge(None, action_space=space)) <= 0).all()
    assert len(np.unique(chosen(Drawn(lambda *_: 0, action_space=space)))) >= 4


@pytest.mark.parametrize(
    ("kind", "space"), [(BeamSearch, spaces.Discrete(2)), (SamplingMPC, spaces.Box(0, 1, (), int))]
)
@pytest.mark.parametrize(("is_truncated", "expected"), [(True, 1), (False, 0)])
def test_a_value_counts_from_a_truncation_and_not_after_a_termination(
    kind, space, is_truncated, expected
):
    class Exit(Drawn):  # leaving at once is worth 0.5 × 10, and staying 2 + 0.125 × 10
        def step(self, action):
            self.steps += 1
            ends = bool(action) and self.steps == 1
            reward = 2.0 * (self.steps == 1 and not ends)
            return np.zeros(1), reward, ends and not is_truncated, ends and is_truncated, {}

    env = lazy(Exit(None, action_space=space), 3)
    agent = kind(env, lambda observations: np.full(len(observations), 10), 0.5, seed=0)
    assert agent.act(env.reset(seed=0)[0]) == expected


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
@pytest.mark.parametrize("bound", [1, 20, 10_000])
def test_sampling_mpc_hits_targets_that_it_sees(protocol, bound):
    env = lazy(gym.wrappers.TimeLimit(Tracker(bound), 10), 2, protocol)
    # Without foresight, the best action is 0, and each of two targets costs 1/3 a step.
    assert total(env, SamplingMPC(env, iterations=6, seed=0)) > -0.02 * 10 * 2 / 3


@pytest.mark.parametrize(("low", "high"), [(-3, 3), (-3, 100), (-1000, 1000)])
def test_sampling_mpc_comes_near_the_riccati_optimum_whatever_its_bounds(low, high):
    def push(env, action):
        env.place += 0.2 * float(action[0])
        return -(env.place**2) - 0.2 * float(action[0]) ** 2

    inner = Drawn(push, lambda env, _: setattr(env, "place", 1.0))
    inner.action_space = spaces.Box(low, high, (1,))
    env = lazy(gym.wrappers.TimeLimit(inner, 12), 12)
    cost = 0.0  # of a place of 1, with ever more steps to go
    for _ in range(12):
        cost = (1 + cost) * 0.2 / (0.2 + 0.04 * (1 + cost))
    totals = [total(env, SamplingMPC(env, discount=1, iterations=10, seed=i)) for i in range(3)]
    assert -1.02 * cost < np.median(totals) <= -cost


def test_sampling_mpc_drops_a_plan_that_was_for_another_environment():
    def wanting(target):
        space = spaces.Box(-1000, 1000, (1,))
        env = lazy(Drawn(lambda _, action: -abs(action[0] - target), action_space=space), 6)
        return env, env.reset(seed=0)[0]

    (env, far), (_, near) = wanting(800), wanting(0)
    agent = SamplingMPC(env, seed=0)
    assert [agent.act(far)[0] for _ in range(4)][-1] == pytest.approx(800, abs=50)
    assert agent.act(near)[0] == pytest.approx(0, abs=1)


def test_sampling_mpc_has_no_foresight_at_an_error_of_one():
    env = lazy(gym.wrappers.TimeLimit(Tracker(), 100), 1, forecast_error=1)
    # Two independent targets are 2/3 apart on each axis, in the mean square.
    assert total(env, SamplingMPC(env, samples=16, seed=0)) / 100 == pytest.approx(-4 / 3, rel=0.25)


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_sampling_mpc_plays_many_copies_and_another_environment(protocol):
    def tracker():
        return lazy(Tracker(), 2, protocol)

    envs = gym.vector.SyncVectorEnv([tracker] * 3)
    agent = SamplingMPC(tracker(), iterations=6, seed=0)
    obs, _ = envs.reset(seed=0)
    for _ in range(4):
        actions, _ = agent.predict(obs)
        assert actions in envs.action_space
        obs, rewards, *_ = envs.step(actions)
        assert (rewards > -0.02).all()
    other = tracker()
    assert agent.predict(other.reset(seed=7)[0])[0] in other.action_space


@pytest.mark.slow
def test_sampling_mpc_swings_the_pendulum_up_and_holds_it():
    env = lazy(gym.make("Pendulum-v1", max_episode_steps=90), 15)
    total(env, SamplingMPC(env, samples=32, seed=0), seed=3)
    assert np.cos(env.unwrapped.state[0]) > 0.99


@pytest.mark.parametrize(
    ("kind", "inner", "size"), [(BeamSearch, Storage, "width"), (SamplingMPC, Tracker, "samples")]
)
def test_a_search_is_saved_refused_if_too_large_and_plays_without_lookahead(
    kind, inner, size, tmp_path
):
    env = lazy(inner(), 40)
    kind(env, discount=0.5, **{size: 7}).save(tmp_path / "agent.npz")
    assert kind.load(tmp_path / "agent.npz", env).saved_arguments[size] == 7
    with pytest.raises(ValueError, match="its lookahead is 40"):
        kind.load(tmp_path / "agent.npz", lazy(inner(), 3))
    with pytest.raises(TooLargeError, match=f"{size}=1,000,000,000,000"):
        kind(env, **{size: 10**12})
    blind = lazy(gym.wrappers.TimeLimit(inner(), 3), 0, "batched")
    assert kind(blind, seed=0).learn(blind, 2).episodes == 2


@pytest.mark.usefixtures("little_memory")
def test_a_beam_of_large_copies_is_refused_before_it_starts():
    env = lazy(writing_to_a_grid(1), 10)
    obs = env.reset(seed=0)[0]
    with pytest.raises(TooLargeError, match="a beam of width=32"):
        BeamSearch(env).act(obs)


@pytest.mark.parametrize(
    ("kind", "make_env", "words"),
    [
        (BeamSearch, lambda: lazy(Tracker(), 2), "use SamplingMPC"),
        (BeamSearch, lambda: make("Garnet", hidden=0.5), "needs whole windows"),
        (SamplingMPC, lambda: make("Garnet"), "use BeamSearch"),
        (SamplingMPC, lambda: lazy(Tracker(np.inf), 2), "TransformAction"),
        (functools.partial(BeamSearch, width=0), lambda: make("Garnet"), "width must"),
        (functools.partial(SamplingMPC, samples=1), lambda: lazy(Tracker(), 2), "samples must"),
    ],
)
def test_what_a_search_cannot_play_is_named(kind, make_env, words):
    with pytest.raises(ValueError, match=words):
        kind(make_env())


@pytest.mark.parametrize(
    ("kind", "space"), [(BeamSearch, spaces.Discrete(2)), (SamplingMPC, spaces.Box(0, 1, (), int))]
)
def test_an_infinite_penalty_is_avoided_and_nan_is_refused(kind, space):
    def act(penalty, discount):
        env = lazy(Drawn(lambda _, action: 0 if action else penalty, action_space=space), 3)
        return kind(env, discount=discount, seed=0).act(env.reset(seed=0)[0])

    assert act(-np.inf, 0.9) == act(-np.inf, 0) == 1
    with pytest.raises(ValueError, match="NaN"):
        act(np.nan, 0.9)


def test_the_video_gives_the_buffer_based_rule_its_published_score_on_every_trace(price_files):
    published = pd.read_csv(price_files / "video_published_scores.csv", index_col="trace")
    scores = {
        name: play_episode(video, buffer_based).total_reward / 47
        for name, video in videos(price_files).items()
    }
    assert scores == pytest.approx(published["buffer_based"].to_dict(), abs=1e-6)
