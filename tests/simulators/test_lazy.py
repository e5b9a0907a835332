"""A lazy window shows what a tree does, for any actions, and for as long as it is kept."""

import collections
import copy
import itertools
import pickle
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env

from lookahead_gym import toolkit
from lookahead_gym.agents import BeamSearch, TreeSearch
from lookahead_gym.wrappers import AddLookahead, check_lookahead, for_sb3
from tests.support.changes import CLONES, each_way, restore_steps, save_steps
from tests.support.simulators import (
    KIOSK_STREAMS,
    Drawn,
    Kiosk,
    Storage,
    Tracker,
    branched_paths,
    lazy,
    played_paths,
    rewards_of,
    shown_paths,
    writing_to_a_grid,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*WARN", "ignore:builtin type [sS]wig")
CALLS = itertools.count()  # of a step, on any branch


class MaskedKiosk(Kiosk):
    def action_masks(self):
        return np.array([self.shelves[0] > 0, True, self.shelves[0] < 3])


@each_way
@pytest.mark.parametrize("masks", [False, True])
@pytest.mark.parametrize("forecast_error", [0, 0.5])
@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_it_plays_and_shows_what_a_tree_does_even_afterwards(
    protocol, forecast_error, masks, branching
):
    def make(window, branching):
        inner = gym.wrappers.NormalizeReward(MaskedKiosk() if masks else Kiosk())
        arguments = {"streams": KIOSK_STREAMS, "forecast_error": forecast_error, "masks": masks}
        inner = gym.wrappers.TimeLimit(inner, 5)
        return AddLookahead(
            inner, 2, protocol, 0.1, window=window, branching=branching, **arguments
        )

    tree, env = make("tree", "copy"), make("lazy", branching)
    tree.action_space.seed(0)
    seen = [(tree.reset(seed=0)[0], env.reset(seed=0)[0])]
    for _ in range(16):
        action = tree.action_space.sample()
        (listed, *paid, _), (obs, *own, _) = tree.step(action), env.step(action)
        assert own == paid and branched_paths(env, obs) == shown_paths(listed)
        seen.append((listed, obs))
        if any(paid[1:]):
            seen.append((tree.reset()[0], env.reset()[0]))
    for listed, obs in seen[::-1]:
        assert branched_paths(env, obs) == shown_paths(listed)


@each_way
def test_branches_of_two_observations_may_take_turns(branching):
    env = lazy(Kiosk(), 4, branching=branching, streams=())
    first = toolkit.branches(env, env.reset(seed=0)[0]).step([2])
    rewards_of(env, [1], seed=1)
    _, second = toolkit.branches(env, env.refresh()).rollout([[0]])
    expected = played_paths(Kiosk, 0, [], 4), played_paths(Kiosk, 1, [1], 4)
    for length in range(1, 4):
        first, second = first.step([1]), second.step([2])
        env.step(0)
        assert first.rewards[0] == expected[0][(2, *[1] * length)][0]
        assert second.rewards[0] == expected[1][(0, *[2] * length)][0]


@each_way
@pytest.mark.parametrize("how", ["assignment", "refresh", "between episodes"])
def test_a_change_shows_in_later_futures_and_not_in_earlier_ones(branching, how):
    env = lazy(Kiosk(), 2, branching=branching, streams=())
    env.reset(seed=0)
    before = env.step(1)[0]
    env.unwrapped.price = 7.0
    if how == "between episodes":
        env.reset(seed=0)
    after, steps = (env.refresh(), [1]) if how == "refresh" else (env.step(1)[0], [1, 1])
    if how == "between episodes":
        steps = [1]
    for _ in range(2):
        assert branched_paths(env, before) == played_paths(Kiosk, 0, [1], 2)
        assert branched_paths(env, after) == played_paths(lambda: Kiosk(7.0), 0, steps, 2)
        env.reset(seed=5)


def redraw(env, _):
    env.table[:] = env.np_random.random(len(env.table))


@pytest.mark.parametrize("branching", ["copy", "replay", (save_steps, restore_steps)])
@pytest.mark.parametrize("table", [np.zeros, lambda size: [0.0] * (size // 100)])
def test_a_future_keeps_a_large_table_that_a_reset_overwrites(table, branching):
    def make():
        return Drawn(lambda env, a: a * env.table[env.steps], redraw, table=table(400_000))

    env = lazy(make(), 2, branching=branching, streams=())
    first = env.reset(seed=0)[0]
    env.reset(seed=1)
    assert branched_paths(env, first) == played_paths(make, 0, [], 2)


@pytest.mark.parametrize("request_", [0, 2])
def test_a_future_keeps_a_large_table_that_a_late_step_writes_to(request_):
    def late(env, action):
        if env.steps > 45:
            env.table += 1
        return env.table[0] + action

    env = lazy(Drawn(late, table=np.zeros(400_000)), 2, "batched")
    env.reset(seed=0)
    first = env.step((0, 2))[0]
    while env.unwrapped.steps < 50:
        env.step((0, request_))
    assert toolkit.branches(env, first).step([0, 1]).rewards.tolist() == [0, 1]


@pytest.mark.parametrize("prizes", [collections.Counter(first=5), collections.OrderedDict(first=5)])
def test_an_old_future_has_the_containers_that_no_step_had_used(prizes):
    env = lazy(
        Drawn(lambda env, _: env.prizes["first"] if env.steps > 45 else 0, prizes=prizes), 46
    )
    obs = env.reset(seed=0)[0]
    env.step(0)
    assert toolkit.branches(env, obs).rollout([[0] * 46])[0].sum() == 5


def test_any_other_part_that_is_first_needed_late_is_fetched_or_else_named():
    def late(env, action):
        return env.prizes[0] if env.steps > 45 and action else 0

    def after(steps):
        env = lazy(Drawn(late, prizes=np.ma.array([5])), 1)
        rewards_of(env, [0] * 44)
        return env, [env.step(0)[0] for _ in range(steps)]

    env, (obs,) = after(1)
    assert toolkit.branches(env, obs).step([1]).rewards[0] == 5
    env, (obs, newer) = after(2)
    with pytest.raises(ValueError, match=r"without a MaskedArray.*moved on"):
        toolkit.branches(env, obs).step([1])
    assert toolkit.branches(env, newer).step([1]).rewards[0] == 5


@pytest.mark.parametrize("branching", ["copy", "replay", (save_steps, restore_steps)])
@pytest.mark.parametrize("how", ["tree", "step", "rollout"])
def test_a_forecast_refuses_a_draw_that_only_a_branch_makes(how, branching):
    def start(env, seed):
        env.weather = np.random.default_rng(seed)

    def storm(env, action):
        return env.weather.normal() if env.steps == 50 and action else env.np_random.random()

    window = "tree" if how == "tree" else "lazy"
    inner = Drawn(storm, start)
    env = AddLookahead(inner, 2, window=window, branching=branching, forecast_error=1)
    rewards_of(env, [(0, 0)] * 48)
    with pytest.raises(ValueError, match="cannot redraw weather"):
        now = toolkit.branches(env, env.step((0, 2))[0])
        now.rollout([[0, 1]]) if how == "rollout" else now.step([0]).step([1])


@pytest.mark.usefixtures("little_memory")
def test_a_table_that_a_search_is_the_first_to_write_to_counts_against_memory():
    env = lazy(writing_to_a_grid(46), 50)
    obs = env.reset(seed=0)[0]
    with pytest.raises(ValueError, match="a step of 64 branches is too large"):
        BeamSearch(env).act(obs)


@pytest.mark.slow
def test_a_box2d_world_that_outlives_its_resets_is_refused_with_advice_that_works():
    Box2D = pytest.importorskip("Box2D")
    from gymnasium.envs.box2d import BipedalWalker

    class Renewed(BipedalWalker):
        def reset(self, **arguments):
            self.world, self.terrain = Box2D.b2World(), []
            return super().reset(**arguments)

    with pytest.raises(ValueError, match="new physics world"):
        lazy(BipedalWalker(), branching="replay")
    plan = np.random.default_rng(0).uniform(-1, 1, (20, 4))
    env = lazy(Renewed(), 20, branching="replay", streams=())
    rewards, _ = toolkit.branches(env, env.reset(seed=0)[0]).rollout([plan] * 3)
    assert rewards.tolist() == [rewards_of(Renewed(), plan)] * 3


def test_a_step_costs_the_same_at_any_lookahead():
    def cost(lookahead):
        env = lazy(Drawn(lambda *_: next(CALLS) * 0), lookahead)
        env.reset(seed=0)
        before = next(CALLS)
        tracemalloc.start()
        env.step(0)
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return next(CALLS) - before, memory

    (short, little), (long, much) = cost(2), cost(10_000)
    assert short == long and much < 2 * little


def test_nothing_beyond_the_window_is_shown():
    env = lazy(Kiosk(), 3, "batched")
    obs = env.reset(seed=0)[0]
    with pytest.raises(ValueError, match="request steps first"):
        toolkit.branches(env, obs).step([0])
    obs = env.step((0, 2))[0]
    with pytest.raises(ValueError, match="remaining must be a whole number from 0 to 2"):
        toolkit.branches(env, obs | {"remaining": 3})


def test_a_request_does_not_pay_past_the_environment_s_own_truncation():
    env = lazy(Storage(length=4), 6, "batched", lookahead_cost=1)
    assert rewards_of(env, [(1, 0), (1, 6)]) == [0, -3]


@pytest.mark.parametrize("safe", range(10))
def test_a_request_pays_in_full_if_one_action_avoids_a_truncation(safe):
    class Ridge(Drawn):
        def step(self, action):
            return np.zeros(1), 0.0, False, action != safe, {}

    env = lazy(Ridge(None, action_space=spaces.Discrete(10)), 4, "batched", lookahead_cost=1)
    assert rewards_of(env, [(0, 4)]) == [-4]


def test_a_time_limit_is_found_beside_an_earlier_truncation():
    class Fuel(Drawn):
        def step(self, action):
            self.steps += 1
            self.first = action if self.steps == 1 else self.first
            return np.zeros(1), 0.0, False, self.steps == (5 if self.first else 3), {}

    env = lazy(Fuel(None, action_space=spaces.Discrete(3)), 10, "batched", lookahead_cost=1)
    assert rewards_of(env, [(0, 10)]) == [-5]


def test_an_interrupt_while_generators_are_given_back_leaves_the_episode_as_it_was(monkeypatch):
    def interrupted(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    env = lazy(Kiosk(), streams=())
    later = toolkit.branches(env, env.reset(seed=0)[0]).step([2])
    monkeypatch.setattr("lookahead_gym.simulators.copying.loans.Lender.__exit__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        later.step([2])
    assert branched_paths(env, env.refresh()) == played_paths(Kiosk, 0, [], 3)


@pytest.mark.parametrize("size", [1, 2])
def test_a_reward_may_be_an_array_of_one_number(size):
    inner = gym.wrappers.TransformReward(Drawn(lambda *_: 3), lambda paid: np.full(size, paid))
    if size == 2:
        with pytest.raises(ValueError, match="reward must be one number"):
            lazy(inner)
        return
    env = lazy(inner)
    assert toolkit.branches(env, env.reset(seed=0)[0]).rollout([[0, 1]])[0].tolist() == [[3, 3]]
    assert env.step(0)[1] == 3


def test_an_agent_is_pickled_in_mid_episode_and_counts_its_episodes():
    env = lazy(Storage(length=3))
    agent = BeamSearch(env, seed=0)
    obs = env.reset(seed=0)[0]
    for _ in range(3):
        after, reward, *_ = env.step(1)
        agent.observe(obs, 1, reward, after, False)
        agent, obs = pickle.loads(pickle.dumps(agent)), after
    assert agent.episodes == 0 and agent.learn(env, 2).episodes == 3


def test_a_list_gets_the_dtype_of_the_space():
    box = spaces.Box(0, 1, (1,))
    env = lazy(Drawn(lambda _, action: action in box, action_space=box))
    assert toolkit.branches(env, env.reset(seed=0)[0]).step([[0.1]]).rewards[0] == 1
    assert env.step([0.1])[1] == 1


@pytest.mark.slow
def test_evaluate_policy_of_sb3_plays_a_search():
    evaluation = pytest.importorskip("stable_baselines3.common.evaluation")
    env = lazy(gym.wrappers.TimeLimit(Drawn(lambda _, action: action), 5))
    assert evaluation.evaluate_policy(BeamSearch(env), env, 2, warn=False) == (5, 0)


@pytest.mark.parametrize("branching", ["copy", "replay", (lambda _: None, lambda *_: None)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_continuous_actions_pay_what_they_do_in_the_bare_environment(dtype, branching):
    plan = np.random.default_rng(0).uniform(-2, 2, (4, 2)).astype(dtype)
    expected = rewards_of(Tracker(), plan.copy())
    env = lazy(Tracker(), 4, "batched", branching=branching, streams=())
    assert env.action_space == spaces.Tuple([Tracker().action_space, spaces.Discrete(5)])
    env.reset(seed=0)
    now = toolkit.branches(env, env.step((plan[0], 4))[0])
    rewards, ends = now.rollout([plan[:3]])
    assert [*rewards[0], *ends.step(plan[3:]).rewards] == expected
    assert [env.step((action, 0))[1] for action in plan] == expected


SPACES = [
    spaces.MultiDiscrete([2, 3], start=[1, -1]),
    spaces.MultiBinary(3),
    spaces.Box(0, 5, (2,), np.int64),
    spaces.Box(-1, 1, ()),
    spaces.Tuple([spaces.Discrete(2, start=4), spaces.Box(0, 1, (2,))]),
    spaces.Dict(order=spaces.Discrete(3), price=spaces.Box(0, 1, (1,))),
    spaces.Text(3),
]


@pytest.mark.parametrize("protocol", ["batched", "rolling"])
@pytest.mark.parametrize("space", SPACES, ids=str)
def test_any_action_space_is_stepped_and_passes_check_env(space, protocol):
    def worth(action):
        flat = spaces.flatten(space, action)
        return float(flat @ np.arange(1, flat.size + 1))

    env = lazy(Drawn(lambda _, action: worth(action), action_space=space), 2, protocol)
    check_env(env, skip_render_check=True)
    space.seed(0)
    actions = [space.sample() for _ in range(3)]
    obs = env.reset(seed=0)[0]
    if protocol == "batched":
        obs = env.step((actions[0], 2))[0]
    now = toolkit.branches(env, obs)
    assert now.step(actions).rewards.tolist() == list(map(worth, actions))
    batch = gym.vector.utils.create_empty_array(space, 3)
    batch = gym.vector.utils.concatenate(space, actions, batch)
    assert now.step(batch).rewards.tolist() == list(map(worth, actions))
    assert now.rollout([actions[:2], actions[1:]])[0][1].tolist() == list(map(worth, actions[1:]))


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (np.zeros(2), "is a tuple"),
        ((np.zeros(3), 0), r"must have the shape \[2\], not \[3\]"),
        (([0, np.nan], 0), "must be finite"),
        ((np.zeros(2), 4), "request must be a whole number from 0 to 3"),
    ],
)
def test_a_bad_action_is_named_and_the_episode_goes_on(action, words):
    env = lazy(Tracker(), 3, "batched")
    env.reset(seed=0)
    with pytest.raises(ValueError, match=words):
        env.step(action)
    assert env.step((np.zeros(2), 3))[0]["remaining"] == 3


def test_futures_are_equal_only_after_the_same_actions():
    env = lazy(Drawn(lambda *_: 0))

    def future_after(action, seed=0):
        env.reset(seed=seed)
        return env.step(action)[0]["future"]

    assert future_after(0) == future_after(0) == copy.deepcopy(future_after(0))
    assert future_after(0) != future_after(1) and future_after(0) != future_after(0, seed=1)


@each_way
@pytest.mark.parametrize("clone", CLONES.values(), ids=CLONES)
def test_a_clone_plays_on(branching, clone):
    env = lazy(Kiosk(), 2, branching=branching, streams=())
    rewards_of(env, [1])
    twin = clone(env)
    obs = twin.step(2)[0]
    assert obs["future"] == env.step(2)[0]["future"]
    assert branched_paths(twin, obs) == played_paths(Kiosk, 0, [1, 2], 2)


def test_a_sync_vector_environment_gives_each_copy_s_future():
    envs = gym.vector.SyncVectorEnv([lambda: lazy(Kiosk(), 2, streams=())] * 2)
    envs.reset(seed=[3, 4])
    obs = envs.step(np.array([1, 2]))[0]
    _, second = gym.vector.utils.iterate(envs.observation_space, obs)
    assert branched_paths(envs, second) == played_paths(Kiosk, 4, [2], 2)
    with pytest.raises(ValueError, match="one environment"):
        toolkit.branches(envs, obs)


def test_what_cannot_take_a_future_says_what_to_do():
    env = lazy(Kiosk())
    with pytest.raises(ValueError, match="SyncVectorEnv"):
        gym.vector.AsyncVectorEnv([lambda: env])
    with pytest.raises(ValueError, match="SyncVectorEnv"):
        pickle.dumps(env.reset(seed=0)[0])
    for needs_numbers in (for_sb3, gym.wrappers.FlattenObservation, TreeSearch):
        with pytest.raises(ValueError, match='window="tree"'):
            needs_numbers(env)
    with pytest.raises(ValueError, match="masks=True needs Discrete actions"):
        lazy(Tracker(), masks=True)


@pytest.mark.parametrize(
    "make",
    [Kiosk, Tracker, lambda: Drawn(lambda *_: 0, action_space=spaces.MultiBinary(2))],
    ids=["too large", "continuous", "not Discrete"],
)
def test_an_impossible_tree_names_the_lazy_window(make):
    with pytest.raises(ValueError, match='window="lazy"'):
        AddLookahead(make(), 10)
    assert lazy(make(), 10).reset(seed=0)[0]["remaining"] == 10


class Leaky(Tracker):
    """It keeps some state in its class, from its given step on."""

    total = 0.0

    def __init__(self, first):
        super().__init__()
        self.first = first

    def reset(self, **arguments):
        self.steps = Leaky.total = 0
        return super().reset(**arguments)

    def step(self, action):
        self.steps += 1
        if self.steps >= self.first:
            Leaky.total += float(action[0])
        return np.zeros(2), Leaky.total, False, self.steps == 60, {}


def test_a_false_branch_is_refused_by_the_trial_by_the_long_check_and_by_a_real_step():
    with pytest.raises(ValueError, match="would be false"):
        lazy(Leaky(1))
    with pytest.raises(ValueError, match="would be false"):
        check_lookahead(lambda: Leaky(50), 1, lookahead=5, window="lazy")
    with pytest.raises(ValueError, match="at step 50, the reward is not what a branch showed"):
        rewards_of(lazy(Leaky(50)), np.ones((50, 2)))
    check_lookahead(lambda: Leaky(61), 1, lookahead=5, window="lazy")


def test_a_wrapper_outside_that_changes_rewards_or_actions_gets_a_warning():
    env = gym.wrappers.TransformAction(lazy(Storage()), lambda action: 2 - action, None)
    with pytest.warns(UserWarning, match="plans for the wrong actions"):
        BeamSearch(env, seed=0).learn(env, 1)
    env = gym.wrappers.TransformReward(lazy(Storage()), lambda reward: 2 * reward)
    with pytest.warns(UserWarning, match="where its window showed"):
        BeamSearch(env, seed=0).learn(env, 1)


class Slippery(gym.Wrapper):
    """A hard push changes the model for good."""

    def step(self, action):
        if action[0] > 0.9:
            self.unwrapped.model.body_mass[:] *= 1.5
        return self.env.step(action)


@pytest.mark.slow
@pytest.mark.usefixtures("here")  # MuJoCo writes a log
def test_mujoco_s_rollouts_are_its_bare_episodes_even_if_a_step_changes_the_model():
    def make():
        return Slippery(gym.make("Reacher-v5"))

    plans = np.random.default_rng(0).uniform(-1, 1, (12, 8, 2))
    assert 0 < (plans[..., 0] > 0.9).any(axis=1).sum() < 12
    env = lazy(make(), 8, streams=())
    now = toolkit.branches(env, env.reset(seed=0)[0])
    env.step(np.ones(2))
    rewards, ends = now.rollout(plans[:, :7])
    paid = np.column_stack([rewards, ends.step(plans[:, 7]).rewards])
    assert paid.tolist() == [rewards_of(make(), plan) for plan in plans]
