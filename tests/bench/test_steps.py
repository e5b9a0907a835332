import json
import math

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from lookahead_gym import bench
from lookahead_gym.bench.playing.finding import find_recipe
from lookahead_gym.bench.playing.run_log import StepLog
from lookahead_gym.bench.playing.training import train
from lookahead_gym.bench.studies.folder import Folder
from lookahead_gym.bench.studies.reporting.figures import Plots
from lookahead_gym.bench.studies.reporting.tables import ResultTables
from tests.support.playing import make, run_here

pytestmark = pytest.mark.usefixtures("unprinted")


class Survive(gym.Env):
    """Each step pays 1, and action 1 ends the episode."""

    observation_space = gym.spaces.Discrete(100)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return 0, {}

    def step(self, action):
        self.time += 1
        return self.time, 1.0, bool(action), False, {}


def lasting(length, taken=None):
    class Lasts:
        def act(self, obs):
            return int(obs["observation"] == length - 1), 2

        def observe(self, obs, action, reward, next_obs, terminated):
            if taken is not None:
                taken.append(reward)

    return {"name": Lasts, "label": f"lasts {length}"}


SURVIVE = {"id": Survive, "args": {"episode_length": 90}}


def curves(path):
    folder = Folder(path)
    with folder.opened():
        (section,) = ResultTables(folder).sections
    (axes,) = dict(Plots([section], []).of_section(section))["return"].figure.axes
    FigureCanvasAgg(axes.figure).draw()
    assert axes.get_xlabel() == "steps"
    return [line.get_data() for line in axes.lines]


def test_a_better_agent_gets_fewer_episodes_and_its_last_is_played_out(tmp_path):
    agents = [lasting(length) for length in (3, 7, 50)]
    study = bench.Study([SURVIVE], agents, steps=40, seeds=2, evaluation_episodes=1)
    results = run_here(study, tmp_path)
    assert [(row["steps"], row["episodes"], row["mean_return"]) for row in results.means] == [
        (40, math.ceil(40 / length), length) for length in (3, 7, 50)
    ]
    rows = [row for row in results.curves if (row["agent"], row["seed"]) == ("lasts 7", 0)]
    assert [(row["step"], row["episode"]) for row in rows] == [(7 * n + 1, n + 1) for n in range(6)]
    assert [set(y) for _, y in curves(tmp_path)] == [{3}, {7}, {50}]
    assert "each run has 40 learning steps" in bench.report(tmp_path).read_text(encoding="utf-8")
    assert run_here(study, tmp_path).played == 0


