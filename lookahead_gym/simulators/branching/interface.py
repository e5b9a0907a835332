"""What each way to make a branch offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

from lookahead_gym.simulators import parts
from lookahead_gym.simulators.branching.attributes import Values
from lookahead_gym.simulators.branching.record import EpisodeRecord
from lookahead_gym.simulators.copying.copier import Copier, Instance
from lookahead_gym.simulators.copying.loans import Lender
from lookahead_gym.simulators.copying.snapshots import KeptCopy, Snapshots
from lookahead_gym.simulators.streams import StepStreams, named_generators

# It gives the node of a past state, and who can read that. Earlier nodes are then void.
Moment = Callable[[], tuple["Branching", Any]]
Steps = Iterable[tuple[Any, StepStreams]]  # actions, each with its streams


class Branching(ABC):
    """Keeps states of an environment, and gives an instance in any of them.

    A kept state is a node, which only its `Branching` can read.
    """

    def __init__(self, real: Any, copier: Copier) -> None:
        self._real = real
        self._copier = copier

    @abstractmethod
    def root(self, record: Any) -> Any:
        """The node of the real environment's present state. Earlier nodes are then void."""

    @abstractmethod
    def moment(self, record: Any, snapshots: Snapshots) -> Moment:
        """The real environment's present state, in a form that outlasts whatever it does next."""

    @abstractmethod
    def open(self, node: Any, lender: Lender, is_last_use: bool) -> Instance:
        """An instance in a node's state, which may be stepped until the next is opened."""

    @abstractmethod
    def keep(self, node: Any, instance: Instance, steps: Steps) -> Any:
        """The node of the instance that was opened at `node`, and has taken these steps."""

    def open_briefly(self, node: Any, lender: Lender) -> Instance:
        """As `open`, for an instance that will not be kept."""
        return self.open(node, lender, is_last_use=False)

    def start_episode(self, record: EpisodeRecord) -> None:  # noqa: B027
        """Take note that the real environment has been reset."""

    def follow_changes(  # noqa: B027
        self, record: EpisodeRecord | None, assigned: Iterable[parts.Path], is_anywhere: bool
    ) -> None:
        """Take note that the user has changed the real environment.

        Args:
            record: The episode in progress, if there is one.
            assigned: The attributes that are known to hold other objects than they did.
            is_anywhere: Whether the change may be inside large data too.
        """

    def past_changes(self, is_over: bool) -> Values:
        """What the user has changed before this episode, and in it too if it is over."""
        return {}

    def resume(self, record: EpisodeRecord) -> None:  # noqa: B027
        """Go on with an episode that another has started."""

    def inherit(self, changes: Values) -> None:  # noqa: B027
        """Start with the `past_changes` of another."""

    def _root_of(
        self, snapshot: KeptCopy, streams: tuple[str, ...], replacing: dict[int, Any]
    ) -> Instance:
        env = snapshot.instance.env
        with Lender() as lender:
            lender.lend(snapshot.instance.loans)
            return self._copier.root(env, named_generators(env, streams).values(), replacing)
