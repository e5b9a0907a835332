import csv
import errno
import functools
import json
import os
import signal
import subprocess
import sys
import threading
import time

import loky
import numpy as np
import pytest

from lookahead_gym import bench
from lookahead_gym.agents import MPC, ALUCBPlus, OptimalABP
from lookahead_gym.bench.studies.reporting.cells import scores_table
from tests.support.playing import make, random_mdp, returns, run_here

MINE = """
import os, time
from helper import REQUEST

class Mine:
    def __init__(self, env, seed):
        self.seed = seed
    def act(self, obs):
        return 0, REQUEST
    def observe(self, obs, action, reward, next_obs, terminated):
        pass

class Raises(Mine):
    def act(self, obs):
        return 0, REQUEST // self.seed

class Dies(Mine):
    def act(self, obs):
        return os._exit(3) if self.seed == 1 else (0, 1)

class Waits(Mine):
    def act(self, obs):
        while self.seed == 2 and not os.path.exists("go"):
            time.sleep(0.02)
        return 0, 1
"""
# The command, less its figures, which would take half of its time.
WITHOUT_FIGURES = """
import collections
from lookahead_gym.bench.studies.reporting import gallery, page
from lookahead_gym.cli import main

page.draw_all = lambda *_: gallery.Drawings([], {}, collections.defaultdict(list))
main()
"""


def study(agents=("al-ucb-plus", "abp", "mpc", "markov"), envs=("Tree",), episodes=50, seeds=3):
    return bench.Study(envs, agents, episodes, seeds, evaluation_episodes=20)