class Quits:
    """Ends its episode with probability 1/5 at each step, so its mean return is 5."""

    protocol = "rolling"
    copies = 8

    def __init__(self, seed, vectorized):
        self.rng = np.random.default_rng(seed)
        self.vectorized = vectorized

    def act(self, obs):
        return int(self.rng.random() < 0.2)

    def observe(self, *step):
        pass

    def learn(self, envs, steps):
        envs.reset()
        for _ in range(steps // self.copies):
            envs.step(self.rng.binomial(1, 0.2, self.copies))


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_an_agent_that_learns_nothing_has_a_level_curve_at_its_true_return(tmp_path, vectorized):
    env = {"id": Survive, "args": {"episode_length": 90, "lookahead": 0}}
    agent = {"name": Quits, "args": {"vectorized": vectorized}}
    study = bench.Study([env], [agent], steps=160, seeds=30, evaluation_episodes=1)
    run_here(study, tmp_path)
    ((_, returns),) = curves(tmp_path)
    # About 1,000 episodes with a standard deviation of 4.5, and over 150 in the first points.
    assert returns.mean() == pytest.approx(5, abs=0.45)
    assert returns[:3].mean() == pytest.approx(5, abs=1.1)


def test_an_agent_observes_exactly_its_steps_and_requests_are_not_counted():
    rewards = []
    recipe = find_recipe(Survive, SURVIVE["args"]).recipe
    train(lasting(7, rewards)["name"](), recipe, StepLog(recipe, 0, 40))
    assert sum(rewards) == 40 < len(rewards)


def test_a_table_plays_the_whole_episodes_that_fit(tmp_path):
    by_steps, by_episodes = (
        run_here(bench.Study(["Tree"], ["ucbvi"], seeds=1, **length), tmp_path / key).summary[0]
        for key, length in (("a", {"steps": 43}), ("b", {"episodes": 10}))
    )
    assert by_steps == by_episodes | {"steps": 40}
    versions = [
        json.loads(each.read_text())["version"] for each in sorted(tmp_path.glob("*/runs/*"))
    ]
    assert versions == [3, 2]
    with pytest.raises(ValueError, match="steps=3 is less than its episodes of 4 steps"):
        run_here(bench.Study(["Tree"], ["ucbvi"], steps=3), tmp_path / "c")


def test_steps_and_episodes_replace_each_other_and_are_refused_together(tmp_path):
    path = tmp_path / "s.toml"
    path.write_text('episodes = 5\nagents = ["abp"]\nenvs = [{id = "Tree", episodes = 7}]')
    study = bench.Study.load(path, steps=8, seeds=1)
    assert run_here(study, tmp_path / "out").summary[0]["episodes"] == 2
    with pytest.raises(ValueError, match="either episodes or steps"):
        bench.Study(["Tree"], ["abp"], 5, steps=8)
    with pytest.raises(ValueError, match="either episodes or steps"):
        bench.Study([{"id": "Tree", "episodes": 5, "steps": 8}], ["abp"])


class Copies:
    protocol = "rolling"
    vectorized = True
    copies = 4

    def __init__(self, env, extra=0):
        self.extra = extra

    def act(self, obs):
        return 1

    def observe(self, *step):
        pass

    def learn(self, envs, episodes=None, steps=None):
        envs.reset()
        for _ in range(math.ceil(steps / 4) + self.extra):
            envs.step([1, 1, 1, 1])


class ByEpisodes(Copies):
    def learn(self, envs, episodes):
        pass


def test_a_vectorized_agent_must_take_its_steps_and_no_more(tmp_path):
    def run(agent):
        study = bench.Study([SURVIVE], [agent], steps=10, seeds=1, evaluation_episodes=1)
        return run_here(study, tmp_path)

    assert run(Copies).summary[0]["mean_return"] == 1
    for extra, taken in ((-1, 8), (1, 16)):
        with pytest.raises(ValueError, match=f"took {taken} steps, and not its 10"):
            run({"name": Copies, "args": {"extra": extra}})
    with pytest.raises(ValueError, match="takes no steps"):
        run(ByEpisodes)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["batched", "rolling"])
def test_ppo_learns_for_its_steps_on_copies(tmp_path, protocol):
    pytest.importorskip("stable_baselines3")
    env = {"id": "Caching", "args": {"episode_length": 10, "lookahead": 2, "protocol": protocol}}
    study = bench.Study([env], ["ppo(copies=1)", "ppo"], steps=300, seeds=1, evaluation_episodes=1)
    results = run_here(study, tmp_path)
    assert (results.failures, results.summary[0]["episodes"]) == ([], 30)


@pytest.mark.slow
def test_copies_of_a_table_share_its_steps(tmp_path):
    pytest.importorskip("stable_baselines3")
    from lookahead_gym.agents import SB3Agent

    class Counting(SB3Agent):
        def learn(self, env, **length):
            super().learn(env, **length)
            assert self.model.num_timesteps == 48  # and not an episode of 12 in each of 16 copies

    agent = {"name": Counting, "protocol": "rolling"}
    study = bench.Study(["Packing"], [agent], steps=50, seeds=1, evaluation_episodes=1)
    (row,) = run_here(study, tmp_path).summary
    assert (row["steps"], row["episodes"]) == (48, 4)


@pytest.mark.slow
def test_a_schedule_runs_to_its_end_over_the_steps():
    pytest.importorskip("stable_baselines3")
    from lookahead_gym.agents import SB3Agent

    env = make("Tree", protocol="rolling")
    agent = SB3Agent(env, copies=4, seed=0, learning_rate=lambda left: 1e-3 * left)
    agent.learn(env, steps=50).learn(env, steps=50)
    assert (agent.model.num_timesteps, agent.episodes) == (100, 4 * (25 // 4))
    assert agent.model.lr_schedule(1) == pytest.approx(1e-3 * 4 / 100)
    with pytest.raises(ValueError, match="pass episodes"):
        agent.learn(gym.Wrapper(env), steps=5)
