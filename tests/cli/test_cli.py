import json
import os
import subprocess

import pytest
from click.testing import CliRunner
from PIL import Image

from lookahead_gym import bench
from lookahead_gym.bench.claims import Check
from lookahead_gym.cli import main
from tests.support.playing import COMMAND, NAMES, python


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.mark.slow
def test_list_names_everything_without_loading_numba():
    code = "import sys; from lookahead_gym.cli import main; main(['list'], standalone_mode=False)"
    listed = python(code + "; print('numba' in sys.modules)")
    assert all(f"Lookahead/{name}-v0" in listed for name in NAMES)
    assert "al-ucb-plus" in listed
    assert listed.endswith("False")


def test_plan_prints_the_ladder_as_json_and_draws_the_batch_lengths(here):
    result = run("plan Lookahead/Tree-v0 --env-arg lookahead=2 --json --plot map.png")
    ladder = json.loads(result.stdout)
    assert list(ladder) == [
        "markov",
        "fixed_batching",
        "adaptive_batching",
        "optimal_rolling",
        "clairvoyant",
    ]
    assert ladder["markov"] == {"value": 0.25, "stderr": 0, "exact": True}
    assert ladder["adaptive_batching"]["value"] == pytest.approx(1 - 0.75**4)
    assert Image.open("map.png").width > 500


def test_show_writes_a_frame_a_step(here):
    assert run("show Tree --agent al-ucb-plus --train 200 --out tree.gif").exit_code == 0
    assert Image.open("tree.gif").n_frames == 1 + 2 + 4  # the start, two requests, four moves


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan Lookahead/Tre-v0", "did you mean 'Lookahead/Tree-v0'"),
        ("plan Tree --env-arg depth=40", "too large"),
        ("plan Tree --env-arg depth", "KEY=VALUE"),
        ("plan Tree --env-arg lookahead=many", "whole number"),
        ("plan Custom --env-arg path=none.csv --env-arg horizon=3", "none.csv: No such file"),
        ("show Tree --agent rolout", "did you mean 'rollout'"),
        ("show Tree --agent absent:Agent", "cannot be imported"),
        ("show Tree --out film.mp4", "must end in .gif"),
        ("bench none.toml", "none.toml: No such file"),
        ("bench --seeds 0", "--seeds"),
        ("report .", "holds no benchmark results"),
    ],
)
def test_a_mistake_is_one_line(here, line, message):
    result = run(line)
    assert result.exit_code != 0
    (error,) = result.stderr.strip().splitlines()
    assert message in error


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_the_default_bench_says_when_ppo_is_left_out(here, monkeypatch, request):
    monkeypatch.setattr("lookahead_gym._base.extras.installed", lambda extra: False)
    result = run("bench --env TreeAndLine --episodes 5 --seeds 1 --workers 1 --out out")
    assert result.exit_code == 0
    assert "PPO was left out" in result.stderr
    assert "Played 7 runs" in result.stdout
    (here / "out/report.html").unlink()
    request.getfixturevalue("unprinted")
    assert run("report out").exit_code == 0
    assert (here / "out/report.html").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("in_process", "rough_ladder")
def test_the_default_bench_plays_what_an_agent_can_and_names_the_rest(here, unprinted):
    result = run("bench --agent q-learning --episodes 3 --seeds 1 --workers 1 --out out")
    assert result.exit_code == 0
    assert "Played 5 runs" in result.stdout
    assert "Left out" in result.stderr and "LostSales" in result.stderr


@pytest.mark.slow
def test_an_ascii_locale_prints_names_and_errors(here):
    table = "state,action,next_state,probability,reward\n北,go,北,1,2\n"
    (here / "mine.csv").write_text(table, encoding="utf-8")
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    words = [*COMMAND, "plan", "Custom", "--env-arg=path=mine.csv", "--env-arg=horizon=3"]
    printed = subprocess.run(words, env=env, capture_output=True, check=True).stdout
    assert b"+/- standard error" in printed


@pytest.mark.parametrize(("measured", "status"), [(0.6, 0), (0.4, 1)])
def test_reproduce_fails_when_a_claim_does(monkeypatch, measured, status):
    monkeypatch.setattr(bench, "reproduce", lambda *_, **__: [Check(1, "x", measured, ">", 0.5)])
    result = run("reproduce")
    assert (result.exit_code, "FAILED" in result.stdout) == (status, bool(status))
