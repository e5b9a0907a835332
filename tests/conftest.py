import functools
import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Each core has a test worker already, and idle BLAS and PyTorch threads spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")
STARTUP = str(Path(__file__).parent / "support/startup")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [STARTUP, os.environ.get("PYTHONPATH")]))

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Put the planners' tests last.

    One worker starts on the agents, and compiles the planners' kernels for them. The other would
    otherwise compile the same kernels at the same time.
    """
    items.sort(key=lambda item: item.path.parent.name in ("model", "planning", "problems"))


def pytest_collection_finish():
    """Keep the garbage collector from scanning the imported libraries again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def more_shared_plans():
    """Many tests ask for the same plans, and the library keeps only the last few."""
    from lookahead_gym.planning import plan_cache

    plan_cache._plan = functools.lru_cache(maxsize=64)(plan_cache._plan.__wrapped__)


@pytest.fixture
def in_process():
    """Studies are played in the test's own process."""
    from tests.support.playing import without_workers

    with without_workers():
        yield


@pytest.fixture
def rough_ladder(monkeypatch):
    """For a test that plans a ladder, and asserts nothing of its bounds or of a sampled V*."""
    monkeypatch.setattr("lookahead_gym.planning.ladder.WORK", 1)
    monkeypatch.setattr("lookahead_gym.planning.plan_cache._REFERENCE_WORK", 0)


@pytest.fixture
def little_memory(monkeypatch):
    """The machine seems to have 32 MB."""
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 2**13, "SC_PAGE_SIZE": 2**12}.get)


@pytest.fixture
def price_files():
    folder = os.environ.get("LOOKAHEAD_GYM_PRICE_FILES")
    if not folder:
        pytest.skip("LOOKAHEAD_GYM_PRICE_FILES does not name a folder of real price files")
    return Path(folder)


@pytest.fixture
def unprinted(monkeypatch):
    """A report's figures are built but not written, which is most of the time that it takes."""
    monkeypatch.setattr("lookahead_gym.bench.display.drawing.save_figure", lambda *_: "")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory, whose modules and place on sys.path are gone afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(os.sys.path))
    yield tmp_path
    for name, module in list(sys.modules.items()):
        places = [vars(module).get("__file__"), *getattr(vars(module).get("__path__"), "_path", ())]
        if name.partition(".")[0] == "agents" or str(tmp_path) in str(places):
            del sys.modules[name]
