"""A study does with a user's agent what its attributes declare."""

import math

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner

from lookahead_gym import TabularMDP, bench
from lookahead_gym.agents import MPC, Agent, OptimalABP, SB3Agent
from lookahead_gym.bench.studies.jobs import prepare, refusals
from lookahead_gym.cli import main
from tests.support.playing import Wanderer, make, run_here

# Each of three steps pays 2 for the second action, and 1 for the first.
TABLE = TabularMDP([[[1], [1]]], [[[0], [0]]], [[[1], [2]]], 3)
INFINITE = TabularMDP([[[1], [1]]], [[[0], [0]]], [[[1], [2]]], math.inf)
# Three steps, each of which pays -1 unless it is to the right, off the cliff.
SIMULATOR = {"id": "CliffWalking-v1", "args": {"episode_length": 3}}
both_kinds = pytest.mark.parametrize(("env", "earned"), [(TABLE, 3), (SIMULATOR, -3)])


def declaring(base=Wanderer, **attributes):
    return type("Mine", (base,), {"__qualname__": "declaring.<locals>.Mine", **attributes})


def study(env, agent, **arguments):
    return bench.Study([env], [agent], 5, 1, evaluation_episodes=2, **arguments)


class Trainer:
    """Plays the first action in several copies at once."""

    protocol = "rolling"
    vectorized = True
    copies = 3

    def act(self, obs):
        return 0

    def observe(self, *step):
        raise AssertionError("it learns from the vector environment alone")

    def learn(self, envs, episodes):
        assert envs.num_envs == 3
        envs.reset()
        while episodes > 0:
            _, _, terminated, truncated, _ = envs.step(np.zeros(3, int))
            episodes -= (terminated | truncated).sum()


@pytest.mark.slow
@pytest.mark.parametrize("env", [TABLE, SIMULATOR])
@pytest.mark.parametrize(
    ("attributes", "played"),
    [
        ({}, ["batched", "rolling"]),
        ({"protocol": "rolling"}, ["rolling", "rolling"]),
        ({"protocols": ("batched", "rolling")}, ["batched", "rolling"]),
        ({"protocols": ["rolling"]}, ["rolling", "rolling"]),
        ({"protocols": "batched"}, ["batched", "batched"]),
    ],
)
def test_it_plays_the_environment_s_protocol_if_it_can(env, attributes, played, tmp_path):
    agent = declaring(**attributes)
    found = [
        run_here(study(env, agent, env_args={"protocol": each}), tmp_path / each).summary[0]
        for each in ("batched", "rolling")
    ]
    assert [row["protocol"] for row in found] == played


def test_a_subclass_of_agent_takes_either_protocol_that_it_lists():
    either = declaring(Agent, protocols=("batched", "rolling"), act=None)
    assert either(make("Tree", protocol="rolling")).protocol == "rolling"
    assert either(make("Tree")).protocol == "batched"
    with pytest.raises(ValueError, match='needs protocol="rolling"'):
        declaring(Agent, protocols=("rolling",), act=None)(make("Tree"))


@both_kinds
def test_a_vectorized_agent_is_trained_on_its_copies(env, earned, tmp_path):
    (row,) = run_here(study(env, Trainer), tmp_path).summary
    assert (row["mean_return"], row["final_return"]) == (earned, earned)


@pytest.mark.parametrize(
    "learn",
    [
        lambda self, envs, episodes: None,
        lambda self, envs, episodes: (envs.reset(), Trainer.learn(self, envs, episodes)),
    ],
    ids=["stops early", "abandons episodes"],
)
def test_episodes_that_a_vectorized_agent_left_out_are_not_averaged_as_zeros(learn, tmp_path):
    with pytest.raises(ValueError, match=r"finished \d of its 5 episodes"):
        run_here(study(TABLE, declaring(Trainer, learn=learn)), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("attributes", "env", "message"),
    [
        ({"env_kinds": ("table",)}, SIMULATOR, "Mine needs numbered states"),
        ({"env_kinds": ("tree",)}, TABLE, "Mine needs the tree"),
        ({"needs_finite_horizon": True}, INFINITE, "Mine needs a horizon"),
        ({"needs_finite_horizon": True}, SIMULATOR, "Mine needs a horizon"),
        ({"needs_whole_windows": True}, {"id": TABLE, "args": {"hidden": 0.5}}, "whole windows"),
        ({"observes_inputs": True}, TABLE, "System or Battery"),
    ],
)
def test_what_it_cannot_play_is_refused_by_name(attributes, env, message, tmp_path):
    refused = study(env, declaring(**attributes))
    assert message in refusals(refused)["Mine"]
    assert refusals(study(env, declaring())) == {}
    with pytest.raises(ValueError, match=message):
        run_here(refused, tmp_path)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"protocols": ("roling",)}, "did you mean 'rolling'"),
        ({"env_kinds": ("tables",)}, "did you mean 'table'"),
        ({"requires_extra": "sb"}, "did you mean 'sb3'"),
        ({"observes_inputs": property(lambda self: False)}, "must be a plain value"),
    ],
)
def test_a_mistaken_declaration_is_named_before_any_run(attributes, message):
    with pytest.raises(ValueError, match=message):
        prepare(study(TABLE, declaring(**attributes)))


