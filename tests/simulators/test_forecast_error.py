"""A forecast of a step is drawn anew with a given probability, and the real episode stays."""

import functools
import random
from types import SimpleNamespace

import numpy as np
import pytest

from lookahead_gym.agents import TreeSearch
from lookahead_gym.wrappers import AddLookahead
from tests.support.playing import stderr
from tests.support.simulators import KIOSK_STREAMS, Drawn, Kiosk, rewards_of

STEPS = 600


@pytest.mark.parametrize(
    ("error", "wrong"), [(0.3, [0.3, 1 - 0.7**2]), ([0, 0.6], [0, 0.6]), (1, [1, 1])]
)
@pytest.mark.parametrize("source", ["np_random", "random"])
def test_a_step_is_shown_wrongly_as_often_as_asked(error, wrong, source):
    inner = Drawn(lambda env, _: (random if source == "random" else env.np_random).random())
    env = AddLookahead(inner, 2, "rolling", forecast_error=error)
    obs, _ = env.reset(seed=0)
    shown, paid = [], []
    for _ in range(STEPS):
        shown.append(obs["rewards"][:, 0, 0])
        obs, reward, *_ = env.step(0)
        paid.append(reward)
    near, far = np.transpose(shown)
    is_wrong = near[1:] != paid[1:], far[:-1] != paid[1:]
    for found, chance in zip(is_wrong, wrong, strict=True):
        assert found.mean() == pytest.approx(chance, abs=4 * (chance * (1 - chance) / STEPS) ** 0.5)
    assert (is_wrong[0] <= is_wrong[1]).all()  # a forecast that is right stays right
    assert paid == rewards_of(AddLookahead(inner, 0, "rolling"), [0] * STEPS)


@pytest.mark.parametrize(("protocol", "error"), [("rolling", 0), ("rolling", 1), ("batched", 0.5)])
def test_the_control_has_a_simulator_and_no_foresight(protocol, error):
    """Action 0 pays 1/4. Action 1 pays 1 on heads, and a search bets if it is shown heads."""
    bet = Drawn(lambda env, bets: env.np_random.integers(2) if bets else 0.25)
    env = AddLookahead(bet, 1, protocol, forecast_error=error)
    agent = TreeSearch(env, seed=0)
    obs, _ = env.reset(seed=0)
    paid = []
    while len(paid) < STEPS:
        is_a_request = not obs["remaining"]
        obs, reward, *_ = env.step(agent.act(obs))
        if not is_a_request:
            paid.append(reward)
    expected = (0.25 + (1 - error) + error / 2) / 2
    assert np.mean(paid) == pytest.approx(expected, abs=4 * stderr(paid))


def test_a_generator_that_cannot_be_redrawn_is_refused_with_the_streams_to_pass():
    with pytest.raises(ValueError, match=r"pass streams=\('np_random', 'supplier'"):
        AddLookahead(Kiosk(), forecast_error=1)
    env = AddLookahead(Kiosk(), 1, "rolling", streams=KIOSK_STREAMS, forecast_error=1)
    assert env.reset(seed=0)[0]["remaining"] == 1


def bought_late(env):
    if env.steps == 61:
        env.storms = np.random.default_rng(0)
    return env.storms


@pytest.mark.parametrize(
    ("late", "name"), [(bought_late, "storms"), (lambda env: env.people[299].rng, "people.299.rng")]
)
def test_a_generator_that_is_first_drawn_from_late_is_refused_at_its_step(late, name):
    inner = Drawn(
        lambda env, _: (late(env) if env.steps > 60 else env.np_random).random(),
        people=[SimpleNamespace(rng=random.Random(k)) for k in range(300 * ("people" in name))],
    )
    with pytest.raises(ValueError, match=f"cannot redraw {name}"):
        rewards_of(AddLookahead(inner, 1, "rolling", forecast_error=1), [0] * 62)


def test_streams_may_name_a_generator_that_a_step_will_create():
    inner = Drawn(lambda env, _: (bought_late(env) or env.np_random).random(), storms=None)
    env = AddLookahead(inner, 1, "rolling", streams=("np_random", "storms"), forecast_error=1)
    rewards_of(env, [0] * 61)
    assert env.refresh()["rewards"][0, 0, 0] != env.step(0)[1]


def test_a_generator_inside_a_function_goes_by_that_function_s_name():
    inner = Drawn(lambda env, _: env.demand(), demand=functools.partial(random.Random(0).random))
    with pytest.raises(ValueError, match=r"pass streams=\('np_random', 'demand'\)"):
        AddLookahead(inner, forecast_error=1)
    env = AddLookahead(inner, 1, "rolling", streams=("np_random", "demand"), forecast_error=[0])
    assert rewards_of(env, [0, 0]) == rewards_of(env, [1, 1]) != rewards_of(env, [0, 0], seed=1)


def test_noise_that_is_all_drawn_at_reset_gets_a_warning():
    def draw_prices(env, _):
        env.prices = env.np_random.random(100)

    with pytest.warns(UserWarning, match="forecast_error may change nothing"):
        AddLookahead(Drawn(lambda env, _: env.prices[env.steps], draw_prices), forecast_error=1)
