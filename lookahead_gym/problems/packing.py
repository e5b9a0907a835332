import numpy as np

from lookahead_gym import _checks
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import check_size


def packing(
    capacity: int = 12,
    item_types: int = 8,
    largest: int = 5,
    horizon: int = 12,
    instance_seed: int = 0,
) -> TabularMDP:
    """Fill a knapsack from items that pass by once, one a step.

    - States: the room left, from 0 to `capacity`, where the episode starts.
    - Actions: skip or take. Without lookahead the choice is made before seeing the item.
    - Rewards: the value of an item taken. One that does not fit stays behind and pays 0.
    - Noise: one draw a step, the item, is shared by all states and actions.
    - Arguments: `instance_seed` draws `item_types` equally likely items, each with a size from 1
      to `largest` and a value from 1 to 10.
    """
    capacity = _checks.integer("capacity", capacity, 1)
    item_types = _checks.integer("item_types", item_types, 1)
    check_size(capacity + 1, 2, item_types)
    rng = np.random.default_rng(_checks.integer("instance_seed", instance_seed))
    sizes = rng.integers(1, _checks.integer("largest", largest, 1, 2**31) + 1, item_types)
    values = rng.integers(1, 11, item_types)

    room, take, _ = np.indices((capacity + 1, 2, item_types))
    packed = take * (sizes <= room)
    return TabularMDP(
        np.full(room.shape, 1 / item_types),
        room - packed * sizes,
        packed * values,
        horizon,
        initial=capacity,
        groups="step",
        state_names=[f"room {left}" for left in range(capacity + 1)],
        action_names=["skip", "take"],
    )
