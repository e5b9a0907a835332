"""`AddLookahead` shows the true future of any environment, or refuses it."""

import collections
import copy
import itertools
import random
import secrets
import threading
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


class Drawn(gym.Env):
    """Each step pays, and shows, what `draw` returns."""

    action_space = spaces.Discrete(2)
    observation_space = spaces.Box(-1e9, 1e9, (1,), float)

    def __init__(self, draw, **attributes):
        self.draw = draw
        vars(self).update(attributes)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        return np.zeros(1), {}

    def step(self, action):
        self.steps += 1
        value = float(self.draw(self, action))
        return np.array([value]), value, False, False, {}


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


def rewards_of(env, actions, seed=0):
    env.reset(seed=seed)
    return [env.step(action)[1] for action in actions]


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


DRAWS = {
    "its own": lambda env, count: env.np_random.random(count)[-1],
    "a RandomState": lambda env, count: env.legacy.rand(count)[-1],
    "a Random": lambda env, count: [env.plain.random() for _ in range(count)][-1],
    "NumPy's global": lambda env, count: np.random.rand(count)[-1],  # noqa: NPY002
    "Python's global": lambda env, count: [random.random() for _ in range(count)][-1],
    "a space's": lambda env, count: [env.noise.sample()[0] for _ in range(count)][-1],
}


@pytest.mark.slow
@pytest.mark.parametrize("source", DRAWS)
def test_later_draws_are_independent_of_all_that_was_shown_and_common_to_all_actions(source):
    """Action 1 draws twice, so on one stream it would show action 0's next draw."""
    noise = spaces.Box(0, 1, seed=0)
    inner = Drawn(
        lambda env, a: DRAWS[source](env, 1 + a),
        legacy=np.random.RandomState(0),
        plain=random.Random(0),
        noise=noise,
    )
    env = AddLookahead(inner, 1, "rolling")
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    shown = np.array(
        [
            env.reset(seed=0)[0]["rewards"][0, 0],
            *(env.step(0)[0]["rewards"][0, 0] for _ in range(400)),
        ]
    )
    assert np.abs(np.corrcoef(shown[:-1].T, shown[1:].T)[:2, 2:]).max() < 4 / 400**0.5
    assert rewards_of(env, [1, 1, 0])[2] == shown[2, 0] != rewards_of(env, [1, 1, 0], seed=1)[2]
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002


def slips_late(env, action):
    """As a slippery floor is often written, and later than a trial run goes."""
    return env.action_space.sample() if env.steps > 60 else action


@pytest.mark.parametrize("owner", ["instance", "class"])
def test_a_space_that_is_first_sampled_late_follows_the_streams(owner):
    def make(lookahead):
        kind = type("Slippery", (Drawn,), {"action_space": spaces.Discrete(2)})
        own = {"action_space": spaces.Discrete(2)} if owner == "instance" else {}
        return AddLookahead(kind(slips_late, **own), lookahead, "rolling")

    paid = rewards_of(make(2), [0] * 100)
    assert set(paid[60:]) == {0, 1}
    assert paid == rewards_of(make(0), [0] * 100)


def test_seeding_the_inner_action_space_leaves_the_sample_path_as_it_is():
    plain, seeded = (AddLookahead(gym.make("Blackjack-v1"), 1, "rolling") for _ in range(2))
    seeded.unwrapped.action_space.seed(0)
    for seed in range(20):
        assert rewards_of(seeded, [0], seed) == rewards_of(plain, [0], seed)


def test_a_request_costs_takes_no_time_and_shows_padding_beyond_its_length():
    env = AddLookahead(gym.make("CartPole-v1", max_episode_steps=2), 3, lookahead_cost=0.25)
    start, _ = env.reset(seed=0)
    obs, reward, *_ = env.step((1, 1))
    assert (reward, obs["remaining"], obs["rewards"].sum()) == (-0.25, 1, 2)
    assert (obs["next_observations"][1:] == start["observation"]).all()
    env.step((0, 3))  # inside a batch, this is no request
    obs, reward, *_ = env.step((0, 3))
    assert (reward, obs["rewards"].sum(axis=(1, 2)).tolist()) == (-0.75, [2, 0, 0])
    assert obs["truncated"].sum(axis=(1, 2)).tolist() == [2, 4, 8]
    assert (obs["next_observations"][2, 3, 1] == obs["next_observations"][0, 0, 1]).all()
    assert env.step((0, 0))[3]
    with pytest.raises(gym.error.ResetNeeded):
        env.step((0, 0))


def test_the_option_episode_picks_the_same_episode_as_counting_to_it():
    env = AddLookahead(gym.make("Blackjack-v1"), 2, "rolling")
    *_, third = env.reset(seed=4)[0], env.reset()[0], env.reset()[0]
    assert data_equivalence(env.reset(seed=4, options={"episode": 2})[0], third)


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


def late_change(env, action):
    if env.steps > 50:
        env.table[action] += 1
    return env.table[0] + 10 * env.table[1]


def through_a_view(env, action):
    env.row += action
    return env.grid.sum()


def with_a_view():
    grid = np.zeros((2, 2))
    return Drawn(through_a_view, grid=grid, row=grid[1])


def with_a_closure():
    total = 0

    def add(_, action):
        nonlocal total
        total += action
        return total

    return Drawn(add)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Drawn(late_change, table=np.zeros(1000)),
        lambda: Drawn(late_change, table=[0] * 1000),
        lambda: Drawn(
            lambda env, a: env.queue.append(a) or sum(env.queue), queue=collections.deque(maxlen=3)
        ),
        with_a_view,
        with_a_closure,
    ],
)
def test_a_branch_changes_nothing_outside_itself(make):
    actions = np.random.default_rng(0).integers(2, size=70).tolist()
    assert rewards_of(AddLookahead(make(), 2, "rolling"), actions) == rewards_of(make(), actions)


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


class Forgetful(Drawn):
    def __getstate__(self):
        return vars(self) | {"steps": 0}


class StepRecorder(gym.Wrapper):
    pass


def minigrid():
    return games.dynamic_obstacles().env


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: Drawn(lambda *_: secrets.randbelow(100)), "randomness that cannot be controlled"),
        (lambda: Drawn(lambda *_: np.random.default_rng().random()), "self.np_random"),
        (lambda: Forgetful(lambda env, _: env.steps), "state that a copy loses"),
        (lambda: Drawn(lambda *_: 0, lock=threading.Lock()), "cannot copy Drawn.lock"),
        (lambda: Drawn(lambda env, a: [0][a]), "IndexError"),
        (lambda: Drawn(lambda *_: open("steps.log", "a").write("x")), "writes to steps.log"),  # noqa: PTH123, SIM115
        (lambda: StepRecorder(gym.make("CartPole-v1")), "put it outside AddLookahead"),
        (lambda: gym.make("Pendulum-v1"), "DiscretizeAction"),
        (minigrid, "'mission'.*ImgObsWrapper"),
        (lambda: gym.make("Lookahead/Tree-v0"), "has lookahead already"),
        (lambda: gym.make_vec("CartPole-v1", 2), "wrappers of gym.make_vec"),
    ],
)
def test_what_would_show_a_false_future_is_refused_at_construction(make, advice, here):
    with pytest.raises(ValueError, match=advice):
        AddLookahead(make())
    assert not list(here.iterdir())


def test_randomness_that_starts_late_is_refused_at_its_step():
    env = AddLookahead(Drawn(lambda env, _: secrets.randbits(40) * (env.steps > 99)), 1, "rolling")
    with pytest.raises(ValueError, match="at step 100, the reward"):
        rewards_of(env, [0] * 100)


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
