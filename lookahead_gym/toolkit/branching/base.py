"""What the branches of every kind of window do alike."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from lookahead_gym._base import checks, limits
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.actions import are_indices, checked_actions
from lookahead_gym.simulators.future import FEW_BRANCHES
from lookahead_gym.simulators.layout import mapped

ActionBatch = ArrayLike | Sequence[Any] | Mapping[str, Any]
_BYTES_OF_A_ROW = 200  # with what a step and a search need beside it, apart from its kind's own
_BYTES_OF_A_REWARD = 48  # in a plan, with a search's sums and a list's entry for its action
_FEW_BYTES = 2**24  # which no machine lacks; asking would slow a small search


class Outcomes(NamedTuple):
    """Each row's last reward and flags, and the number of steps that it has taken."""

    rewards: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    steps: np.ndarray


PRESENT = Outcomes(np.zeros(1), np.zeros(1, bool), np.zeros(1, bool), np.zeros(1, np.int64))


class Branches(ABC):
    """N rows, each of which is where some actions lead in one observation's window.

    Get the first from `branches`. It never changes, and its arrays are read-only. It stays valid
    after the environment has moved on. A row whose episode has ended stays as it is, and earns 0.
    ``len`` gives N.
    """

    def __init__(self, _actions: spaces.Space, _remaining: int, _outcomes: Outcomes) -> None:
        self._actions = _actions
        self._remaining = _remaining
        self._outcomes = _outcomes
        self._observations: Any = None
        self._has_ended_rows = _has_ended_rows(_outcomes.terminated, _outcomes.truncated)
        for array in _outcomes:  # naming the argument, `write`, would take twice as long
            array.setflags(False)  # type: ignore[call-arg]

    def __len__(self) -> int:
        return len(self._outcomes.rewards)

    def __repr__(self) -> str:
        rows = checks.counted(len(self), "row")
        return f"<Branches of {rows}, with {checks.counted(self.remaining, 'step')} remaining>"

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def remaining(self) -> int:
        """The number of steps that may still be taken."""
        return self._remaining

    @property
    def rewards(self) -> np.ndarray:
        """``[N]``: the rewards of the last step, which are 0 at the present."""
        return self._outcomes.rewards

    @property
    def terminated(self) -> np.ndarray:
        """``[N]``: whether the row's episode has terminated, at the last step or before."""
        return self._outcomes.terminated

    @property
    def truncated(self) -> np.ndarray:
        """``[N]``: whether the row's episode has been truncated, at the last step or before."""
        return self._outcomes.truncated

    @property
    def steps(self) -> np.ndarray:
        """``[N]``: the number of steps that the row has taken, up to the end of its episode."""
        return self._outcomes.steps

    @property
    def observations(self) -> Any:
        """A batch of N state numbers, of N states, or of the inner environment's observations.

        If an observation is a tuple or a dict, so is the batch.
        """
        if self._observations is None:
            self._observations = self._read_observations()
        return mapped(_read_only, self._observations)

    @property
    def action_masks(self) -> np.ndarray | None:
        """``[N, A]``: the actions that the next step allows, or None if there are no masks.

        A row that has ended allows all. Where no step remains a tree has no masks, and an
        `ExogenousMDP` allows all.
        """
        masks = self._read_masks()
        if masks is None:
            return None
        if self._has_ended_rows:
            masks = masks | (self.terminated | self.truncated)[:, None]
        return _read_only(masks)

    def step(self, actions: ActionBatch, rows: ArrayLike | None = None) -> "Branches":
        """Take one step, as the environment would.

        A forbidden action plays the first allowed one, except that an `ExogenousMDP` plays any.

        Args:
            actions: A batch of actions, without requests. ``Discrete`` ones are numbered from 0.
                Tuples or dicts come as a list of them, or as a tuple or a dict of batches.
            rows: The row that each action starts from. By default it is the only row, or else
                action i starts from row i.

        Returns:
            New branches, with a row for each action.
        """
        if not self._remaining:
            raise self._too_far(1)
        batch = checked_actions(self._actions, actions, 1, "actions")
        check_fits(self, len(batch), 0, "a step of {rows:,} branches", "take fewer at once")
        return self._step(batch, self._checked_rows(rows, len(batch), "actions"))

    def rollout(self, plans: ActionBatch) -> tuple[np.ndarray, "Branches"]:
        """Play whole sequences of actions. A simulator is copied only once for each.

        Args:
            plans: ``[N, T, ...]``: N sequences of T actions. They start from the only row, or else
                plan i starts from row i.

        Returns:
            The rewards ``[N, T]``, and new branches with a row for the end of each plan.
        """
        batch = checked_actions(self._actions, plans, 2, "plans")
        count, length = batch.shape[:2]
        if not length:
            raise ValueError("plans must have at least one step; see that remaining is above 0")
        if length > self._remaining:
            raise self._too_far(length)
        check_fits(self, count, length, "a rollout of {rows:,} plans", "play fewer at once")
        return self._rollout(batch, self._checked_rows(None, count, "plans"))

    @abstractmethod
    def _step(self, actions: np.ndarray, rows: np.ndarray) -> "Branches": ...

    @abstractmethod
    def _read_observations(self) -> Any: ...

    @abstractmethod
    def _read_masks(self) -> np.ndarray | None: ...

    def _masks_of_some(self, rows: np.ndarray) -> np.ndarray | None:
        """`action_masks`, for a kind that can save time if only these live rows' are wanted."""
        return self.action_masks

    def _bytes_of_a_row(self, is_a_plan: bool) -> int:
        """What this kind adds to the least size of a row."""
        return 0

    def _rollout(self, plans: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, "Branches"]:
        rewards = np.empty(plans.shape[:2])
        later: Branches = self
        for t in range(plans.shape[1]):
            later = later._step(plans[:, t], rows)
            rewards[:, t] = later.rewards
            rows = np.arange(len(plans))
        return rewards, later

    def _after(
        self, rows: np.ndarray, rewards: np.ndarray, terminated: np.ndarray, truncated: np.ndarray
    ) -> Outcomes:
        """The outcomes of a step from `rows`, in which those that had ended stay as they are."""
        before = self._outcomes
        if not self._has_ended_rows:
            return Outcomes(rewards, terminated, truncated, before.steps.take(rows) + 1)
        had_ended = (before.terminated | before.truncated)[rows]
        return Outcomes(
            rewards=np.where(had_ended, 0.0, rewards),
            terminated=np.where(had_ended, before.terminated[rows], terminated),
            truncated=np.where(had_ended, before.truncated[rows], truncated),
            steps=before.steps[rows] + ~had_ended,
        )

    def _too_far(self, steps: int) -> ValueError:
        return ValueError(
            f"the window shows {checks.counted(self.remaining, 'step')} more, and not {steps}; "
            'stop when remaining is 0. Under protocol="batched", request steps first'
        )

    def _checked_rows(self, rows: Any, count: int, name: str) -> np.ndarray:
        size = len(self._outcomes.rewards)
        if rows is None and size == 1:
            return np.zeros(count, np.intp)
        if rows is None and size == count:
            return np.arange(count)
        if rows is None:
            raise ValueError(
                f"{count} {name} cannot start from {size} rows; give one for each row, or "
                "pick the rows by step(actions, rows)"
            )
        if are_indices(rows, size) and len(rows) == count:
            return rows
        given = checks.numeric_array("rows", rows)
        if given.shape != (count,) or given.dtype == bool:
            raise ValueError(
                f"rows must be {count} row numbers, one for each action, not an array of "
                f"{given.dtype} with the shape {list(given.shape)}"
            )
        return checks.index_array("rows", given, 0, size - 1)


