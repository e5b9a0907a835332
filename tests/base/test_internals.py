"""The private parts of other projects that we use. A failure names what changed."""

import inspect
import random
import re
from unittest import mock

import gymnasium as gym
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import CPUDispatcher

from lookahead_gym._base import numba_internals
from lookahead_gym._base.jit import kernel
from lookahead_gym.simulators import internals
from tests.support.playing import python
from tests.support.sources import ROOT, source_files


def parameters(function):
    return list(inspect.signature(function).parameters)[1:]


@pytest.mark.parametrize(
    ("owner", "method", "expected"),
    [
        (CPUDispatcher, "compile", ["sig"]),
        (CPUDispatcher, "get_call_template", ["args", "kws"]),
        (FunctionCache, "load_overload", ["sig", "target_context"]),
        (FunctionCache, "save_overload", ["sig", "data"]),
        (IndexDataCacheFile, "__init__", ["cache_path", "filename_base", "source_stamp"]),
    ],
)
def test_numba_s_method_takes_the_same_parameters(owner, method, expected):
    assert parameters(getattr(owner, method)) == expected


def test_numba_keeps_a_dispatcher_s__cache_and_a_cache_s__py_func_and__cache_file():
    cache = numba.njit(cache=True)(parameters)._cache
    assert isinstance(cache, FunctionCache)
    assert cache._py_func is parameters
    assert isinstance(cache._cache_file, IndexDataCacheFile)


def test_numba_types_a_called_kernel_by_its__numba_type_():
    called = kernel(lambda x: x)
    assert numba.typeof(called).dispatcher.targetoptions["no_cpython_wrapper"]


def test_numba_s_option__nrt_turns_allocation_off():
    with pytest.raises(numba.TypingError):
        numba.njit(lambda: np.empty(1), **numba_internals.NO_REFERENCE_COUNTS)()


@pytest.mark.parametrize(
    ("option", "symbol"),
    [
        (numba_internals.NOT_CALLED_FROM_C, "cfunc."),
        (numba_internals.NOT_CALLED_FROM_PYTHON, "@_ZN7cpython"),
    ],
    ids=["no_cfunc_wrapper", "no_cpython_wrapper"],
)
def test_numba_s_option_leaves_an_entry_point_out(option, symbol):
    def code(**options):
        (text,) = numba.njit("int64(int64)", **options)(lambda x: x).inspect_llvm().values()
        return text

    assert symbol in code()
    assert symbol not in code(**option)


def test_numba_s_to_fixed_tuple_turns_an_array_into_a_tuple():
    to_fixed_tuple = numba_internals.to_fixed_tuple
    assert numba.njit(lambda x: to_fixed_tuple(x, 2))(np.array([3, 4])) == (3, 4)


@pytest.mark.slow
def test_numba_s__is_initialized_says_whether_its_threads_have_started():
    code = """
import numba
from lookahead_gym._base.numba_internals import has_started_threads
print(has_started_threads(), numba.get_num_threads() > 0, has_started_threads())
"""
    assert python(code) == "False True True"


@pytest.mark.parametrize(
    "method",
    [
        "ActorCriticPolicy._build",
        "ActorCriticPolicy._get_constructor_parameters",
        "PPO._setup_model",
        "PPO._setup_learn",
        "PPO._excluded_save_params",
        "PPO._get_torch_save_params",
        "DQN._on_step",
    ],
)
def test_sb3_still_calls_its_private_method(method, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    owner_name, name = method.split(".")
    owner = getattr(sb3, owner_name, sb3.common.policies.ActorCriticPolicy)
    with mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name)) as spy:
        algorithm = sb3.DQN if owner is sb3.DQN else sb3.PPO
        settings = {"buffer_size": 4} if owner is sb3.DQN else {"n_steps": 2, "batch_size": 2}
        model = algorithm("MlpPolicy", gym.make("CartPole-v1"), **settings).learn(2)
        model.save(tmp_path / "model")
        model.policy.save(tmp_path / "policy")
    assert spy.called


