"""The three ways to branch, and the checks that refuse a false branch."""

import secrets
import sqlite3
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import simpy
from gymnasium.utils.env_checker import data_equivalence

from lookahead_gym.wrappers import AddLookahead, check_lookahead
from tests.support.simulators import (
    BRANCHINGS,
    KIOSK_STREAMS,
    Drawn,
    Kiosk,
    played_paths,
    rewards_of,
    save_kiosk,
    shown_paths,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*WARN", "ignore:builtin type [sS]wig")


@pytest.mark.parametrize("forecast_error", [0, 0.5])
@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_the_three_ways_show_the_same_episodes(protocol, forecast_error):
    def observations(branching):
        inner = gym.wrappers.TimeLimit(gym.wrappers.NormalizeReward(Kiosk()), 5)
        env = AddLookahead(
            inner,
            2,
            protocol,
            branching=branching,
            streams=KIOSK_STREAMS,
            forecast_error=forecast_error,
        )
        env.action_space.seed(0)
        seen = [env.reset(seed=0)]
        for _ in range(25):
            seen.append(env.step(env.action_space.sample()))
            if any(seen[-1][2:4]):
                seen.append(env.reset())
        return seen

    copied, replayed, saved = map(observations, BRANCHINGS.values())
    assert data_equivalence(copied, replayed, exact=True)
    assert data_equivalence(copied, saved, exact=True)


def clinic():
    def arrivals(env):
        while True:
            yield env.clock.timeout(env.np_random.exponential())
            env.waiting += 1

    def start(env, _):
        env.waiting = 0
        env.clock = simpy.Environment()
        env.clock.process(arrivals(env))

    def serve(env, action):
        env.waiting = max(env.waiting - action, 0)
        env.clock.run(until=env.steps)
        return -env.waiting

    return Drawn(serve, start)


def lander():
    pytest.importorskip("Box2D")
    return gym.make("LunarLander-v3")


@pytest.mark.parametrize(
    ("make", "part"),
    [(clinic, r"Drawn\.clock"), pytest.param(lander, r"LunarLander\.\w", marks=pytest.mark.slow)],
)
def test_what_cannot_be_copied_is_named_and_works_by_replay(make, part):
    with pytest.raises(ValueError, match=f'cannot copy {part}.*branching="replay"'):
        AddLookahead(make())
    env = AddLookahead(make(), 2, "rolling", branching="replay", streams=())
    actions = [1, 0, 0, 1, 0]
    assert rewards_of(env, actions) == rewards_of(make(), actions)
    assert shown_paths(env.refresh()) == played_paths(make, 0, actions, 2)


@pytest.mark.slow
def test_atari_works_by_save_and_restore():
    import ale_py

    gym.register_envs(ale_py)
    bare, inner = (
        gym.make("ALE/Breakout-v5", obs_type="ram", repeat_action_probability=0.0) for _ in range(2)
    )
    pair = (lambda env: env.clone_state(include_rng=True), lambda env, to: env.restore_state(to))
    env = AddLookahead(inner, 1, "rolling", branching=pair)
    actions = [1, 2, 2, 3, 0]
    rewards_of(env, actions)
    assert shown_paths(env.refresh()) == played_paths(lambda: bare, 0, actions, 1)


def with_a_database():
    prices = sqlite3.connect(":memory:")
    return Drawn(
        lambda env, a: env.prices.execute("select ? * ?", (env.steps, a)).fetchone()[0],
        prices=prices,
    )


def test_a_part_that_is_only_read_is_named_and_may_be_shared():
    inner = with_a_database()
    with pytest.raises(ValueError, match=r"cannot copy Drawn\.prices, a Connection.*in shared"):
        AddLookahead(inner)
    env = AddLookahead(inner, 2, "rolling", shared=("prices",))
    assert rewards_of(env, [1, 0, 1]) == [1, 0, 3]
    inner.prices.close()


def test_a_part_that_cannot_be_copied_does_no_harm_if_no_step_uses_it():
    inner = Drawn(lambda _, action: action, viewer=(each for each in "frames"))
    assert rewards_of(AddLookahead(inner, 2, "rolling"), [1, 0]) == [1, 0]


def test_a_part_whose_class_a_step_asks_for_is_copied():
    inner = Drawn(lambda env, _: isinstance(env.data, bytearray), data=bytearray(2))
    assert AddLookahead(inner, 1, "rolling").reset(seed=0)[0]["rewards"].all()


class Forgetful(Drawn):
    def __getstate__(self):
        return vars(self) | {"steps": 0}


def with_a_class_s_state(first_step=0):
    """Action 1 pays for each time that it was played, but the count is not the instance's."""

    class Counting(Drawn):
        count = 0

    def start(*_):
        Counting.count = 0

    def count(env, action):
        Counting.count += action * (env.steps > first_step)
        return Counting.count * action

    return lambda: gym.wrappers.TimeLimit(Counting(count, start), 60)


def written(env, _, first_step=0):
    if env.steps > first_step:
        Path("steps.log").write_text("a step")
    return 0


def changes_in_place(kiosk, shelves):
    kiosk.shelves = shelves


@pytest.mark.parametrize(
    ("make", "arguments", "advice"),
    [
        (lambda: Drawn(lambda *_: secrets.randbelow(100)), {}, "cannot be controlled"),
        (lambda: Drawn(lambda *_: np.random.default_rng().random()), {}, "self.np_random"),
        (lambda: Drawn(lambda *_: secrets.randbits(9)), {"branching": "replay"}, "start afresh"),
        (lambda: Forgetful(lambda env, _: env.steps), {}, "state that a copy loses"),
        (with_a_class_s_state(), {}, "none in a module or a class"),
        (lambda: Drawn(lambda env, a: [0][a]), {}, "IndexError.*masks=True"),
        (lambda: Drawn(written), {}, "writes to steps.log"),
        (lambda: Drawn(written), {"branching": "replay"}, "writes to steps.log"),
        (Kiosk, {"branching": (lambda _: None, lambda *_: None)}, "save must return a copy"),
        (Kiosk, {"branching": (save_kiosk, changes_in_place)}, "restore must leave"),
        (Kiosk, {"shared": ("shelves",)}, "'shelves', which a step of Kiosk changes"),
        (Kiosk, {"shared": ("thief",)}, "'thief', a generator"),
        (Kiosk, {"shared": ("prize",)}, "'prize', which does not exist.*price"),
        (Kiosk, {"branching": "fork"}, "the choices are copy, replay"),
        (Kiosk, {"branching": (save_kiosk,)}, "a pair of functions"),
        (Kiosk, {"streams": 3}, "names of attributes"),
    ],
)
def test_what_would_show_a_false_future_is_refused_at_construction(make, arguments, advice, here):
    with pytest.raises(ValueError, match=advice):
        AddLookahead(make(), **arguments)
    assert not list(here.iterdir())


def test_a_fault_that_shows_only_on_a_branch_s_branch_is_refused_at_construction():
    """The copy of a copy has lost a step, and no single real step would tell."""

    class Fading(Drawn):
        age = 0

        def __getstate__(self):
            return vars(self) | {"age": self.age + (getattr(self, "steps", 0) > 0)}

    with pytest.raises(ValueError, match="would be false"):
        AddLookahead(Fading(lambda env, _: env.age > 1))


def test_a_late_write_to_a_file_is_refused_before_it_is_made(here):
    env = AddLookahead(Drawn(lambda env, a: written(env, a, first_step=60)), 1, "rolling")
    with pytest.raises(ValueError, match="put it outside AddLookahead"):
        rewards_of(env, [0] * 61)
    assert not list(here.iterdir())
    Path("own.txt").write_text("the user's own code may still write")


def test_randomness_that_starts_late_is_refused_at_its_step():
    env = AddLookahead(Drawn(lambda env, _: secrets.randbits(40) * (env.steps > 99)), 1, "rolling")
    with pytest.raises(ValueError, match="at step 100, the reward"):
        rewards_of(env, [0] * 100)


def test_check_lookahead_finds_a_late_fault_on_a_branch_that_a_policy_never_plays():
    make = with_a_class_s_state(first_step=50)
    assert rewards_of(AddLookahead(make(), 2, "rolling"), [0] * 60) == [0] * 60
    with pytest.raises(ValueError, match=r"step 5\d"):
        check_lookahead(make, episodes=1)


@pytest.mark.parametrize("branching", BRANCHINGS)
def test_check_lookahead_passes_a_sound_environment(branching):
    made = []

    def make():
        made.append(gym.wrappers.TimeLimit(Kiosk(), 6))
        return made[-1]

    check_lookahead(make, episodes=2, branching=BRANCHINGS[branching])
    assert len(made) > 1


def test_check_lookahead_needs_new_instances():
    kiosk = gym.wrappers.TimeLimit(Kiosk(), 3)
    with pytest.raises(ValueError, match="must be a function"):
        check_lookahead(kiosk)
    with pytest.raises(ValueError, match="gave one twice"):
        check_lookahead(lambda: kiosk, episodes=1)


class Dated(Kiosk):
    def reset(self, *, seed=None, options=None):
        self.price = options["price"]
        return super().reset(seed=seed)


@pytest.mark.parametrize("branching", BRANCHINGS)
def test_a_reset_may_need_options(branching):
    env = AddLookahead(Dated(), 2, "rolling", branching=BRANCHINGS[branching], streams=())
    with pytest.raises(TypeError, match="not subscriptable"):
        env.reset(seed=0)
    for price in (5, 7):
        obs, _ = env.reset(seed=0, options={"price": price})
        assert shown_paths(obs) == played_paths(lambda price=price: Kiosk(price), 0, [], 2)


def test_check_lookahead_asks_for_the_options_that_a_reset_needs():
    def make():
        return gym.wrappers.TimeLimit(Dated(), 3)

    with pytest.raises(ValueError, match="pass options="):
        check_lookahead(make)
    check_lookahead(make, episodes=1, options={"price": 2})


@pytest.mark.parametrize("branching", BRANCHINGS)
def test_construction_neither_resets_nor_steps_the_environment(branching):
    kiosk = Kiosk()
    AddLookahead(kiosk, branching=BRANCHINGS[branching])
    assert not hasattr(kiosk, "shelves")


def test_a_wrapper_is_not_judged_by_its_name():
    class StepRecorder(gym.RewardWrapper):
        def reward(self, reward):
            return 2 * reward

    assert rewards_of(AddLookahead(StepRecorder(gym.make("CartPole-v1")), 2, "rolling"), [0]) == [2]
