"""Imports, threads and Numba's modes, each in a new interpreter."""

import importlib
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest

import lookahead_gym
from tests.support.playing import python

pytestmark = pytest.mark.slow

PLAY = """
import gymnasium as gym
from lookahead_gym.agents import ALUCBPlus
from lookahead_gym import planning
env = gym.make("Lookahead/Garnet-v0", states=3, horizon=3, lookahead=2)
mdp = env.unwrapped.mdp
print(ALUCBPlus(env, seed=0).learn(env, 5).q_values[0, 0, 0])
print(planning.adaptive_batching(mdp, 2).value)
print(planning.adaptive_batching(mdp, 2, method="sample", samples=256).value)
"""
PLAN = """
import gymnasium as gym
from lookahead_gym import planning
print(planning.markov(gym.make("Lookahead/RiverSwim-v0").unwrapped.mdp).value)
"""


def test_importing_loads_neither_torch_nor_matplotlib():
    code = "import sys, agents; print({'torch', 'matplotlib'} & set(sys.modules))"
    assert python(code) == "set()"


def test_slow_compiling_is_announced_once_and_a_warm_run_is_silent(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = f"""
import sys
from lookahead_gym._base import jit
jit._QUIET_SECONDS = 0
sys.stderr = sys.stdout
{PLAN}
gym.make("Lookahead/RiverSwim-v0").reset(seed=0)
"""
    assert [python(code).count("compiling kernels") for _ in range(2)] == [1, 0]


def test_a_user_s_generated_function_can_be_compiled_beside_ours():
    importlib.import_module("lookahead_gym._base.jit")
    names = {}
    exec("def twice(x): return 2 * x", names)
    assert names["twice"].__module__ is None
    assert numba.njit(names["twice"])(4) == 8


def test_compiling_leaves_the_garbage_collector_as_it_was_even_if_it_fails():
    code = """
import contextlib, gc, numba
from lookahead_gym._base.jit import kernel
double = kernel(lambda x: 2 * x)
for switch, argument in ((gc.enable, 1), (gc.enable, None), (gc.disable, 1.0)):
    switch()
    with contextlib.suppress(numba.TypingError):
        double(argument)
    print(gc.isenabled())
"""
    assert python(code).split() == ["True", "True", "False"]


def test_an_id_with_its_module_needs_no_import():
    code = (
        "import gymnasium as gym; print(gym.make('lookahead_gym:Lookahead/Tree-v0').action_space)"
    )
    assert python(code) == "MultiDiscrete([2 4])"


def test_a_missing_extra_is_named():
    code = """
import sys; sys.modules["stable_baselines3"] = None
import gymnasium as gym, agents
try: agents.SB3Agent(gym.make("Lookahead/Tree-v0"))
except ImportError as error: print(error)
"""
    assert "lookahead-gym[sb3]" in python(code)


def test_results_are_the_same_without_the_compiler():
    compiled, plain = (python(PLAY, NUMBA_DISABLE_JIT=off).split() for off in "01")
    assert list(map(float, plain)) == pytest.approx(list(map(float, compiled)), rel=1e-6)


def test_a_sampled_plan_is_the_same_on_any_number_of_threads():
    code = """
import gymnasium as gym
from lookahead_gym import planning
mdp = gym.make("Lookahead/Garnet-v0", states=101, horizon=4).unwrapped.mdp
plan = planning.adaptive_batching(mdp, 3, method="sample")
print(plan.values.tobytes().hex(), plan.stderr)
"""
    assert python(code, NUMBA_NUM_THREADS="1") == python(code, NUMBA_NUM_THREADS="3")


def test_processes_that_start_at_once_share_an_empty_cache(tmp_path):
    with ThreadPoolExecutor() as threads:
        values = list(threads.map(lambda _: python(PLAN, NUMBA_CACHE_DIR=str(tmp_path)), range(3)))
    assert list(map(float, values)) == pytest.approx([3.3972639592] * 3)
    assert list(tmp_path.rglob("*.nbi"))


def test_kernels_run_where_no_cache_can_be_written(here):
    source = Path(lookahead_gym.__file__).parent
    shutil.copytree(source, here / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in each cache folder's place stops root too, which permissions would not.
    for package in list(here.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    nowhere = str(here / source.name / "__pycache__")
    code = PLAN + "print(planning.__file__)"
    value, used = python(
        code, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=""
    ).splitlines()
    assert Path(used).is_relative_to(here)
    assert float(value) == pytest.approx(3.3972639592)
    assert not list(here.rglob("*.nbi"))


def test_kernels_run_where_the_disk_is_full(tmp_path):
    full = "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
    full += "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert float(python(full + PLAN, NUMBA_CACHE_DIR=str(tmp_path))) == pytest.approx(3.3972639592)


def test_numba_s_own_settings_limit_our_threads_and_our_workers():
    code = """
import numba, threading
from lookahead_gym._base.threads import share
from lookahead_gym.bench.studies.workers import _threads
used = set()
print(_threads(2))
numba.set_num_threads(1)
share(lambda first, stop: used.add(threading.get_ident()), 8, 8)
print(len(used), _threads(2))
"""
    assert python(code, NUMBA_NUM_THREADS="3").split() == ["3", "1", "1"]
