"""The tree of an environment's next steps, grown by stepping copies of it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym.simulators.copying import copied
from lookahead_gym.simulators.layout import TreeLayout, joined, splitter
from lookahead_gym.simulators.streams import Rewind


class StepOutcome(NamedTuple):
    """What a step returned. `arrays` are those of its observation."""

    reward: float
    terminated: bool
    truncated: bool
    arrays: list[np.ndarray]

    def differs_from(self, other: "StepOutcome") -> str | None:
        """The name of a part in which they differ, if there is one."""
        if self.reward != other.reward and not np.isnan([self.reward, other.reward]).all():
            return "reward"
        if (self.terminated, self.truncated) != (other.terminated, other.truncated):
            return "end"
        pairs = zip(self.arrays, other.arrays, strict=True)
        return "observation" if any(a.tobytes() != b.tobytes() for a, b in pairs) else None


class BranchTree:
    """Level b lists the outcomes of all sequences of b + 1 actions, in order.

    Only the last level keeps its copies of the environment, since only it is ever extended.
    """

    def __init__(self, layout: TreeLayout, first_action: int) -> None:
        self._layout = layout
        self._actions = range(first_action, first_action + layout.n_actions)
        self._split: Callable[[Any], list[np.ndarray]] = splitter(layout.inner)
        self.levels: list[list[StepOutcome]] = []
        self._leaves: list[Any] = [None]  # None where the episode has ended

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_split": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _split=splitter(state["_layout"].inner))

    @property
    def is_bare(self) -> bool:
        """Whether there is nothing to grow from."""
        return not self.levels and self._leaves[0] is None

    def outcome(self, result: Sequence[Any]) -> StepOutcome:
        """From what `step` returned."""
        obs, reward, terminated, truncated, _ = result
        return StepOutcome(float(reward), bool(terminated), bool(truncated), self._split(obs))

    def plant(self, root: Any) -> None:
        """Start afresh from `root`, which is a copy that the tree may step, or None."""
        self.levels = []
        self._leaves = [root]

    def grow(self, rewind: Rewind, generators: Sequence[Any]) -> None:
        """Add a level, in which every step starts from the same random stream."""
        shared = {id(each): each for each in generators}
        level = []
        leaves = []
        for i, leaf in enumerate(self._leaves):
            if leaf is None:
                level += [self.levels[-1][i]._replace(reward=0.0)] * len(self._actions)
                leaves += [None] * len(self._actions)
                continue
            for action in self._actions:
                is_last = action == self._actions[-1]
                child = leaf if is_last else copied(leaf, shared.copy())
                rewind()
                outcome = self.outcome(child.step(action))
                level.append(outcome)
                leaves.append(None if outcome.terminated or outcome.truncated else child)
        self.levels.append(level)
        self._leaves = leaves

    def descend(self, action: int) -> None:
        """Keep only what follows an action."""

        def below(nodes: list[Any]) -> list[Any]:
            size = len(nodes) // len(self._actions)
            return nodes[action * size : (action + 1) * size]

        self.levels = [below(level) for level in self.levels[1:]]
        self._leaves = below(self._leaves)

    def observation(self, obs: Any) -> dict[str, Any]:
        """The wrapper's observation, around the inner environment's."""
        shape = lookahead, width, n_actions = self._layout.shape
        padding = StepOutcome(0.0, False, False, self._split(obs))
        entries = [padding] * (lookahead * width * n_actions)
        for b, level in enumerate(self.levels):
            start = b * width * n_actions
            entries[start : start + len(level)] = level
        if entries:
            rewards, terminated, truncated, arrays = zip(*entries, strict=True)
        else:  # at a lookahead of 0
            rewards = terminated = truncated = arrays = ()
        stacked = (
            np.array([each[k] for each in arrays], part.dtype).reshape(shape + part.shape)
            for k, part in enumerate(padding.arrays)
        )
        return {
            "observation": obs,
            "remaining": len(self.levels),
            "rewards": np.array(rewards, np.float64).reshape(shape),
            "terminated": np.array(terminated, np.bool_).reshape(shape),
            "truncated": np.array(truncated, np.bool_).reshape(shape),
            "next_observations": joined(self._layout.inner, stacked),
        }
