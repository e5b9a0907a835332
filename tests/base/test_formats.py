"""A file of each stored format, which every later release must open. Never rewrite them."""

import shutil

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.toy_text import TaxiEnv

from lookahead_gym import Controller, TabularMDP, bench, planning
from lookahead_gym.agents import ALUCB, ModelLearner, SB3Agent, TreeSearch
from lookahead_gym.wrappers import AddLookahead, for_sb3
from tests.support.playing import DATA, SHOP, make, run_here

FORMATS = DATA / "formats"


def test_a_version_1_problem_opens():
    mdp = TabularMDP.load(FORMATS / "problem-1.npz")
    assert mdp.state_names[:2] == ("start", "root")
    assert planning.adaptive_batching(mdp, 2).value == pytest.approx(1 - 0.75**4)


@pytest.mark.parametrize(
    ("kind", "name", "episodes"), [(ALUCB, "agent-1", 500), (SB3Agent, "sb3-agent-1", 3000)]
)
def test_a_version_1_agent_opens_with_what_it_learnt(kind, name, episodes):
    if kind is SB3Agent:
        pytest.importorskip("stable_baselines3")
    env = make("Tree", lookahead=2)
    agent = kind.load(FORMATS / f"{name}.npz", env)
    env.reset(seed=0)
    at_root = env.step([0, 0])[0]
    assert agent.predict(at_root)[0][1] == 2
    assert agent.learn(env, 1).episodes == episodes + 1


@pytest.mark.filterwarnings("ignore:.*holds runs made with")
def test_version_1_results_open_and_resume(tmp_path):
    shutil.copytree(FORMATS / "results-1", tmp_path / "out")
    study = bench.Study(["Tree"], ["markov"], 10, 1, evaluation_episodes=5)
    results = run_here(study, tmp_path / "out")
    assert results.played == 0
    assert results.summary[0]["regret"] == pytest.approx(10 * (1 - (7 / 8) ** 8 - 1 / 8))


def test_a_version_2_problem_opens():
    mdp = TabularMDP.load(FORMATS / "problem-2.npz")
    assert (mdp.allowed.tolist(), planning.markov(mdp).value) == ([[False, True]], 1 + 0.5 + 4)


def test_a_version_1_controller_opens():
    decision = Controller.load(FORMATS / "controller-1.npz", SHOP).decide(0, 4, [2])
    assert (decision.action, decision.value) == (2, 4 * 2 - 2 - 2)


