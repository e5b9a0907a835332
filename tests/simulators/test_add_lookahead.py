"""The tree that `AddLookahead` shows, and its two protocols."""

import copy
import itertools
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env, data_equivalence

from benchmarks import games
from lookahead_gym import planning, toolkit
from lookahead_gym.agents import TreeSearch
from lookahead_gym.toolkit.episodes import play_episode
from lookahead_gym.wrappers import AddLookahead
from tests.support.playing import random_mdp, stderr
from tests.support.simulators import Drawn, played_paths, rewards_of, shown_paths

pytestmark = pytest.mark.filterwarnings("ignore:.*WARN")
OF_GYMNASIUM = [
    max(name for name in gym.registry if name.startswith(f"{family}-v"))
    for family in (
        "Blackjack",
        "FrozenLake",
        "CliffWalking",
        "Taxi",
        "CartPole",
        "Acrobot",
        "MountainCar",
    )
]
MAKERS = {name: games.registered(name) for name in OF_GYMNASIUM} | {
    each.__name__: each
    for each in (
        games.breakout,
        games.asterix,
        games.twenty_forty_eight,
        games.dynamic_obstacles,
        games.tetris,
    )
}


class Table(gym.Env):
    """A tabular model with one draw per step, as a plain environment."""

    def __init__(self, mdp):
        self.sums, self.next_states, self.rewards = (
            mdp.probs.cumsum(-1),
            mdp.next_states,
            mdp.rewards,
        )
        self.horizon = mdp.horizon
        self.action_space = spaces.Discrete(mdp.n_actions)
        self.observation_space = spaces.MultiDiscrete([mdp.horizon + 1, mdp.n_states])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.h = self.s = 0
        return np.array([0, 0]), {}

    def step(self, a):
        outcome = self.s, a, int(self.np_random.random() >= self.sums[self.s, a, 0])
        self.h, self.s = self.h + 1, int(self.next_states[outcome])
        return np.array([self.h, self.s]), self.rewards[outcome], self.h == self.horizon, False, {}


@pytest.mark.slow
@pytest.mark.parametrize("name", MAKERS)
def test_every_branch_is_what_playing_its_actions_gives(name):
    plain = AddLookahead(MAKERS[name](), 0, "rolling")
    env = AddLookahead(MAKERS[name](), 2, "rolling")
    obs, _ = env.reset(seed=3)
    assert data_equivalence(obs["observation"], MAKERS[name]().reset(seed=3)[0])
    for first, second in itertools.product(range(env.action_space.n), repeat=2):
        # MinAtar's last action outlives a reset.
        game = copy.deepcopy(plain) if name in ("breakout", "asterix") else plain
        game.reset(seed=3)
        for entry, action in (((0, 0, first), first), ((1, first, second), second)):
            after, *result, _ = game.step(action)
            assert result == [obs[key][entry] for key in ("rewards", "terminated", "truncated")]
            shown = obs["next_observations"]
            shown = shown["board"] if isinstance(shown, dict) else shown
            seen = after["observation"]["board"] if name == "tetris" else after["observation"]
            assert np.array_equal(
                [x[entry] for x in shown] if isinstance(shown, tuple) else shown[entry], seen
            )
            if any(result[1:]):
                break
    env.action_space.seed(0)
    for _ in range(60):  # each step is checked against the tree
        if any(env.step(env.action_space.sample())[2:4]):
            env.reset()


@pytest.mark.parametrize("name", [*OF_GYMNASIUM[:5], "twenty_forty_eight"])
@pytest.mark.parametrize(
    ("lookahead", "protocol"), [(2, "batched"), (1, "rolling"), (0, "batched")]
)
def test_it_passes_gymnasium_s_checker_and_is_rebuilt_from_its_spec(name, lookahead, protocol):
    env = AddLookahead(MAKERS[name](), lookahead, protocol, 0.5)
    check_env(env, skip_render_check=True)
    if name in OF_GYMNASIUM:
        again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
        assert data_equivalence(again.reset(seed=1)[0], env.reset(seed=1)[0])


