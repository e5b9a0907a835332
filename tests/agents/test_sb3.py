import random
import warnings

import gymnasium as gym
import numpy as np
import pytest

from lookahead_gym import bench, wrappers
from lookahead_gym.agents import OptimalABP, SB3Agent
from lookahead_gym.bench.playing.run_log import RunLog
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.envs.config import config_of
from lookahead_gym.toolkit.episodes import final_policy
from tests.support.playing import NAMES, episode, make, run_here

sb3 = pytest.importorskip("stable_baselines3")


def final_return(env, agent, episodes):
    config = config_of(env)
    log = RunLog(config, 99, episodes, first=1)
    return play_vectorized(final_policy(agent), config, log, metered=False).mean()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("protocol", "discrete"), [("batched", False), ("batched", True), ("rolling", False)]
)
def test_sb3_accepts_every_wrapped_environment_without_a_warning(name, protocol, discrete):
    from stable_baselines3.common.env_checker import check_env

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(wrappers.for_sb3(make(name, protocol=protocol), discrete))


@pytest.mark.slow
def test_ppo_learns_the_tree_of_depth_four():
    env = make("Tree", lookahead=4)
    agent = SB3Agent(env, seed=0).learn(env, 3000)
    assert agent.model.gamma == 1
    assert final_return(env, agent, 1000) > 0.55


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "dqn"])
def test_an_agent_trains_step_by_step_and_saves_without_pickle(algorithm, tmp_path):
    env = make("Garnet", states=4)
    agent = SB3Agent(env, algorithm, copies=2, seed=0)
    before = agent.model.policy.parameters_to_vector()
    python_state = random.getstate()
    for seed in range(15):
        episode(env, agent, seed)
    assert random.getstate() == python_state
    weights = agent.model.policy.parameters_to_vector()
    assert (weights != before).any()
    agent.save(tmp_path / "agent.npz")
    loaded = SB3Agent.load(tmp_path / "agent.npz", env)
    np.testing.assert_array_equal(loaded.model.policy.parameters_to_vector(), weights)


@pytest.mark.parametrize("discrete", [False, True])
def test_the_vec_env_equals_sb3_s_own_over_wrapped_copies(discrete):
    from stable_baselines3.common.vec_env import DummyVecEnv

    from lookahead_gym.sb3 import make_vec_env

    ours = make_vec_env("Lookahead/Garnet-v0", 3, discrete, seed=5, horizon=4)
    theirs = DummyVecEnv([lambda: wrappers.for_sb3(make("Garnet", horizon=4), discrete)] * 3)
    theirs.seed(5)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    for _ in range(30):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        results = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(results[0][:3], results[1][:3])
        np.testing.assert_equal(*([i.get("terminal_observation") for i in r[3]] for r in results))


def test_a_tabular_agent_works_under_evaluate_policy_with_several_environments():
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import DummyVecEnv

    envs = DummyVecEnv([lambda: make("Tree")] * 4)
    envs.seed(0)
    mean, _ = evaluate_policy(OptimalABP(make("Tree")), envs, 1000, warn=False)
    assert mean == pytest.approx(1 - (7 / 8) ** 8, abs=0.06)


def test_vectorised_training_plays_the_same_sample_paths_as_other_agents(tmp_path):
    from lookahead_gym import TabularMDP

    luck = TabularMDP([[[1.0]]], [[[0]]], [[[0.0]]], horizon=3, reward_widths=[[[1.0]]])
    envs = [{"id": "Custom", "args": {"mdp": luck}}]
    study = bench.Study(envs, ["ppo", "markov"], episodes=37, seeds=1, evaluation_episodes=5)
    ppo, markov = run_here(study, tmp_path).summary
    assert ppo["mean_return"] == pytest.approx(markov["mean_return"], abs=1e-12)
    assert ppo["final_return"] == pytest.approx(markov["final_return"], abs=1e-12)


def tree_copies(count=16):
    return gym.make_vec("Lookahead/Tree-v0", count, autoreset_mode="SameStep")


@pytest.mark.slow
@pytest.mark.parametrize(("calls", "episodes", "n_steps"), [(30, 20, 16), (4, 128, 128)])
def test_short_calls_of_learn_add_up_to_an_update(calls, episodes, n_steps):
    agent = SB3Agent(make("Tree"), seed=0, n_steps=n_steps, n_epochs=1)
    for _ in range(calls):
        agent.learn(tree_copies(), episodes)
    assert agent.model._n_updates > 0


@pytest.mark.slow
@pytest.mark.parametrize("vectorised", [False, True])
def test_a_schedule_runs_out_with_learn_and_is_saved(vectorised, tmp_path):
    from torch import nn

    env = make("Tree")
    settings = {
        "learning_rate": lambda left: 0.01 * left,
        "policy_kwargs": {"activation_fn": nn.ReLU},
    }
    agent = SB3Agent(env, copies=2, n_steps=8, n_epochs=1, seed=0, **settings)
    agent.learn(tree_copies(2) if vectorised else env, 60)
    assert agent.model.policy.optimizer.param_groups[0]["lr"] < 0.001
    agent.save(tmp_path / "agent.npz")
    loaded = SB3Agent.load(tmp_path / "agent.npz", env).model
    assert (loaded.policy.activation_fn, loaded.learning_rate(0.25)) == (
        nn.ReLU,
        pytest.approx(0.0025),
    )


