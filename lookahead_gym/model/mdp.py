"""`TabularMDP`: a finite-horizon problem with noise that cells may share."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym import _checks, _limits
from lookahead_gym._storage import Format, PathLike
from lookahead_gym.model import sources
from lookahead_gym.model.outcomes import frozen, mapped_rewards, normalised, outcome_table

_FORMAT = Format("problem", 1)


class TabularMDP:
    """An immutable MDP in which each cell (s, a) has K outcomes.

    Args:
        probs, next_states, rewards: ``[S, A, K]``, or ``[H, S, A, K]`` to change with time.
        horizon: H, the moves in an episode.
        initial: the first state, or a distribution ``[S]``.
        groups: ``[S, A]`` labels. Cells of one group share one uniform draw u a step, and each
            takes its first outcome whose cumulative probability exceeds u. The default is
            ``"independent"``, one group a cell; ``"state"`` and ``"step"`` are shorthand too.
        reward_widths: shaped like `rewards`. An outcome pays uniformly on
            [reward, reward + width], at the place where u fell within its probability.
        state_names, action_names: shown in renders and plans.
    """

    def __init__(
        self,
        probs: ArrayLike,
        next_states: ArrayLike,
        rewards: ArrayLike,
        horizon: int,
        initial: ArrayLike = 0,
        groups: ArrayLike | None = None,
        reward_widths: ArrayLike | None = None,
        *,
        state_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
    ) -> None:
        self._horizon = _checks.integer("horizon", horizon, 1, _limits.MOST_STEPS)
        self._outcomes = outcome_table(
            probs, next_states, rewards, reward_widths, groups, self._horizon
        )
        self._initial = _initial_distribution(initial, self.n_states)
        self._state_names = _names("state_names", state_names, self.n_states)
        self._action_names = _names("action_names", action_names, self.n_actions)

    @classmethod
    def from_arrays(
        cls,
        P: ArrayLike,
        R: ArrayLike,
        horizon: int,
        initial: ArrayLike = 0,
        coupling: str = "independent",
    ) -> Self:
        """From transitions ``P[S, A, S]`` and rewards ``R[S, A]`` or ``R[S, A, S]``."""
        return cls(**sources.dense(P, R), horizon=horizon, initial=initial, groups=coupling)

    @classmethod
    def from_gymnasium(cls, env: gym.Env, horizon: int, coupling: str = "independent") -> Self:
        """From a toy-text environment's table. Terminating moves lead to one added last state."""
        return cls(**sources.toy_text(env), horizon=horizon, groups=coupling)

    @classmethod
    def from_csv(cls, path: PathLike, horizon: int, initial: str | int | None = None) -> Self:
        """From a table with columns ``state, action, next_state, probability, reward``.

        ``step`` and ``group`` columns are optional. `initial` is a state as the file spells it,
        by default the first one listed.
        """
        from lookahead_gym.model.csv_source import read_transitions

        return cls(**read_transitions(path, horizon, initial))

    def save(self, path: PathLike) -> None:
        """Write a versioned ``.npz`` file, atomically and without pickle."""
        arguments = self._arguments()
        header = {key: arguments.pop(key) for key in ("horizon", "state_names", "action_names")}
        _FORMAT.write_npz(path, header, {k: v for k, v in arguments.items() if v is not None})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote."""
        header, arrays = _FORMAT.read_npz(path)
        try:
            return cls(**{**header, **arrays})
        except (TypeError, ValueError) as error:
            raise _FORMAT.damaged(path, error) from error

    def with_horizon(self, horizon: int) -> Self:
        """The same tables played for another number of steps."""
        return type(self)(**{**self._arguments(), "horizon": horizon})

    @property
    def horizon(self) -> int:
        return self._horizon

    @property
    def n_states(self) -> int:
        return self._outcomes.shape[1]

    @property
    def n_actions(self) -> int:
        return self._outcomes.shape[2]

    @property
    def initial(self) -> np.ndarray:
        """The distribution ``[S]`` of the first state."""
        return self._initial

    @property
    def probs(self) -> np.ndarray:
        return self._field("probability")

    @property
    def next_states(self) -> np.ndarray:
        return self._field("next_state")

    @property
    def rewards(self) -> np.ndarray:
        return self._field("reward")

    @property
    def reward_widths(self) -> np.ndarray | None:
        widths = self._field("width")
        return widths if widths.any() else None

    @property
    def groups(self) -> np.ndarray:
        return self._outcomes["group"][0, :, :, 0]

    @property
    def state_names(self) -> tuple[str, ...]:
        return self._state_names or self._numbered_states

    @property
    def action_names(self) -> tuple[str, ...]:
        return self._action_names or tuple(map(str, range(self.n_actions)))

    @cached_property
    def reward_range(self) -> tuple[float, float]:
        """The least and the most that one move can pay."""
        possible, rewards = self._outcomes["probability"] > 0, self._outcomes["reward"]
        tops = rewards + self._outcomes["width"]
        return float(rewards[possible].min()), float(tops[possible].max())

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the tables, horizon and start; names do not count."""
        digest = hashlib.sha256(repr((self._horizon, self._outcomes.shape)).encode())
        for array in (self._outcomes, self._initial):
            digest.update(array.view(np.uint8).data)
        return digest.hexdigest()[:16]

    def __repr__(self) -> str:
        return (
            f"TabularMDP(states={self.n_states}, actions={self.n_actions}, horizon={self.horizon})"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays come back writable.
        arrays = {name: frozen(state[name]) for name in ("_outcomes", "_initial")}
        self.__dict__.update(state, **arrays)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    @cached_property
    def _numbered_states(self) -> tuple[str, ...]:
        return tuple(map(str, range(self.n_states)))

    def _table(self, step: int) -> np.ndarray:
        """The `OUTCOME` records ``[S, A, K]`` of one step, for the planners."""
        return self._outcomes[step if len(self._outcomes) > 1 else 0]

    def _transformed(self, reward: Callable[[float], float]) -> Self:
        rewards, widths = mapped_rewards(reward, self.rewards, self.reward_widths)
        return type(self)(**{**self._arguments(), "rewards": rewards, "reward_widths": widths})

    def _field(self, name: str) -> np.ndarray:
        field = self._outcomes[name]
        return field if len(field) > 1 else field[0]

    def _arguments(self) -> dict[str, Any]:
        names = ("probs", "next_states", "rewards", "horizon", "initial", "groups", "reward_widths")
        return {name: getattr(self, name) for name in names} | {
            "state_names": self._state_names,
            "action_names": self._action_names,
        }


def _initial_distribution(initial: Any, states: int) -> np.ndarray:
    distribution = _checks.float_array("initial", initial)
    if distribution.ndim == 0:
        distribution = np.zeros(states)
        distribution[_checks.integer("the initial state", initial, 0, states - 1)] = 1
    if distribution.shape != (states,):
        raise ValueError(
            f"initial must be a state or a distribution of shape ({states},), "
            f"not {distribution.shape}"
        )
    return frozen(normalised(distribution))


def _names(what: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if len(names) != count:
        raise ValueError(f"{what} must hold {count} names, not {len(names)}")
    return tuple(map(str, names))
