"""What an agent declares of itself. Each attribute is optional, so any class can be an agent."""

import inspect
from collections.abc import Collection
from typing import Any, NamedTuple

from lookahead_gym._base import checks
from lookahead_gym.model.env_layout import PROTOCOLS, EnvLayout
from lookahead_gym.toolkit.kinds import KINDS


class Needs(NamedTuple):
    """What an agent's class needs of an environment. `Agent` documents each attribute."""

    protocol: str | None = None
    protocols: tuple[str, ...] = ()
    env_kinds: tuple[str, ...] = ()
    needs_finite_horizon: bool = False
    needs_whole_windows: bool = False
    observes_inputs: bool = False
    requires_extra: str | None = None
    may_refuse: bool = False
    function_arguments: tuple[str, ...] = ()

    def protocol_on(self, offered: str) -> str:
        """The protocol that it plays, on an environment which has `offered` by default."""
        if self.protocols:
            return offered if offered in self.protocols else self.protocols[0]
        return self.protocol or offered

    def check(self, layout: EnvLayout, who: str) -> None:
        """Raise a `ValueError` if the agent cannot play this layout under any protocol."""
        if self.env_kinds and layout.kind not in self.env_kinds:
            needed = " or ".join(KINDS[kind].offers for kind in self.env_kinds)
            raise ValueError(f"{who} needs {needed}; {KINDS[layout.kind].advice}")
        if self.needs_finite_horizon:
            layout.check_finite(who)
        if self.needs_whole_windows:
            layout.check_whole(who)


class Habits(NamedTuple):
    """How a built agent is trained and evaluated. `Agent` documents each attribute."""

    knows_model: bool = False
    plays_copies_at_once: bool = False
    vectorized: bool = False
    copies: int = 1


def needs_of(agent: type) -> Needs:
    """The needs that an agent's class declares."""
    who = agent.__name__
    needs = Needs._make(getattr(agent, *each) for each in Needs._field_defaults.items())
    for name, value in needs._asdict().items():
        # An `Agent` itself reads `protocol`, so outside a study that one may be a property.
        if name != "protocol" and hasattr(value, "__get__"):
            raise ValueError(f"{who}.{name} is read from the class, so it must be a plain value")
    return needs._replace(
        protocols=_listed(f"protocol in {who}.protocols,", needs.protocols, PROTOCOLS),
        function_arguments=_as_tuple(needs.function_arguments),
        env_kinds=_listed(f"kind in {who}.env_kinds,", needs.env_kinds, KINDS),
    )


def habits_of(agent: object) -> Habits:
    habits = Habits._make(getattr(agent, *each) for each in Habits._field_defaults.items())
    if is_delegated(agent, "plays_copies_at_once"):  # which says nothing of this agent's `act`
        return habits._replace(plays_copies_at_once=False)
    return habits


def is_delegated(agent: object, name: str) -> bool:
    """Whether an agent has a member only through its ``__getattr__``."""
    return hasattr(agent, name) and inspect.getattr_static(agent, name, None) is None


def _listed(what: str, given: object, options: Collection[str]) -> tuple[str, ...]:
    return tuple(checks.choice(what, each, options) for each in _as_tuple(given))


def _as_tuple(given: object) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, tuple | list | set | frozenset) else (given,)
