import csv
import html
import re

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from lookahead_gym import ExogenousMDP, bench
from lookahead_gym.bench.display import drawing
from lookahead_gym.bench.studies.folder import Folder
from lookahead_gym.bench.studies.jobs import prepare
from lookahead_gym.bench.studies.reporting.figures import Plots
from lookahead_gym.bench.studies.reporting.page import write_report
from lookahead_gym.bench.studies.reporting.tables import ResultTables
from lookahead_gym.wrappers import AddLookahead
from tests.support.playing import run_here

pytestmark = pytest.mark.usefixtures("unprinted")


class Guesses(ExogenousMDP):
    """Guess each step's coin. A right guess pays 1."""

    state_space = gym.spaces.Discrete(1)
    input_space = action_space = gym.spaces.Discrete(2)
    episode_length = 20

    def initial_state(self, rng):
        return 0

    def draw_inputs(self, rng, steps):
        return rng.integers(2, size=steps)

    def step(self, states, actions, inputs):
        return states, (actions == inputs).astype(float), np.zeros(len(states), bool)


class Scheduled:
    """Guesses right on a number of steps that depends on the lookahead, and else wrong."""

    protocol = "rolling"

    def __init__(self, env, right, seed, spread=0):
        lookahead = len(env.observation_space["inputs"].nvec)
        self.right = right[lookahead - 1] + spread * seed * (lookahead == 2)
        self.steps = 0

    def act(self, obs):
        self.steps += 1
        is_right = (self.steps - 1) % Guesses.episode_length < self.right
        return int(obs["inputs"][0] == is_right)

    def observe(self, *step):
        pass


def sweep(tmp_path, right, *, envs=None, seeds=3, **args):
    envs = envs or [{"id": Guesses, "grid": {"lookahead": range(1, len(right) + 1)}}]
    agent = {"name": Scheduled, "args": {"right": right, **args}, "label": "it"}
    results = run_here(bench.Study(envs, [agent], 1, seeds, evaluation_episodes=4), tmp_path)
    assert results.failures == []
    return results, " ".join(write_report(tmp_path)[1])


@pytest.mark.parametrize(
    ("right", "words"),
    [
        (
            [0, 10, 19, 20],
            "needs lookahead 3 for 95% of its best gain, which is 20 over lookahead 1",
        ),
        ([0, 10, 18, 20], "needs lookahead 4 .* a longer one may gain more"),
        ([2, 12, 5, 1], r"needs lookahead 2 .* is 10 over lookahead 1\. On"),
        ([9, 9, 5], "gains nothing clear over lookahead 1"),
        ([9, 7, 5], "does best at lookahead 1: a longer one gains at best -2"),
    ],
)
def test_the_report_names_the_shortest_lookahead_with_most_of_the_gain(tmp_path, right, words):
    _, verdict = sweep(tmp_path, right)
    assert re.search(f"On Guesses, it {words}", verdict)
    with (tmp_path / "gains.csv").open() as file:
        gains = [float(row["gain"]) for row in csv.DictReader(file)]
    assert gains == [each - right[0] for each in right]


def test_an_interval_is_that_of_a_paired_t_test_and_a_doubt_is_stated(tmp_path):
    results, verdict = sweep(tmp_path, [0, 14, 20], spread=2)
    low, high = stats.ttest_rel([14, 16, 18], [0, 0, 0]).confidence_interval()
    row = results.gains[1]
    assert (row["gain"] - row["gain_ci95"], row["gain"] + row["gain_ci95"]) == pytest.approx(
        (low, high)
    )
    assert "needs lookahead 3" in verdict
    assert "do not rule out lookahead 2" in verdict


def test_common_random_numbers_cancel_the_luck_of_an_agent_that_ignores_its_window(tmp_path):
    class Heads:
        protocol = "rolling"

        def act(self, obs):
            return 0

        def observe(self, *step):
            pass

    envs = [{"id": Guesses, "grid": {"lookahead": [0, 3], "forecast_error": [0, 1]}}]
    results = run_here(bench.Study(envs, [Heads], 1, 4, evaluation_episodes=3), tmp_path)
    assert all(row["final_return_ci95"] > 0 for row in results.means)
    assert {(row["gain"], row["gain_ci95"]) for row in results.gains} == {(0, 0)}
    assert [row["gain_over_control"] for row in results.gains] == [0, 0, None, None]


@pytest.mark.parametrize(
    "envs",
    [
        [{"id": Guesses, "grid": {"lookahead": [1, 2], "forecast_error": [0, 1]}}],
        [{"id": Guesses, "grid": {"forecast_error": [1.0, 0.0], "lookahead": [2, 1]}}],
        [
            {"id": Guesses, "grid": {"lookahead": [1, 2]}},
            {"id": Guesses, "args": {"lookahead": 2, "forecast_error": [1, 1]}, "label": "control"},
        ],
    ],
)
def test_foresight_of_a_fair_coin_is_worth_half_the_steps(tmp_path, envs):
    results, verdict = sweep(tmp_path, [20, 20], envs=envs, seeds=8)
    (row,) = (r for r in results.gains if r["lookahead"] == 2 and r["sweep"] == "Guesses")
    assert abs(row["gain_over_control"] - 10) < 1.5 * row["gain_over_control_ci95"] < 2
    assert "over the control" in verdict


