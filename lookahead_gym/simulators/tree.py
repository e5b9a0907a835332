"""The tree of an environment's next steps."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from lookahead_gym.simulators.driver import StepOutcome, played_actions
from lookahead_gym.simulators.layout import TreeLayout, joiner

# From a node, an action, and whether the node is needed no more, to the outcome and the next node.
Stepper = Callable[[Any, int, bool], tuple[StepOutcome, Any]]


class BranchTree:
    """Level b lists the outcomes of all sequences of b + 1 actions, in order.

    Only the last level keeps its nodes, since only it is ever extended. A forbidden action has the
    outcomes of the action that is played in its place. Where a method takes `present`, that is the
    outcome of the last real step or reset.
    """

    def __init__(self, layout: TreeLayout) -> None:
        self._layout = layout
        self._shape = layout.shape
        self._join = joiner(layout.inner)
        self.levels: list[list[StepOutcome]] = []
        self._leaves: list[Any] = []  # None where the episode has ended

    @property
    def is_bare(self) -> bool:
        """Whether there is nothing to grow from."""
        return not self._leaves

    def clear(self) -> None:
        self.levels = []
        self._leaves = []

    def plant(self, root: Any) -> None:
        self.levels = []
        self._leaves = [root]

    def grow(self, present: StepOutcome, step: Stepper) -> None:
        """Add a level."""
        parents = self.levels[-1] if self.levels else [present]
        rows: dict[int, list[tuple[StepOutcome, Any]]] = {}  # a node may stand in several places
        level = []
        for parent, leaf in zip(parents, self._leaves, strict=True):
            if leaf is None:
                after = StepOutcome(0.0, parent.terminated, parent.truncated, parent.arrays, None)
                level += [(after, None)] * self._layout.n_actions
                continue
            key = id(leaf)
            if key not in rows:
                rows[key] = self._row(step, leaf, parent.mask)
            level += rows[key]
        self.levels.append([outcome for outcome, _ in level])
        self._leaves = [node for _, node in level]

    def descend(self, action: int) -> None:
        """Keep only what follows an action."""

        def below(entries: list[Any]) -> list[Any]:
            size = len(entries) // self._layout.n_actions
            return entries[action * size : (action + 1) * size]

        self._leaves = below(self._leaves) if self.levels else []
        self.levels = [below(level) for level in self.levels[1:]]

    def steps_to_a_truncation(self, present: StepOutcome) -> int:
        """The number of levels until the last branch that goes on is truncated, or all of them."""
        for depth, level in enumerate(self.levels, 1):
            if all(each.has_ended for each in level):
                earlier = self.levels[depth - 2] if depth > 1 else [present]
                before = sum(each.truncated for each in earlier) * self._layout.n_actions
                if sum(each.truncated for each in level) > before:
                    return depth
        return len(self.levels)

    def observation(self, present: StepOutcome, obs: Any) -> dict[str, Any]:
        """The wrapper's observation, around the inner environment's."""
        shown = [present, *itertools.chain.from_iterable(self.levels)]
        places = _places(self._shape, len(self.levels))
        rewards = [each.reward for each in shown]
        rewards[0] = 0.0
        terminated = [each.terminated for each in shown]
        truncated = [each.truncated for each in shown]
        terminated[0] = truncated[0] = False
        stacked = (
            np.array(part).take(places, axis=0)
            for part in zip(*[each.arrays for each in shown], strict=True)
        )
        found = {
            "observation": obs,
            "remaining": len(self.levels),
            "rewards": np.array(rewards)[places],
            "terminated": np.array(terminated)[places],
            "truncated": np.array(truncated)[places],
            "next_observations": self._join(stacked),
        }
        if self._layout.masks:
            found["allowed"] = self._allowed(present)
        return found

    def _row(self, step: Stepper, node: Any, mask: np.ndarray | None) -> list[Any]:
        played = played_actions(mask, self._layout.n_actions)
        last = max(played)
        if mask is None:
            return [step(node, action, action == last) for action in played]
        stepped = {action: step(node, action, action == last) for action in sorted(set(played))}
        return [stepped[action] for action in played]

    def _allowed(self, present: StepOutcome) -> np.ndarray:
        allowed = np.ones(self._layout.mask_shape, np.bool_)
        for b, parents in enumerate([[present], *self.levels[:-1]]):
            for w, parent in enumerate(parents):
                if parent.mask is not None:
                    allowed[b, w] = parent.mask
        return allowed


@functools.lru_cache(maxsize=64)
def _places(shape: tuple[int, int, int], depth: int) -> np.ndarray:
    """Each entry's number among those that are visible, from 1. An entry that is not has 0."""
    _, width, n_actions = shape
    places = np.zeros((shape[0], width * n_actions), np.intp)
    first = 1
    for b in range(depth):
        size = n_actions ** (b + 1)
        places[b, :size] = np.arange(first, first + size)
        first += size
    return places.reshape(shape)
