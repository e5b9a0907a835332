"""The branches of a lazy window, which are states of the simulator."""

from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.actions import count_of
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.simulators.future import Future, FutureNode
from lookahead_gym.simulators.layout import joiner
from lookahead_gym.simulators.lazy_layout import LazyLayout
from lookahead_gym.toolkit.branching.base import PRESENT, Branches, Outcomes

_BYTES_OF_A_NODE = 600  # apart from its observation and its state


class _FutureBranches(Branches):
    def __init__(
        self, future: Future, remaining: int, nodes: list[FutureNode], outcomes: Outcomes
    ) -> None:
        super().__init__(future.actions, remaining, outcomes)
        self._future = future
        self._nodes = nodes

    def _step(self, actions: np.ndarray, rows: np.ndarray) -> Branches:
        nodes = self._future.step(self._picked(rows), self._listed(actions))
        outcomes = _outcomes_of(nodes)
        outcomes.rewards[outcomes.steps == self.steps[rows]] = 0.0  # they had ended
        return _FutureBranches(self._future, self.remaining - 1, nodes, outcomes)

    def _rollout(self, plans: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Branches]:
        length = plans.shape[1]
        rewards, nodes = self._future.rollout(self._picked(rows), self._listed(plans), length)
        outcomes = _outcomes_of(nodes)._replace(rewards=rewards[:, -1].copy())
        return rewards, _FutureBranches(self._future, self.remaining - length, nodes, outcomes)

    def _read_observations(self) -> Any:
        stacked = []
        for i, sample in enumerate(self._future.present.arrays):
            rows = np.array([node.outcome.arrays[i] for node in self._nodes], sample.dtype)
            stacked.append(rows.reshape(len(self), *sample.shape))  # even if there are no rows
        return joiner(self._future.observations)(iter(stacked))

    def _read_masks(self) -> np.ndarray | None:
        present = self._future.present.mask
        if present is None:
            return None
        masks = np.ones((len(self), len(present)), bool)
        for row, node in enumerate(self._nodes):
            if node.outcome.mask is not None:
                masks[row] = node.outcome.mask
        return masks

    def _bytes_of_a_row(self, is_a_plan: bool) -> int:
        size = _BYTES_OF_A_NODE + 4 * sum(each.nbytes for each in self._future.present.arrays)
        if is_a_plan or self.remaining < 2:  # whose states are not kept
            return size
        return size + self._future.bytes_of_a_node()

    def _picked(self, rows: np.ndarray) -> list[FutureNode]:
        return [self._nodes[row] for row in rows.tolist()]

    def _listed(self, actions: np.ndarray) -> Any:
        """``Discrete`` actions reach the environment as ints, as they do in a real step."""
        return actions if count_of(self._actions) is None else actions.tolist()


def _outcomes_of(nodes: list[FutureNode]) -> Outcomes:
    outcomes = [node.outcome for node in nodes]
    return Outcomes(
        rewards=np.array([each.reward for each in outcomes], float),
        terminated=np.array([each.terminated for each in outcomes], bool),
        truncated=np.array([each.truncated for each in outcomes], bool),
        steps=np.array([node.steps for node in nodes], np.int64),
    )


def future_branches(layout: LazyLayout, obs: Observation) -> Branches:
    future = obs["future"]
    if not isinstance(future, Future):
        raise ValueError(
            f"the observation's future must be as AddLookahead gave it, not {future!r}"
        )
    if future.actions is not layout.actions and future.actions != layout.actions:
        raise ValueError(
            f"this observation is of an environment with the actions {future.actions}, and not "
            f"{layout.actions}"
        )
    remaining = checks.integer("the observation's remaining", obs["remaining"], 0, future.depth)
    return _FutureBranches(future, remaining, [FutureNode(future.present)], PRESENT)
