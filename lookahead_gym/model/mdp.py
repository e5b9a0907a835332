"""`TabularMDP`: a finite MDP in which state-action pairs may share their random draws."""

import hashlib
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym._base.storage import Format, PathLike
from lookahead_gym.model.names import by_state
from lookahead_gym.model.objective import Objective
from lookahead_gym.model.outcomes import check_size, coupling_of, mapped_rewards
from lookahead_gym.model.tables import ModelTables, field

# Dense arrays, SciPy sparse arrays, or a list with one of either for each action.
Matrices = ArrayLike | Sequence[ArrayLike]
# Gymnasium's toy-text table, indexed by state and then by action.
TransitionTable = Mapping[Any, Any] | Sequence[Any]
_FORMAT = Format("problem", 4)
_SINCE_VERSION_2 = {"allowed", "discount", "terminal_values", "by_name"}


class TabularMDP:
    """An immutable MDP with S states and A actions, in which each pair (s, a) has K outcomes.

    An outcome is a next state and a reward. Lookahead reveals the outcomes of many pairs at once,
    so the model also says which pairs share a random draw.

    Args:
        probs: The outcomes' probabilities, ``[S, A, K]``. Any of the tables may instead be ``[H, S,
            A, K]``, to change with time. With an infinite horizon that first axis is a period P,
            after which the tables repeat.
        next_states: The state that each outcome leads to, shaped like `probs`.
        rewards: The reward of each outcome, shaped like `probs`.
        horizon: The number of steps H in an episode, or ``math.inf``.
        initial: The first state, or its distribution ``[S]``.
        groups: Integer labels ``[S, A]`` of noise groups. The pairs of a group share one uniform
            draw u per step, and each takes its first outcome whose cumulative probability exceeds
            u. Three names are accepted too: ``"independent"`` (the default) gives each pair its own
            draw, ``"state"`` each state, and ``"step"`` uses one draw for all.
        reward_widths: For continuous rewards, shaped like `rewards`. An outcome then pays uniformly
            on [reward, reward + width], according to where u fell within its probability.
        state_names: One name per state, for renders and plans.
        action_names: One name per action.
        allowed: A boolean mask ``[S, A]``. An action that is not allowed behaves as its state's
            first allowed one, on the same draw. What the tables hold for it is ignored.
        discount: The weight of the reward at step h is discount^h. It is not a probability of
            stopping, which lookahead would see coming. With an infinite horizon, a discount of 1
            means the average reward per step.
        terminal_values: The value ``[S]`` of each state after the last step. It is discounted by
            discount^H and added to the last reward.

    The properties give the tables as they are played: with `allowed` applied and, for a finite
    horizon, with `discount` and `terminal_values` folded into the rewards.

    Example:
        Guess a fair coin ten times. One step of lookahead reveals each toss.

        >>> from lookahead_gym import TabularMDP, planning
        >>> coins = TabularMDP(
        ...     probs=[[[0.5, 0.5], [0.5, 0.5]]],
        ...     next_states=[[[0, 0], [0, 0]]],
        ...     rewards=[[[1, 0], [0, 1]]],
        ...     horizon=10,
        ...     groups="step",
        ... )
        >>> planning.markov(coins).value, planning.adaptive_batching(coins, 1).value
        (5.0, 10.0)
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
        P: Matrices,
        R: Matrices,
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
        """Build a model from transition matrices and rewards, as other toolboxes store them.

        Args:
            P: Transition probabilities ``[S, A, S]``. Also accepted are pymdptoolbox's ``[A, S,
                S]`` or list of A sparse matrices, and QuantEcon's ``[L, S]`` for L state-action
                pairs, dense or sparse.
            R: Rewards ``[S]``, ``[S, A]`` or shaped like `P`, or ``[L]`` for state-action pairs. A
                reward of -inf marks an action as not allowed.
            horizon: The number of steps in an episode, or ``math.inf``.
            initial: The first state, or its distribution ``[S]``.
            coupling: What has a random draw of its own: each pair (``"independent"``, the default),
                each ``"state"`` or each ``"step"``.
            actions_first: Whether `P` is ``[A, S, S]``. It is needed only if S equals A.
            s_indices: The state of each pair, ``[L]``.
            a_indices: The action of each pair, ``[L]``.
            allowed: A boolean mask ``[S, A]`` of the allowed actions.
            discount: The discount per step.
            terminal_values: The value ``[S]`` of each state after the last step.

        Returns:
            The model.
        """
        from lookahead_gym.model.sources.matrices import read_matrices

        tables = read_matrices(P, R, actions_first, (s_indices, a_indices), allowed)
        return cls(
            **tables,
            horizon=horizon,
            initial=initial,
            groups=coupling,
            discount=discount,
            terminal_values=terminal_values,
        )

    @classmethod
    def from_gymnasium(
        cls,
        env: gym.Env | TransitionTable,
        horizon: float,
        coupling: str | None = None,
        *,
        initial: Hashable | Sequence[float] | np.ndarray | Mapping[Any, float] = None,
        discount: float = 1.0,
    ) -> Self:
        """Build a model from the transition table of a toy-text environment.

        Args:
            env: The environment, or its table ``P[state][action] = [(probability, next state,
                reward, terminated), ...]``.
            horizon: The number of steps in an episode, or ``math.inf``.
            coupling: What has a random draw of its own: each state-action pair (``"independent"``,
                the default), each ``"state"`` or each ``"step"``.
            initial: The first state, or the states' probabilities as a list or a dict. By default
                it is the environment's own.
            discount: The discount per step.

        Returns:
            The model. It has one more state than the table: an absorbing one, to which terminating
            transitions lead.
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
        """Read a model from a CSV file or a workbook with one outcome per row.

        The columns are the state, the action, the next state, the probability, and the reward or
        cost. Columns named ``step``, ``group`` and ``done`` are optional.

        Args:
            path: The file.
            horizon: The number of steps in an episode, or ``math.inf``.
            initial: The first state, as the file spells it. By default it is the first one listed.
            coupling: In place of a ``group`` column, what has a random draw of its own: each
                state-action pair (``"independent"``), each ``"state"`` or each ``"step"``.
            discount: The discount per step.
            terminal_values: The value of each state after the last step, as a list or by name. A
                state that is left out is worth 0.

        Returns:
            The model, with the file's names for its states and actions.
        """
        from lookahead_gym.model.sources.table import read_table

        tables = read_table(path, horizon, initial, coupling)
        ending = by_state(terminal_values, tables["state_names"])
        return cls(**tables, discount=discount, terminal_values=ending)

    def save(self, path: PathLike) -> None:
        """Write the model to a versioned ``.npz`` file, atomically and without pickle.

        Args:
            path: The file to write.
        """
        arguments = self._tables.arguments()
        # The oldest version that can hold the model is written, so that older releases can read it.
        version = 2 if arguments.keys() & _SINCE_VERSION_2 else 1
        if self.horizon == math.inf:
            arguments["horizon"] = "inf"
            version = 3
        if "sized_for" in arguments:
            version = 4
        arrays = {key: each for key, each in arguments.items() if isinstance(each, np.ndarray)}
        header = {key: each for key, each in arguments.items() if key not in arrays}
        _FORMAT._replace(version=version).write_npz(path, header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one.

        Args:
            path: The file to read.

        Returns:
            The model.
        """
        header, arrays = _FORMAT.read_npz(path)
        try:
            return cls._built(header | arrays)
        except (TypeError, ValueError) as error:
            raise _FORMAT.damaged(path, error) from error

    def with_horizon(self, horizon: float) -> Self:
        """Make a model with the same tables and another horizon.

        Args:
            horizon: The new number of steps, or ``math.inf``. Periodic tables are repeated to fill
                it.

        Returns:
            The new model.
        """
        arguments = self._tables.arguments()
        horizon = checks.horizon(horizon)
        if self.horizon == math.inf and self.period > 1 and horizon < math.inf:
            check_size(int(horizon), *self._tables.outcomes.shape[1:])
            steps = np.arange(int(horizon)) % self.period
            arguments |= {k: each[steps] for k, each in arguments.items() if np.ndim(each) == 4}
        return self._built(arguments | {"horizon": horizon})

    @property
    def horizon(self) -> Any:
        """The number of steps H in an episode, or ``math.inf``."""
        return self._tables.horizon

    @property
    def period(self) -> int:
        """The number of steps P after which an infinite-horizon model repeats, and otherwise H."""
        return self._tables.period

    @property
    def n_states(self) -> int:
        """The number of states, S."""
        return self._tables.outcomes.shape[1]

    @property
    def n_actions(self) -> int:
        """The number of actions, A."""
        return self._tables.outcomes.shape[2]

    @property
    def initial(self) -> np.ndarray:
        """The distribution ``[S]`` of the first state."""
        return self._tables.initial

    @property
    def probs(self) -> np.ndarray:
        """The probabilities ``[S, A, K]``, or ``[H, S, A, K]`` if the model changes with time."""
        return field(self._tables.outcomes, "probability")

    @property
    def next_states(self) -> np.ndarray:
        """The state that each outcome leads to, shaped like `probs`."""
        return field(self._tables.outcomes, "next_state")

    @property
    def rewards(self) -> np.ndarray:
        """The reward of each outcome, shaped like `probs`."""
        return field(self._tables.outcomes, "reward")

    @property
    def reward_widths(self) -> np.ndarray | None:
        """The width of each continuous reward, shaped like `probs`, or None if there is none."""
        widths = field(self._tables.outcomes, "width")
        return widths if widths.any() else None

    @property
    def groups(self) -> np.ndarray:
        """The noise group of each state-action pair, ``[S, A]``."""
        return self._tables.outcomes["group"][0, :, :, 0]

    @cached_property
    def coupling(self) -> str:
        """The name of the noise groups' pattern.

        It is ``"independent"``, ``"state"`` or ``"step"`` if one of those describes `groups`, and
        otherwise ``"groups"``.
        """
        return coupling_of(self.groups, self._tables.allowed)

    @property
    def allowed(self) -> np.ndarray:
        """The boolean mask ``[S, A]`` of the allowed actions."""
        return self._tables.allowed

    @property
    def discount(self) -> float:
        """The discount per step."""
        return self._tables.discount

    @property
    def terminal_values(self) -> np.ndarray:
        """The value ``[S]`` of each state after the last step, before discounting."""
        return self._tables.terminal_values

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states' names, or their numbers as text."""
        return self._tables.state_labels

    @property
    def action_names(self) -> tuple[str, ...]:
        """The actions' names, or their numbers as text."""
        return self._tables.action_names or tuple(map(str, range(self.n_actions)))

    @cached_property
    def reward_range(self) -> tuple[float, float]:
        """The smallest and the largest reward of one step."""
        outcomes = self._tables.outcomes
        possible = outcomes["probability"] > 0
        rewards = outcomes["reward"]
        tops = rewards + outcomes["width"]
        return float(rewards[possible].min()), float(tops[possible].max())

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the tables, horizon, initial state and allowed actions, without the names."""
        digest = hashlib.sha256(repr((self._tables.horizon, self._tables.outcomes.shape)).encode())
        digest.update(self._tables.outcomes.view(np.uint8).data)
        digest.update(self.initial.view(np.uint8).data)
        if not self.allowed.all():
            digest.update(self.allowed.view(np.uint8).data)
        if self.horizon == math.inf:  # or else the rewards include the discount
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
        arguments = dict(arguments)
        by_name = arguments.pop("by_name", False)
        sized_for = arguments.pop("sized_for", None)
        mdp = cls(**arguments)
        mdp._tables.by_name = bool(by_name)
        if sized_for is not None:
            mdp._tables.sized_for = checks.integer("sized_for", sized_for, 1)
        return mdp


def tables_of(mdp: TabularMDP) -> ModelTables:
    return mdp._tables


def objective_of(mdp: TabularMDP) -> Objective:
    """How a model's rewards are summed."""
    return mdp._tables.objective


def built(arguments: dict[str, Any]) -> TabularMDP:
    """Build a model from the result of `ModelTables.arguments`."""
    return TabularMDP._built(arguments)


def changed(mdp: TabularMDP, **changes: Any) -> TabularMDP:
    """A copy of the model with some of its arguments replaced."""
    return built(tables_of(mdp).arguments() | changes)


def transformed(mdp: TabularMDP, reward: Callable[[float], float]) -> TabularMDP:
    """A copy of the model with the function `reward` applied to every reward."""
    rewards, widths = mapped_rewards(reward, mdp.rewards, mdp.reward_widths)
    discount = objective_of(mdp).discount
    return changed(
        mdp, rewards=rewards, reward_widths=widths, discount=discount, terminal_values=None
    )
