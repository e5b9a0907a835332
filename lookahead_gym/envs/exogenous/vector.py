"""Many copies of an `ExogenousMDP`, stepped by one call of its `step`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from lookahead_gym._base import checks
from lookahead_gym.envs.base import NativeVectorEnv, Observation, Start, final_info
from lookahead_gym.envs.exogenous.config import ExogenousAttributes, ExogenousConfig
from lookahead_gym.envs.exogenous.copies import ExogenousCopies
from lookahead_gym.envs.protocol import LENGTH, STEP
from lookahead_gym.model.actions import checked_actions


class ExogenousVectorEnv(ExogenousAttributes, NativeVectorEnv):
    """Many copies of an `ExogenousEnv`, which share one problem."""

    def __init__(
        self,
        config: ExogenousConfig,
        num_envs: int,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        num_envs = checks.integer("num_envs", num_envs, 1)
        config.check_copies(num_envs)
        super().__init__(config, num_envs, autoreset_mode)
        self._copies = ExogenousCopies(config, num_envs)
        self._cursors = self._copies.cursors

    def step(
        self, actions: Any
    ) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        self._check_can_step()
        copies = self._copies
        (restarting,) = (self._cursors[:, STEP] == self._cursors[:, LENGTH]).nonzero()
        rewards, terminated, truncated = copies.step(*self._read_actions(actions))
        final = {}
        if (
            self.autoreset_mode is AutoresetMode.SAME_STEP
            and (ended := terminated | truncated).any()
        ):
            (last_steps,) = ended.nonzero()
            final = final_info(copies.observe_ended(last_steps), self._info(ended=True), ended)
            restarting = np.union1d(restarting, last_steps)
        if len(restarting):
            copies.begin(restarting)
        return copies.observe(), rewards, terminated, truncated, final | self._info()

    def action_masks(self) -> np.ndarray:
        """The single environment's action mask, with one row per copy."""
        return self._copies.padded_masks()

    def _begin(self, starts: list[Start]) -> tuple[Observation, dict[str, Any]]:
        for start in starts:
            self._copies.reset(*start)
        return self._copies.observe(), self._info()

    def _info(self, ended: bool = False) -> dict[str, Any]:
        """Where an episode has `ended` nothing is visible, so every action is allowed."""
        if self._copies.masks is None:
            return {}
        masks = self.action_masks()
        if ended:
            masks.fill(True)
        return {"action_mask": masks.view(np.int8), "_action_mask": np.ones(len(masks), bool)}

    def _read_actions(self, given: Any) -> tuple[np.ndarray, np.ndarray]:
        """Checked copies of the actions and of the requests."""
        layout = self._config.layout
        count = self.num_envs
        is_rolling = layout.protocol == "rolling"
        requests = np.zeros(count, np.int64)
        if layout.n_actions is not None:
            pairs = self._read_pairs(given, layout.n_actions)
            if not is_rolling:
                requests[:] = pairs[:, 1]
            return pairs[:, 0].astype(np.int64), requests
        if not is_rolling:
            if not isinstance(given, tuple | list) or len(given) != 2 or np.ndim(given[1]) != 1:
                raise ValueError(
                    'under protocol="batched" the actions are a tuple of two arrays, (actions, '
                    "steps to request), each with a row for each copy"
                )
            given, asked = given
            requests = checks.index_array("requests", asked, 0, layout.lookahead).astype(np.int64)
        actions = checked_actions(layout.actions, given, 1, "actions")
        if not len(actions) == len(requests) == count:
            raise ValueError(f"the actions must have a row for each of the {count} copies")
        return actions, requests
