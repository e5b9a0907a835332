"""The four rules for the random numbers that an environment gets from `AddLookahead`."""

import random

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

from lookahead_gym.wrappers import AddLookahead
from tests.support.simulators import (
    BRANCHINGS,
    Drawn,
    Kiosk,
    played_paths,
    rewards_of,
    shown_paths,
)

# ruff: noqa: NPY002

DRAWS = {
    "np_random": lambda env, count: env.np_random.random(count)[-1],
    "legacy": lambda env, count: env.legacy.rand(count)[-1],
    "plain": lambda env, count: [env.plain.random() for _ in range(count)][-1],
    "noise.np_random": lambda env, count: [env.noise.sample()[0] for _ in range(count)][-1],
    "NumPy's global": lambda env, count: np.random.rand(count)[-1],
    "Python's global": lambda env, count: [random.random() for _ in range(count)][-1],
}


def uniform(env, _):
    return env.np_random.random()


def later_episodes(env, seed, count=4):
    """The first reward of each of a seed's first episodes."""
    return [rewards_of(env, [0], None if k else seed)[0] for k in range(count)]


@pytest.mark.slow
@pytest.mark.parametrize("source", DRAWS)
def test_later_draws_are_independent_of_all_that_was_shown_and_common_to_all_actions(source):
    """Action 1 draws twice, so on one stream it would show action 0's next draw."""
    inner = Drawn(
        lambda env, a: DRAWS[source](env, 1 + a),
        legacy=np.random.RandomState(0),
        plain=random.Random(0),
        noise=spaces.Box(0, 1, seed=0),
    )
    env = AddLookahead(inner, 1, "rolling", streams=() if "global" in source else (source,))
    before = random.getstate(), np.random.get_state()[1].tolist()
    shown = np.array(
        [
            env.reset(seed=0)[0]["rewards"][0, 0],
            *(env.step(0)[0]["rewards"][0, 0] for _ in range(400)),
        ]
    )
    assert np.abs(np.corrcoef(shown[:-1].T, shown[1:].T)[:2, 2:]).max() < 4 / 400**0.5
    assert rewards_of(env, [1, 1, 0])[2] == shown[2, 0] != rewards_of(env, [1, 1, 0], seed=1)[2]
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before


@pytest.mark.parametrize("draw", [np.random.rand, random.random, scipy.stats.norm(0, 1).rvs])
def test_a_global_generator_that_is_first_drawn_from_late_has_streams(draw):
    def make(lookahead):
        inner = Drawn(lambda env, _: env.late() if env.steps > 60 else 0, late=draw)
        return AddLookahead(inner, lookahead, "rolling")

    paid = rewards_of(make(2), [0] * 70)
    assert len(set(paid[60:])) == 10
    assert paid == rewards_of(make(0), [0] * 70)


def test_a_generator_that_streams_does_not_name_keeps_its_order_whenever_it_is_drawn_from():
    def shuffle(env, seed):
        env.deck = np.random.default_rng(seed)

    dealer = Drawn(lambda env, takes: env.deck.random() if takes else 0, shuffle)
    paid = rewards_of(AddLookahead(dealer, 2, "rolling"), [0, 1, 0, 0, 1, 1], seed=5)
    assert [each for each in paid if each] == np.random.default_rng(5).random(3).tolist()


@pytest.mark.parametrize("branching", BRANCHINGS)
@settings(max_examples=15)
@given(
    seed=st.integers(0, 2**31),
    actions=st.lists(st.integers(0, 2), max_size=8),
    protocol=st.sampled_from(["batched", "rolling"]),
)
def test_with_no_streams_each_branch_is_what_a_new_bare_environment_does(
    branching, seed, actions, protocol
):
    def bare():
        return gym.wrappers.TimeLimit(Kiosk(), 9)

    env = AddLookahead(bare(), 2, protocol, branching=BRANCHINGS[branching], streams=())
    obs, _ = env.reset(seed=seed)
    for steps, action in enumerate(actions):
        if not obs["remaining"]:
            obs = env.step((0, 2))[0]
        assert shown_paths(obs) == played_paths(bare, seed, actions[:steps], obs["remaining"])
        obs, _, terminated, truncated, _ = env.step(
            action if protocol == "rolling" else (action, 0)
        )
        if terminated or truncated:
            break


def test_with_no_streams_later_episodes_are_the_bare_ones_too():
    env = AddLookahead(Drawn(uniform), 2, "rolling", streams=())
    assert later_episodes(env, 7) == np.random.default_rng(7).random(4).tolist()


@pytest.mark.parametrize("branching", ["copy", "replay"])
def test_a_generator_of_pytorch_is_state_or_a_stream_like_any_other(branching):
    torch = pytest.importorskip("torch")

    def start(env, seed):
        env.rng = torch.Generator().manual_seed(seed)

    def make():
        return Drawn(lambda env, a: torch.rand(1 + a, generator=env.rng)[-1], start)

    obs, _ = AddLookahead(make(), 2, "rolling", branching=branching).reset(seed=3)
    assert shown_paths(obs) == played_paths(make, 3, [], 2)
    with pytest.raises(ValueError, match="cannot redraw rng"):
        AddLookahead(make(), branching=branching, forecast_error=1)
    env = AddLookahead(make(), 2, "rolling", branching=branching, streams=("rng",))
    assert rewards_of(env, [0, 0])[1] == rewards_of(env, [1, 0])[1]


