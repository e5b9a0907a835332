"""Every public class and function can be used from `help()` alone."""

import ast
import collections
import doctest
import inspect
import re
from importlib import import_module

import pytest

from lookahead_gym.histories.prices import Prices
from lookahead_gym.systems.control.decision import Decision
from tests.support.sources import source_files

MODULES = ["", ".agents", ".toolkit", ".planning", ".bench", ".wrappers", ".sb3"]


def public_names():
    found = [Decision, Prices]
    for module in (import_module(f"lookahead_gym{each}") for each in MODULES):
        found += [getattr(module, name) for name in module.__all__]
    return [each for each in found if not inspect.ismodule(each)]


def public_callables():
    """With the methods, apart from those that another library's base class documents."""
    for thing in public_names():
        yield thing
        for name, member in vars(thing).items() if inspect.isclass(thing) else ():
            foreign = [base for base in thing.__mro__ if "lookahead_gym" not in base.__module__]
            is_inherited = any(name in vars(base) for base in foreign)
            is_method = inspect.isfunction(member) or isinstance(member, classmethod)
            if is_method and name[0] != "_" and not is_inherited:
                yield getattr(thing, name)


def signature(thing):
    has_init = inspect.isclass(thing) and inspect.isfunction(thing.__init__)
    return inspect.signature(thing.__init__ if has_init else thing)


@pytest.mark.parametrize("thing", list(public_callables()), ids=lambda each: each.__qualname__)
def test_each_parameter_and_result_is_typed_and_documented(thing):
    doc = inspect.getdoc(thing)
    for name, parameter in signature(thing).parameters.items():
        if name == "self" or name[0] == "_":
            continue
        assert re.search(rf"^    \**{name}: \S", doc, re.MULTILINE), name
        assert parameter.annotation is not parameter.empty, name
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            assert str(parameter.annotation) != "typing.Any", name
    if not inspect.isclass(thing) and signature(thing).return_annotation is not None:
        assert "\nReturns:\n" in doc


@pytest.mark.parametrize(
    "thing",
    [each for each in public_callables() if ">>>" in (each.__doc__ or "")],
    ids=lambda each: each.__qualname__,
)
def test_the_example_prints_what_it_says(thing):
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {}, thing.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_no_two_classes_share_a_name():
    names = collections.Counter(
        node.name.lstrip("_")
        for path in source_files()
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
