import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from lookahead_gym import bench

distributed = pytest.importorskip("distributed")

GATED = """
import os, time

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


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two worker processes on loopback, in a folder of their own."""
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as scheduler:
        options = "--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"
        words = [sys.executable, "-m", "dask", "worker", scheduler.scheduler_address, *options]
        workers = [subprocess.Popen(words, cwd=elsewhere) for _ in range(2)]
        try:
            scheduler.wait_for_workers(2, timeout=120)
            yield scheduler.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster, here):
    address, workers = cluster
    (here / "gated.py").write_text(GATED, encoding="utf-8")
    agents = ["al-ucb-plus", {"name": "gated:Gated", "args": {"gate": str(here / "gate")}}]
    study = bench.Study(["Tree"], [*agents, "gated:Dies"], episodes=30, seeds=[0, 2])
    with ThreadPoolExecutor() as threads:
        running = threads.submit(bench.run, study, "remote", scheduler=address)
        while not (busy := [each for each in workers if (here / f"gate-{each.pid}").exists()]):
            assert not running.done(), running.result()
            time.sleep(0.02)
        busy[0].kill()
        (here / "gate").touch()
        remote = running.result()
    assert [(each.agent, each.seed) for each in remote.failures] == [
        ("gated:Dies", 0),
        ("gated:Dies", 2),
    ]
    local = bench.run(bench.Study(["Tree"], agents, 30, [0, 2]), "local", workers=1)
    assert remote.summary == local.summary
    assert len(local.summary) == 4
