"""Writes docs/reference.md from the docstrings of the public names."""

import inspect
import re
import textwrap
from importlib import import_module
from pathlib import Path
from typing import Any

MODULES = ("", ".agents", ".toolkit", ".planning", ".bench", ".wrappers", ".sb3")
# What the library's own files share, and a later release may change.
_OF_LAYOUT = "window_parts of_copies sight observation_space objective check_finite check_whole"
INTERNAL = {"Agent.check_suits", *(f"Layout.{name}" for name in _OF_LAYOUT.split())}
INTRODUCTION = """\
# Reference

<!-- Written by benchmarks/pages/reference.py. Edit the docstrings. -->

Every public name. With the environment ids and the command, these are what later releases keep.\
"""


def signature(thing: Any) -> str:
    """Without annotations."""
    found = inspect.signature(
        thing.__init__ if inspect.isclass(thing) and inspect.isfunction(thing.__init__) else thing
    )
    bare = [
        each.replace(annotation=each.empty)
        for name, each in found.parameters.items()
        if name != "self"
    ]
    return str(inspect.Signature(bare)).replace("<factory>", "...")


def text(thing: Any) -> str:
    """A docstring as Markdown: its sections become lists, and its example a block of code."""
    doc, _, example = inspect.cleandoc(thing.__doc__ or "").partition("\n\nExample:\n")
    doc = re.sub(r"\n {8,}(?![ -])", " ", doc.replace("``", "`"))
    doc = re.sub(r"^    ([*\w]+):", r"- `\1`:", doc, flags=re.MULTILINE)
    doc = re.sub(r"^(Returns:)\n    ", r"\1 ", doc, flags=re.MULTILINE)
    doc = re.sub(r"\n    (?! )", " ", doc).replace("\n        - ", "\n  - ")
    doc = doc.replace("Args:\n", "").replace("Attributes:\n", "Attributes:\n\n")
    return f"{doc}\n\n```pycon\n{textwrap.dedent(example)}\n```" if example else doc


def members(kind: type) -> list[str]:
    lines = []
    for name in vars(kind):
        member = getattr(kind, name, None)
        member = getattr(member, "fget", None) or getattr(member, "func", None) or member
        is_public = not name.startswith("_") and f"{kind.__name__}.{name}" not in INTERNAL
        if is_public and inspect.isroutine(member) and member.__doc__:
            is_call = inspect.isroutine(getattr(kind, name)) and not hasattr(
                getattr(kind, name), "func"
            )
            lines.append(
                f"**`{kind.__name__}.{name}{signature(member) if is_call else ''}`**: "
                f"{text(member)}"
            )
    return lines


def page() -> str:
    parts = [INTRODUCTION]
    for module in map(import_module, (f"lookahead_gym{each}" for each in MODULES)):
        parts.append(f"## `{module.__name__}`")
        for name in sorted(module.__all__, key=str.casefold):
            if not inspect.ismodule(thing := getattr(module, name)):
                parts += [f"### {name}", f"`{name}{signature(thing)}`", text(thing)]
                parts += members(thing) if inspect.isclass(thing) else []
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    (Path(__file__).parents[2] / "docs" / "reference.md").write_text(page(), encoding="utf-8")