@pytest.mark.parametrize(("mode", "lookahead"), [("sync", 2), ("async", 2), ("async", 0)])
def test_a_vector_environment_plays_as_single_ones_do(mode, lookahead):
    def wrap(env):
        return AddLookahead(env, lookahead, "rolling")

    envs = gym.make_vec("Blackjack-v1", 2, mode, wrappers=[wrap])
    envs.reset(seed=5)
    _, rewards, *_ = envs.step([0, 0])
    envs.close()
    assert rewards.tolist() == [
        rewards_of(wrap(gym.make("Blackjack-v1")), [0], s)[0] for s in (5, 6)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_best_paths_have_the_exact_planner_s_value(protocol):
    mdp = random_mdp(2, horizon=4, coupling="step")
    plan = planning.fixed_batching(mdp, 2, method="exact")
    env = AddLookahead(Table(mdp), 2, protocol)

    def value(places):
        return plan.values[places[:, 0], places[:, 1]]

    best = []
    for seed in range(1500):
        obs, _ = env.reset(seed=seed)
        obs = env.step((0, 2))[0] if protocol == "batched" else obs
        best.append(toolkit.tree_values(obs, value).max())
    assert np.mean(best) == pytest.approx(plan.value, abs=4 * stderr(best))
    assert plan.value - planning.markov(mdp).value > 8 * stderr(best)
    if protocol == "batched":
        agent = TreeSearch(env, value, discount=1, seed=0)
        earned = [play_episode(env, agent.act, seed=seed).total_reward for seed in range(800)]
        assert np.mean(earned) == pytest.approx(plan.value, abs=4 * stderr(earned))


def test_a_request_costs_takes_no_time_and_shows_padding_beyond_its_length():
    env = AddLookahead(gym.make("CartPole-v1", max_episode_steps=2), 3, lookahead_cost=0.25)
    start, _ = env.reset(seed=0)
    obs, reward, *_ = env.step((1, 1))
    assert (reward, obs["remaining"], obs["rewards"].sum()) == (-0.25, 1, 2)
    assert (obs["next_observations"][1:] == start["observation"]).all()
    env.step((0, 3))  # inside a batch, this is no request
    obs, reward, *_ = env.step((0, 3))
    assert (reward, obs["rewards"].sum(axis=(1, 2)).tolist()) == (
        -0.25,
        [2, 0, 0],
    )  # one step is left
    assert obs["truncated"].sum(axis=(1, 2)).tolist() == [2, 4, 8]
    assert (obs["next_observations"][2, 3, 1] == obs["next_observations"][0, 0, 1]).all()
    assert env.step((0, 0))[3]
    with pytest.raises(gym.error.ResetNeeded):
        env.step((0, 0))


def test_a_request_pays_for_steps_after_a_termination_which_it_could_not_know_of():
    env = AddLookahead(gym.make("Blackjack-v1"), 3, lookahead_cost=0.25)
    for seed in range(10):
        env.reset(seed=seed)
        assert env.step((0, 3))[1] == -0.75


def test_a_request_is_not_charged_past_the_environment_s_own_truncation():
    class Short(Drawn):
        def step(self, action):
            return *super().step(action)[:3], self.steps == 2, {}

    env = AddLookahead(Short(lambda *_: 0), 3, lookahead_cost=0.25)
    assert rewards_of(env, [(0, 3)]) == [-0.5]


@pytest.mark.parametrize("is_inside", [True, False])
@pytest.mark.parametrize("recorder", ["Monitor", "RecordEpisodeStatistics"])
def test_a_recorded_return_includes_the_cost_of_requests(recorder, is_inside):
    from stable_baselines3.common.monitor import Monitor

    record = Monitor if recorder == "Monitor" else gym.wrappers.RecordEpisodeStatistics
    env = gym.make("CartPole-v1", max_episode_steps=4)
    if is_inside:
        env = AddLookahead(record(env), 2, lookahead_cost=5)
    else:
        env = record(AddLookahead(env, 2, lookahead_cost=5))
    for _ in range(2):
        env.reset(seed=0)
        *_, info = [env.step((0, 2)) for _ in range(2 + 4)][-1]
        assert info["episode"]["r"] == 4 - 4 * 5


def test_a_recorder_whose_rewards_are_scaled_afterwards_gets_a_warning_at_a_cost():
    recorded = gym.wrappers.RecordEpisodeStatistics(gym.make("CartPole-v1"))
    env = AddLookahead(gym.wrappers.NormalizeReward(recorded), 1, lookahead_cost=1)
    with pytest.warns(UserWarning, match="before NormalizeReward changes them"):
        rewards_of(env, [(0, 1)])


def test_a_request_repeats_no_step_s_info():
    class Sales(Drawn):
        def step(self, action):
            return *super().step(action)[:4], {"sold": 1}

    env = AddLookahead(Sales(lambda *_: 0), 1)
    env.reset(seed=0)
    assert [env.step((0, 1))[4] for _ in range(4)] == [{}, {"sold": 1}] * 2


@pytest.mark.parametrize(("protocol", "action"), [("rolling", 1), ("batched", (1, 0))])
def test_an_observation_that_was_kept_does_not_change_with_the_environment(protocol, action):
    class InPlace(Drawn):
        def step(self, action):
            self.state += action
            return self.state, 0.0, False, False, {}

    env = AddLookahead(InPlace(None, state=np.zeros(1)), 2, protocol)
    env.reset(seed=0)
    kept = [env.step(action)[0] for _ in range(3)]
    assert [obs["observation"][0] for obs in kept] == [1, 2, 3]


def test_a_caller_s_write_to_an_observation_does_not_reach_the_next():
    env = AddLookahead(gym.make("CartPole-v1"), 1)
    obs, _ = env.reset(seed=0)
    obs["observation"][:] = obs["next_observations"][:] = 9
    bare, _ = gym.make("CartPole-v1").reset(seed=0)
    assert (env.step((0, 1))[0]["observation"] == bare).all()


def test_actions_are_numbered_from_0_whatever_the_inner_start():
    inner = Drawn(lambda _, action: action, action_space=spaces.Discrete(3, start=-1))
    env = AddLookahead(inner, 1, "rolling")
    assert env.reset(seed=0)[0]["rewards"][0, 0].tolist() == [-1, 0, 1]
    assert rewards_of(env, [0, 1, 2]) == [-1, 0, 1]


def test_a_path_is_discounted_by_its_steps_and_valued_unless_it_terminates():
    obs = {
        "remaining": 2,
        "rewards": np.array([[[1, 2, 3], [0] * 3, [0] * 3], [[0] * 3, [0] * 3, [4, 8, 0]]]),
        "terminated": np.array([[[1, 0, 0], [0] * 3, [0] * 3], [[1] * 3, [0] * 3, [0, 1, 0]]]),
        "truncated": np.array([[[0, 1, 0], [0] * 3, [0] * 3], [[0] * 3, [1] * 3, [0] * 3]]),
        "next_observations": np.array(
            [[[50, 20, 9], [0] * 3, [0] * 3], [[50] * 3, [20] * 3, [12, 99, 0]]]
        ),
    }
    assert toolkit.tree_values(obs, lambda x: x, 0.5).tolist() == [1, 2 + 10, 3 + (4 + 6) / 2]
    assert toolkit.tree_values(obs | {"remaining": 0}).tolist() == [0, 0, 0]
    with pytest.raises(ValueError, match="one number for each of 9"):
        toolkit.tree_values(obs, lambda x: 0)


def test_search_with_no_rewards_in_sight_avoids_every_hole():
    env = AddLookahead(gym.make("FrozenLake-v1", max_episode_steps=60), 2, "rolling")
    agent = TreeSearch(env, seed=0)
    ends = [play_episode(env, agent.act, seed=seed) for seed in range(10)]
    assert all(end.total_reward or not end.terminated for end in ends)


def test_copies_neither_render_nor_count_episodes(tmp_path, monkeypatch):
    from stable_baselines3.common.monitor import Monitor

    frames = []
    monkeypatch.setattr(
        type(gym.make("CartPole-v1").unwrapped), "render", lambda _: frames.append(0)
    )
    counted = gym.wrappers.RecordEpisodeStatistics(gym.make("CartPole-v1", render_mode="human"))
    monitor = Monitor(counted, str(tmp_path / "log"))
    env = AddLookahead(monitor, 2, "rolling")
    steps = play_episode(env, lambda _: 0, seed=0).total_reward
    assert (counted.episode_count, monitor.get_episode_lengths(), len(frames)) == (
        1,
        [steps],
        steps + 1,
    )
    assert len((tmp_path / "log.monitor.csv").read_text().splitlines()) == 3


def minigrid():
    return games.dynamic_obstacles().env


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: gym.make("Pendulum-v1"), "DiscretizeAction"),
        (minigrid, "'mission'.*ImgObsWrapper"),
        (lambda: gym.make("Lookahead/Tree-v0"), "has lookahead already"),
        (lambda: gym.make_vec("CartPole-v1", 2), "wrappers of gym.make_vec"),
    ],
)
def test_an_environment_of_another_kind_is_refused(make, advice):
    with pytest.raises(ValueError, match=advice):
        AddLookahead(make())