def test_a_saved_model_learner_opens_with_what_it_learnt():
    learnt = ModelLearner.load(FORMATS / "model-learner-1.npz", make("Tree", lookahead=2)).mdp
    assert planning.adaptive_batching(learnt, 2).value == pytest.approx(1 - 0.75**4, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*holds runs made with")
def test_version_2_runs_open_and_resume(tmp_path):
    shutil.copytree(FORMATS / "results-2", tmp_path / "out")
    results = run_here(
        bench.Study(["Tree"], ["markov"], 10, 1, evaluation_episodes=5), tmp_path / "out"
    )
    assert (results.played, results.means[0]["final_share"]) == (0, pytest.approx(0, abs=1e-12))


@pytest.mark.filterwarnings("ignore:.*holds runs made with")
def test_version_3_runs_open_and_resume_with_their_steps(tmp_path):
    shutil.copytree(FORMATS / "results-3", tmp_path / "out")
    env = {"id": "Caching", "args": {"episode_length": 4}, "grid": {"lookahead": [1, 2]}}
    study = bench.Study([env], ["heuristic"], steps=10, seeds=1, evaluation_episodes=5)
    results = run_here(study, tmp_path / "out")
    assert results.played == 0
    assert [(row["step"], row["episode"]) for row in results.curves] == [(1, 1), (5, 2), (9, 3)] * 2


def test_a_version_3_problem_and_a_version_2_agent_open_with_an_infinite_horizon():
    mdp = TabularMDP.load(FORMATS / "problem-3.npz")
    env = make("Custom", mdp=mdp, lookahead=2, protocol="rolling")
    agent = ModelLearner.load(FORMATS / "agent-2.npz", env)
    for model in (mdp, agent.mdp):
        assert (model.period, planning.markov(model).value) == (2, pytest.approx((1 + 3) / 2))
    assert agent.learn(env, 1).episodes == 4


def test_a_version_2_controller_opens_with_its_calendar():
    controller = Controller.load(FORMATS / "controller-2.npz", SHOP)
    saturday, sunday = (controller.decide(0, day).action for day in ("2024-03-02", "2024-03-03"))
    assert (controller.period, saturday, sunday) == (7, 2, 0)  # it has sold 2 and 0 on those days


def test_a_version_4_problem_opens_with_the_lookahead_that_it_was_sized_for():
    mdp = TabularMDP.load(FORMATS / "problem-4.npz")
    assert planning.markov(mdp).value == pytest.approx(-4.04, abs=0.005)  # Zipkin (2008)
    with pytest.warns(UserWarning, match="sized for lookahead=1"):
        planning.optimal_rolling(mdp, 2)


def test_a_version_3_agent_opens_in_its_own_environment_only():
    env = AddLookahead(gym.make("CliffWalking-v1"), 1, "rolling")
    agent = TreeSearch.load(FORMATS / "agent-3.npz", env)
    assert (agent.episodes, agent.saved_arguments["discount"]) == (3, 0.5)
    with pytest.raises(ValueError, match="another environment"):
        TreeSearch.load(
            FORMATS / "agent-3.npz", AddLookahead(gym.make("FrozenLake-v1"), 1, "rolling")
        )


def test_a_version_4_agent_opens_with_its_masks():
    env = AddLookahead(TaxiEnv(), 1, "rolling", masks=True)
    agent = TreeSearch.load(FORMATS / "agent-4.npz", env)
    assert (agent.episodes, agent.saved_arguments["discount"]) == (2, 0.5)


@pytest.mark.filterwarnings("ignore:.*has an action mask")
def test_a_tree_ppo_of_release_0_4_plays_taxi_as_it_did_and_learns_on():
    sb3 = pytest.importorskip("lookahead_gym.sb3")
    env = for_sb3(AddLookahead(TaxiEnv(), 1), windows=True)
    model = sb3.TreePPO.load(FORMATS / "tree-ppo-0.4.zip", env)
    seen = env.reset(seed=0)[0], env.step([0, 1])[0]
    values = [model.policy.predict_values(model.policy.obs_to_tensor(obs)[0]) for obs in seen]
    assert [value.item() for value in values] == pytest.approx([-0.4156, -1.2610], abs=1e-4)
    assert [model.predict(obs, deterministic=True)[0][0] for obs in seen] == [3, 1]
    assert model.learn(32, reset_num_timesteps=False).num_timesteps == 96


def test_a_version_3_controller_opens_with_its_time_zone():
    """It has sold 2 at noon in Berlin, and nothing at other hours."""
    controller = Controller.load(FORMATS / "controller-3.npz", SHOP)
    times = "2024-01-21T11:00+00:00", "2024-01-21T12:00+00:00"
    assert [controller.decide(0, time).action for time in times] == [2, 0]


def test_a_version_3_controller_reads_a_till_s_log_whose_habits_it_did_not_keep():
    """It has sold 2 a day, or nothing, for weeks at a time."""
    controller = Controller.load(FORMATS / "controller-3-till.npz", SHOP)
    times = pd.date_range("2024-05-20", periods=2).repeat(2) + pd.to_timedelta([9, 17, 10, 14], "h")
    pasts = (pd.Series(sold, times) for sold in (1, 0))
    assert [controller.decide(0, "2024-05-22", past=past).action for past in pasts] == [2, 0]


def test_a_version_4_controller_opens_with_how_it_reads():
    """A till's log, with a forecast of each day that has always been right."""
    controller = Controller.load(FORMATS / "controller-4.npz", SHOP)
    today = pd.DataFrame(
        {"day": ["03/04/2024"] * 2, "store": [1, 2], "sold": np.nan, "expected": [2, 0]}
    )
    with pytest.warns(UserWarning, match="check that its source is up to date"):
        assert controller.decide(0, "2024-04-03", past=today).action == 2


def test_results_of_a_newer_version_are_refused_and_kept(tmp_path):
    shutil.copytree(FORMATS / "results-1", tmp_path / "out")
    (run,) = (tmp_path / "out/runs").iterdir()
    run.write_bytes(run.read_bytes().replace(b'"version": 1', b'"version": 99'))
    with pytest.raises(ValueError, match="version 99, newer"):
        bench.run(bench.Study(["Tree"], ["markov"], 10, 1, evaluation_episodes=5), tmp_path / "out")
    assert run.exists()


def test_any_flipped_bit_of_a_saved_file_is_called_damage(tmp_path):
    make("Prophet").mdp.save(tmp_path / "p.npz")
    sound = (tmp_path / "p.npz").read_bytes()
    for place in range(len(sound)):
        flipped = bytearray(sound)
        flipped[place] ^= 1 << place % 8
        (tmp_path / "p.npz").write_bytes(flipped)
        with pytest.raises(ValueError, match="damaged"):
            TabularMDP.load(tmp_path / "p.npz")