def test_sb3_s_vec_env_keeps__seeds_and__options_for_one_reset_and_has__get_indices():
    sb3 = pytest.importorskip("lookahead_gym.sb3")
    envs = sb3.make_vec_env("Lookahead/Tree-v0", 2, seed=5)
    envs.set_options({"episode": 3})
    assert envs._for_next_reset() == ([5, 6], [{"episode": 3}] * 2)
    envs.reset()
    assert envs._for_next_reset() == ([None, None], [{}, {}])
    assert [envs._chosen(each) for each in (None, 1, [0])] == [[0, 1], [1], [0]]


def test_gymnasium_s_time_limit_keeps__max_episode_steps_and__elapsed_steps():
    env = gym.make("CartPole-v1", max_episode_steps=5)
    env.reset(seed=0)
    env.step(0)
    assert internals.steps_left(env) == 4


def test_a_random_state_s_memory_holds_its_words_and_its_stored_normal():
    generator = np.random.RandomState(3)
    assert isinstance(internals.bit_generator(generator), np.random.MT19937)
    generator.standard_normal()
    words, normal = internals.twister_memory(generator)
    saved = words.raw, normal.raw
    expected = generator.standard_normal(700).tolist()
    words.raw, normal.raw = saved
    assert generator.standard_normal(700).tolist() == expected


def test_the_memory_of_a_pcg_holds_its_state_and_its_stored_half_draw():
    generator = np.random.default_rng(3)
    generator.integers(2**32, dtype=np.uint32)
    memory = internals.pcg_memory(generator.bit_generator)
    before, saved = generator.bit_generator.state, memory.raw
    generator.bit_generator.state = np.random.PCG64(4).state
    memory.raw = saved
    assert before["has_uint32"] and generator.bit_generator.state == before


def test_the_memory_of_the_module_random_holds_its_state():
    words = internals.words_of_random()
    before, saved = random.getstate(), words.raw
    random.getrandbits(32 * 700)
    words.raw = saved
    assert random.getstate() == before


@given(st.lists(st.integers(0, 300), max_size=200), st.lists(st.integers(0, 300), max_size=50))
def test_a_copy_of_cpython_s_set_keeps_its_order_through_the_same_changes(past, future):
    def change(items, numbers):
        for number in numbers:
            if number % 7 == 0 and items:
                items.pop()
            else:
                items ^= {8 * number}
        return list(items)

    assert internals.knows_sets()
    original = set()
    change(original, past)
    copied = internals.copy_in_order(original)
    assert list(copied) == list(original)
    assert change(copied, future) == change(original, future)


@given(st.sets(st.integers(0, 3000)), st.sampled_from([set, frozenset]))
def test_a_copy_of_cpython_s_set_may_hold_copies_of_its_items(numbers, kind):
    original = kind((8 * number,) for number in sorted(numbers))
    copies = [(number,) for (number,) in original]
    copied = internals.copy_in_order(original, copies)
    assert list(map(id, copied)) == list(map(id, copies))
    assert copied == original and type(copied) is kind


def test_no_other_file_uses_numba_s_private_parts():
    private = r"numba\.(np|core\.|core import (?!event\n))|\b_nrt\b|no_c\w+_wrapper|_numba_type_"
    users = [path for path in source_files() if re.search(private, path.read_text("utf-8"))]
    assert users == [ROOT / "lookahead_gym/_base/numba_internals.py"]


def test_no_other_file_uses_sb3_s_private_parts():
    sb3 = pytest.importorskip("stable_baselines3")
    models = [each("MlpPolicy", "CartPole-v1") for each in (sb3.PPO, sb3.DQN)]
    ppo = models[0]
    things = *models, ppo.policy, ppo.env, ppo.rollout_buffer
    private = {name for thing in things for name in dir(thing) if re.fullmatch("_[a-z_]+", name)}
    private -= {name for name in private if name.startswith("__")}
    users = []
    for path in source_files():
        text = path.read_text("utf-8")
        used = set(re.findall(r"(?:\w\.|\)\.|def )(_\w+)", text)) & private
        if used and re.search(r"import (torch|.*stable_baselines3)|from stable_baselines3", text):
            users.append(path)
    assert users == [ROOT / "lookahead_gym/sb3/internals.py"]
