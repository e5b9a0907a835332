"""Change everything that a policy should not yet know, and its actions stay the same."""

import numpy as np
import pytest

from lookahead_gym import toolkit
from lookahead_gym.agents import MPC, ModelLearner, ScenarioMPC
from tests.support.playing import DEMAND, episode, make

REPLAY = {"replay": True, "protocol": "rolling", "observe_inputs": True}


def actions(kind, **settings):
    env = make("System", **REPLAY, **settings)
    agent, (obs, _), taken = kind(env), env.reset(seed=0, options={"day": 0}), []
    for _ in range(5):
        taken.append((int(agent.act(obs)), obs["inputs"].tolist(), obs["rewards"].tolist()))
        obs = env.step(taken[-1][0])[0]
    return taken


@pytest.mark.parametrize("kind", [ScenarioMPC, MPC, ModelLearner])
@pytest.mark.parametrize("leads", [None, 1, 2])
@pytest.mark.parametrize("now", [0, 2])
def test_no_action_or_window_depends_on_what_was_not_yet_known(kind, leads, now):
    rng, history = np.random.default_rng(0), DEMAND.copy()
    forecasts = rng.integers(0, 4, (30, 5, leads)) if leads else None
    settings = {"history": history, "forecasts": forecasts, "lookahead": 4 if leads else 2}
    before = actions(kind, **settings)
    history[24, now + (0 if leads else 2) :] = history[25:] = 9
    if leads:
        forecasts[24, now + 1 :] = forecasts[25:] = 7
    after = actions(kind, **settings)
    assert before[: now + 1] == after[: now + 1]
    assert before != after


def test_the_spaces_say_nothing_of_the_held_out_episodes():
    wild = np.vstack([DEMAND[:24] % 2, 50 * DEMAND[24:]])
    calm, other = (make("System", history=each, **REPLAY) for each in (DEMAND % 2, wild))
    assert calm.observation_space == other.observation_space
    assert toolkit.Layout.read(calm) == toolkit.Layout.read(other)
    assert all(other.observation_space.contains(step[0]) for step in episode(other, MPC(other)))


def test_with_one_held_out_episode_a_wrong_forecast_is_a_fitted_one_s():
    history = np.arange(30.0).reshape(6, 5)
    env = make("System", history=history, lookahead=5, forecast_error=1, **REPLAY)
    shown = np.array([env.reset(seed=seed)[0]["inputs"] for seed in range(20)])
    assert all(set(shown[:, h]) <= set(history[:5, h]) for h in range(5))
