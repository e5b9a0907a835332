"""What the manual says of how the source is put together."""

import ast
import re
from importlib import import_module

import pytest

from tests.support.sources import ROOT, source_files

# Public members of a named tuple, and of the standard library.
PUBLIC = {"_asdict", "_exit", "_field_defaults", "_fields", "_make", "_replace"}
BY_NAME = "getattr", "hasattr", "setattr"


def is_private(name):
    return isinstance(name, str) and re.fullmatch(r"_[A-Za-z]\w*", name) and name not in PUBLIC


def defined_in(tree):
    """The private names that a file gives to its functions, variables and attributes."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            names |= {node.attr} if is_of_itself(node) else set()
    return set(filter(is_private, names))


def is_of_itself(attribute):
    owner = getattr(attribute.value, "func", attribute.value)
    return getattr(owner, "id", None) in ("self", "cls", "super")


def read_from_outside(tree):
    """The private names that a file imports, or reads on an object other than `self`."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and not is_of_itself(node):
            names.add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) in BY_NAME:
            names.add(getattr(node.args[1], "value", None))
    return set(filter(is_private, names))


@pytest.mark.slow
def test_no_file_reads_another_s_private_members():
    trees = {path: ast.parse(path.read_bytes()) for path in source_files()}
    ours = set().union(*map(defined_in, trees.values()))
    assert "_config" in ours & read_from_outside(trees[ROOT / "lookahead_gym/envs/base.py"])
    found = {
        path: read_from_outside(tree) & ours - defined_in(tree) for path, tree in trees.items()
    }
    assert {path: names for path, names in found.items() if names} == {}


def test_the_worked_example_uses_only_public_names():
    tree = ast.parse((ROOT / "agents/q_learning.py").read_bytes())
    public = "lookahead_gym", "lookahead_gym.agents", "lookahead_gym.toolkit"
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("lookahead_gym"):
            assert node.module in public
            assert {alias.name for alias in node.names} <= set(import_module(node.module).__all__)
        assert not is_private(getattr(node, "attr", None))
    assert defined_in(tree) == set()
