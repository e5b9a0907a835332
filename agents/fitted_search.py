"""A search whose values are learnt. Importing this file does not import torch."""

import math
import warnings
from collections import defaultdict
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym._base.extras import require
from lookahead_gym.agents._scaled_actions import has_bounds, neutral_plan, unscaled
from lookahead_gym.agents._search import SearchAgent, advice_to_convert
from lookahead_gym.agents.base import OtherEnvironmentError
from lookahead_gym.agents.beam_search import BeamSearch
from lookahead_gym.agents.sampling_mpc import SamplingMPC
from lookahead_gym.model.env_layout import Action, EnvLayout, Observation, is_request, own_actions
from lookahead_gym.toolkit.branching.previews import cost_of
from lookahead_gym.toolkit.kinds import is_of_copies

# In n steps it looks at this times √n inputs, or at all, whether or not that pays. More would cost
# more while it learns, and give it a better sample of the inputs.
_LEAST_SHOWN = 20
_RUN = 100  # of such looks together, so that the record shows how one input follows another
_LONE_STEPS = 3
_WHILE_TRAINING = (
    "This was in an episode that FittedSearch imagined. Those try other actions than the real "
    "ones, and start from real states at the times that observe has counted, so it must get every "
    "step of one environment from its reset on."
)


class FittedSearch(SearchAgent):
    """Searches an `ExogenousMDP`'s window, with values at the leaves that it learns.

    It records the inputs that it is shown, and replays them through the problem's `step` in many
    imagined episodes. A small network V(features) is fitted to the best of [reward + `discount` ×
    V(next state)], with the step's input known. If the inputs prove to be correlated, V reads the
    last one too. It never calls `draw_inputs` or a heuristic. It needs the ``sb3`` extra.

    Under the batched protocol the network has a value for each batch length, and the agent requests
    the length that is best in its state, after `lookahead_cost`. That may be none.

    Args:
        env: The environment of an `ExogenousMDP`, under either protocol, with ℓ ≥ 1. Its actions
            are ``Discrete`` or a bounded ``Box``. Without `features`, the state is used.
        discount: The discount per step, of the values and of the search.
        width: The paths that `BeamSearch` keeps at each step. For a ``Box``, `SamplingMPC` draws
            twice as many plans in each iteration, and iterates more for a larger action.
        seed: The seed of the network, the imagined episodes, the search, and the episodes that
            `learn` plays.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym.agents import BeamSearch, FittedSearch
        >>> env = gym.make("Lookahead/BoxPacking-v0", lookahead=1, protocol="rolling")
        >>> agent = FittedSearch(env, seed=0).learn(env, episodes=1)
        >>> longer = gym.make("Lookahead/BoxPacking-v0", lookahead=3, protocol="rolling")
        >>> search = BeamSearch(longer, value=agent.value)
        >>> search.act(longer.reset(seed=0)[0]) in longer.action_space
        True
    """

    env_kinds = ("exogenous",)
    requires_extra = "sb3"
    function_arguments = ()

    def __init__(
        self, env: gym.Env, discount: float = 0.99, width: int = 32, *, seed: int | None = None
    ) -> None:
        super().__init__(env, None, discount, seed)
        self.knows_model = False  # since it has to learn the inputs' distribution
        self._width = checks.integer("width", width, 1)
        self.saved_arguments = {"discount": self._discount, "width": self._width}
        require("sb3")
        from lookahead_gym.agents._fitted.values import FittedValues

        self._warn_of_a_time_limit(env)
        self._cost = self._cost_in(env)
        lengths = range(1, 2)
        if self.protocol == "batched":
            # If it is free, seeing a step's input is never worse than not seeing it.
            lengths = range(0 if self._cost else 1, self._layout.lookahead + 1)
        learning_seed = int(self._rng.integers(2**63))
        self._values = FittedValues(
            self._problem, lengths, self._cost, self._discount, learning_seed
        )
        self._search = self._new_search()
        self._searches_of_copies: dict[int, SearchAgent] = defaultdict(self._new_search)
        self._played = 0
        self._shown = 0
        self._lone_steps = 0  # episodes in a row that were left after one step
        self._checks_the_time = True

    @classmethod
    def check_suits(cls, layout: EnvLayout) -> None:
        super().check_suits(layout)
        if not layout.lookahead:
            raise ValueError(
                f"{cls.__name__} learns from the inputs that it is shown, and lookahead=0 shows "
                "none; use lookahead=1, which shows the current step's"
            )
        space = own_actions(layout)
        if layout.n_actions is None and not (isinstance(space, spaces.Box) and has_bounds(space)):
            raise ValueError(
                f"{cls.__name__} needs Discrete actions or a Box with bounds, not {space}; "
                f"{advice_to_convert(layout, 'number or bound them')}"
            )

    def value(self, states: ArrayLike, last_input: ArrayLike | None = None) -> np.ndarray:
        """Estimate what states are worth, as a search's `value` needs it, at any lookahead.

        Args:
            states: ``[N, ...]``, states of the problem, whose next input is not yet known.
            last_input: The one input of the step that led to them, which `BeamSearch` and
                `SamplingMPC` pass. It matters if inputs are correlated. By default the values are
                averaged over it.

        Returns:
            ``[N]`` discounted returns. Under the rolling protocol they are for ℓ = 1. If no action
            changes when an episode ends, only differences between states at one step are learnt.
        """
        given = checks.numeric_array("states", states)
        count = len(given) if given.ndim else 1
        checked = self._problem.states.rows(given, count, "the batch of states given to value")
        if not count:
            return np.zeros(0)
        if last_input is None:
            return self._values.by_length(checked).max(axis=1)
        return self._values.after(checked, self._problem.inputs.one(last_input, "last_input"))

    def act(self, obs: Observation) -> Any:
        if is_of_copies(obs):
            raise ValueError("act takes one environment's observation; for a vector's, use predict")
        if self._shown < _RUN * math.ceil(_LEAST_SHOWN * math.sqrt(self._played) / _RUN):
            return super().act(obs)  # which requests ℓ steps
        return self.predict_one(obs)

    def predict_one(self, obs: Observation) -> Any:
        if self.protocol == "rolling" or obs["remaining"]:
            return super().act(obs)
        state, _ = self._problem.read(obs, self._layout.lookahead)
        if length := self._values.best_length(state):
            return self._paired(self._unplayed_action(obs), length)
        return self._paired(self._values.unseen_action(state, self._rng), 0)

    def observe(
        self,
        obs: Observation,
        action: Action,
        reward: float,
        next_obs: Observation,
        terminated: bool,
    ) -> None:
        """Record the step's input if it was shown, and train when a round is due.

        After n steps it has trained for √n rounds.

        Args:
            obs: The observation that the action was chosen from.
            action: The action taken.
            reward: The reward received.
            next_obs: The observation that followed.
            terminated: Gymnasium's flag of that name. It is False at a truncation.
        """
        state, inputs = self._problem.read(obs, self._layout.lookahead)
        episodes, steps = self.episodes, self._steps
        self._end_abandoned_episode(obs)
        time = self._steps
        if self.episodes > episodes:
            self._lone_steps = self._lone_steps + 1 if steps <= 1 else 0
        self._check_the_time(next_obs, terminated)
        super().observe(obs, action, reward, next_obs, terminated)
        if len(inputs):
            self._values.record.add(state, inputs[0].copy(), time)
            self._shown += 1
        if not is_request(obs["remaining"], next_obs["remaining"]):
            self._played += 1
        if self._shown and self._values.rounds < math.isqrt(self._played):
            try:
                self._values.train()
            except Exception as error:
                error.add_note(_WHILE_TRAINING)
                raise

    def saved_arrays(self) -> dict[str, Any]:
        counts = {"cost": self._cost, "played": self._played, "shown": self._shown}
        return self._values.arrays() | counts

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self._check_cost(checks.number("cost", arrays["cost"], 0), self._cost)
        self._values.restore(arrays)
        self._played = checks.integer("played", arrays["played"])
        self._shown = checks.integer("shown", arrays["shown"])

    def _choose(self, obs: Observation) -> Any:
        action = self._search.act(obs)
        return action if self.protocol == "rolling" else action[0]

    def _unplayed_action(self, obs: Observation) -> Any:
        space = self._problem.action_space
        return 0 if self._problem.n_actions else unscaled(space, neutral_plan(space)[0])

    def _predict_copy(self, obs: Observation, copy: int) -> Any:
        own = self._search
        self._search = self._searches_of_copies[copy]  # which may remember a plan
        try:
            if self.protocol == "batched" and not obs["remaining"]:
                # A copy's episode may have ended, and then `step` need not take its state. If it
                # has not, a real fault is met again when the step is searched with its input.
                with suppress(Exception):
                    return self.predict_one(obs)
                return self._paired(self._unplayed_action(obs), 1)
            return self.predict_one(obs)
        finally:
            self._search = own

    def _new_search(self) -> SearchAgent:
        env, value, discount = self._env, self.value, self._discount
        if self._problem.n_actions is None:
            iterations = 1 + 2 * min(math.prod(self._problem.action_space.shape), 10)
            return SamplingMPC(env, value, discount, 2 * self._width, iterations, seed=self.seed)
        return BeamSearch(env, value, discount, self._width, seed=self.seed)

    def _check_the_time(self, next_obs: Observation, terminated: bool) -> None:
        """Warn once if the steps that were observed are plainly not all of one environment's."""
        is_wrong = self._lone_steps >= _LONE_STEPS
        left = next_obs["remaining"]
        if self.protocol == "rolling" and left < self._layout.lookahead and not terminated:
            is_wrong |= self._steps + 1 + left != self._episode_length
        if is_wrong and self._checks_the_time:
            self._checks_the_time = False
            warnings.warn(
                f"{type(self).__name__} has lost count of the time, so it may replay inputs at the "
                "wrong steps; give observe every step of one environment from its reset on, with "
                f"the episode_length of {self._episode_length} that the agent was made for",
                stacklevel=3,
            )

    def _warn_of_a_time_limit(self, env: gym.Env) -> None:
        limit = env.spec.max_episode_steps if env.spec else None
        if limit is not None and limit < self._problem.episode_length:
            warnings.warn(
                f"{type(self).__name__} plans for episodes of {self._problem.episode_length} "
                f"steps, and not for max_episode_steps={limit}; if the return is to stop there, "
                f"pass episode_length={limit} in its place",
                stacklevel=3,
            )

    def _cost_in(self, env: gym.Env | VectorEnv) -> float:
        return cost_of(env) if self.protocol == "batched" else 0.0

    def _check_same_environment(self, env: gym.Env | VectorEnv) -> None:
        super()._check_same_environment(env)
        self._check_cost(self._cost, self._cost_in(env))

    def _check_cost(self, own: float, given: float) -> None:
        if own != given:
            raise OtherEnvironmentError(
                f"this {type(self).__name__} was made for another environment: its values are for "
                f"lookahead_cost={own:g}, and this one's is {given:g}"
            )
