from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.envs.toy_text.frozen_lake import MAPS, FrozenLakeEnv

from lookahead_gym._base import checks
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.problem import GridScene, Problem
from lookahead_gym.model.sources.toy_text import read_toy_text


def frozen_lake(
    horizon: float = 100,
    is_slippery: bool = True,
    map_name: str = "4x4",
    desc: Sequence[str] | None = None,
    coupling: str = "independent",
    success_rate: float | None = None,
    reward_schedule: Sequence[float] | None = None,
) -> Problem:
    """Gymnasium's FrozenLake: cross the ice, seeing where each step will slip.

    - States: squares, row by row, and an absorbing end after a hole or the goal.
    - Actions: left, down, right, up. On slippery ice each goes ahead or to either side alike.
    - Rewards: 1 for reaching the goal.
    - Noise: independent, unless `coupling` says otherwise.

    Args:
        horizon: The steps in an episode, or `math.inf`.
        is_slippery: Whether an action may go to either side.
        map_name: `"4x4"` or `"8x8"`.
        desc: Your own map in its place, as rows of the letters S, F, H and G.
        coupling: Which state-action pairs share a draw: none with `"independent"`, those of one
            state with `"state"`, and all with `"step"`.
        success_rate: The probability of going ahead on slippery ice. By default it is Gymnasium's
            1/3.
        reward_schedule: The rewards for the goal, a hole and any other step. By default they are 1,
            0 and 0.
    """
    tiles = MAPS[checks.choice("map_name", map_name, MAPS)] if desc is None else _rows(desc)
    others: dict[str, Any] = {}
    if success_rate is not None:
        others["success_rate"] = checks.number("success_rate", success_rate, 0, 1)
    if reward_schedule is not None:
        others["reward_schedule"] = checks.float_array("reward_schedule", reward_schedule)
        if others["reward_schedule"].shape != (3,):
            raise ValueError(
                "reward_schedule must hold three rewards: the goal's, a hole's and the ice's"
            )
    checks.keywords("FrozenLake", FrozenLakeEnv, others)  # an early Gymnasium lacks these
    lake = FrozenLakeEnv(desc=tiles, is_slippery=checks.flag("is_slippery", is_slippery), **others)
    mdp = TabularMDP(
        **read_toy_text(lake),
        horizon=horizon,
        groups=coupling,
        action_names=["left", "down", "right", "up"],
    )
    return Problem(mdp, GridScene.of_squares(tiles))


def frozen_lake_8x8(
    horizon: float = 200,
    is_slippery: bool = True,
    coupling: str = "independent",
    success_rate: float | None = None,
    reward_schedule: Sequence[float] | None = None,
) -> Problem:
    """Gymnasium's FrozenLake on its 8×8 map.

    States, actions, rewards and noise are those of `Lookahead/FrozenLake-v0`.

    Args:
        horizon: The steps in an episode, or `math.inf`.
        is_slippery: Whether an action may go to either side.
        coupling: Which state-action pairs share a draw: none with `"independent"`, those of one
            state with `"state"`, and all with `"step"`.
        success_rate: The probability of going ahead on slippery ice. By default it is Gymnasium's
            1/3.
        reward_schedule: The rewards for the goal, a hole and any other step. By default they are 1,
            0 and 0.
    """
    return frozen_lake(horizon, is_slippery, "8x8", None, coupling, success_rate, reward_schedule)


def _rows(desc: Sequence[str]) -> list[str]:
    if isinstance(desc, np.ndarray) and desc.dtype.kind in "SU":  # as Gymnasium's lake holds it
        desc = ["".join(row) for row in desc.astype(str)]
    if isinstance(desc, list | tuple) and all(isinstance(row, str) for row in desc):
        letters = set("".join(desc))
        if len({len(row) for row in desc}) == 1 and "S" in letters and letters <= set("SFHG"):
            return list(desc)
    raise ValueError(f"desc must list equally long rows of S, F, H and G with an S, not {desc!r}")
