"""Studies of wrapped environments and of paid lookahead, and what their reports leave out."""

import gymnasium as gym
import pytest
from click.testing import CliRunner

from lookahead_gym import bench
from lookahead_gym.bench.display import drawing
from lookahead_gym.cli import main
from tests.support.playing import run_here

WRAPPERS = """
import gymnasium as gym, lookahead_gym

class Times(gym.RewardWrapper):
    def reward(self, reward):
        return {factor} * reward

gym.register("Mine/Packing-v0", lambda **given: Times(gym.make("Lookahead/Packing-v0", **given)))
"""


@pytest.mark.filterwarnings("ignore:.*Overriding")
def test_returns_are_what_the_wrappers_pay_and_edits_are_noticed(here, unprinted):
    envs = [
        {"id": "Packing", "label": "bare"},
        {"id": "Packing", "label": "listed", "wrappers": ["mine:Times"]},
        "mine:Mine/Packing-v0",
    ]
    for factor in (2, 10):
        (here / "mine.py").write_text(WRAPPERS.format(factor=factor), encoding="utf-8")
        study = bench.Study(envs, ["abp", "mpc"], 5, 1, evaluation_episodes=5)
        with pytest.warns(UserWarning, match="a step paid"):
            results = run_here(study, "out")
        bare, *others = zip(
            *[iter(row["final_return"] for row in results.summary)] * 2, strict=True
        )
        assert others == [pytest.approx([factor * each for each in bare])] * 2
    assert results.played == 4
    del gym.registry["Mine/Packing-v0"]
    assert [row["final_share"] is None for row in results.means] == [False] * 2 + [True] * 4
    assert "no regret or share" in bench.report("out").read_text(encoding="utf-8")


@pytest.mark.slow
def test_rolling_agents_are_not_ranked_against_paying_ones_and_nothing_is_drawn_twice(
    here, monkeypatch
):
    envs = [{"id": "Routing", "args": {"lookahead_cost": 0.24, "rows": 3, "columns": 3}}]
    run_here(bench.Study(envs, ["abp", "fixed", "mpc"], 20, 2), "out")
    page = bench.report("out").read_text(encoding="utf-8")
    assert "abp earns the most" in page and "not ranked against the agents that pay" in page
    assert "adaptive batching keeps" in page and "pays to look" in page
    with monkeypatch.context() as patch:
        patch.setattr(drawing, "save_figure", None)
        assert bench.report("out").read_text(encoding="utf-8") == page
    monkeypatch.setattr(drawing, "save_figure", lambda *_: None)
    assert CliRunner().invoke(main, ["report", "out", "--agents", "fixed,abp"]).exit_code == 0
    assert "<td>mpc" not in (here / "out/report.html").read_text(encoding="utf-8")
    assert "mpc" in (here / "out/summary.csv").read_text(encoding="utf-8")


def test_a_label_never_breaks_inside_a_word():
    assert drawing.wrapped("my_package.agents:AVeryLongAgent(rate=0.1)", 14).split("\n") == [
        "my_package.agents:",
        "AVeryLongAgent",
        "(rate=0.1)",
    ]
