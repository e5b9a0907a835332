from collections.abc import Sequence

from gymnasium.envs.toy_text.frozen_lake import MAPS, FrozenLakeEnv

from lookahead_gym import _checks
from lookahead_gym.model import sources
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.problem import GridScene, Problem


def frozen_lake(
    horizon: int = 100,
    is_slippery: bool = True,
    map_name: str = "4x4",
    desc: Sequence[str] | None = None,
    coupling: str = "independent",
) -> Problem:
    """Gymnasium's FrozenLake: cross the ice, seeing where each step will slip.

    - States: squares, row by row, and an absorbing end after a hole or the goal.
    - Actions: left, down, right, up. On slippery ice each goes ahead or to either side alike.
    - Rewards: 1 for reaching the goal.
    - Noise: as `coupling` says: `"independent"`, `"state"` or `"step"`.
    - Arguments: `is_slippery`, `map_name` and `desc` are Gymnasium's own.
    """
    tiles = MAPS[_checks.choice("map_name", map_name, MAPS)] if desc is None else _rows(desc)
    lake = FrozenLakeEnv(desc=tiles, is_slippery=_checks.flag("is_slippery", is_slippery))
    mdp = TabularMDP(
        **sources.toy_text(lake),
        horizon=horizon,
        groups=coupling,
        action_names=["left", "down", "right", "up"],
    )
    return Problem(mdp, GridScene.of_squares(tiles))


def frozen_lake_8x8(
    horizon: int = 200, is_slippery: bool = True, coupling: str = "independent"
) -> Problem:
    """Gymnasium's FrozenLake on its 8×8 map.

    States, actions, rewards, noise and arguments are those of `Lookahead/FrozenLake-v0`.
    """
    return frozen_lake(horizon, is_slippery, "8x8", coupling=coupling)


def _rows(desc: Sequence[str]) -> list[str]:
    if isinstance(desc, list | tuple) and all(isinstance(row, str) for row in desc):
        letters = set("".join(desc))
        if len({len(row) for row in desc}) == 1 and "S" in letters and letters <= set("SFHG"):
            return list(desc)
    raise ValueError(f"desc must list equally long rows of S, F, H and G with an S, not {desc!r}")
