"""Studies, reports, agents and the command, on environments that have no table."""

import functools
import importlib.metadata
import re
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from lookahead_gym import TabularMDP, bench, planning
from lookahead_gym.agents import TreeSearch
from lookahead_gym.cli import main
from lookahead_gym.simulators.wrapper import settings_of
from lookahead_gym.wrappers import AddLookahead
from tests.support.playing import make, run_here
from tests.support.simulators import Drawn, Kiosk, Storage, Tracker, restore_kiosk, save_kiosk

COIN = '''
import gymnasium as gym

class Coin(gym.Env):
    """Guess a coin."""
    action_space, observation_space = gym.spaces.Discrete(2), gym.spaces.Discrete(1)
    def __init__(self, prize):
        self.prize = prize
    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}
    def step(self, action):
        return 0, self.prize * (action == self.np_random.integers(2)), False, False, {}

def coin(prize=1.0):
    return Coin(prize)
'''


def doubled(env):
    return gym.wrappers.TransformReward(env, lambda reward: 2 * reward)


@pytest.mark.slow
@pytest.mark.usefixtures("unprinted")
def test_a_study_sweeps_lookahead_from_0_resumes_and_notices_an_edit(here):
    (here / "mine.py").write_text(COIN)
    args = {"prize": 3, "episode_length": 20, "lookahead_cost": 0.5}
    envs = [
        {"id": "mine:coin", "args": args, "grid": {"lookahead": [0, 1, 2]}, "wrappers": [doubled]}
    ]
    agents = ["tree-search", {"name": "tree-search", "protocol": "rolling"}]
    study = bench.Study(envs, agents, 2, 2, evaluation_episodes=20)
    means = run_here(study, "out").means
    assert [row["final_return"] for row in means[2:]] == [110, 120, 110, 120]
    assert means[0]["final_return"] == pytest.approx(60, abs=8)
    assert [row["steps_revealed"] for row in means] == [0, 0, 20, 20, 20, 20]
    assert np.isnan(means[0]["regret"]) and means[0]["share"] is None
    page = bench.report("out").read_text(encoding="utf-8")
    assert "no tabular model" in page and "against lookahead" in page
    assert ">final return</th>" in page and ">regret</th>" not in page and "share</th>" not in page
    assert run_here(study, "out").played == 0
    (here / "mine.py").write_text(COIN.replace("self.prize *", "10 * self.prize *"))
    assert bench.run(study, "out", workers=1).means[-1]["final_return"] == 1200


@pytest.mark.slow
def test_a_registered_id_is_wrapped_once(tmp_path):
    wrapped = AddLookahead(gym.make("CliffWalking-v1", max_episode_steps=5), 1, "rolling").spec
    gym.registry["Seen-v0"] = wrapped
    wrapped.id = "Seen-v0"
    study = bench.Study(
        ["Seen-v0", {"id": "CliffWalking-v1", "args": {"episode_length": 7}}],
        ["tree-search"],
        1,
        1,
        evaluation_episodes=1,
    )
    try:
        rows = run_here(study, tmp_path).summary
    finally:
        del gym.registry["Seen-v0"]
    assert [(row["protocol"], row["final_return"]) for row in rows] == [
        ("rolling", -5),
        ("batched", -7),
    ]


def test_each_agent_plays_a_simulator_or_a_table_or_refuses_it_by_name():
    points = importlib.metadata.entry_points(group="lookahead_gym.agents")
    for point in points:
        kind = point.load()
        if point.name in ("tree-search", "tree-ppo"):
            with pytest.raises(ValueError, match=r"use (MPC|PathPolicy)"):
                kind(make("Tree"))
        elif point.name == "sampling-mpc":
            with pytest.raises(ValueError, match="use BeamSearch"):
                kind(make("Tree"))
        elif point.name in ("heuristic", "fitted-search"):
            with pytest.raises(
                ValueError, match=f"{kind.__name__} needs an ExogenousMDP; on a tab"
            ):
                kind(make("Tree"))
        elif point.name not in ("ppo", "a2c", "dqn", "beam-search"):
            with pytest.raises(ValueError, match=f"{kind.__name__} needs numbered states"):
                kind(AddLookahead(gym.make("CartPole-v1"), 1, kind.protocol))


