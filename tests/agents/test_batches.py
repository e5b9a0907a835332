"""Many copies at once give what one at a time does."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from lookahead_gym import agents
from lookahead_gym.bench.playing.regret import is_metered
from lookahead_gym.bench.playing.run_log import Recorder, RunLog
from lookahead_gym.bench.playing.table_recipe import TableRecipe
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.bench.studies import runs
from lookahead_gym.envs.config import config_of
from tests.support.playing import make

OTHERS = (
    "Agent",
    "FittedSearch",
    "Heuristic",
    "SB3Agent",
    "SamplingMPC",
    "ScenarioMPC",
    "TreeSearch",
)
TABULAR = [name for name in agents.__all__ if name not in OTHERS]


@pytest.mark.slow
@pytest.mark.parametrize("name", TABULAR)
def test_a_batch_of_observations_gets_each_one_s_action(name):
    kind = getattr(agents, name)
    settings = {
        "protocol": kind.protocol,
        "rows": 3,
        "columns": 3,
        "forecast_error": 0.2 * (name == "HedgedMPC"),
    }
    if name == "MVP":
        settings["reveals"] = "rewards"
    if name == "OptimalRolling":  # which lists every window
        settings |= {"rows": 2, "columns": 2, "lookahead": 2}
    agent = kind(make("Routing", **settings)).learn(make("Routing", **settings), 5)
    alone = copy.deepcopy(agent) if name == "BeamSearch" else agent  # which breaks ties at random
    envs = gym.make_vec("Lookahead/Routing-v0", 24, **settings)
    obs, _ = envs.reset(seed=0)
    for _ in range(20):
        actions, _ = agent.predict(obs)
        singly = [alone.predict({key: part[i] for key, part in obs.items()})[0] for i in range(24)]
        np.testing.assert_array_equal(actions, singly)
        obs = envs.step(actions)[0]


def test_a_subclass_s_own_act_is_used_for_a_batch():
    class Stubborn(agents.MPC):
        def act(self, obs):
            return 1

    obs, _ = gym.make_vec("Lookahead/Tree-v0", 5, protocol="rolling").reset(seed=0)
    assert Stubborn(make("Tree", protocol="rolling")).predict(obs)[0].tolist() == [1] * 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind", "settings"),
    [
        ("Garnet", agents.FixedBatching, {"feedback": "full"}),
        ("Garnet", agents.OptimalABP, {"lookahead_cost": 0.12}),
        ("Prophet", agents.Rollout, {"protocol": "rolling"}),
        ("System", agents.OptimalABP, {"replay": True, "forecast_error": 0.3}),
        (
            "System",
            agents.ScenarioMPC,
            {"replay": True, "protocol": "rolling", "observe_inputs": True},
        ),
    ],
)
def test_playing_together_fills_the_same_log_to_the_bit(name, kind, settings):
    env = make(name, **settings)
    agent, config = kind(env), config_of(env)
    metered = is_metered(config)
    together, alone = RunLog(config, 3, 40), RunLog(config, 3, 40)
    play_vectorized(runs.final_policy(agent), config, together, metered)
    recorder = Recorder(TableRecipe(config), alone, metered)
    for _ in range(40):
        runs.play_episode(recorder, agent.act)
    for part in ("returns", "regrets", "lengths", "days", "revealed"):
        np.testing.assert_array_equal(getattr(together, part), getattr(alone, part), part)


def test_threads_change_no_step_of_a_large_vector():
    many, few = (
        gym.make_vec("Lookahead/Routing-v0", count, protocol="rolling") for count in (1024, 4)
    )
    many.reset(seed=0)
    few.reset(seed=1020)
    for _ in range(20):
        found, expected = many.step(np.ones(1024, int))[0], few.step(np.ones(4, int))[0]
        np.testing.assert_equal({key: part[-4:] for key, part in found.items()}, expected)
