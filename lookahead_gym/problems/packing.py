from collections.abc import Sequence

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import TOLERANCE, check_size


def packing(
    capacity: int = 12,
    item_types: int = 8,
    largest: int = 5,
    horizon: float = 12,
    instance_seed: int = 0,
    items: Sequence[Sequence[float]] | None = None,
) -> TabularMDP:
    """Fill a knapsack from items that pass by once, one per step.

    - States: the room left, from 0 to `capacity`, where the episode starts.
    - Actions: skip or take. Without lookahead the choice is made before seeing the item.
    - Rewards: the value of an item taken. One that does not fit stays behind and pays 0.
    - Noise: one draw per step, the item, is shared by all states and actions.

    Args:
        capacity: The size of the knapsack.
        item_types: The number of kinds of item, which are equally likely. Each has a value from 1
            to 10.
        largest: The largest size of an item. The smallest is 1.
        horizon: The number of items that pass by.
        instance_seed: The seed that draws the items' sizes and values.
        items: Your own items in place of those, each as (size, value) or (size, value,
            probability).
    """
    capacity = checks.integer("capacity", capacity, 1)
    if items is None:
        item_types = checks.integer("item_types", item_types, 1)
        check_size(capacity + 1, 2, item_types)
        rng = np.random.default_rng(checks.integer("instance_seed", instance_seed))
        sizes = rng.integers(1, checks.integer("largest", largest, 1, 2**31) + 1, item_types)
        listed = np.stack([sizes, rng.integers(1, 11, item_types)], axis=1)
    else:
        listed = checks.float_array("items", items)
        if listed.ndim != 2 or listed.shape[1] not in (2, 3) or not len(listed):
            raise ValueError("items must list (size, value) or (size, value, probability) for each")
        check_size(capacity + 1, 2, len(listed))
    sizes = checks.index_array("the items' size", listed[:, 0], 0, 2**31 - 1)
    values = listed[:, 1]
    probs = listed[:, 2] if listed.shape[1] == 3 else np.full(len(listed), 1 / len(listed))
    if abs(probs.sum() - 1) > TOLERANCE:
        raise ValueError(f"the items' probabilities sum to {probs.sum():.7g}, not 1")

    room, take, _ = np.indices((capacity + 1, 2, len(sizes)))
    packed = np.where(sizes <= room, take, 0)
    return TabularMDP(
        np.broadcast_to(probs, room.shape),
        room - packed * sizes,
        packed * values,
        horizon,
        initial=capacity,
        groups="step",
        state_names=[f"room {left}" for left in range(capacity + 1)],
        action_names=["skip", "take"],
    )
