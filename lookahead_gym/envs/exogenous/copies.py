"""Some copies of an `ExogenousMDP` under a protocol. The single environment is one of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks
from lookahead_gym._base.jit import kernel
from lookahead_gym.envs import protocol
from lookahead_gym.envs.base import LAST_EPISODE, Observation
from lookahead_gym.envs.exogenous.config import ExogenousConfig
from lookahead_gym.envs.exogenous.inputs import EpisodeInputs
from lookahead_gym.envs.protocol import EPISODE, KEY, LENGTH, REMAINING, STEP, STREAM, VISIBLE
from lookahead_gym.model.exogenous.mdp import CategoricalMDP, defines


class ExogenousCopies:
    """Each copy's state, inputs and cursor. A copy whose episode has ended is at its last step.

    Attributes:
        masks: ``[N, A]``, the masks that go with the last observation, if the problem has any.
    """

    def __init__(self, config: ExogenousConfig, count: int) -> None:
        self._config = config
        self._problem = problem = config.problem
        layout = config.layout
        length = problem.episode_length
        cursor = protocol.new_cursor(length, length, layout.lookahead, layout.protocol)
        cursor[STEP] = length
        self.cursors = np.tile(cursor, (count, 1))
        self.masks: np.ndarray | None = None
        self._states = np.zeros((count, *problem.states.shape), problem.states.dtype)
        self._inputs = EpisodeInputs(config, count)
        self._discrete_keys = ["remaining"]
        if isinstance(layout.states, spaces.Discrete):
            self._discrete_keys.append("observation")
        self._first_state = None
        mdp = problem.mdp
        if isinstance(mdp, CategoricalMDP) and not defines(mdp, "initial_state", CategoricalMDP):
            self._first_state = problem.states.one(mdp.first_state, f"{problem.name}.first_state")

    def reset(self, i: int, stream: int | None, options: Mapping[str, Any]) -> None:
        """Start copy i's next episode, or the first of a new `stream` of sample paths."""
        for name in options:
            checks.choice("reset option", name, ("state", "episode"))
        state = None
        if "state" in options:
            state = self._problem.states.one(options["state"], "the state to reset to")
        episode = self.cursors.item(i, EPISODE) if stream is None else 0
        if "episode" in options:
            episode = checks.integer("the episode to reset to", options["episode"], 0, LAST_EPISODE)
        if stream is not None:
            self.cursors[i, STREAM] = stream
        self.cursors[i, EPISODE] = episode
        self.begin(np.array([i]))
        if state is not None:
            self._states[i] = state

    def begin(self, copies: np.ndarray) -> None:
        """Start these copies' next episodes."""
        _start_episodes(self.cursors, copies)
        try:
            if self._first_state is not None:
                self._states[copies] = self._first_state
            else:
                for i in copies.tolist():
                    rng = np.random.default_rng([self.cursors.item(i, KEY), 0])
                    self._states[i] = self._problem.initial_state(rng)
            self._inputs.draw(self.cursors, copies)
        except BaseException:  # they must not play on with an old episode's inputs
            self.cursors[copies, STEP] = self.cursors[copies, LENGTH]
            raise

    def step(
        self, actions: np.ndarray, requests: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Grant each copy's request or play its action, unless its episode has ended.

        Returns:
            The rewards, and the flags of the episodes that terminate and that are truncated.
        """
        count = len(self.cursors)
        copies = np.empty(count, np.int64)
        acting = _find_acting(self.cursors, requests, copies)
        if acting == count:
            inputs = self._inputs.current(self.cursors, copies)
            self._states, rewards, terminated = self._problem.step(
                self._states.copy(), actions, inputs
            )
        else:
            rewards = np.zeros(count)
            terminated = np.zeros(count, bool)
            if acting:
                copies = copies[:acting]
                self._states[copies], rewards[copies], terminated[copies] = self._problem.step(
                    self._states.take(copies, axis=0),
                    actions.take(copies, axis=0),
                    self._inputs.current(self.cursors, copies),
                )
        truncated = np.zeros(count, bool)
        _advance_all(self.cursors, requests, self._config.cost, rewards, terminated, truncated)
        return rewards, terminated, truncated

    def observe(self) -> Observation:
        """The observation of all the copies. It also sets `masks`."""
        problem = self._problem
        inputs = self._inputs.windows(self.cursors)
        remaining = self.cursors[:, REMAINING].copy()
        found = {"observation": self._states.copy(), "remaining": remaining, "inputs": inputs}
        if self._config.layout.n_features:
            found["features"] = problem.features(self._states)
        if problem.has_masks:
            self.masks = self._masks(inputs, remaining)
        return found

    def observe_ended(self, copies: np.ndarray) -> list[Observation]:
        """The last observation of each of these copies, in which nothing is visible."""
        states = self._states.take(copies, axis=0)
        inputs = self._problem.inputs
        found = {
            "observation": states,
            "remaining": np.zeros(len(copies), np.int64),
            "inputs": np.zeros(
                (len(copies), self._config.layout.lookahead, *inputs.shape), inputs.dtype
            ),
        }
        if self._config.layout.n_features:
            found["features"] = self._problem.features(states)
        return [self.one_of(found, i) for i in range(len(copies))]

    def one_of(self, observation: Observation, i: int) -> Observation:
        """Copy i of an observation, as views of its arrays. A ``Discrete`` part is an int."""
        found = {}
        for key, part in observation.items():
            found[key] = part.item(i) if key in self._discrete_keys else part[i, ...]
        return found

    def padded_masks(self) -> np.ndarray:
        """The masks as sb3-contrib reads them: under the batched protocol, with every request."""
        layout = self._config.layout
        n_actions = self._problem.n_actions
        if n_actions is None:
            raise ValueError(f"only Discrete actions have masks, and not {layout.actions}")
        requests = layout.lookahead + 1 if layout.protocol == "batched" else 0
        if self.masks is not None and not requests:
            return self.masks.copy()
        padded = np.ones((len(self.cursors), n_actions + requests), bool)
        if self.masks is not None:
            padded[:, :n_actions] = self.masks
        return padded

    def _masks(self, inputs: np.ndarray, remaining: np.ndarray) -> np.ndarray:
        """They follow the input that is shown, so that they reveal nothing more."""
        (seeing,) = remaining.nonzero()
        if len(seeing) == len(remaining):
            return self._problem.action_masks(self._states, inputs[:, 0])
        masks = np.ones((len(remaining), self._problem.n_actions or 0), bool)
        if len(seeing):
            states = self._states.take(seeing, axis=0)
            masks[seeing] = self._problem.action_masks(states, inputs[seeing, 0])
        return masks


@kernel
def _start_episodes(cursors: np.ndarray, copies: np.ndarray) -> None:
    for i in copies:
        protocol.start_episode(cursors[i])


@kernel
def _find_acting(cursors: np.ndarray, requests: np.ndarray, copies: np.ndarray) -> int:
    """List the copies that take a step of the problem, and return their number."""
    count = 0
    for i in range(len(cursors)):
        cursor = cursors[i]
        if cursor[STEP] < cursor[LENGTH] and not protocol.is_granted(cursor, requests[i]):
            copies[count] = i
            count += 1
    return count


@kernel
def _advance_all(
    cursors: np.ndarray,
    requests: np.ndarray,
    cost: float,
    rewards: np.ndarray,
    terminated: np.ndarray,
    truncated: np.ndarray,
) -> None:
    for i in range(len(cursors)):
        cursor = cursors[i]
        if cursor[STEP] == cursor[LENGTH]:
            continue
        if protocol.is_granted(cursor, requests[i]):
            rewards[i] = protocol.grant(cursor, requests[i], cost)
        elif terminated[i]:
            cursor[STEP] = cursor[LENGTH]
            cursor[REMAINING] = cursor[VISIBLE] = 0
        else:
            protocol.count_step(cursor)
            truncated[i] = cursor[STEP] == cursor[LENGTH]
