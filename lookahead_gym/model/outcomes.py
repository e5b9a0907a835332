"""The checked, read-only table of outcomes that every kernel reads."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.model.objective import check_terminal_values

# With one record per outcome, a state-action pair fits in one or two cache lines, and a kernel
# needs only one array.
OUTCOME = np.dtype(
    [
        ("cumulative", np.float64),
        ("probability", np.float64),
        ("reward", np.float64),
        ("width", np.float64),
        ("next_state", np.int32),
        ("group", np.int32),
    ]
)
COUPLINGS = ("independent", "state", "step")
TOLERANCE = 1e-5  # on a sum of probabilities: float32 rounding passes, a typing slip does not


def check_size(*shape: int, advice: str = "use fewer states, actions or steps") -> None:
    """Refuse a table of outcomes of this shape if it is too large, before it is built."""
    advice += (
        ", or write it as a Gymnasium environment for wrappers.AddLookahead, which needs no table"
    )
    limits.OUTCOMES.check(math.prod(shape), "the problem", advice)


def outcome_table(
    given: dict[str, Any], groups: Any, allowed: Any, horizon: float
) -> tuple[np.ndarray, np.ndarray]:
    """Build the `OUTCOME` records ``[T, S, A, K]``, and the mask ``[S, A]`` of allowed actions.

    T is the horizon or the period if any array changes with time, and otherwise 1. An action that
    is not allowed gets the outcomes and the group of its state's first allowed action.
    """
    for array in given.values():
        check_size(*getattr(array, "shape", ()))
    arrays = {
        name: checks.numeric_array(name, each) for name, each in given.items() if each is not None
    }
    shape = _common_shape(arrays, horizon)
    check_size(*shape)
    labels = _groups(groups, *shape[1:3])
    allowed = _allowed(allowed, shape[1:3])
    pairs: Any = ...
    if not allowed.all():
        pairs = ..., np.arange(shape[1])[:, None], substitutes(allowed), slice(None)
        labels = labels[pairs[1:3]]

    # Filled in place behind a read-only view, since a copy would double the largest allocation.
    memory = bytearray(math.prod(shape) * OUTCOME.itemsize)
    table = np.frombuffer(memory, OUTCOME).reshape(shape)
    table["probability"] = normalised(checks.float_array("probs", arrays["probs"][pairs]))
    table["cumulative"] = cumulative(table["probability"])
    table["next_state"] = checks.index_array(
        "next_states", arrays["next_states"][pairs], 0, shape[1] - 1
    )
    table["reward"] = checks.float_array("rewards", arrays["rewards"][pairs])
    if "reward_widths" in arrays:
        table["width"] = checks.float_array("reward_widths", arrays["reward_widths"][pairs])
    table["group"] = labels[..., None]
    if table["width"].min() < 0:
        raise ValueError(f"reward_widths must not be negative, and one is {table['width'].min()}")
    _check_rewards(table)
    return np.frombuffer(memoryview(memory).toreadonly(), OUTCOME).reshape(shape), frozen(allowed)


def with_discounted_rewards(
    table: np.ndarray, horizon: Any, discount: float, terminal_values: np.ndarray
) -> np.ndarray:
    """Fold each step's discount, and the last step's terminal values, into the rewards.

    With an infinite horizon the table is returned as it is, and the planners discount.
    """
    check_terminal_values(horizon, terminal_values)
    if horizon == math.inf or (discount == 1 and not terminal_values.any()):
        return table
    check_size(horizon, *table.shape[1:])
    rewards = np.broadcast_to(table, (horizon, *table.shape[1:])).copy()
    factors = (discount ** np.arange(horizon)).reshape(-1, 1, 1, 1)
    rewards["reward"] *= factors
    rewards["width"] *= factors
    rewards["reward"][-1] += discount**horizon * terminal_values[rewards["next_state"][-1]]
    _check_rewards(rewards)
    return frozen(rewards)


def substitutes(allowed: np.ndarray) -> np.ndarray:
    """``[S, A]``: the action that is played for each: itself, or its state's first allowed one."""
    return np.where(allowed, np.arange(allowed.shape[1]), allowed.argmax(axis=1)[:, None])


def coupling_of(groups: np.ndarray, allowed: np.ndarray) -> str:
    """The shorthand that describes these groups, or ``"groups"`` if none does."""
    labels = groups[allowed]
    for coupling in COUPLINGS:
        named = _groups(coupling, *groups.shape)[allowed]
        pairs = np.unique(np.stack([labels, named]), axis=1).shape[1]
        if pairs == len(np.unique(labels)) == len(np.unique(named)):
            return coupling
    return "groups"


