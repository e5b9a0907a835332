import functools
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from lookahead_gym import TabularMDP, bench
from tests.support import exogenous
from tests.support.playing import COMMAND, run_here

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.slow

SPINS = """
import os, time

class Spins:
    def __init__(self, note):
        open(f"{note}-{os.getpid()}", "w").close()
        time.sleep(120)
    act = observe = print
"""
GATED = """
import os, time

def tree(lookahead):
    from lookahead_gym.problems.tree import tree
    return tree(lookahead)

class Gated:
    def __init__(self, env, seed, gate):
        while seed >= 2 and not os.path.exists(gate):
            open(f"{gate}-{os.getppid()}", "w").close()
            time.sleep(0.02)
    def act(self, obs):
        return 0, 2
    def observe(self, obs, action, reward, next_obs, terminated):
        pass

class Dies(Gated):
    def __init__(self):
        os._exit(1)
"""


class Cluster:
    """A scheduler and worker processes on loopback, in a folder of their own."""

    def __init__(self, folder):
        self._folder = folder
        self._local = None
        self.workers = []

    def fill(self):
        """Replace what an earlier test has killed or closed, so that there are two workers."""
        if self._local is None:
            self._local = distributed.LocalCluster(
                n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
            )
        self.scheduler = self._local.scheduler
        self.address = self._local.scheduler_address
        options = "--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"
        words = [sys.executable, "-m", "distributed.cli.dask_worker", self.address, *options]
        self.workers = [each for each in self.workers if each.poll() is None]
        while len(self.workers) < 2:
            self.workers.append(subprocess.Popen(words, cwd=self._folder))
        self._local.wait_for_workers(2, timeout=120)

    def kill_the_gated_worker(self, here):
        worker = next(each for each in self.workers if (here / f"gate-{each.pid}").exists())
        worker.kill()
        worker.wait()

    def close(self):
        for worker in self.workers:
            worker.kill()
            worker.wait()
        if self._local is not None:
            self._local.close()
        self._local = None


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("elsewhere"))
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.fill()
    return shared_cluster


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster, here):
    (here / "gated.py").write_text(GATED, encoding="utf-8")
    agents = ["al-ucb-plus", {"name": "gated:Gated", "args": {"gate": str(here / "gate")}}]
    envs = ["gated:tree"]
    study = bench.Study(envs, [*agents, "gated:Dies"], episodes=30, seeds=[0, 2])
    with ThreadPoolExecutor() as threads:
        running = threads.submit(bench.run, study, "remote", scheduler=cluster.address)
        while not list(here.glob("gate-*")):
            assert not running.done(), running.result()
            time.sleep(0.02)
        cluster.kill_the_gated_worker(here)
        (here / "gate").touch()
        remote = running.result()
    assert [(each.agent, each.seed) for each in remote.failures] == [
        ("gated:Dies", 0),
        ("gated:Dies", 2),
    ]
    local = run_here(bench.Study(envs, agents, 30, [0, 2]), "local")
    assert remote.summary == local.summary
    assert len(local.summary) == 4


def test_a_cluster_plays_an_exogenous_problem_whose_module_it_lacks(cluster, here):
    shutil.copy(exogenous.__file__, here / "own_problems.py")
    envs = ["own_problems:Shop", {"id": "Tetris", "args": {"height": 4, "episode_length": 30}}]
    study = bench.Study(envs, ["beam-search", "heuristic"], 2, 1, evaluation_episodes=2)
    remote = bench.run(study, "remote", scheduler=cluster.address)
    assert (remote.played, remote.failures) == (4, [])
    local = run_here(study, "local")
    for key in ("mean_return", "final_return"):
        assert [row[key] for row in remote.summary] == [row[key] for row in local.summary]


def test_ctrl_c_stops_the_runs_on_the_workers(cluster, here):
    (here / "spin.py").write_text(SPINS, encoding="utf-8")
    words = f"bench --env Tree --seeds 1 --scheduler {cluster.address} --agent".split()
    heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        [*COMMAND, *words, f"spin:Spins(note={str(here / 'pid')!r})"], preexec_fn=heed
    ) as command:
        while not list(here.glob("pid-*")):
            assert command.poll() is None
            time.sleep(0.02)
        command.send_signal(signal.SIGINT)
    player = int(next(here.glob("pid-*")).name[4:])
    deadline = time.monotonic() + 30
    while psutil.pid_exists(player) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not psutil.pid_exists(player)


def test_a_module_that_is_uploaded_again_is_the_one_that_plays(cluster, here, tmp_path_factory):
    (here / "late.py").write_text(
        "class Late:\n"
        "    def act(self, obs): return __import__('uploaded').MOVE, 0\n"
        "    def observe(self, *step): pass\n",
        encoding="utf-8",
    )
    mdp = TabularMDP([[[1], [1]]], [[[0], [0]]], [[[3], [7]]], 1)
    study, module = bench.Study([mdp], ["late:Late"], 2, 4), tmp_path_factory.mktemp("up")
    with distributed.Client(cluster.address) as client:
        for move, paid in enumerate((3, 7)):
            (module / "uploaded.py").write_text(f"MOVE = {move}" + "\n" * move, encoding="utf-8")
            client.upload_file(str(module / "uploaded.py"))
            results = bench.run(study, f"out{move}", scheduler=cluster.address)
            assert [row["mean_return"] for row in results.summary] == [paid] * 4


def gated_run(threads, address, here):
    """A run that has started on a worker and waits for the gate."""
    (here / "gated.py").write_text(GATED, encoding="utf-8")
    agent = {"name": "gated:Gated", "args": {"gate": str(here / "gate")}}
    running = threads.submit(
        bench.run, bench.Study(["Tree"], [agent], 3, [2]), "o", scheduler=address
    )
    while not list(here.glob("gate-*")):
        assert not running.done(), running.result()
        time.sleep(0.02)
    return running


def test_a_run_outlives_more_lost_workers_than_the_scheduler_allows(cluster, here, monkeypatch):
    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 0)
    with ThreadPoolExecutor() as threads:
        running = gated_run(threads, cluster.address, here)
        cluster.kill_the_gated_worker(here)
        (here / "gate").touch()
        assert (running.result().played, running.result().failures) == (1, [])


@pytest.fixture
def doomed(cluster):
    """Or closing the cluster waits half a minute for the scheduler that has gone."""
    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
        yield
        cluster.close()


def test_a_cluster_that_closes_gives_one_clear_error(doomed, cluster, here):
    with ThreadPoolExecutor() as threads:
        running = gated_run(threads, cluster.address, here)
        distributed.Client(cluster.address).shutdown()
        with pytest.raises(ConnectionError, match="closed or restarted"):
            running.result()