def test_environments_that_differ_in_more_than_the_lookahead_are_separate_sweeps(tmp_path):
    def times(factor):
        return lambda env: gym.wrappers.TransformReward(env, lambda reward: factor * reward)

    grid = {"lookahead": [1, 2]}
    envs = [
        {"id": Guesses, "grid": grid, "label": f"times {factor}", "wrappers": [times(factor)]}
        for factor in (1, 3)
    ]
    envs.append({"id": Guesses, "args": {"lookahead": 3}, "episodes": 2})
    results, _ = sweep(tmp_path, [1, 5, 9], envs=envs)
    gains = [(row["sweep"], row["gain"]) for row in results.gains]
    assert gains == [("times 1", 0), ("times 1", 4), ("times 3", 0), ("times 3", 12)]


@pytest.mark.parametrize(("args", "is_same"), [({}, False), ({"depth": 2}, True)])
def test_a_table_that_changes_with_the_lookahead_is_marked(tmp_path, args, is_same):
    envs = [{"id": "Tree", "args": args, "grid": {"lookahead": [2, 3]}}]
    results = run_here(bench.Study(envs, ["abp"], 2, 2, evaluation_episodes=2), tmp_path)
    assert {row["same_problem"] for row in results.gains} == {is_same}
    assert ("itself changes" in " ".join(write_report(tmp_path)[1])) != is_same


def test_a_sweep_has_its_label_and_no_two_intervals_in_one_place(tmp_path):
    grid = {"lookahead": [1, 2], "forecast_error": [0, 1]}
    sweep(tmp_path, [20, 20], envs=[{"id": Guesses, "grid": grid, "label": "Coins"}])
    folder = Folder(tmp_path)
    with folder.opened(), drawing.style():
        tables = ResultTables(folder)
        (axes,) = Plots(tables.sections, tables.sweeps).sweep(tables.sweeps[0]).figure.axes
    places = [bars.get_transform().transform((1, 0))[0] for bars in axes.collections]
    assert axes.get_title("left") == "Coins"
    assert abs(places[0] - places[1]) > 2  # pixels


def test_the_verdict_says_what_it_leaves_out(tmp_path):
    sweep(tmp_path, [1], envs=[{"id": Guesses, "args": {"lookahead": 1}, "label": "old"}])
    envs = [{"id": Guesses, "args": {"lookahead": 1}, "grid": {"episode_length": range(1, 11)}}]
    failing = {"name": Scheduled, "args": {"right": []}, "label": "broken"}
    agent = {"name": Scheduled, "args": {"right": [1]}, "label": "it"}
    run_here(bench.Study(envs, [agent], 1, 1, evaluation_episodes=1), tmp_path)
    with pytest.raises(IndexError):
        run_here(bench.Study(envs, [agent, failing], 1, 1, evaluation_episodes=1), tmp_path)
    page = html.unescape(bench.report(tmp_path).read_text(encoding="utf-8"))
    assert page.count("has a final return of") == 7
    assert "3 more such cases" in page
    assert "Runs of broken failed or are missing on Guesses(episode_length=1)" in page
    assert "also have old, from an earlier study" in page
    assert "asked to leave out broken" in bench.report(tmp_path, ["it"]).read_text(encoding="utf-8")


def test_a_clear_gain_is_not_hidden_by_a_larger_one_that_is_unclear(tmp_path):
    _, verdict = sweep(tmp_path, [0, 0, 5], spread=8)
    assert "needs lookahead 2" in verdict


def test_runs_that_are_missing_are_named_and_do_not_decide_the_finding(tmp_path):
    sweep(tmp_path, [0, 0, 5], spread=8)
    last = max(
        tmp_path.glob("runs/*-2.json"), key=lambda path: '"lookahead": 3' in path.read_text()
    )
    last.unlink()
    verdict = " ".join(write_report(tmp_path)[1])
    assert "Runs of it failed or are missing on Guesses(lookahead=3)" in verdict
    assert "needs lookahead 3 for 95% of its best gain, which is 5 " in verdict
    assert "on the 2 seeds that every lookahead has" in verdict


def test_a_control_does_not_dilute_the_ranking(tmp_path):
    envs = [{"id": "Tree", "grid": {"forecast_error": [0, 1]}}]
    run_here(bench.Study(envs, ["abp"], 2, 2, evaluation_episodes=2), tmp_path)
    assert "abp earns 100% of what lookahead can add" in " ".join(write_report(tmp_path)[1])


