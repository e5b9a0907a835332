"""What a window is told of the real environment, and what it is asked."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.driver import StepDigest, StepOutcome
from lookahead_gym.simulators.streams import EpisodeKey, StepStreams


class Position(NamedTuple):
    """Where the real environment is.

    Attributes:
        key: What its episode's streams come from.
        steps: The steps that it has taken.
        present: The outcome of the last, or of the reset.
        history: With a lazy window, a checksum of the episode's actions and outcomes.
        record: The episode so far, where that is needed.
    """

    key: EpisodeKey
    steps: int
    present: StepOutcome
    history: int
    record: EpisodeRecord | None

    def wrong_since(self, lead: int, errors: Sequence[float]) -> int | None:
        """The lead at which the forecast of a step ahead was drawn, or None if it is the truth."""
        return self.key.wrong_since(self.steps + lead, lead, errors) if errors else None


class SimulatorWindow(Protocol):
    """A tree or a lazy window. Whatever steps a branch is called inside `GlobalsRestored`."""

    def clear(self) -> None:
        """Forget what is shown, since the environment may have changed."""

    def show(self, at: Position, depth: int) -> None:
        """Show this many steps."""

    def before_a_reset(self) -> None:
        """Take note that the real environment is about to be reset."""

    def before_a_step(self, at: Position, action: Any) -> tuple[StepStreams, StepDigest | None]:
        """The streams of the next real step, and what a branch gets from them, if that is known."""

    def after_a_step(self, action: Any, outcome: StepOutcome) -> None:
        """Move on with the real environment."""

    def steps_to_a_truncation(self, at: Position) -> int:
        """The visible steps until the last branch that goes on is truncated, or all of them."""

    def observation(self, at: Position, obs: Any) -> dict[str, Any]:
        """The wrapper's observation, around the inner environment's."""