def masks_for(branches: Branches, rows: np.ndarray) -> np.ndarray | None:
    """`action_masks`, right at least in some rows that have not ended and have a step left."""
    return branches._masks_of_some(rows)


def check_fits(
    now: Branches | None, rows: int, plan_length: int, what: str, advice: str, more: int = 0
) -> None:
    """Refuse more rows than fit in memory.

    Args:
        now: What they are to come from, or None if that is not known yet.
        rows: Their number.
        plan_length: The steps of each one's plan, or 0 if they come from `step`.
        what: The request, in the words of the error. ``{rows}`` stands for their number.
        advice: How to make it smaller.
        more: The bytes that the caller needs for each row.
    """
    size = _BYTES_OF_A_ROW + plan_length * _BYTES_OF_A_REWARD + more
    if now is not None and rows > FEW_BRANCHES:
        size += now._bytes_of_a_row(is_a_plan=plan_length > 0)
    if rows * size > _FEW_BYTES:
        limits.check_memory(rows * size, what.format(rows=rows), advice)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.setflags(False)  # type: ignore[call-arg]
    return array


@kernel
def _has_ended_rows(terminated: np.ndarray, truncated: np.ndarray) -> bool:
    has_any = False
    for i in range(len(terminated)):
        has_any |= terminated[i] | truncated[i]
    return has_any
