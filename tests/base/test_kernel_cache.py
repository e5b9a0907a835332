"""A kernel is compiled again when something that it uses has changed, and only then."""

import importlib
import sys

import numpy as np
import pytest

from tests.support.playing import python

FILES = {
    "kernel_parts": '''
from typing import NamedTuple
import numpy as np
from lookahead_gym._base.jit import kernel

OFFSET = 100
SCALE = 2
TABLE = np.array([0, 0])
UNUSED = 5

class Pair(NamedTuple):
    first: int
    second: int

@kernel
def inner(x, extra=0):
    """Add things."""
    return x + OFFSET + TABLE[1] + extra

def unrelated():
    return 1
''',
    "kernel_user": """
import kernel_parts
from kernel_parts import inner
from lookahead_gym._base.jit import kernel

@kernel
def outer(pairs):
    return kernel_parts.SCALE * inner(pairs[0].first)
""",
}


@pytest.fixture
def run(here, monkeypatch):
    """Edits the files, imports them anew, and gives the result and whether it was compiled."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    sys.path.insert(0, str(here))

    def run(old="", new=""):
        assert old in "".join(FILES.values())
        for name, text in FILES.items():
            (here / f"{name}.py").write_text(text.replace(old, new), encoding="utf-8")
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        module = importlib.import_module("kernel_user")
        result = module.outer((module.kernel_parts.Pair(first=1, second=7),))
        return result, bool(module.outer.stats.cache_misses)

    return run


def test_an_edit_that_no_kernel_uses_compiles_nothing(run):
    assert run() == (202, True)
    for edit in [
        ("import kernel\n", "import kernel\n# A comment moves every line.\n"),
        ("Add things.", "Sum them."),
        ("UNUSED = 5", "UNUSED = 6"),
        ("return 1", "return 2"),
    ]:
        assert run(*edit) == (202, False), edit


def test_an_edit_to_anything_that_a_kernel_uses_gives_the_new_result(run):
    assert run() == (202, True)
    for old, new, expected in [
        ("OFFSET = 100", "OFFSET = 200", 402),
        ("SCALE = 2", "SCALE = 3", 303),
        ("SCALE = 2", "SCALE = 2.25", 227.25),
        ("[0, 0]", "[0, 9]", 220),
        ("extra=0", "extra=4", 210),
        ("x + OFFSET", "x - OFFSET", -198),
        ("first: int\n    second: int", "second: int\n    first: int", 202),
    ]:
        assert run(old, new) == (expected, True), new
    assert run() == (202, False)


def test_a_constant_that_is_patched_for_a_while_leaves_no_trace_on_disk(run):
    run("inner(pairs", "-inner(pairs")
    parts = sys.modules["kernel_parts"]
    module = sys.modules["kernel_user"]
    parts.OFFSET = 0
    assert module.outer((parts.Pair(1.0, 7.0),)) == -2
    parts.OFFSET = 100
    assert module.outer((parts.Pair(np.int32(1), np.int32(7)),)) == -202
    run("inner(pairs", "-inner(pairs")
    parts = sys.modules["kernel_parts"]
    assert sys.modules["kernel_user"].outer((parts.Pair(1.0, 7.0),)) == -202


@pytest.mark.slow
def test_each_of_our_kernels_has_the_same_digest_in_any_process():
    code = """
import gc, lookahead_gym.agents, lookahead_gym.bench
from lookahead_gym._base.kernel_digest import digest
from lookahead_gym._base.numba_internals import Kernel
kernels = [each for each in gc.get_objects() if type(each) is Kernel]
print(*sorted(f"{each.__module__}.{each.__name__}:{digest(each)}" for each in kernels))
"""
    first, second = (python(code, PYTHONHASHSEED=seed).split() for seed in "12")
    assert len(first) > 100
    assert first == second
