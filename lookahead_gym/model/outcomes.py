"""The checked, read-only table of outcomes that every kernel reads."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lookahead_gym import _checks, _limits

# One record an outcome keeps a cell in one or two cache lines and a kernel call to one array.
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


def check_size(*shape: int) -> None:
    """Refuse a table of this shape before anyone builds it."""
    _limits.OUTCOMES.check(math.prod(shape), "the problem", "use fewer states, actions or steps")


def outcome_table(
    probs: Any, next_states: Any, rewards: Any, widths: Any, groups: Any, horizon: int
) -> np.ndarray:
    """`OUTCOME` records ``[T, S, A, K]``; T is H if any array changes with time, else 1."""
    given = {"probs": probs, "next_states": next_states, "rewards": rewards}
    if widths is not None:
        given["reward_widths"] = widths
    for array in given.values():
        check_size(*getattr(array, "shape", ()))
    arrays = {name: _checks.float_array(name, array) for name, array in given.items()}
    shape = _common_shape(arrays, horizon)
    check_size(*shape)

    table = np.zeros(shape, OUTCOME)
    table["probability"] = normalised(arrays["probs"])
    table["cumulative"] = cumulative(table["probability"])
    table["next_state"] = _checks.index_array("next_states", next_states, 0, shape[1] - 1)
    table["reward"] = arrays["rewards"]
    table["width"] = arrays.get("reward_widths", 0.0)
    table["group"] = _groups(groups, shape[1], shape[2])[..., None]
    if table["width"].min() < 0:
        raise ValueError(f"reward_widths must not be negative, and one is {table['width'].min()}")
    if max(np.abs(table["reward"]).max(), table["width"].max()) > _limits.MOST_REWARD:
        raise ValueError(f"rewards must lie within ±{_limits.MOST_REWARD:g}; rescale them")
    return frozen(table)


def normalised(probs: np.ndarray) -> np.ndarray:
    """`probs`, whose last axis must hold distributions, with rounding taken out."""
    totals = probs.sum(axis=-1, keepdims=True)
    if (probs < 0).any():
        index = np.unravel_index(probs.argmin(), probs.shape)
        raise ValueError(f"the probabilities of {_cell(index)} hold a negative one, {probs[index]}")
    error = np.abs(totals - 1)
    if error.max() > TOLERANCE:
        index = np.unravel_index((error > TOLERANCE).argmax(), error.shape)
        raise ValueError(f"the probabilities of {_cell(index)} sum to {totals[index]:.7g}, not 1")
    # Sums that are already right are left alone, so that saving and loading changes no bit.
    return probs / np.where(error > 1e-13, totals, 1.0)


def cumulative(probs: np.ndarray) -> np.ndarray:
    """Running sums that are exactly 1 from the last possible outcome on."""
    sums = np.cumsum(probs, axis=-1)
    return np.where(sums >= sums[..., -1:], 1.0, np.minimum(sums, 1.0))


def mapped_rewards(
    function: Callable[[float], float], rewards: np.ndarray, widths: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Rewards and widths after `function`, which must keep a continuous reward uniform."""
    if not callable(function):
        raise ValueError(f"transform_reward must be a function of one reward, not {function!r}")

    def mapped(table: np.ndarray) -> np.ndarray:
        distinct, places = np.unique(table, return_inverse=True)
        new = [_checks.number(f"transform_reward({r:g})", function(r)) for r in distinct.tolist()]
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


def _common_shape(arrays: dict[str, np.ndarray], horizon: int) -> tuple[int, ...]:
    cell_shape = arrays["probs"].shape[-3:]
    for name, array in arrays.items():
        if array.ndim not in (3, 4) or array.size == 0:
            raise ValueError(f"{name} must have shape [S, A, K] or [H, S, A, K], not {array.shape}")
        if array.shape[-3:] != cell_shape:
            raise ValueError(
                f"{name} has shape {array.shape}, but probs has [S, A, K] {cell_shape}"
            )
        if array.ndim == 4 and len(array) != horizon:
            raise ValueError(
                f"{name} has shape {array.shape}, for {len(array)} steps, but horizon is {horizon}"
            )
    return (horizon if any(array.ndim == 4 for array in arrays.values()) else 1, *cell_shape)


def _groups(groups: Any, states: int, actions: int) -> np.ndarray:
    if groups is None or isinstance(groups, str):
        coupling = (
            "independent" if groups is None else _checks.choice("coupling", groups, COUPLINGS)
        )
        cells_a_group = {"independent": 1, "state": actions, "step": states * actions}[coupling]
        return np.arange(states * actions).reshape(states, actions) // cells_a_group
    labels = _checks.index_array("groups", groups, 0, 2**31 - 1)
    if labels.shape != (states, actions):
        raise ValueError(f"groups must have shape [S, A] {(states, actions)}, not {labels.shape}")
    return labels


def _cell(index: tuple[Any, ...]) -> str:
    cell = index[:-1]
    words = ("step", "state", "action")[3 - len(cell) :]
    return ", ".join(f"{word} {i}" for word, i in zip(words, cell, strict=True)) or "initial"
