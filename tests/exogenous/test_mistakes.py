"""A user's mistakes get clear errors when the environment is made, or else where they happen."""

import dataclasses
import functools
import random
import tracemalloc

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.spaces import Box, Dict, Discrete

from lookahead_gym import toolkit
from lookahead_gym.model.exogenous.checked import CheckedMDP
from lookahead_gym.model.exogenous.trial import try_out
from lookahead_gym.problems.exogenous.box_packing import BoxPacking
from lookahead_gym.problems.exogenous.caching import Caching
from lookahead_gym.problems.exogenous.linear_quadratic import LinearQuadratic
from lookahead_gym.problems.exogenous.tetris import Tetris
from tests.support.exogenous import SMALL, Shop, Storage, custom, small


def variant(base=Storage, **members):
    return type("Mine", (base,), members)()


def stepping(change, base=Storage):
    """A problem whose step gives ``change(self, s, a, w, after, paid, done)``."""
    return variant(
        base, step=lambda self, s, a, w: change(self, s, a, w, *base.step(self, s, a, w))
    )


def in_place(self, states, actions, inputs):
    states += actions
    return states.clip(0, 10), inputs, np.zeros(len(states), bool)


def keeps_prices(self, rng, steps):
    self.prices = rng.lognormal(size=steps)
    return self.prices


def counts_steps(self, s, a, w, after, paid, done):
    self.t = getattr(self, "t", 0) + 1
    return after, paid * self.t, done


def keeps_level(self, rng):
    self.level = rng.integers(1, 3)
    return [self.level]


class Timed(Storage):
    """The state is the cash, the time and the level. What is left at the end is sold."""

    state_space = Box(0, np.inf, (3,), np.float64)
    episode_length = 168

    def initial_state(self, rng):
        return [1e7, 0, 0]

    def time_of(self, states):
        return states[:, 1]

    def step(self, states, actions, inputs):
        after = states + np.array([0, 1, 0.5])
        is_last = self.time_of(states) == self.episode_length - 1
        return after, is_last * after[:, 2], np.zeros(len(states), bool)


def rarely(draw):
    return lambda self, s, a, w, after, paid, done: (after, paid - (draw(self) < 1e-9), done)


def with_generator(mdp):
    mdp.rng = np.random.default_rng(0)
    return mdp


MISTAKES = {
    r"rewards from Mine.step must have the shape \[11\], and not \[11, 11\]": stepping(
        lambda self, s, a, w, after, paid, done: (after, -w * (after - s), done)
    ),
    r"states from Mine.step must have the shape \[11, 1\], to fit state_space": stepping(
        lambda self, s, a, w, after, paid, done: (after[:, 0], paid, done)
    ),
    r"terminated flags from Mine.step must have the shape \[11\], and not \[\]": stepping(
        lambda self, s, a, w, after, paid, done: (after, paid, False)
    ),
    "terminated flags from Mine.step, and it must be true or false": stepping(
        lambda self, s, a, w, after, paid, done: (after, done, paid)
    ),
    "must return three arrays": stepping(lambda self, s, a, w, *result: (*result, {})),
    "states from Mine.step, outside state_space": stepping(
        lambda self, s, a, w, after, paid, done: (np.maximum(s + a, 0), paid, done)
    ),
    r"is 0.5 at .* outside state_space, which is Discrete\(4\) and holds only whole": stepping(
        lambda self, s, a, w, after, paid, done: (after * 0 + 0.5, paid, done), Shop
    ),
    "NaN at .* in the rewards": stepping(
        lambda self, s, a, w, after, paid, done: (after, np.where(s[:, 0] > 9, np.nan, paid), done)
    ),
    "-inf at .* must be finite": stepping(
        lambda self, s, a, w, after, paid, done: (after, paid - np.inf, done)
    ),
    "Mine.step changed its argument states": variant(step=in_place),
    "Mine.step draws random numbers from np.random": stepping(
        rarely(lambda self: np.random.rand())  # noqa: NPY002
    ),
    "Mine.step draws random numbers from random": stepping(rarely(lambda self: random.random())),
    "Mine.step draws random numbers from self.rng": with_generator(
        stepping(rarely(lambda self: self.rng.random()))
    ),
    "Mine.step gave two results for the same arguments, so it draws": stepping(
        lambda self, s, a, w, after, paid, done: (after, np.random.default_rng().normal(paid), done)
    ),
    "keeps a state of its own": stepping(counts_steps),
    "Mine.step gave a row another result": stepping(
        lambda self, s, a, w, after, paid, done: (after, paid - after.sum(), done)
    ),
    "depends on the other rows": stepping(
        lambda self, s, a, w, after, paid, done: (after, paid, done | (after >= 10).any())
    ),
    "Mine.step depends on something that initial_state or draw_inputs stores": variant(
        draw_inputs=keeps_prices,
        step=lambda self, s, a, w: Storage.step(self, s, a, w - self.prices.mean()),
    ),
    "Mine.draw_inputs depends on something that initial_state stores": variant(
        initial_state=keeps_level,
        draw_inputs=lambda self, rng, steps: self.level * rng.random(steps),
    ),
    "Mine.initial_state depends on something that draw_inputs stores": variant(
        prices=np.ones(1),
        draw_inputs=keeps_prices,
        initial_state=lambda self, rng: self.prices[:1].clip(0, 10),
    ),
    "an index of 0": variant(Timed, time_of=lambda self, states: states[0, 1]),
    "without an axis": stepping(  # beside a column of 1e7
        lambda self, s, a, w, after, *rest: (after + np.array([0, 0, w.mean()]), *rest), Timed
    ),
    "a use of the number of rows": stepping(
        lambda self, s, a, w, after, paid, done: (after, paid / len(s), done)
    ),
    "another result among other rows": stepping(
        lambda self, s, a, w, after, paid, done: (after, 1e-9 * (paid - after.sum()), done)
    ),
    r"return the DataFrame's .to_numpy\(float\)": variant(
        input_space=Box(0, 1, (2,)),
        draw_inputs=lambda self, rng, steps: pd.DataFrame({"p": rng.random(steps), "peak": True}),
    ),
    r"initial_state's result must have the shape \[1\]": variant(initial_state=lambda *_: 0.0),
    "None was returned": variant(initial_state=lambda *_: None),
    r"draw_inputs\(rng, 12\) must have the shape \[12\]": variant(
        draw_inputs=lambda self, rng, steps: rng.random(10)
    ),
    "outside input_space": variant(draw_inputs=lambda self, rng, steps: rng.normal(size=steps)),
    "draw_inputs draws random numbers from np.random": variant(
        draw_inputs=lambda self, rng, steps: np.random.rand(steps)  # noqa: NPY002
    ),
    "initial_state gave two results for one seed": variant(
        initial_state=lambda self, rng: np.random.default_rng().random(1)
    ),
    r"features must have the shape \[N, F\]": variant(features=lambda self, s: s[:, 0]),
    "Mine.features gave a row another result": variant(features=lambda self, s: s - s.mean()),
    r"heuristic_values must have the shape \[11\]": variant(heuristic_values=lambda self, s: s),
    r"action_masks must have the shape \[11, 3\]": variant(
        Shop, action_masks=lambda self, s, w: np.ones(3, bool)
    ),
    "action_masks is for Discrete actions": variant(action_masks=lambda self, s, w: s > 0),
    "Mine.features hides the optional method": variant(features=np.ones(3)),
    "state_space must be one Box": variant(state_space=Dict(level=Discrete(3))),
    r"use Discrete\(3\), and add -1": variant(action_space=Discrete(3, start=-1)),
    "episode_length must be a whole number": variant(episode_length=np.inf),
    r"pass mdp=Storage\(...\)": Storage,
}


