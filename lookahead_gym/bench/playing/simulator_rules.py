"""Whether a simulator is the same problem at every lookahead, if its maker can read that."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym

from lookahead_gym.simulators.factory import fingerprint, time_limit

# From a maker's arguments to its environment, with its wrappers and without its lookahead.
Builder = Callable[[Mapping[str, Any]], gym.Env]


def rules_of(
    build: Builder, arguments: Mapping[str, Any], of_branches: Mapping[str, Any]
) -> str | None:
    """A digest of seeded play, or None if it cannot be played at random or digested."""
    try:
        env = build(arguments)
        return f"{time_limit(env)} {fingerprint(env, **of_branches)}"
    except Exception:  # the study's own checks and runs report a real fault
        return None


def check_default_lookahead(
    build: Builder, arguments: Mapping[str, Any], of_branches: Mapping[str, Any], lookahead: int
) -> None:
    """Warn if a maker's own `lookahead`, which has a default and is not passed, would matter."""
    with_default = rules_of(build, arguments, of_branches)
    if_passed = rules_of(build, {**arguments, "lookahead": lookahead}, of_branches)
    if with_default and if_passed and with_default != if_passed:
        warnings.warn(
            f"lookahead={lookahead} goes to AddLookahead alone, and the environment's own "
            "parameter of that name keeps its default; to pass it there too, remove that default",
            stacklevel=1,
        )
