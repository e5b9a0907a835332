"""`TabularMDP`: a problem with noise that cells may share."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym._base.storage import Format, PathLike
from lookahead_gym.model.names import by_state
from lookahead_gym.model.outcomes import check_size, coupling_of, mapped_rewards
from lookahead_gym.model.tables import ModelTables, field

_FORMAT = Format("problem", 3)
_SINCE_VERSION_2 = {"allowed", "discount", "terminal_values", "by_name"}


class TabularMDP:
    """An immutable MDP in which each cell (s, a) has K outcomes.

    Args:
        probs, next_states, rewards: ``[S, A, K]``, or ``[H, S, A, K]`` to change with time.
        horizon: H, the moves in an episode; or ``math.inf``, with tables ``[P, S, A, K]`` that
            repeat.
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
            which lookahead would see coming. With no end, rewards are paid as they are and plans
            discount them; at 1, a plan's value is the average reward a move.
        terminal_values: ``[S]``. The last move adds discount^H times that of where it lands.

    The properties give the tables as they are played, with these last three worked in.
    """

    def __init__(
        self,
        probs: ArrayLike,
        next_states: ArrayLike,
        rewards: ArrayLike,
        horizon: float,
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
        self._tables = ModelTables(locals())  # every argument, by name

    @classmethod
    def from_arrays(
        cls,
        P: Any,
        R: Any,
        horizon: float,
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
        horizon: float,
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
        horizon: float,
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
        arguments = self._tables.arguments()
        stored = _FORMAT._replace(version=2 if arguments.keys() & _SINCE_VERSION_2 else 1)
        if self._tables.endless:
            stored = _FORMAT
            arguments["horizon"] = "inf"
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

    def with_horizon(self, horizon: float) -> Self:
        """The same tables played for another number of steps. A period is repeated to fill them."""
        arguments = self._tables.arguments()
        horizon = checks.horizon(horizon)
        if self._tables.endless and self.period > 1 and horizon < math.inf:
            check_size(int(horizon), *self._tables.outcomes.shape[1:])
            steps = np.arange(int(horizon)) % self.period
            arguments |= {k: each[steps] for k, each in arguments.items() if np.ndim(each) == 4}
        return self._built(arguments | {"horizon": horizon})

    @property
    def horizon(self) -> Any:
        """H, or inf."""
        return self._tables.horizon

    @property
    def period(self) -> int:
        """P, the steps after which an endless problem's tables repeat; else H."""
        return self._tables.period

    @property
    def n_states(self) -> int:
        """S."""
        return self._tables.outcomes.shape[1]

    @property
    def n_actions(self) -> int:
        """A."""
        return self._tables.outcomes.shape[2]

    @property
    def initial(self) -> np.ndarray:
        """The distribution ``[S]`` of the first state."""
        return self._tables.initial

    @property
    def probs(self) -> np.ndarray:
        """``[S, A, K]``, or ``[H, S, A, K]`` if anything changes with time."""
        return field(self._tables.outcomes, "probability")

    @property
    def next_states(self) -> np.ndarray:
        """Shaped like `probs`."""
        return field(self._tables.outcomes, "next_state")

    @property
    def rewards(self) -> np.ndarray:
        """Shaped like `probs`."""
        return field(self._tables.outcomes, "reward")

    @property
    def reward_widths(self) -> np.ndarray | None:
        """Shaped like `probs`, or None if no reward is continuous."""
        widths = field(self._tables.outcomes, "width")
        return widths if widths.any() else None

    @property
    def groups(self) -> np.ndarray:
        """``[S, A]``."""
        return self._tables.outcomes["group"][0, :, :, 0]

    @cached_property
    def coupling(self) -> str:
        """``"independent"``, ``"state"`` or ``"step"`` if one describes `groups`, else
        ``"groups"``."""
        return coupling_of(self.groups, self._tables.allowed)

    @property
    def allowed(self) -> np.ndarray:
        """Bool ``[S, A]``."""
        return self._tables.allowed

    @property
    def discount(self) -> float:
        """As given."""
        return self._tables.discount

    @property
    def terminal_values(self) -> np.ndarray:
        """``[S]``, as given."""
        return self._tables.terminal_values

    @property
    def state_names(self) -> tuple[str, ...]:
        """As given, or the numbers."""
        return self._tables.state_labels

    @property
    def action_names(self) -> tuple[str, ...]:
        """As given, or the numbers."""
        return self._tables.action_names or tuple(map(str, range(self.n_actions)))

    @cached_property
    def reward_range(self) -> tuple[float, float]:
        """The least and the most that one move can pay."""
        outcomes = self._tables.outcomes
        possible = outcomes["probability"] > 0
        rewards = outcomes["reward"]
        tops = rewards + outcomes["width"]
        return float(rewards[possible].min()), float(tops[possible].max())

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the tables, horizon, start and allowed actions; names do not count."""
        digest = hashlib.sha256(repr((self._tables.horizon, self._tables.outcomes.shape)).encode())
        digest.update(self._tables.outcomes.view(np.uint8).data)
        digest.update(self.initial.view(np.uint8).data)
        if not self.allowed.all():
            digest.update(self.allowed.view(np.uint8).data)
        if self._tables.endless:
            digest.update(repr(self.discount).encode())
        return digest.hexdigest()[:16]

    def __repr__(self) -> str:
        return (
            f"TabularMDP(states={self.n_states}, actions={self.n_actions}, horizon={self.horizon})"
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    @classmethod
    def _built(cls, arguments: dict[str, Any]) -> Self:
        mdp = cls(**{key: each for key, each in arguments.items() if key != "by_name"})
        mdp._tables.by_name = bool(arguments.get("by_name"))
        return mdp


def tables_of(mdp: TabularMDP) -> ModelTables:
    return mdp._tables


def built(arguments: dict[str, Any]) -> TabularMDP:
    """From what `ModelTables.arguments` gives."""
    return TabularMDP._built(arguments)


def changed(mdp: TabularMDP, **changes: Any) -> TabularMDP:
    """The same problem with some of its arguments replaced."""
    return built(tables_of(mdp).arguments() | changes)


def transformed(mdp: TabularMDP, reward: Callable[[float], float]) -> TabularMDP:
    """The same problem with `reward` applied to what every move pays."""
    rewards, widths = mapped_rewards(reward, mdp.rewards, mdp.reward_widths)
    discount = tables_of(mdp).fade
    return changed(
        mdp, rewards=rewards, reward_widths=widths, discount=discount, terminal_values=None
    )
