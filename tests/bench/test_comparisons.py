"""Rankings and regrets that must agree with what was earned."""

import numpy as np
import pytest

from lookahead_gym import System, TabularMDP, bench, planning, toolkit
from tests.support.playing import run_here


class Peek:
    """Requests one step, and acts on all that full feedback shows."""

    knows_model = True

    def __init__(self, env):
        self.values = planning.adaptive_batching(env.mdp, env.lookahead).values

    def act(self, obs):
        if obs["remaining"] == 0:
            return 0, 1
        shown = int((obs["states"][:, 0] >= 0).sum())
        return toolkit.best_path({**obs, "remaining": shown}, self.values).actions[0], 0

    def observe(self, *step):
        pass


def test_under_full_feedback_the_agent_that_earns_more_is_ranked_higher(tmp_path):
    study = bench.Study(["Inventory"], [Peek, "abp"], 200, 1, env_args={"feedback": "full"})
    results = run_here(study, tmp_path)
    (peek, abp), (paired,) = results.means, results.paired
    assert paired["final_return"] == pytest.approx(-paired["final_regret"])
    assert peek["final_return"] > abp["final_return"]
    assert peek["final_share"] > abp["final_share"]


class Worst:
    def act(self, obs):
        return 0, 1

    observe = Peek.observe


@pytest.mark.parametrize("seed", range(4))
def test_no_run_is_charged_more_than_any_policy_can_lose(tmp_path, seed):
    coin = TabularMDP(np.full((1, 2, 2), 0.5), np.zeros((1, 2, 2)), [[[0, 0], [0, 1]]], 1)
    (row,) = run_here(bench.Study([coin], [Worst], 101, [seed]), tmp_path).summary
    assert 35 < row["regret"] <= 101 * 0.5 + 1e-9


def test_one_held_out_episode_has_no_error_and_says_so():
    bet = System(lambda s, a, x: (s, a * x), [0], [-1, 1])
    history = np.random.default_rng(0).choice([-1, 1], (6, 40))
    with pytest.warns(UserWarning, match="only one episode"):
        found = bench.worth("System", 3, [0, 1], env_args={"system": bet, "history": history})
    exact, useless = found.rows
    assert exact["value"] == 40
    assert useless["value"] < 20  # a coin's spread is 6.3
