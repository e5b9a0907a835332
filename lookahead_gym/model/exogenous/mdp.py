"""`ExogenousMDP`: a step function over arrays, and inputs that no action affects."""

from abc import ABC, abstractmethod
from typing import Any, TypeGuard

import numpy as np
from gymnasium import spaces


class ExogenousMDP(ABC):
    """A problem whose randomness is a sequence of inputs that the agent cannot affect.

    Its lookahead is a preview of those inputs. A subclass sets the four attributes, and writes
    `initial_state`, `draw_inputs` and `step`. The other methods are optional. One object serves all
    copies and branches, so all that changes during an episode belongs in the state. The methods
    are tried when the environment is made.

    Each space is a ``Box``, ``Discrete``, ``MultiDiscrete`` or ``MultiBinary``. A batch has N rows
    along its first axis, in its space's dtype, and a row's result may depend on that row alone.

    Attributes:
        state_space: The space of one state.
        input_space: The space of one step's input.
        action_space: The space of one action. A ``Discrete`` one starts at 0.
        episode_length: The number of steps after which an episode is truncated.

    Example:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from gymnasium.spaces import Box
        >>> from lookahead_gym import ExogenousMDP
        >>> class Storage(ExogenousMDP):
        ...     state_space = Box(0, 10, (1,), np.float64)
        ...     input_space = Box(0, np.inf, (), np.float64)
        ...     action_space = Box(-1, 1, (1,), np.float64)
        ...     episode_length = 168
        ...     def initial_state(self, rng):
        ...         return np.zeros(1)
        ...     def draw_inputs(self, rng, steps):
        ...         return rng.lognormal(size=steps)
        ...     def step(self, states, actions, inputs):
        ...         after = np.clip(states + actions, 0, 10)
        ...         return after, -inputs * (after - states)[:, 0], np.zeros(len(states), bool)
        >>> env = gym.make("Lookahead/Custom-v0", mdp=Storage(), lookahead=24, protocol="rolling")
        >>> obs, _ = env.reset(seed=0)
        >>> obs["inputs"].shape, bool(env.step([1.0])[1] == -obs["inputs"][0])
        ((24,), True)
    """

    state_space: spaces.Space
    input_space: spaces.Space
    action_space: spaces.Space
    episode_length: int

    @abstractmethod
    def initial_state(self, rng: np.random.Generator) -> Any:
        """Draw the state in which an episode starts, independently of its inputs.

        Args:
            rng: The only source of randomness that it may use.

        Returns:
            One state.
        """

    @abstractmethod
    def draw_inputs(self, rng: np.random.Generator, steps: int) -> np.ndarray:
        """Draw a whole episode's inputs: independent, correlated, or cut from a record.

        Args:
            rng: The only source of randomness that it may use.
            steps: The length of the episode.

        Returns:
            ``[steps, ...]``: the input of each step.
        """

    @abstractmethod
    def step(
        self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take one step in each of N rows. It draws nothing, and changes no argument.

        Args:
            states: ``[N, ...]``, none of which has terminated.
            actions: ``[N, ...]``. Any action of the space may come, even one that is masked.
            inputs: ``[N, ...]``: the input of this step.

        Returns:
            The next states ``[N, ...]``, the rewards ``[N]``, and ``[N]`` booleans that say whether
            each episode has terminated.
        """

    def action_masks(self, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Optional: mark the ``Discrete`` actions that are worth trying.

        All are allowed where the input is not visible, and in a row that marks none.

        Args:
            states: ``[N, ...]``.
            inputs: ``[N, ...]``: the input of the step that is to be taken.

        Returns:
            ``[N, A]`` booleans.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no action_masks")

    def features(self, states: np.ndarray) -> np.ndarray:
        """Optional: describe states for a learner. The observation then has the key ``features``.

        Args:
            states: ``[N, ...]``.

        Returns:
            ``[N, F]`` numbers.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no features")

    def heuristic_values(self, states: np.ndarray) -> np.ndarray:
        """Optional: value states for a search that has learnt nothing.

        A path gets 0 in their place if it terminates, or if the window shows that the episode ends
        with it. So a search seeks termination where they are negative.

        Args:
            states: ``[N, ...]``.

        Returns:
            ``[N]`` values, in the unit of the rewards.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no heuristic_values")

    def heuristic_action(self, state: np.ndarray, inputs: np.ndarray) -> Any:
        """Optional: the literature's policy, which the agent `Heuristic` plays.

        Args:
            state: One state.
            inputs: The visible inputs, from this step's on. There are none at ``lookahead=0``.

        Returns:
            One action.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no heuristic_action")

    def render(self, state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Optional: draw a state and its preview.

        Args:
            state: One state.
            inputs: The visible inputs, from this step's on. There may be none.

        Returns:
            ``[height, width, 3]`` bytes, of the same size every time.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no render")


OPTIONAL_METHODS = "action_masks", "features", "heuristic_values", "heuristic_action", "render"


def defines(mdp: ExogenousMDP, method: str, base: type = ExogenousMDP) -> bool:
    """Whether a problem has another method of this name than `base` has. None stands for none."""
    own = getattr(mdp, method)
    return own is not None and getattr(own, "__func__", own) is not getattr(base, method)


def is_built_in(mdp: ExogenousMDP) -> bool:
    return type(mdp).__module__.startswith("lookahead_gym.")


class CategoricalMDP(ExogenousMDP):
    """A problem with one first state, whose inputs are independent draws from a list.

    An environment then draws an input only when it is shown, so a reset costs the same at any
    `episode_length`. It calls the two methods here only if a subclass overrides them.

    Attributes:
        first_state: The state in which every episode starts.
        input_values: ``[K, ...]``, every input that can be drawn.
        input_probabilities: ``[K]``, the probability of each.
    """

    first_state: np.ndarray
    input_values: np.ndarray
    input_probabilities: np.ndarray

    def initial_state(self, rng: np.random.Generator) -> np.ndarray:
        return self.first_state.copy()

    def draw_inputs(self, rng: np.random.Generator, steps: int) -> np.ndarray:
        return rng.choice(self.input_values, steps, p=self.input_probabilities)


def has_listed_inputs(mdp: ExogenousMDP) -> TypeGuard[CategoricalMDP]:
    """Whether a problem's inputs may be drawn one at a time, without its `draw_inputs`."""
    return isinstance(mdp, CategoricalMDP) and not defines(mdp, "draw_inputs", CategoricalMDP)
