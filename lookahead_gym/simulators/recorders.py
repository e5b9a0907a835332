"""Keeping the copies of an environment from rendering, writing files or counting episodes."""

import builtins
import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import gymnasium as gym

# These change nothing that an agent sees, so a copy is made without them.
_BYPASSED = {
    "gymnasium": {
        *("HumanRendering", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
        *("RecordVideo", "RenderCollection"),
    },
    "stable_baselines3": {"Monitor"},
}
_NAMED_AS_A_RECORDER = re.compile(r"Record|Monitor|Logg(er|ing)|Writer")
_ADVICE = "put it outside AddLookahead, where it sees the real steps alone"


class WritesFilesError(ValueError):
    """A copy of an environment tried to write a file."""


def is_bypassed(kind: type) -> bool:
    """Whether a wrapper only records or checks, as do its `step` and its `reset`."""
    owners = (
        next(each for each in kind.__mro__ if method in vars(each)) for method in ("step", "reset")
    )
    return all(
        each.__name__ in _BYPASSED.get(each.__module__.partition(".")[0], ()) for each in owners
    )


def layers(env: Any) -> Iterator[Any]:
    """The wrappers from the outermost in, and then the environment."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env
    yield env


def check_wrappers(env: gym.Env) -> None:
    """Refuse a wrapper that seems to record, and that copies cannot do without."""
    for layer in layers(env):
        kind = type(layer)
        is_a_recorder = any(
            _NAMED_AS_A_RECORDER.search(each.__name__)
            for each in kind.__mro__
            if each is not gym.utils.RecordConstructorArgs
        )
        if isinstance(layer, gym.Wrapper) and is_a_recorder and not is_bypassed(kind):
            raise ValueError(f"{kind.__name__} would record the steps of every copy; {_ADVICE}")


@contextmanager
def writing_refused() -> Iterator[None]:
    """Make this thread's `open` refuse to write, during a trial run of some copies."""
    real_open = builtins.open
    thread = threading.get_ident()

    def guarded_open(file: Any, mode: str = "r", *args: Any, **kwargs: Any) -> Any:
        if (
            threading.get_ident() == thread
            and set(mode) & set("wax+")
            and "__pycache__" not in str(file)
        ):
            raise WritesFilesError(
                f"the environment writes to {file}, and so would every copy; do that in a wrapper, "
                f"and {_ADVICE}"
            )
        return real_open(file, mode, *args, **kwargs)

    with (
        mock.patch.object(builtins, "open", guarded_open),
        mock.patch.object(io, "open", guarded_open),
    ):
        yield
