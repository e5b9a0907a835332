"""The one way in which the library calls a user's `ExogenousMDP`."""

import copy
import functools
import math
import types
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks, limits
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.actions import bounds_of, count_of
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.exogenous.arrays import SpaceCheck, booleans, numbers
from lookahead_gym.model.exogenous.mdp import OPTIONAL_METHODS, ExogenousMDP, defines

_ARRAY_SPACES = spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary
_LONGEST_EPISODE = 10**15


class CheckedMDP:
    """Gives a problem copies of its arguments, and returns checked copies of its results.

    A mistake that the trial did not meet is thus an error where it happens, or does no harm.

    Args:
        mdp: The problem. Its attributes are read once.
        episode_length: A length to use in place of the problem's own. `mdp` is then a shallow copy
            that has it, since the problem's methods may read it.
    """

    def __init__(self, mdp: ExogenousMDP, episode_length: int | None = None) -> None:
        if episode_length is not None:
            mdp = _with_length(mdp, _checked_length(episode_length))
        self.mdp = mdp
        self.name = name = type(mdp).__name__
        self.state_space = _space_of(mdp, "state_space")
        self.input_space = _space_of(mdp, "input_space")
        self.action_space = _space_of(mdp, "action_space")
        self.episode_length = _checked_length(_attribute_of(mdp, "episode_length"))
        self.n_actions = count_of(self.action_space)
        _check_optional_methods(mdp)
        self.has_masks = defines(mdp, "action_masks")
        self._check_actions()
        self.states = SpaceCheck(self.state_space, "state_space")
        self.inputs = SpaceCheck(self.input_space, "input_space")
        self._action_bounds = None
        if self.action_space.dtype.kind == "f":
            self._action_bounds = bounds_of(self.action_space)
        self._numbers = numbers()
        self._flags = booleans()
        self._masks = booleans(self.n_actions if self.has_masks and self.n_actions else 0)
        self._features: SpaceCheck | None = None
        results = "states", "rewards", "terminated flags"
        self._results = [f"the {each} from {name}.step" for each in results]
        self._result_of = {each: f"the result of {name}.{each}" for each in OPTIONAL_METHODS}

    @property
    def n_features(self) -> int | None:
        """F, which the first call of `features` settles, or None if the problem has none."""
        if self._features is None and defines(self.mdp, "features"):
            self.features(self.initial_state(np.random.default_rng(0))[None])
        return self._features.size if self._features else None

    def initial_state(self, rng: np.random.Generator) -> np.ndarray:
        return self.states.one(self.mdp.initial_state(rng), f"{self.name}.initial_state's result")

    def draw_inputs(self, rng: np.random.Generator, steps: int) -> np.ndarray:
        what = f"the result of {self.name}.draw_inputs(rng, {steps})"
        return self.inputs.rows(self.mdp.draw_inputs(rng, steps), steps, what)

    def step(
        self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Step some rows. The arguments are not copied, so the caller must not use them again."""
        count = len(states)
        result = self.mdp.step(states, self.inside_bounds(actions), inputs)
        if not isinstance(result, tuple | list) or len(result) != 3:
            found = len(result) if isinstance(result, tuple | list) else type(result).__name__
            raise ValueError(
                f"{self.name}.step must return three arrays, (states, rewards, terminated), and "
                f"not {found}"
            )
        of_states, of_rewards, of_flags = self._results
        return (
            self.states.rows(result[0], count, of_states),
            self._numbers.rows(result[1], count, of_rewards),
            self._flags.rows(result[2], count, of_flags),
        )

    def inside_bounds(self, actions: np.ndarray) -> np.ndarray:
        """Checked actions as the problem gets them: floats are clipped, in the space's dtype."""
        if self._action_bounds is None:
            return np.asarray(actions, order="C")
        low, high = self._action_bounds
        return np.asarray(np.minimum(np.maximum(actions, low), high), low.dtype, order="C")

    def action_masks(self, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The masks of some rows. A row that allows no action allows all."""
        given = self.mdp.action_masks(states.copy(), inputs.copy())
        masks = self._masks.rows(given, len(states), self._result_of["action_masks"])
        _allow_all_if_none(masks)
        return masks

    def features(self, states: np.ndarray) -> np.ndarray:
        given = self.mdp.features(states.copy())
        what = self._result_of["features"]
        if self._features is None:
            shape = checks.numeric_array(what, given).shape
            if len(shape) != 2 or not shape[1]:
                raise ValueError(f"{what} must have the shape [N, F], and not {list(shape)}")
            self._features = numbers(shape[1])
        return self._features.rows(given, len(states), what)

    def heuristic_values(self, states: np.ndarray) -> np.ndarray:
        given = self.mdp.heuristic_values(states.copy())
        return self._numbers.rows(given, len(states), self._result_of["heuristic_values"])

    def read(self, obs: Observation, lookahead: int) -> tuple[np.ndarray, np.ndarray]:
        """Copies of the state and of the visible inputs of one environment's observation."""
        remaining = checks.integer("the observation's remaining", obs["remaining"], 0, lookahead)
        state = self.states.one(obs["observation"], "the observation's state")
        inputs = self.inputs.rows(obs["inputs"][:remaining], remaining, "the observation's inputs")
        return state, inputs

    def render(self, state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        frame = self.mdp.render(state.copy()[()], inputs.copy())
        if not isinstance(frame, np.ndarray) or frame.shape[2:] != (3,) or frame.dtype != np.uint8:
            found = type(frame).__name__
            if isinstance(frame, np.ndarray):
                found = f"{frame.dtype} of the shape {list(frame.shape)}"
            raise ValueError(
                f"{self.name}.render must return a uint8 array [height, width, 3], and not {found}"
            )
        return frame.copy()

    def _check_actions(self) -> None:
        space = self.action_space
        if isinstance(space, spaces.Discrete) and space.start != 0:
            raise ValueError(
                f"{self.name}.action_space must number its actions from 0; use "
                f"Discrete({space.n}), and add {space.start} to the actions in step"
            )
        if self.has_masks and self.n_actions is None:
            raise ValueError(
                f"{self.name}.action_masks is for Discrete actions, and not for {space}; number "
                "the actions, or remove the method"
            )
        if self.has_masks and self.n_actions:
            limits.OBSERVATION.check(self.n_actions, f"a mask of {self.name}", "use fewer actions")


def _checked_length(given: Any) -> int:
    return checks.integer("episode_length", given, 1, _LONGEST_EPISODE)


def _with_length(mdp: ExogenousMDP, length: int) -> ExogenousMDP:
    changed = copy.copy(mdp)
    for name, held in vars(mdp).items():  # these would still read the old length
        if isinstance(getattr(type(mdp), name, None), functools.cached_property):
            del vars(changed)[name]
        elif isinstance(held, types.MethodType) and held.__self__ is mdp:
            vars(changed)[name] = types.MethodType(held.__func__, changed)
    try:
        object.__setattr__(changed, "episode_length", length)  # even on a frozen dataclass
    except AttributeError:
        raise ValueError(
            f"episode_length= cannot replace {type(mdp).__name__}.episode_length, which is a "
            "property; leave it out, or set that attribute in __init__"
        ) from None
    return changed


def _attribute_of(mdp: ExogenousMDP, name: str) -> Any:
    # The class is asked first, so that an error inside a property is not hidden.
    if not hasattr(type(mdp), name) and not hasattr(mdp, name):
        raise ValueError(
            f"{type(mdp).__name__} has no {name}; an ExogenousMDP sets state_space, input_space, "
            "action_space and episode_length, in its class or in __init__"
        )
    return getattr(mdp, name)


def _space_of(mdp: ExogenousMDP, name: str) -> Any:
    space = _attribute_of(mdp, name)
    what = f"{type(mdp).__name__}.{name}"
    if not isinstance(space, _ARRAY_SPACES):
        raise ValueError(
            f"{what} must be one Box, Discrete, MultiDiscrete or MultiBinary, and not {space!r}; "
            "put the parts of a Dict or a Tuple side by side in one array"
        )
    limits.OBSERVATION.check(math.prod(space.shape or ()), what, "use a smaller space")
    return copy.deepcopy(space)


def _check_optional_methods(mdp: ExogenousMDP) -> None:
    name = type(mdp).__name__
    for method in OPTIONAL_METHODS:
        if not defines(mdp, method):
            misspelt = method.removesuffix("s") if method.endswith("s") else f"{method}s"
            if callable(getattr(mdp, misspelt, None)):
                warnings.warn(
                    f"{name}.{misspelt} is never called; to have it used, name it {method}",
                    stacklevel=1,
                )
        elif not callable(getattr(mdp, method)):
            raise ValueError(
                f"{name}.{method} hides the optional method of that name; rename the attribute"
            )


@kernel
def _allow_all_if_none(masks: np.ndarray) -> None:
    for i in range(len(masks)):
        if not masks[i].any():
            masks[i].fill(True)
