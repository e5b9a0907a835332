import json
import math

import gymnasium as gym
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


def test_a_better_agent_gets_fewer_episodes_and_a_cut_one_is_left_out(tmp_path):
    agents = [lasting(length) for length in (3, 7, 50)]
    study = bench.Study([SURVIVE], agents, steps=40, seeds=2, evaluation_episodes=1)
    results = run_here(study, tmp_path)
    assert [(row["steps"], row["episodes"], row["final_return"]) for row in results.means] == [
        (40, 40 // length, length) for length in (3, 7, 50)
    ]
    assert [row["mean_return"] for row in results.means] == pytest.approx(
        [3, 7, math.nan], nan_ok=True
    )
    curve = [row for row in results.curves if (row["agent"], row["seed"]) == ("lasts 7", 0)]
    assert [(row["step"], row["episode"]) for row in curve] == [(7 * n, n) for n in range(1, 6)]
    assert "finished no episode" in bench.report(tmp_path).read_text(encoding="utf-8")
    assert run_here(study, tmp_path).played == 0

    folder = Folder(tmp_path)
    with folder.opened():
        (section,) = ResultTables(folder).sections
    (axes,) = dict(Plots([section], []).of_section(section))["return"].figure.axes
    x, y = axes.lines[1].get_data()
    assert (axes.get_xlabel(), x[-1]) == ("steps", 40)
    assert (x[0], set(y)) == (8, {7})
    FigureCanvasAgg(axes.figure).draw()  # which a line with no points must survive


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

    assert run(Copies).summary[0]["episodes"] == 10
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