def test_the_advice_on_continuous_actions_and_large_trees_works():
    pendulum = gym.wrappers.DiscretizeAction(gym.make("Pendulum-v1"), 5)
    assert AddLookahead(pendulum, 2, "rolling").reset(seed=0)[0]["rewards"].shape == (2, 5, 5)
    with pytest.raises(ValueError, match="78,125 action sequences, and the limit is 20,000"):
        AddLookahead(pendulum, 7)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_episode():
    env = AddLookahead(Drawn(lambda env, _: env.np_random.random()), 2, "rolling")
    rewards_of(env, [0] * 100)
    tracemalloc.start()
    for _ in range(1000):
        env.step(1)
    assert tracemalloc.get_traced_memory()[0] < 300_000
    tracemalloc.stop()


def test_an_observation_that_its_space_s_dtype_would_change_is_refused():
    inner = Drawn(lambda *_: 0.7, observation_space=spaces.Box(0, 9, (1,), np.int64))
    with pytest.raises(ValueError, match=r"holds 0\.7.*would show 0"):
        AddLookahead(inner)


@pytest.mark.slow
def test_an_environment_may_be_observed_in_pixels(monkeypatch):
    def make():
        lake = gym.make("FrozenLake-v1", render_mode="rgb_array", is_slippery=False)
        return gym.wrappers.AddRenderObservation(lake)

    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    obs, _ = AddLookahead(make(), 1, "rolling").reset(seed=0)
    assert shown_paths(obs) == played_paths(make, 0, [], 1)
