"""All that it takes to play an episode again."""

from dataclasses import dataclass, field, replace
from typing import Any

from lookahead_gym.simulators.branching.attributes import Values, add_to
from lookahead_gym.simulators.driver import StepDigest
from lookahead_gym.simulators.streams import EpisodeKey


@dataclass
class EpisodeRecord:
    """An episode so far.

    Attributes:
        before: The environment's attributes before its reset.
        key: What its streams come from.
        seed: The reset's seed.
        options: The reset's options.
        digests: What the reset, and then each step, gave.
        actions: The actions that were played.
        changes: The attributes that were changed from outside, by the number of steps before that.
    """

    before: Values
    key: EpisodeKey
    seed: int | None
    options: Any
    digests: list[StepDigest] = field(default_factory=list)
    actions: list[Any] = field(default_factory=list)
    changes: dict[int, Values] = field(default_factory=dict)

    def so_far(self) -> "EpisodeRecord":
        """A record that later changes are not added to."""
        return replace(self, changes={step: dict(each) for step, each in self.changes.items()})

    def change_now(self, values: Values) -> None:
        if values:
            add_to(self.changes.setdefault(len(self.actions), {}), values)