def test_refusals_point_to_add_lookahead(tmp_path):
    cartpole = gym.make("CartPole-v1")
    for refused in (
        lambda: TabularMDP.from_gymnasium(cartpole, 10),
        lambda: planning.markov(AddLookahead(cartpole)),
        lambda: bench.worth("CartPole-v1"),
        lambda: make("Garnet", states=10**7),
        lambda: bench.run(bench.Study(["CartPole-v1"], ["abp"]), tmp_path),
    ):
        with pytest.raises((ValueError, TypeError), match="AddLookahead"):
            refused()


def test_tree_search_is_saved_and_predicts_for_many_copies(tmp_path):
    def wrap(env):
        return AddLookahead(env, 2, "rolling")

    env = wrap(gym.make("Blackjack-v1"))
    TreeSearch(env, seed=0).learn(env, 3).save(tmp_path / "a.npz")
    agent = TreeSearch.load(tmp_path / "a.npz", env)
    obs, _ = gym.make_vec("Blackjack-v1", 20, "sync", wrappers=[wrap]).reset(seed=0)
    wins_by_sticking = obs["rewards"][:, 0, 0, 0] == 1
    assert agent.episodes == 3 and wins_by_sticking.any()
    assert not agent.predict(obs)[0][wins_by_sticking].any()
    with pytest.raises(ValueError, match="another environment"):
        TreeSearch.load(tmp_path / "a.npz", wrap(gym.make("CartPole-v1")))


def test_show_prints_or_draws_an_episode_of_any_id(here):
    given = "show FrozenLake-v1 --env-arg episode_length=3 --env-arg protocol=rolling"
    assert CliRunner().invoke(main, given).output.count("each action's best path paid") == 3
    assert CliRunner().invoke(main, f"{given} --out a.gif").exit_code == 0
    assert Image.open("a.gif").size == (256, 256)


class Plant(gym.Env):
    """Pays `unit` for each hour, and ends by itself unless `days` is None."""

    action_space, observation_space = gym.spaces.Discrete(2), gym.spaces.Discrete(1)

    def __init__(self, episode_length=24, days=1, path=None):
        self.hours = days and episode_length * days
        self.unit = float(Path(path).read_text()) if path else 1.0

    def reset(self, *, seed=None, options=None):
        self.hour = 0
        return 0, {}

    def step(self, action):
        self.hour += 1
        return 0, self.unit, False, self.hour == self.hours, {}


def final_return(env, folder, wrappers=(), episodes=1, **args):
    envs = [{"id": env, "args": {"lookahead": 1} | args, "wrappers": list(wrappers)}]
    study = bench.Study(envs, ["tree-search"], 1, 1, evaluation_episodes=episodes)
    return run_here(study, folder).means[0]["final_return"]


@pytest.mark.parametrize(("args", "hours"), [({"episode_length": 168}, 168), ({"days": 45}, 1080)])
def test_an_environment_that_ends_by_itself_plays_its_whole_episode(args, hours, tmp_path):
    assert final_return(Plant, tmp_path, **args) == hours


@pytest.mark.slow
def test_an_episode_that_never_ends_is_cut_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="cut at 1,000 steps; give it episode_length"):
        assert final_return(Plant, tmp_path, days=None) == 1000


def test_a_study_s_forecast_error_reaches_the_tree(here):
    (here / "mine.py").write_text(COIN)
    args = {"episode_length": 100, "episodes": 4}
    assert final_return("mine:coin", "out", **args) == 100
    assert final_return("mine:coin", "out", forecast_error=1, **args) == pytest.approx(50, abs=10)


@pytest.mark.parametrize(
    "args",
    [
        {"branching": "replay", "streams": [], "window": "tree"},
        {"branching": [f"tests.support.simulators:{verb}_kiosk" for verb in ("save", "restore")]},
        {"shared": ["action_space"], "streams": ["supplier", "thief"], "masks": True},
    ],
)
def test_a_study_hands_add_lookahead_its_arguments(args, tmp_path):
    class Masked(Kiosk):
        def action_masks(self):
            return [True] * 3

    with mock.patch.object(
        AddLookahead, "reset", autospec=True, side_effect=AddLookahead.reset
    ) as reset:
        final_return(Masked if "masks" in args else Kiosk, tmp_path, episode_length=3, **args)
    given = settings_of(reset.call_args.args[0])._asdict() | {"window": "tree"}
    if isinstance(args.get("branching"), list):
        args = {"branching": [save_kiosk, restore_kiosk]}
    for name, value in args.items():
        assert given[name] == (tuple(value) if isinstance(value, list) else value)


