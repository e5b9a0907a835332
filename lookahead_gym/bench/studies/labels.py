"""Labels such as ``al-ucb(bonus_scale=0.01)``: writing them, and reading them back."""

import ast
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

# A quoted text, a bracket or a comma. A quote that is never closed is plain text.
_MARK = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[][(){},]""")


def text_label(what: str, label: object) -> str:
    if not isinstance(label, str) or not label.strip() or re.search("[\0-\x1f\x7f]", label):
        raise ValueError(f"{what} must be one line of text, not {label!r}")
    return label


def labelled(name: str, args: Mapping[Any, Any]) -> str:
    """A name with its arguments, which are plain data."""
    listed = ", ".join(f"{key}={value}" for key, value in args.items())
    return f"{name}({listed})" if args else name


def as_a_call(name: str, args: Mapping[str, Any]) -> str:
    """Like `labelled`, but a value is quoted where `split_call` would otherwise misread it."""
    return labelled(name, {key: _as_typed(value) for key, value in args.items()})


def without_argument(label: str, key: str, value: object) -> str:
    """What `labelled` would have given without one of its arguments."""
    pair = re.escape(f"{key}={value}")
    return re.sub(rf"\({pair}\)$|(?<=\(){pair}, |, {pair}(?=[,)])", "", label, count=1)


def split_call(text: object) -> tuple[str, dict[str, Any]]:
    """``"al-ucb(bonus_scale=0.01)"`` as a name and arguments."""
    if not isinstance(text, str):
        raise ValueError(f"an agent's name must be text, not {text!r}")
    name, bracket, rest = text.strip().partition("(")
    if not bracket:
        return name, {}
    mistake = f"{text!r} is not like name(key=value, ...)"
    if not rest.endswith(")"):
        raise ValueError(mistake)
    arguments = {}
    for pair in _split_at_commas(rest[:-1]):
        key, _, value = (part.strip() for part in pair.partition("="))
        # A second = outside quotes and brackets is most likely a comma that was left out.
        has_two = "=" in value and literal(value) == value
        if not key.isidentifier() or not value or has_two or key in arguments:
            raise ValueError(mistake)
        arguments[key] = literal(value)
    return name.strip(), arguments


def _split_at_commas(text: str) -> list[str]:
    """The parts of a list. A comma inside brackets or quotes divides nothing."""
    parts = []
    start = 0
    depth = 0
    for mark in _MARK.finditer(text):
        if mark[0] in "([{":
            depth += 1
        elif mark[0] in ")]}":
            depth -= 1
        elif mark[0] == "," and not depth:
            parts.append(text[start : mark.start()].strip())
            start = mark.end()
    if depth:
        raise ValueError(f"the brackets in {text!r} do not match")
    last = text[start:].strip()
    return [*parts, last] if last else parts


def literal(text: str) -> object:
    """A value as typed on a command line: JSON, a Python literal, or else plain text."""
    for parse in (json.loads, ast.literal_eval):
        try:
            return parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError):
            continue
    return text


def _as_typed(value: object) -> str:
    with suppress(ValueError):
        # With another argument beside it, an open quote shows too.
        if split_call(f"name(a={value}, b={value})")[1] == {"a": value, "b": value}:
            return str(value)
    return repr(value) if isinstance(value, str) else json.dumps(value)
