"""`TabularMDP`: a finite-horizon problem with noise that cells may share."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym import _checks, _limits
from lookahead_gym._storage import Format, PathLike
from lookahead_gym.model.names import name_of
from lookahead_gym.model.outcomes import (
    as_paid,
    coupling_of,
    frozen,
    mapped_rewards,
    normalised,
    outcome_table,
    stand_ins,
)

_FORMAT = Format("problem", 2)
_SINCE_VERSION_2 = {"allowed", "discount", "terminal_values", "by_name"}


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
        allowed: bool ``[S, A]``. An action that is not allowed behaves as its state's first
            allowed one, on the same draw; what the arrays hold for it is ignored.
        discount: a move at step h pays discount^h times its reward. It is no chance of stopping,
            which lookahead would see coming.
        terminal_values: ``[S]``. The last move adds discount^H times that of where it lands.

    The properties give the tables as they are played, with these last three worked in.
    """

    _coupling_given = True
    _by_name = False  # whether states are always given by name, even those named by numbers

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
        allowed: ArrayLike | None = None,
        discount: float = 1.0,
        terminal_values: ArrayLike | None = None,
    ) -> None:
        self._horizon = _checks.integer("horizon", horizon, 1, _limits.MOST_STEPS)
        arrays = {
            "probs": probs,
            "next_states": next_states,
            "rewards": rewards,
            "reward_widths": reward_widths,
        }
        self._given, self._allowed = outcome_table(arrays, groups, allowed, self._horizon)
        self._coupling_given = groups is not None
        self._discount = _checks.number("discount", discount, 0, 1)
        self._terminal_values = _terminal_values(terminal_values, len(self._allowed))
        self._outcomes = as_paid(self._given, self._horizon, self._discount, self._terminal_values)
        self._initial = _initial_distribution(initial, self.n_states)
        self._state_names = _names("state_names", state_names, self.n_states)
        self._action_names = _names("action_names", action_names, self.n_actions)

    @classmethod
    def from_arrays(
        cls,
        P: Any,
        R: Any,
        horizon: int,
        initial: ArrayLike = 0,
        coupling: str | None = None,
        *,
        actions_first: bool | None = None,
        s_indices: ArrayLike | None = None,
        a_indices: ArrayLike | None = None,
        allowed: ArrayLike | None = None,
        discount: float = 1.0,
        terminal_values: ArrayLike | None = None,
    ) -> Self:
        """From transition matrices and rewards. A reward of -inf marks an action as not allowed.

        Args:
            P: ``[S, A, S]``; or ``[A, S, S]`` or a list of A sparse matrices, as pymdptoolbox has
                it; or ``[L, S]``, dense or sparse, for QuantEcon's L state-action pairs.
            R: ``[S]``, ``[S, A]`` or shaped like `P`; for pairs, ``[L]``.
            actions_first: whether `P` is ``[A, S, S]``. Its shape tells, unless S equals A.
            s_indices, a_indices: ``[L]``, each pair's state and action.
        """
        from lookahead_gym.model.sources.matrices import read_matrices

        tables = read_matrices(P, R, actions_first, (s_indices, a_indices), allowed)
        ending: dict[str, Any] = {"discount": discount, "terminal_values": terminal_values}
        return cls(**tables, horizon=horizon, initial=initial, groups=coupling, **ending)

    @classmethod
    def from_gymnasium(
        cls,
        env: Any,
        horizon: int,
        coupling: str | None = None,
        *,
        initial: Any = None,
        discount: float = 1.0,
    ) -> Self:
        """From a toy-text environment, or its bare table
        ``P[state][action] = [(probability, next state, reward, terminated), ...]``.

        Terminating moves lead to one added last state. `initial` is a state, or the states'
        chances as a list or a dict; by default it is the environment's own.
        """
        from lookahead_gym.model.sources.toy_text import read_toy_text

        return cls._built(
            read_toy_text(env, initial)
            | {"horizon": horizon, "groups": coupling, "discount": discount}
        )

    @classmethod
    def from_csv(
        cls,
        path: PathLike,
        horizon: int,
        initial: str | int | None = None,
        *,
        coupling: str | None = None,
        discount: float = 1.0,
        terminal_values: Mapping[Any, float] | ArrayLike | None = None,
    ) -> Self:
        """From a CSV file or a workbook with one outcome a row: its state, action, next state,
        probability, and reward or cost. ``step``, ``group`` and ``done`` columns are optional.

        Args:
            initial: a state as the file spells it, by default the first one listed.
            coupling: as `groups`, in place of a ``group`` column.
            terminal_values: by state name; a state left out is worth 0.
        """
        from lookahead_gym.model.sources.table import read_table

        tables = read_table(path, horizon, initial, coupling)
        ending = by_state(terminal_values, tables["state_names"])
        return cls(**tables, discount=discount, terminal_values=ending)

    def save(self, path: PathLike) -> None:
        """Write a versioned ``.npz`` file, atomically and without pickle."""
        arguments = self._arguments()
        stored = _FORMAT if arguments.keys() & _SINCE_VERSION_2 else _FORMAT._replace(version=1)
        arrays = {key: each for key, each in arguments.items() if isinstance(each, np.ndarray)}
        header = {key: each for key, each in arguments.items() if key not in arrays}
        stored.write_npz(path, header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote."""
        header, arrays = _FORMAT.read_npz(path)
        try:
            return cls._built(header | arrays)
        except (TypeError, ValueError) as error:
            raise _FORMAT.damaged(path, error) from error

    def with_horizon(self, horizon: int) -> Self:
        """The same tables played for another number of steps."""
        return self._with(horizon=horizon)

    @property
    def horizon(self) -> int:
        """H."""
        return self._horizon

    @property
    def n_states(self) -> int:
        """S."""
        return self._outcomes.shape[1]

    @property
    def n_actions(self) -> int:
        """A."""
        return self._outcomes.shape[2]

    @property
    def initial(self) -> np.ndarray:
        """The distribution ``[S]`` of the first state."""
        return self._initial

    @property
    def probs(self) -> np.ndarray:
        """``[S, A, K]``, or ``[H, S, A, K]`` if anything changes with time."""
        return self._field("probability")

    @property
    def next_states(self) -> np.ndarray:
        """Shaped like `probs`."""
        return self._field("next_state")

    @property
    def rewards(self) -> np.ndarray:
        """Shaped like `probs`."""
        return self._field("reward")

    @property
    def reward_widths(self) -> np.ndarray | None:
        """Shaped like `probs`, or None if no reward is continuous."""
        widths = self._field("width")
        return widths if widths.any() else None

    @property
    def groups(self) -> np.ndarray:
        """``[S, A]``."""
        return self._outcomes["group"][0, :, :, 0]

    @cached_property
    def coupling(self) -> str:
        """``"independent"``, ``"state"`` or ``"step"`` if one describes `groups`, else
        ``"groups"``."""
        return coupling_of(self.groups, self._allowed)

    @property
    def allowed(self) -> np.ndarray:
        """Bool ``[S, A]``."""
        return self._allowed

    @property
    def discount(self) -> float:
        """As given."""
        return self._discount

    @property
    def terminal_values(self) -> np.ndarray:
        """``[S]``, as given."""
        return self._terminal_values

    @property
    def state_names(self) -> tuple[str, ...]:
        """As given, or the numbers."""
        return self._state_names or self._numbered_states

    @property
    def action_names(self) -> tuple[str, ...]:
        """As given, or the numbers."""
        return self._action_names or tuple(map(str, range(self.n_actions)))

    @cached_property
    def reward_range(self) -> tuple[float, float]:
        """The least and the most that one move can pay."""
        possible, rewards = self._outcomes["probability"] > 0, self._outcomes["reward"]
        tops = rewards + self._outcomes["width"]
        return float(rewards[possible].min()), float(tops[possible].max())

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the tables, horizon, start and allowed actions; names do not count."""
        digest = hashlib.sha256(repr((self._horizon, self._outcomes.shape)).encode())
        for array in (self._outcomes, self._initial, *[self._allowed] * (not self._allowed.all())):
            digest.update(array.view(np.uint8).data)
        return digest.hexdigest()[:16]

    def __repr__(self) -> str:
        return (
            f"TabularMDP(states={self.n_states}, actions={self.n_actions}, horizon={self.horizon})"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays come back writable.
        arrays = {id(each): frozen(each) for each in state.values() if isinstance(each, np.ndarray)}
        vars(self).update({name: arrays.get(id(each), each) for name, each in state.items()})

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    @cached_property
    def _numbered_states(self) -> tuple[str, ...]:
        return tuple(map(str, range(self.n_states)))

    def _table(self, step: int) -> np.ndarray:
        """The `OUTCOME` records ``[S, A, K]`` of one step, for the planners."""
        return self._outcomes[step if len(self._outcomes) > 1 else 0]

    @cached_property
    def _stand_ins(self) -> np.ndarray | None:
        """``[S, A]``: the allowed action that each action behaves as; None if all are allowed."""
        return None if self._allowed.all() else frozen(stand_ins(self._allowed))

    def _state_index(self, what: str, state: Any) -> int:
        """From a state's name or, unless `_by_name`, its number."""
        if not self._by_name and not isinstance(state, str):
            return _checks.integer(f"the {what}", state, 0, self.n_states - 1)
        return self.state_names.index(_checks.choice(what, name_of(state), self.state_names))

    def _transformed(self, reward: Callable[[float], float]) -> Self:
        rewards, widths = mapped_rewards(reward, self.rewards, self.reward_widths)
        return self._with(rewards=rewards, reward_widths=widths, discount=1.0, terminal_values=None)

    def _field(self, name: str, table: np.ndarray | None = None) -> np.ndarray:
        field = (self._outcomes if table is None else table)[name]
        return field if len(field) > 1 else field[0]

    def _with(self, **changes: Any) -> Self:
        return self._built(self._arguments() | changes)

    @classmethod
    def _built(cls, arguments: dict[str, Any]) -> Self:
        mdp = cls(**{key: each for key, each in arguments.items() if key != "by_name"})
        mdp._by_name = bool(arguments.get("by_name"))
        return mdp

    def _arguments(self) -> dict[str, Any]:
        """What `_built` makes this problem of, without what is at its default."""
        fields = {"probs": "probability", "next_states": "next_state", "rewards": "reward"}
        optional = {
            "reward_widths": (self._field("width", self._given), self._given["width"].any()),
            "groups": (self.groups, self._coupling_given),
            "allowed": (self._allowed, not self._allowed.all()),
            "discount": (self._discount, self._discount != 1),
            "terminal_values": (self._terminal_values, self._terminal_values.any()),
            "by_name": (True, self._by_name),
        }
        return {
            **{name: self._field(field, self._given) for name, field in fields.items()},
            **{name: value for name, (value, is_used) in optional.items() if is_used},
            "horizon": self._horizon,
            "initial": self._initial,
            "state_names": self._state_names,
            "action_names": self._action_names,
        }


def _terminal_values(values: Any, states: int) -> np.ndarray:
    array = np.zeros(states) if values is None else _checks.float_array("terminal_values", values)
    if array.shape != (states,):
        raise ValueError(f"terminal_values must have shape [S] ({states},), not {array.shape}")
    return frozen(array)


def by_state(values: Any, names: Sequence[str]) -> Any:
    """Values that are given by state name, as a list."""
    if not isinstance(values, Mapping):
        return values
    named = {_checks.choice("state", name_of(state), names): each for state, each in values.items()}
    return [named.get(name, 0.0) for name in names]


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