def test_a_function_may_add_the_lookahead_itself(tmp_path):
    def make(lookahead):
        return AddLookahead(Plant(5), lookahead, "rolling")

    assert final_return(make, tmp_path) == 5


def test_a_generator_that_the_seed_does_not_set_gets_a_warning(tmp_path):
    def make():
        return Drawn(lambda env, _: env.rng.random(), rng=np.random.default_rng(0))

    with pytest.warns(UserWarning, match="does not set the generator rng"):
        final_return(make, tmp_path, episode_length=3)


def test_a_study_notices_an_edit_to_a_data_file(here):
    for unit in (1, 2):
        (here / "unit.txt").write_text(str(unit))
        assert final_return(Plant, "out", path="unit.txt") == 24 * unit
        assert final_return(functools.partial(Plant, path="unit.txt"), "bound") == 24 * unit


@pytest.mark.slow
def test_a_study_notices_an_edit_to_a_wrapper(here):
    source = "import gymnasium as gym\ndef scaled(env):\n    return gym.wrappers.TransformReward"
    for factor in (2, 30):
        (here / "mine.py").write_text(f"{source}(env, lambda reward: {factor} * reward)\n")
        assert final_return(Plant, "out", wrappers=["mine:scaled"]) == 24 * factor


def test_a_study_notices_an_edit_to_a_registration(tmp_path):
    for hours, entry in ((48, {"kwargs": {"days": 2}}), (24, {}), (5, {"max_episode_steps": 5})):
        with mock.patch.dict(gym.registry):
            gym.register("Plant-v0", Plant, **entry)
            assert final_return("Plant-v0", tmp_path) == hours


VALUES = "def of_levels(levels):\n    return {} * levels\n"


@pytest.mark.slow
@pytest.mark.usefixtures("unprinted")
def test_a_study_is_lazy_where_a_tree_is_impossible_and_notices_an_edited_value(here):
    (here / "values.py").write_text(VALUES.format(0))
    envs = [{"id": Storage, "args": {"length": 12}, "grid": {"lookahead": [1, 12]}}]
    agents = ["beam-search(value='values:of_levels', discount=1)"]
    study = bench.Study(envs, agents, 1, 1, evaluation_episodes=3)
    myopic, best = (row["final_return"] for row in run_here(study, "out").means)
    assert myopic == 0 < best
    assert "a beam finds" in bench.report("out").read_text(encoding="utf-8")
    (here / "values.py").write_text(VALUES.format(100))
    assert bench.run(study, "out", workers=1).means[0]["final_return"] < 0
    with pytest.raises(ValueError, match=r"lookahead=12.*TreeSearch needs the tree.*beam-search"):
        run_here(bench.Study(envs, ["tree-search"], 1, 1), "other")


@pytest.mark.slow
@pytest.mark.usefixtures("unprinted")
def test_a_study_plays_continuous_actions_under_both_protocols(tmp_path):
    envs = [{"id": Tracker, "args": {"episode_length": 4, "lookahead_cost": 1}}]
    agents = ["sampling-mpc", {"name": "sampling-mpc", "protocol": "rolling"}]
    means = run_here(bench.Study(envs, agents, 1, 1, evaluation_episodes=2), tmp_path).means
    assert [row["final_return"] for row in means] == pytest.approx([-4, 0], abs=0.2)


@pytest.mark.parametrize(
    ("name", "line"),
    [("Pendulum-v1", r"action \[ ?-?[\d.]+\], reward"), ("CartPole-v1", "action [01], reward 1")],
)
def test_show_picks_the_search_that_fits(name, line):
    arguments = ["--env-arg", "lookahead=15", "--env-arg", "episode_length=2"]
    result = CliRunner().invoke(main, ["show", name, *arguments])
    assert result.exit_code == 0, result.output
    assert re.search(f"request 15.*\n{line}.*; it saw 15 steps", result.output)