def command(*arguments, **options):
    words = [
        sys.executable,
        "-c",
        WITHOUT_FIGURES,
        "bench",
        "--env=Tree",
        "--episodes=20",
        "--seeds=3",
        *arguments,
    ]
    return subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def rows(folder):
    with (folder / "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def mine(here):
    (here / "agents.py").write_text(MINE, encoding="utf-8")
    (here / "helper.py").write_text("REQUEST = 3", encoding="utf-8")
    return here


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return bench.run(study(envs=["Tree", "TreeAndLine"]), tmp_path_factory.mktemp("out"), workers=2)


@pytest.mark.slow
def test_a_run_is_the_ordinary_loop_on_its_seed(results):
    row = {(r["env"][10:-3], r["agent"], r["seed"]): r for r in results.summary}
    env = make("Tree")
    earned = returns(env, ALUCBPlus(env), 50, seed=2)
    assert row["Tree", "al-ucb-plus", 2]["mean_return"] == pytest.approx(earned.mean())
    batched, rolling = make("TreeAndLine"), make("TreeAndLine", protocol="rolling")
    shortfall = returns(batched, OptimalABP(batched), 50, 1) - returns(rolling, MPC(rolling), 50, 1)
    assert row["TreeAndLine", "mpc", 1]["regret"] == pytest.approx(shortfall.sum())
    markov = row["Tree", "markov", 0]
    assert markov["regret"] == pytest.approx(50 * (1 - (7 / 8) ** 8 - 1 / 8))
    assert (markov["steps_revealed"], markov["knows_model"], markov["v_star_exact"]) == (
        0,
        True,
        True,
    )
    assert row["Tree", "abp", 0]["steps_revealed"] == 4


@pytest.mark.slow
def test_scores_run_from_no_lookahead_to_adaptive_batching(results):
    scores = {row["agent"]: row["score"] for row in results.scores}
    assert (scores["markov"], scores["abp"]) == pytest.approx((0, 1), abs=1e-9)
    assert scores_table(results.scores).best


def test_scores_from_different_environments_name_no_best(tmp_path, unprinted):
    run_here(study(["abp"], ["Tree"], seeds=1), tmp_path)
    mixed = run_here(study(["markov"], ["TreeAndLine"], seeds=1), tmp_path)
    sheet = scores_table(mixed.scores)
    assert [row["envs"] for row in mixed.scores] == [1, 1]
    assert not sheet.best
    assert "did not all play the same environments" in sheet.notes[-1]
    assert "markov earns 0% of what" in bench.report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.slow
def test_paired_differences_cancel_the_common_random_numbers(results):
    (row,) = [r for r in results.paired[:6] if (r["agent"], r["other"]) == ("abp", "mpc")]
    assert (row["mean_return"], row["mean_return_ci95"]) == (0, 0)  # both optimal on the tree
    assert results.means[1]["mean_return_ci95"] > 0


@pytest.mark.slow
def test_adding_seeds_and_agents_plays_only_what_is_new_and_changes_no_result(results, tmp_path):
    assert run_here(study(["al-ucb-plus", "abp"], seeds=2), tmp_path).played == 4
    grown = run_here(study(), tmp_path)
    assert grown.played == 8
    assert grown.summary == results.summary[:12]


def test_other_settings_and_a_changed_file_are_refused(tmp_path):
    def custom(episodes=5):
        envs = [{"id": "Custom", "args": {"path": tmp_path / "mine.npz"}}]
        return run_here(study(["markov"], envs, episodes, 1), tmp_path / "out")

    random_mdp(0).save(tmp_path / "mine.npz")
    before = custom().summary
    with pytest.raises(ValueError, match="episodes was 5 and is 6"):
        custom(6)
    random_mdp(2).save(tmp_path / "mine.npz")
    with pytest.raises(ValueError, match="input file"):
        custom()
    random_mdp(0).save(tmp_path / "mine.npz")
    assert (custom().played, custom().summary) == (0, before)


@pytest.mark.slow
def test_a_full_disk_and_a_damaged_run_lose_nothing(results, tmp_path, monkeypatch):
    room = iter(range(5))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("os.fsync", fsync)
        run_here(study(), tmp_path)
    first, *_ = kept = list((tmp_path / "runs").iterdir())
    assert len(kept) == 3
    assert json.loads(first.read_bytes())["versions"]["numpy"] == np.__version__
    first.write_bytes(first.read_bytes()[:100])
    with pytest.warns(UserWarning, match="damaged"):
        resumed = run_here(study(), tmp_path)
    assert (resumed.played, resumed.summary) == (10, results.summary[:12])


@pytest.mark.slow
def test_a_failing_agent_fails_its_own_runs_only(mine):
    agents = "agents:Raises", "agents:Dies", "agents:Mine", "abp"
    process = command(*(f"--agent={agent}" for agent in agents), "--out=out", "--workers=1")
    _, errors = process.communicate()
    assert process.returncode == 1
    assert "agents:Raises failed on Lookahead/Tree-v0, seed 0: ZeroDivisionError" in errors
    assert "agents:Dies failed on Lookahead/Tree-v0, seed 1: its worker process died" in errors
    assert "REQUEST // self.seed" in (mine / "out/failures.log").read_text(encoding="utf-8")
    assert len(rows(mine / "out")) == 10


@pytest.mark.slow
def test_ctrl_c_as_a_run_is_handed_over_does_not_wait_for_the_run(mine, monkeypatch):
    submit = loky.ProcessPoolExecutor.submit

    def interrupted(pool, function, job, rules):
        future = submit(pool, function, job, rules)
        if job.player is not None:
            release.start()
            raise KeyboardInterrupt
        return future

    release = threading.Timer(30, (mine / "go").touch)
    monkeypatch.setattr(loky.ProcessPoolExecutor, "submit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bench.run(study(["agents:Waits"], seeds=[2]), "out", workers=1)
    release.cancel()
    assert not (mine / "go").exists()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize(("name", "played"), [("SIGINT", ["1"]), ("SIGKILL", ["0", "1"])])
def test_a_stopped_command_resumes_and_two_at_once_share_the_folder(mine, name, played, request):
    arguments = "--agent=al-ucb-plus", "--agent=agents:Waits", "--out=out", "--workers=1"
    # A shell starts a background job with SIGINT ignored, and children would inherit that.
    heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    process = command(*arguments, start_new_session=True, preexec_fn=heed)
    request.addfinalizer(process.kill)
    while len(list(mine.glob("out/runs/*.json"))) < 5:
        assert process.poll() is None
        time.sleep(0.02)
    (os.killpg if name == "SIGINT" else os.kill)(process.pid, getattr(signal, name))
    _, errors = process.communicate(timeout=60)  # the pipes close only once its workers are gone
    assert "Traceback" not in errors
    assert process.returncode == (130 if name == "SIGINT" else -9)

    (mine / "go").touch()
    outputs = [each.communicate()[0] for each in [command(*arguments) for _ in played]]
    assert sorted(text.split("Played ")[1][0] for text in outputs) == played
    env = make("Tree")
    expected = [returns(env, ALUCBPlus(env), 20, seed).mean() for seed in range(3)]
    found = [float(row["mean_return"]) for row in rows(mine / "out")]
    assert (len(found), found[:3]) == (6, pytest.approx(expected))