def slips_late(env, action):
    """As a slippery floor is often written, and later than the trial goes."""
    return env.action_space.sample() if env.steps > 60 else action


@pytest.mark.parametrize("owner", ["instance", "class"])
def test_a_space_that_is_first_sampled_late_is_state(owner):
    def make():
        kind = type("Slippery", (Drawn,), {"action_space": spaces.Discrete(2, seed=0)})
        own = {"action_space": spaces.Discrete(2, seed=0)} if owner == "instance" else {}
        return kind(slips_late, **own)

    paid = rewards_of(AddLookahead(make(), 2, "rolling"), [0] * 100)
    assert set(paid[60:]) == {0, 1}
    assert paid == rewards_of(make(), [0] * 100)


def test_seeding_the_inner_action_space_leaves_the_sample_path_as_it_is():
    plain, seeded = (AddLookahead(gym.make("Blackjack-v1"), 1, "rolling") for _ in range(2))
    seeded.unwrapped.action_space.seed(0)
    for seed in range(20):
        assert rewards_of(seeded, [0], seed) == rewards_of(plain, [0], seed)


def test_generators_that_other_code_draws_from_are_not_rewound():
    scripts = np.random.default_rng(1)
    inner = Drawn(uniform, unused=scripts, action_space=spaces.Discrete(4, seed=2))
    env = AddLookahead(inner, 1, "rolling")
    env.reset(seed=0)
    drawn = []
    for _ in range(10):
        drawn.append((scripts.random(), inner.action_space.sample()))
        env.step(0)
    alone, space = np.random.default_rng(1), spaces.Discrete(4, seed=2)
    assert drawn == [(alone.random(), space.sample()) for _ in range(10)]


def made_in_reset(env, seed):
    env.rng = np.random.default_rng(seed)


def spawned_in_reset(env, _):
    (env.rng,) = env.np_random.spawn(1)


def key_in_state(env, seed):
    env.key = seed or 0


@pytest.mark.parametrize(
    "make",
    [
        lambda: Drawn(lambda env, _: env.rng.random(), made_in_reset),
        lambda: Drawn(lambda env, _: env.rng.random(), spawned_in_reset),
        lambda: Drawn(lambda env, _: random.Random(env.key).random(), key_in_state),
    ],
)
def test_a_seed_decides_all_of_its_episodes_and_no_two_are_the_same(make):
    first, again, other = (later_episodes(AddLookahead(make(), 1, "rolling"), s) for s in (1, 1, 2))
    assert first == again
    assert first[0] == rewards_of(make(), [0], seed=1)[0]
    assert len({*first, *other}) == 8


@pytest.mark.parametrize("streams", [("np_random",), ()])
def test_the_option_episode_picks_one_episode_whatever_came_before(streams):
    env = AddLookahead(Kiosk(), 2, "rolling", streams=streams)
    picked = [env.reset(seed=4, options={"episode": n})[0] for n in (2, 5, 2)]
    assert data_equivalence(picked[0], picked[2])
    assert not data_equivalence(picked[0], picked[1])


def test_the_option_episode_picks_the_same_episode_as_counting_to_it():
    env = AddLookahead(gym.make("Blackjack-v1"), 2, "rolling")
    *_, third = env.reset(seed=4)[0], env.reset()[0], env.reset()[0]
    assert data_equivalence(env.reset(seed=4, options={"episode": 2})[0], third)


@pytest.mark.parametrize("source", ["np_random", "NumPy's global", "Python's global"])
def test_two_environments_that_were_never_seeded_play_different_episodes(source):
    pair = [AddLookahead(Drawn(lambda env, _: DRAWS[source](env, 1)), 1, "rolling") for _ in "ab"]
    assert len({each for env in pair for each in later_episodes(env, None)}) == 8


@pytest.mark.parametrize("module", [np.random, random])
def test_a_script_s_global_seed_decides_an_environment_that_was_never_seeded(module):
    def played(seed):
        module.seed(seed)
        return later_episodes(AddLookahead(Drawn(lambda *_: module.random()), 1, "rolling"), None)

    assert played(0) == played(0) != played(1)


def test_a_name_in_streams_that_is_no_generator_is_refused_with_those_that_are():
    with pytest.raises(ValueError, match=r"'suplier', which does not exist.*supplier, thief"):
        AddLookahead(Kiosk(), streams=("suplier",))
    with pytest.raises(ValueError, match="'price', which is a float"):
        AddLookahead(Kiosk(), streams=("price",))


@pytest.mark.parametrize("branching", ["copy", "replay"])
@pytest.mark.parametrize(
    ("seed", "squares"),
    [(1, [0, 8, 0, 0, 0, 1, 1, 9, 17, 25, 33, 34]), (3, [0, 0, 0, 0, 0, 8, 16, 17, 25, 33, 41])],
)
def test_a_seeded_episode_is_the_one_that_release_0_4_played(branching, seed, squares):
    env = AddLookahead(gym.make("FrozenLake8x8-v1"), 2, "rolling", branching=branching)
    env.reset(seed=seed)
    assert [env.step(2)[0]["observation"] for _ in squares] == squares