def test_dqn_takes_several_steps_keeps_its_exploration_and_stays_small(tmp_path):
    env = make("Tree", protocol="rolling")
    agent = SB3Agent(env, "dqn", n_steps=3, copies=2, seed=0).learn(env, 40)
    buffer = agent.model.replay_buffer
    follows = buffer.dones[: buffer.pos - 1] == 0
    np.testing.assert_equal(
        buffer.next_observations[: buffer.pos - 1][follows],
        buffer.observations[1 : buffer.pos][follows],
    )
    agent.save(tmp_path / "agent.npz")
    rate = SB3Agent.load(tmp_path / "agent.npz", env).model.exploration_rate
    assert rate == pytest.approx(1 - 0.95 * 160 / 20_000)
    agent.model.save(tmp_path / "model.zip")
    assert (tmp_path / "model.zip").stat().st_size < 10**6


def test_predict_draws_from_the_policy_when_asked_to():
    env = make("Tree")
    agent, obs = SB3Agent(env, seed=0), env.reset()[0]
    drawn = [
        {tuple(agent.predict(obs, deterministic=fixed)[0]) for _ in range(30)}
        for fixed in (True, False)
    ]
    assert len(drawn[0]) == 1 < len(drawn[1])


def test_make_vec_env_takes_sb3_s_name_for_the_count():
    from lookahead_gym.sb3 import make_vec_env

    assert make_vec_env("Lookahead/Tree-v0", n_envs=3).num_envs == 3


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_many_short_calls_of_learn_equal_one_long_one(algorithm):
    env = make("Garnet", states=4, horizon=4, protocol="rolling")
    whole, parts = (SB3Agent(env, algorithm, seed=0) for _ in range(2))
    whole.learn(env, 160)
    for _ in range(32):
        parts.learn(env, 5)
    np.testing.assert_array_equal(
        *(each.model.policy.parameters_to_vector() for each in (whole, parts))
    )
    if algorithm == "dqn":
        assert parts.model.replay_buffer.dones.sum() == 160


@pytest.mark.slow
@pytest.mark.parametrize("vectorised", [False, True])
def test_a_truncation_is_no_termination(vectorised):
    from lookahead_gym import TabularMDP

    always = TabularMDP([[[1.0]]], [[[0]]], [[[1.0]]], np.inf, discount=0.8)
    env = make("Custom", mdp=always, episode_length=2, protocol="rolling")
    agent = SB3Agent(env, copies=2, n_steps=4, n_epochs=4, learning_rate=0.003, seed=0)
    agent.learn(env if vectorised else gym.Wrapper(env), 300)
    features = agent.model.policy.obs_to_tensor(wrappers.for_sb3(env).reset()[0])[0]
    assert agent.model.policy.predict_values(features).item() == pytest.approx(5, abs=0.3)


def test_each_option_is_honoured_or_refused_step_by_step(capsys):
    env = make("Tree", protocol="rolling")
    settings = {"copies": 1, "learning_starts": 0, "seed": 0}
    agent = SB3Agent(env, "dqn", train_freq=(2, "episode"), verbose=1, **settings)
    for seed in range(6):
        episode(env, agent, seed)
    assert agent.model._n_updates == 3
    assert "ep_rew_mean" in capsys.readouterr().out
    lean = {
        "optimize_memory_usage": True,
        "replay_buffer_kwargs": {"handle_timeout_termination": False},
    }
    with pytest.raises(ValueError, match="optimize_memory_usage"):
        episode(env, SB3Agent(env, "dqn", **lean))


def test_the_vec_env_keeps_to_sb3_s_interface():
    from lookahead_gym.sb3 import make_vec_env

    arguments = {"seed": 3, "system": "tests.support.playing:SHOP", "history": np.ones((9, 5))}
    native, limited = (
        make_vec_env("Lookahead/System-v0", 2, **arguments, **more)
        for more in ({}, {"max_episode_steps": 10})
    )
    assert native.action_space.sample().tolist() == limited.action_space.sample().tolist()
    native.reset(), limited.reset()
    np.testing.assert_equal(
        *(each.env_method("action_masks", indices=[1]) for each in (native, limited))
    )
    with pytest.raises(ValueError, match="some alone"):
        native.env_method("close", indices=[0])


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["rolling", "batched"])
def test_the_path_policy_learns_routing_with_the_user_s_own_ppo_and_is_saved(protocol, tmp_path):
    from stable_baselines3.common.evaluation import evaluate_policy

    from lookahead_gym import planning
    from lookahead_gym.sb3 import PathPolicy, make_vec_env

    envs = make_vec_env("Lookahead/Routing-v0", n_envs=16, protocol=protocol, windows=True, seed=0)
    model = sb3.PPO(
        PathPolicy, envs, gamma=1, n_steps=16, batch_size=256, learning_rate=3e-3, seed=0
    )
    model.learn(5000).save(tmp_path / "model.zip")
    earned, _ = evaluate_policy(sb3.PPO.load(tmp_path / "model.zip"), envs, 400)
    mdp = make("Routing").mdp
    blind, batching = planning.markov(mdp).value, planning.adaptive_batching(mdp, 3).value
    assert earned > blind + 0.75 * (batching - blind)


@pytest.mark.slow
def test_the_path_agent_learns_with_an_infinite_horizon_and_is_saved(tmp_path):
    from lookahead_gym import planning

    env = make("Inventory", horizon=np.inf, episode_length=200, protocol="rolling")
    SB3Agent(env, policy="PathPolicy", seed=0).learn(env, 32).save(tmp_path / "a.npz")
    agent, (obs, _), paid = SB3Agent.load(tmp_path / "a.npz", env), env.reset(seed=0), []
    for _ in range(1000):
        obs, reward, _, truncated, _ = env.step(agent.predict(obs)[0])
        obs = env.reset()[0] if truncated else obs
        paid.append(reward)
    assert np.mean(paid) > planning.markov(env.mdp).value + 0.5
