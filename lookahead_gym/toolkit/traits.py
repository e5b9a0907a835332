"""What an agent declares of itself. Each attribute is optional, so any class can be an agent."""

from collections.abc import Collection
from typing import NamedTuple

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


def needs_of(agent: object) -> Needs:
    """The checked needs of an agent, or of its class."""
    who = (agent if isinstance(agent, type) else type(agent)).__name__
    needs = Needs._make(getattr(agent, *each) for each in Needs._field_defaults.items())
    if needs.protocol is not None:
        checks.choice(f"protocol of {who},", needs.protocol, PROTOCOLS)
    return needs._replace(
        protocols=_listed(f"protocol in {who}.protocols,", needs.protocols, PROTOCOLS),
        env_kinds=_listed(f"kind in {who}.env_kinds,", needs.env_kinds, KINDS),
    )


def habits_of(agent: object) -> Habits:
    return Habits._make(getattr(agent, *each) for each in Habits._field_defaults.items())


def _listed(what: str, given: object, options: Collection[str]) -> tuple[str, ...]:
    items = given if isinstance(given, tuple | list | set | frozenset) else [given]
    return tuple(checks.choice(what, each, options) for each in items)
