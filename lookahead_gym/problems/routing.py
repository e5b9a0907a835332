import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import check_size
from lookahead_gym.model.problem import GridScene, Problem
from lookahead_gym.model.window import window_shape

_MOVES = {"north": (-1, 0), "east": (0, 1), "south": (1, 0), "west": (0, -1)}
_WAIT = 2.0
_JAM_FACTOR = 4.0


def routing(
    lookahead: int,
    rows: int = 4,
    columns: int = 5,
    jam: float = 0.3,
    closure: float = 0.15,
    horizon: float | None = None,
    instance_seed: int = 0,
) -> Problem:
    """Drive across a road grid while jams and closures come and go.

    - States: junctions, row by row. The trip runs from the top left to the bottom right.
    - Actions: north, east, south, west.
    - Rewards: minus the minutes taken. A road takes 1, 2 or 3 minutes, and four times as long in a
      jam. A closed road or the map's edge leaves you where you are for 2 minutes. Arriving pays
      5 × (`rows` + `columns`) and ends the trip.
    - Noise: both directions of a road share one draw; roads are independent.

    Args:
        rows, columns: The size of the grid, in junctions.
        jam: The probability that a road is jammed at a step.
        closure: The probability that it is closed.
        horizon: The steps in an episode. By default it is twice the shortest trip.
        instance_seed: The seed that draws the roads' lengths.
    """
    rows = checks.integer("rows", rows, 1)
    columns = checks.integer("columns", columns, 2)
    jam = checks.number("jam", jam, 0, 1)
    closure = checks.number("closure", closure, 0, 1)
    checks.number("jam + closure", jam + closure, 0, 1)
    junctions = rows * columns
    goal = rows * columns - 1
    check_size(junctions, 4, 3)
    window_shape(junctions, 4, lookahead)  # refused before the tables are built

    here = np.arange(junctions)[:, None]
    down, right = np.array(list(_MOVES.values())).T
    row, column = here // columns + down, here % columns + right
    is_road = (row >= 0) & (row < rows) & (column >= 0) & (column < columns) & (here != goal)
    there = np.where(is_road, row * columns + column, here)
    # A road is named by its lower junction and whether it runs north to south.
    road = np.where(is_road, 2 * np.minimum(here, there) + np.abs(down), 2 * junctions)
    rng = np.random.default_rng(checks.integer("instance_seed", instance_seed))
    minutes = np.where(is_road, rng.integers(1, 4, 2 * junctions + 1)[road], _WAIT)

    probs = np.where(is_road[..., None], [max(0, 1 - jam - closure), jam, closure], [1, 0, 0])
    next_states = np.stack(np.broadcast_arrays(there, there, here), axis=-1)
    rewards = -np.stack(np.broadcast_arrays(minutes, _JAM_FACTOR * minutes, _WAIT), axis=-1)
    rewards[next_states == goal] += 5 * (rows + columns)
    rewards[goal] = 0

    places = tuple(divmod(s, columns) for s in range(junctions))
    mdp = TabularMDP(
        probs,
        next_states,
        rewards,
        2 * (rows + columns - 2) if horizon is None else horizon,
        groups=road,
        state_names=[f"{r},{c}" for r, c in places],
        action_names=list(_MOVES),
    )
    letters = "S" + "." * (junctions - 2) + "G"
    tiles = tuple(letters[r * columns : (r + 1) * columns] for r in range(rows))
    return Problem(mdp, GridScene(tiles, places, roads=True))
