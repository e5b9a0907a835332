"""The spaces of an `AddLookahead` environment whose window is lazy."""

import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import create_shared_memory

from lookahead_gym.model.actions import split_action, with_requests
from lookahead_gym.model.env_layout import Action, Observation, differing
from lookahead_gym.simulators.future import IN_ONE_PROCESS, Future
from lookahead_gym.simulators.layout import SimulatorLayout, shapes_of

KEYS = ("observation", "remaining", "future")
NO_NUMBERS = (
    'a lazy window has no numbers for a network to read; pass window="tree" to AddLookahead, or '
    "search it with BeamSearch or SamplingMPC"
)


@dataclass(frozen=True)
class LazyLayout(SimulatorLayout):
    """An `EnvLayout`: the protocol, and the `inner` environment's observations and `actions`."""

    kind: ClassVar[str] = "lazy"

    n_actions: int | None
    lookahead: int
    protocol: str
    inner: Any = field(compare=False)  # these two are spaces or, in a saved agent, their shapes
    actions: Any = field(compare=False)
    masks: bool = False
    shows_true_rewards: bool = field(default=True, compare=False)

    @classmethod
    def from_spaces(cls, observations: spaces.Dict, actions: spaces.Space | None) -> Any:
        future = observations["future"]
        if not isinstance(future, FutureSpace):
            raise ValueError(f"the observation's future is {future}, and not AddLookahead's")
        return future.layout

    @staticmethod
    def is_of_copies(obs: Observation) -> bool:
        return isinstance(obs["future"], tuple | list | np.ndarray)

    def to_saved(self) -> tuple[int, dict[str, Any]]:
        saved = {name: getattr(self, name) for name in ("n_actions", "lookahead", "protocol")}
        shapes = {"inner": self.inner_shapes, "actions": self.action_shapes}
        return 4, saved | shapes | {"masks": self.masks}

    def differences(self, other: Self) -> list[str]:
        names = "protocol", "n_actions", "action_shapes", "lookahead", "inner_shapes", "masks"
        return differing(self, other, names)

    @property
    def action_shapes(self) -> list[list[int]]:
        """As `inner_shapes`, for the actions. It is empty unless an action is one array."""
        if isinstance(self.actions, list):
            return self.actions
        return [] if self.actions.shape is None else shapes_of(self.actions)

    def action_space(self) -> spaces.Space:
        return with_requests(self.actions, self.lookahead, self.protocol)

    def observation_space(self) -> spaces.Dict:
        return spaces.Dict(
            observation=copy.deepcopy(self.inner),
            remaining=spaces.Discrete(self.lookahead + 1),
            future=FutureSpace(self),
        )

    def action(self, action: Action) -> tuple[Any, int]:
        return split_action(self.actions, action, self.lookahead, self.protocol)


class FutureSpace(spaces.Space[Future]):
    """The space of an observation's ``future``. It has the layout, which no shape would tell."""

    def __init__(self, layout: LazyLayout) -> None:
        super().__init__((), np.dtype(object))  # so that SB3's DummyVecEnv can hold futures
        self.layout = layout

    @property
    def is_np_flattenable(self) -> bool:
        return False

    def contains(self, x: object) -> bool:
        return isinstance(x, Future) and x.depth <= self.layout.lookahead

    def sample(self, mask: Any = None, probability: Any = None) -> NoReturn:
        raise ValueError("a lazy window's future cannot be sampled; take one from reset or step")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FutureSpace) and self.layout == other.layout

    def __repr__(self) -> str:
        return f"Future({self.layout.lookahead})"


@create_shared_memory.register(FutureSpace)
def _refuse_shared_memory(*_: object, **__: object) -> np.ndarray:
    raise ValueError(IN_ONE_PROCESS)


@spaces.flatten_space.register(FutureSpace)
@spaces.flatdim.register(FutureSpace)
def _refuse_flattening(*_: object) -> np.ndarray:
    raise ValueError(NO_NUMBERS)
