"""The branches of a tree, which are places in its levels."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.simulators.layout import TreeLayout, arrays_in, joiner, mapped, splitter
from lookahead_gym.toolkit.branching.base import PRESENT, Branches, Outcomes


class _Tree(NamedTuple):
    """`levels` are the observation's visible ones, and `present` is a batch of its inner one."""

    levels: dict[str, Any]
    present: Any
    actions: spaces.Discrete
    observation_bytes: int


class _TreeBranches(Branches):
    def __init__(self, tree: _Tree, lead: int, places: np.ndarray, outcomes: Outcomes) -> None:
        super().__init__(tree.actions, len(tree.levels["rewards"]) - lead, outcomes)
        self._tree = tree
        self._lead = lead
        self._places = places

    def _step(self, actions: np.ndarray, rows: np.ndarray) -> Branches:
        places = self._places[rows]
        rewards, terminated, truncated = (
            self._tree.levels[key][self._lead, places, actions]
            for key in ("rewards", "terminated", "truncated")
        )
        outcomes = self._after(rows, rewards.astype(float), terminated != 0, truncated != 0)
        below = places * self._tree.actions.n + actions
        return _TreeBranches(self._tree, self._lead + 1, below, outcomes)

    def _read_observations(self) -> Any:
        if not self._lead:
            return self._tree.present
        places, actions = np.divmod(self._places, self._tree.actions.n)
        stacked = self._tree.levels["next_observations"]
        return mapped(lambda part: part[self._lead - 1, places, actions], stacked)

    def _read_masks(self) -> Any:
        allowed = self._tree.levels.get("allowed")
        if allowed is None or self._lead >= len(allowed):
            return None
        return allowed[self._lead, self._places] != 0

    def _bytes_of_a_row(self, is_a_plan: bool) -> int:
        return 4 * self._tree.observation_bytes  # a search copies them


def tree_branches(layout: TreeLayout, obs: Observation) -> Branches:
    shape = np.shape(obs["rewards"])
    if len(shape) != 3 or shape[2] != layout.n_actions:
        raise ValueError(f"this environment's tree has the shape {layout.shape}, and not {shape}")
    depth = checks.integer("the observation's remaining", obs["remaining"], 0, shape[0])
    keys = "rewards", "terminated", "truncated", "next_observations"
    levels = mapped(lambda part: np.array(part[:depth]), {key: obs[key] for key in keys})
    if "allowed" in obs:
        levels["allowed"] = np.array(obs["allowed"][: max(depth, 1)])
    arrays = splitter(layout.inner)(obs["observation"])
    shapes = [each.shape for each in arrays_in(obs["next_observations"])]
    if shapes != [shape + np.shape(each) for each in arrays]:
        raise ValueError("the observation's next_observations do not fit its inner observation")
    tree = _Tree(
        levels=levels,
        present=joiner(layout.inner)(np.array([each]) for each in arrays),
        actions=spaces.Discrete(layout.n_actions),
        observation_bytes=sum(each.nbytes for each in arrays),
    )
    return _TreeBranches(tree, 0, np.zeros(1, np.intp), PRESENT)