def normalised(probs: np.ndarray) -> np.ndarray:
    """Check that the last axis of `probs` holds distributions, and remove rounding errors."""
    totals = probs.sum(axis=-1, keepdims=True)
    if (probs < 0).any():
        index = np.unravel_index(probs.argmin(), probs.shape)
        raise ValueError(
            f"the probabilities of {_describe_pair(index)} hold a negative one, {probs[index]}"
        )
    error = np.abs(totals - 1)
    if error.max() > TOLERANCE:
        index = np.unravel_index((error > TOLERANCE).argmax(), error.shape)
        raise ValueError(
            f"the probabilities of {_describe_pair(index)} sum to {totals[index]:.7g}, not 1"
        )
    # Sums that are already right are left alone, so that saving and loading changes no bit.
    return probs / np.where(error > 1e-13, totals, 1.0)


def cumulative(probs: np.ndarray) -> np.ndarray:
    """Running sums that are exactly 1 from the last possible outcome on."""
    sums = np.cumsum(probs, axis=-1)
    sums[sums >= np.minimum(sums[..., -1:], 1.0)] = 1.0
    return sums


def mapped_rewards(
    function: Callable[[float], float], rewards: np.ndarray, widths: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Apply `function` to the rewards. It must keep a continuous reward uniform."""
    if not callable(function):
        raise ValueError(f"transform_reward must be a function of one reward, not {function!r}")

    def mapped(table: np.ndarray) -> np.ndarray:
        distinct, places = np.unique(table, return_inverse=True)
        new = [checks.number(f"transform_reward({r:g})", function(r)) for r in distinct.tolist()]
        return np.array(new)[places].reshape(table.shape)

    if widths is None:
        return mapped(rewards), None
    along = np.array([mapped(rewards + share * widths) for share in np.linspace(0, 1, 65)])
    if not np.allclose(along, np.linspace(along[0], along[-1], 65), rtol=1e-9, atol=1e-12):
        raise ValueError("transform_reward must be linear across the range of a continuous reward")
    return np.minimum(along[0], along[-1]), np.abs(along[-1] - along[0])


def frozen(array: np.ndarray) -> np.ndarray:
    """A copy over immutable bytes, which not even `setflags` can make writable."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def _common_shape(arrays: dict[str, np.ndarray], horizon: float) -> tuple[int, ...]:
    cell_shape = arrays["probs"].shape[-3:]
    steps = next((len(array) for array in arrays.values() if array.ndim == 4), 1)
    if horizon < math.inf:
        length, wanted = horizon, f"horizon is {horizon}"
    else:
        length, wanted = steps, f"another has a period of {steps}"
    for name, array in arrays.items():
        if array.ndim not in (3, 4) or array.size == 0:
            raise ValueError(f"{name} must have shape [S, A, K] or [H, S, A, K], not {array.shape}")
        if array.shape[-3:] != cell_shape:
            raise ValueError(
                f"{name} has shape {array.shape}, but probs has [S, A, K] {cell_shape}"
            )
        if array.ndim == 4 and len(array) != length:
            raise ValueError(
                f"{name} has shape {array.shape}, for {len(array)} steps, but {wanted}"
            )
    return (steps, *cell_shape)


def _groups(groups: Any, states: int, actions: int) -> np.ndarray:
    if groups is None or isinstance(groups, str):
        coupling = "independent" if groups is None else checks.choice("coupling", groups, COUPLINGS)
        pairs_per_group = {"independent": 1, "state": actions, "step": states * actions}[coupling]
        return np.arange(states * actions).reshape(states, actions) // pairs_per_group
    labels = checks.index_array("groups", groups, 0, 2**31 - 1)
    if labels.shape != (states, actions):
        raise ValueError(f"groups must have shape [S, A] {(states, actions)}, not {labels.shape}")
    return labels


def _allowed(allowed: Any, shape: tuple[int, ...]) -> np.ndarray:
    if allowed is None:
        return np.ones(shape, bool)
    mask = checks.index_array("allowed", allowed, 0, 1).astype(bool)
    if mask.shape != shape:
        raise ValueError(f"allowed must have shape [S, A] {shape}, not {mask.shape}")
    if (stuck := np.flatnonzero(~mask.any(axis=1))).size:
        raise ValueError(
            f"no action is allowed in state {checks.some(stuck)}; give an end state one action "
            "that leads to itself"
        )
    return mask


def _check_rewards(table: np.ndarray) -> None:
    if (
        max(table["reward"].max(), -table["reward"].min(), table["width"].max())
        > limits.MOST_REWARD
    ):
        raise ValueError(f"rewards must lie within ±{limits.MOST_REWARD:g}; rescale them")


def _describe_pair(index: tuple[Any, ...]) -> str:
    pair = index[:-1]
    words = ("step", "state", "action")[3 - len(pair) :]
    return ", ".join(f"{word} {i}" for word, i in zip(words, pair, strict=True)) or "initial"
