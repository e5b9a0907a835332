"""Digests of what an environment is made from besides code: its registration, and data files."""

import functools
import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym

from lookahead_gym._discovery import user_code

FILE_ARGUMENTS = ("path", "prices", "history")  # which are also looked for beside a study


def source_digests(
    env: gym.Env, arguments: Mapping[str, Any], functions: Sequence[object] = ()
) -> dict[str, str]:
    """Of the spec that `env` was made from, and of each file that it or the arguments name.

    `functions` are those that make and wrap it, which may have arguments bound to them.
    """
    found = {}
    if spec := env.spec:
        registered = {name: each for name, each in spec.kwargs.items() if name not in arguments}
        wrappers = [(each.entry_point, each.kwargs) for each in spec.additional_wrappers]
        entry_point = spec.entry_point
        name = user_code.importable_name(entry_point) or entry_point
        parts = name, registered, spec.max_episode_steps, wrappers
        found["(registration)"] = user_code.digest_of_values(parts)
        arguments = {**registered, **arguments}
    for number, function in enumerate(functions):
        if isinstance(function, functools.partial):
            arguments = {f"function {number}": [function.args, function.keywords], **arguments}
    return found | file_digests(arguments)


def file_digests(arguments: Mapping[str, Any]) -> dict[str, str]:
    """Of the files that each argument names."""
    found = {}
    for name, value in arguments.items():
        if files := list(_files(value, reads_folders=name in FILE_ARGUMENTS)):
            found[f"({name})"] = _digest(files)
    return found


def _files(value: Any, reads_folders: bool) -> Iterator[Path]:
    """Another folder may be one that the environment writes to."""
    if isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _files(each, reads_folders)
    elif isinstance(value, str | os.PathLike) and value != "":
        if os.path.isfile(value):  # noqa: PTH113  # which takes any text, however long
            yield Path(value)
        elif reads_folders and os.path.isdir(value):  # noqa: PTH112
            yield from sorted(each for each in Path(value).iterdir() if each.is_file())


def _digest(files: list[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]