@pytest.mark.parametrize("cause", MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_named_when_the_environment_is_made(cause):
    with pytest.raises(ValueError, match=cause):
        custom(MISTAKES[cause])


@pytest.mark.parametrize("name", SMALL)
def test_the_built_in_problems_pass_the_trial_that_they_are_spared(name):
    calls = []
    mdp = gym.make(f"Lookahead/{name}-v0").unwrapped.mdp
    step = mdp.step
    mdp.step = lambda *arguments: calls.append(1) or step(*arguments)
    try_out(CheckedMDP(mdp))
    assert len(calls) > 100


def test_an_error_of_the_problem_s_own_is_passed_on_with_the_shapes_that_it_was_given():
    with pytest.raises(ValueError, match=r"(?s)ambiguous.*11 rows at once.* \[11, 1\], \[11\]\."):
        custom(variant(step=lambda self, s, a, w: min(s + a, 10)))
    with pytest.raises(ValueError, match=r"Mine\.draw_inputs, for an episode_length of 12"):
        custom(variant(draw_inputs=lambda self, rng, steps: rng.integers(10 - steps)))
    with pytest.raises(AttributeError, match="prices"):
        custom(variant(episode_length=property(lambda self: len(self.prices))))


@pytest.mark.parametrize("seed", range(5))
def test_a_network_in_single_precision_passes_the_trial(seed):
    first, second = np.random.default_rng(seed).normal(size=(2, 64, 64)).astype(np.float32)

    def features(self, states):
        return np.maximum(np.tanh(states.astype(np.float32) * first[0] + first[1]) @ second, 0)

    values = {"heuristic_values": lambda self, states: features(self, states) @ first[2]}
    assert custom(variant(features=features, **values)).reset(seed=0)[0]["features"].shape == (64,)


def test_a_difference_of_large_sums_in_single_precision_passes_the_trial():
    prices = np.linspace(50, 150, 20, dtype=np.float32)

    def step(self, states, actions, inputs):
        after = states * inputs
        return after, after @ prices - states @ prices, np.zeros(len(states), bool)

    mdp = variant(
        state_space=Box(0, np.inf, (20,)),
        input_space=Box(0, np.inf, (20,)),
        initial_state=lambda self, rng: rng.uniform(100, 1000, 20),
        draw_inputs=lambda self, rng, steps: rng.lognormal(0, 0.001, (steps, 20)),
        step=step,
    )
    assert custom(mdp).reset(seed=0)[0]["inputs"].shape == (3, 20)


def test_the_argument_episode_length_is_the_one_that_step_reads():
    mdp = Timed()
    env = custom(mdp, episode_length=3)
    env.reset(seed=0)
    assert [env.step([0])[1] for _ in range(3)] == [0, 0, 1.5]
    assert mdp.episode_length == 168
    with pytest.raises(ValueError, match="which is a property"):
        custom(variant(episode_length=property(lambda self: 5)), episode_length=3)


def test_episode_length_reaches_a_cached_property_and_a_bound_method():
    def step(self, states, actions, inputs):
        return states, inputs * 0 + self.cached, np.zeros(len(states), bool)

    mdp = variant(cached=functools.cached_property(lambda self: self.episode_length), inner=step)
    mdp.step = mdp.inner
    for length in (None, 3):
        env = custom(mdp, episode_length=length)
        env.reset(seed=0)
        assert env.step([0])[1] == (length or 12)


@pytest.mark.parametrize(
    ("base", "name", "value"),
    [
        (Tetris, "pieces", "IO"),
        (BoxPacking, "size", (4, 4, 4)),
        (Caching, "exponent", 3),
        (LinearQuadratic, "R", [[10]]),
    ],
)
def test_a_setting_that_a_built_in_problem_would_ignore_is_refused(base, name, value):
    with pytest.raises(ValueError, match=f"pass {name}= to gym.make"):
        setattr(base(), name, value)
    with pytest.raises(ValueError, match=f"pass {name}= to gym.make"):
        variant(base, **{name: value})
    for declared in ({"episode_length": 7}, {"input_space": Discrete(2)}):
        with pytest.raises(ValueError, match="is set before super"):
            variant(base, **declared)

    class Early(base):
        def __init__(self):
            self.episode_length = 7
            super().__init__()

    with pytest.raises(ValueError, match="is set before super"):
        Early()

    class Advised(base):
        def __init__(self):
            super().__init__(**{name: value})
            self.episode_length = 7

    assert np.array_equal(getattr(Advised(), name), value)
    assert CheckedMDP(Advised()).episode_length == 7


def test_a_built_in_s_matrix_is_read_only_and_a_dataclass_may_pass_on_its_fields():
    with pytest.raises(ValueError, match="read-only"):
        LinearQuadratic().Q *= 100

    @dataclasses.dataclass
    class Small(Caching):
        slots: int = 4

        def __post_init__(self):
            super().__init__(slots=self.slots)

    assert custom(Small(slots=2), protocol="rolling").action_space == Discrete(2)


def test_a_misspelt_optional_method_gets_a_warning():
    with pytest.warns(UserWarning, match="heuristic_value is never called"):
        custom(variant(heuristic_value=lambda self, states: states[:, 0]))


def test_a_mistake_that_the_trial_misses_is_an_error_when_it_happens_and_the_step_is_not_taken():
    env = custom(stepping(lambda self, s, a, w, after, *rest: (after - 9 * (s == 7.25), *rest)))
    obs, _ = env.reset(seed=0, options={"state": [7.25]})
    for attempt in (lambda: env.step([0]), lambda: toolkit.branches(env, obs).step([[0]])):
        with pytest.raises(ValueError, match=r"-1\.75 at .* outside state_space"):
            attempt()
    env.unwrapped.mdp.step = Storage().step
    assert env.step([1])[1] == -obs["inputs"][0]


def test_a_reused_buffer_a_rounding_error_and_a_late_write_do_no_harm():
    buffer = np.zeros((100, 1))

    def step(self, states, actions, inputs):
        after = buffer[: len(states)]
        after[:] = np.clip(states + actions, -1e-15, 10)
        states[states == 7.25] = 0
        return after, inputs, np.zeros(len(states), bool)

    env = custom(variant(step=step))
    now = toolkit.branches(env, env.reset(seed=0, options={"state": [7.25]})[0])
    up, down = now.step([[1]]), now.step([[-1]])
    assert [each.observations.item() for each in (now, up, down)] == [7.25, 8.25, 6.25]
    env.reset(options={"state": [0.5]})
    assert env.step([-1])[0]["observation"] == 0


@pytest.mark.parametrize(
    "make",
    [
        lambda: custom(Storage(), episode_length=10**10),
        lambda: custom(Storage(), 1000, episode_length=10**6, forecast_error=0.1),
        lambda: custom(variant(input_space=Box(0, 1, (2000,))), 10_000),
        lambda: gym.make_vec("Lookahead/Custom-v0", 10**6, mdp=Storage(), episode_length=1000),
        lambda: gym.make_vec("Lookahead/Tetris-v0", 10**8),
        lambda: small("Tetris", height=10**9),
        lambda: small("BoxPacking", size=(10**4, 10**4, 10)),
    ],
)
def test_a_size_is_refused_before_it_is_allocated(make):
    custom(Storage())
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="too large"):
            make()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