def test_a_missing_extra_is_named_before_any_run(monkeypatch):
    monkeypatch.setattr("lookahead_gym._base.extras.installed", lambda extra: False)
    with pytest.raises(ImportError, match=r"lookahead-gym\[sb3\]"):
        prepare(study(TABLE, declaring(requires_extra="sb3")))


@pytest.mark.parametrize(
    ("agent", "arguments", "message"),
    [
        ("mvp", {}, "MVP needs reveals="),
        ("optimal-rolling", {"forecast_error": 0.5}, "needs the model's own windows"),
        ({"name": "mpc", "protocol": "batched"}, {}, 'needs protocol="rolling"'),
        ("al-ucb", {"horizon": math.inf}, "needs a horizon"),
    ],
)
def test_one_of_ours_that_cannot_play_stops_the_study_before_any_run(agent, arguments, message):
    with pytest.raises(ValueError, match=message):
        prepare(study({"id": "Garnet", "args": arguments}, agent))


class Converted(Trainer):
    """Plays the second action once it has been trained."""

    action = 0

    def act(self, obs):
        return self.action

    def learn(self, envs, episodes):
        super().learn(envs, episodes)
        self.action = 1


def table():
    return TABLE


@pytest.mark.parametrize(("episodes", "earned"), [(0, 3), (4, 6)])
def test_show_trains_a_vectorized_agent_as_a_study_does(episodes, earned):
    line = f"show {__name__}:table --agent {__name__}:Converted --train {episodes}"
    assert f"Return {earned}" in CliRunner().invoke(main, line).output


def test_a_mixin_listed_after_agent_still_declares(tmp_path):
    class Either:
        protocols = ("batched", "rolling")

    class Mine(Agent, Either):
        def act(self, obs):
            return 1

    results = run_here(study(TABLE, Mine, env_args={"protocol": "rolling"}), tmp_path)
    assert (results.summary[0]["protocol"], results.summary[0]["mean_return"]) == ("rolling", 6)


def test_a_wrapper_of_one_of_ours_is_trained_by_its_act_and_warned_of_a_borrowed_predict(tmp_path):
    class Contrary:
        def __init__(self, env):
            self.inner = OptimalABP(env)

        def __getattr__(self, name):
            return getattr(self.inner, name)

        def act(self, obs):
            return 0, 0

        def observe(self, *step):
            pass

    with pytest.warns(UserWarning, match="gets predict through __getattr__"):
        assert run_here(study(TABLE, Contrary), tmp_path).summary[0]["mean_return"] == 3


@pytest.mark.slow
def test_a_subclass_of_sb3_agent_is_trained_through_its_observe(tmp_path):
    pytest.importorskip("stable_baselines3")

    class Shaped(SB3Agent):
        def observe(self, *step):
            raise LookupError("observed")

    env = make("Custom", mdp=TABLE)
    with pytest.raises(LookupError, match="observed"):
        Shaped(env).learn(env, 1)
    with pytest.raises(LookupError, match="observed"):
        run_here(study(TABLE, Shaped), tmp_path)
    envs = gym.make_vec("Lookahead/Custom-v0", 2, mdp=TABLE, autoreset_mode="SameStep")
    with pytest.warns(UserWarning, match="calls neither on a vector environment"):
        Shaped(env, copies=2).learn(envs, 1)


def test_an_override_of_check_suits_decides():
    relaxed = declaring(MPC, check_suits=classmethod(lambda cls, layout: None))
    partial = {"id": TABLE, "args": {"hidden": 0.5}}
    assert list(refusals(study(partial, declaring(MPC)))) == ["Mine"]
    assert refusals(study(partial, relaxed)) == {}


def test_check_suits_is_given_the_protocol_that_is_played():
    def check_suits(cls, layout):
        assert layout.protocol == "rolling"

    assert refusals(study(TABLE, declaring(MPC, check_suits=classmethod(check_suits)))) == {}


def deaf(**_):
    return gym.Wrapper(make("Custom", mdp=TABLE))


def test_an_id_that_drops_the_protocol_is_refused(request):
    gym.register("Mine/Deaf-v0", deaf)
    request.addfinalizer(lambda: gym.registry.pop("Mine/Deaf-v0"))
    with pytest.raises(ValueError, match="must pass protocol= on"):
        prepare(study("Mine/Deaf-v0", {"name": "model-learner", "protocol": "rolling"}))