def lake(lookahead, grows):
    length = 3 + grows * lookahead
    return AddLookahead(gym.make("FrozenLake-v1", max_episode_steps=length), lookahead)


def guesses(lookahead, grows):
    problem = Guesses()
    problem.episode_length = 3 + grows * lookahead
    return problem


@pytest.mark.parametrize("grows", [False, True])
@pytest.mark.parametrize("family", [lake, guesses])
def test_a_function_may_build_any_kind_of_problem_from_the_lookahead(tmp_path, family, grows):
    envs = [{"id": family, "args": {"grows": grows}, "grid": {"lookahead": [1, 2]}}]
    results = run_here(bench.Study(envs, ["beam-search"], 1, 1, evaluation_episodes=1), tmp_path)
    assert [row["same_problem"] for row in results.gains] == [not grows] * 2


def test_two_sweeps_never_share_a_name(tmp_path):
    envs = [
        {"id": lambda: Guesses(), "grid": {"lookahead": [1, 2]}},
        {"id": lambda: guesses(0, False), "grid": {"lookahead": [3, 4]}},
    ]
    results, _ = sweep(tmp_path, [1, 1, 1, 1], envs=envs)
    assert len({row["sweep"] for row in results.gains}) == 2


@pytest.mark.parametrize(
    ("other", "name"),
    [
        ({"args": {"lookahead": 3}, "episodes": 2}, "episodes"),
        ({"args": {"lookahead": 2, "forecast_error": 1, "episode_length": 20}}, "episode_length"),
    ],
)
def test_the_verdict_says_why_an_environment_is_not_in_a_sweep(tmp_path, other, name):
    envs = [{"id": Guesses, "grid": {"lookahead": [1, 2]}}, {"id": Guesses, **other}]
    _, verdict = sweep(tmp_path, [1, 2, 3], envs=envs)
    assert verdict.count("is not compared") == verdict.count(f"also differ in {name}.") == 1


def test_a_control_that_is_added_later_joins_the_same_sweep(tmp_path):
    sweep(tmp_path, [1, 2, 3], envs=[{"id": Guesses, "grid": {"lookahead": [1, 2]}}])
    grid = {"lookahead": [1, 2, 3], "forecast_error": [0, 1]}
    results, verdict = sweep(tmp_path, [1, 2, 3], envs=[{"id": Guesses, "grid": grid}])
    assert [row["gain"] for row in results.gains if row["sweep"] == "Guesses"] == [0, 1, 2]
    assert verdict.count("needs lookahead") == 1


def test_other_arguments_under_one_label_are_refused_and_not_taken_for_an_edit(tmp_path):
    sweep(tmp_path, [1], envs=[{"id": Guesses, "args": {"lookahead": 1}}])
    with pytest.raises(ValueError, match=r"\(episode_length was not given and is 5\)"):
        sweep(tmp_path, [1], envs=[{"id": Guesses, "args": {"lookahead": 1, "episode_length": 5}}])


def test_a_function_whose_lookahead_is_overridden_gets_a_warning():
    def play(family):
        env = {"id": family, "args": {"lookahead": 2}}
        return prepare(bench.Study([env], ["beam-search"]))

    with pytest.warns(UserWarning, match="turns lookahead=2 into 3"):
        play(lambda lookahead: lake(lookahead + 1, grows=False))
    with pytest.warns(UserWarning, match="remove that default"):
        play(lambda lookahead=1: lake(lookahead, grows=True))
    play(lambda lookahead=1: lake(lookahead, grows=False))
    with pytest.raises(ValueError, match="RecordEpisodeStatistics is outside AddLookahead"):
        play(lambda lookahead: gym.wrappers.RecordEpisodeStatistics(lake(lookahead, grows=False)))


def test_a_simulator_s_own_forecast_error_makes_no_control(tmp_path):
    def noisy(forecast_error):
        return gym.make("FrozenLake-v1", max_episode_steps=2)

    envs = [{"id": noisy, "grid": {"lookahead": [0, 1], "forecast_error": [0, 1]}}]
    results = run_here(bench.Study(envs, ["tree-search"], 1, 1, evaluation_episodes=1), tmp_path)
    assert [row["gain_over_control"] for row in results.gains] == [None] * 4


def test_an_environment_that_cannot_be_ranked_keeps_no_agent_out_of_the_ranking(tmp_path):
    envs = [{"id": "Tree", "agents": ["markov", "abp"]}, {"id": Guesses, "agents": ["beam-search"]}]
    run_here(bench.Study(envs, ["markov"], 1, 1, evaluation_episodes=1), tmp_path)
    assert "abp earns the most: 100%" in " ".join(write_report(tmp_path)[1])


def test_a_time_limit_that_would_count_requests_gets_a_warning():
    env = {"id": Guesses, "wrappers": [lambda env: gym.wrappers.TimeLimit(env, 3)]}
    with pytest.warns(UserWarning, match="counts requests as steps"):
        prepare(bench.Study([env], ["beam-search"]))
