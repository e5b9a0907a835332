from gymnasium.envs.toy_text.cliffwalking import CliffWalkingEnv

from lookahead_gym._base import checks
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.problem import GridScene, Problem
from lookahead_gym.model.sources.toy_text import read_toy_text

_TILES = ("." * 12,) * 3 + ("S" + "H" * 10 + "G",)


def cliff_walking(
    horizon: float = 50, is_slippery: bool = True, coupling: str = "independent"
) -> Problem:
    """Gymnasium's CliffWalking: the short way runs along the edge, and the ground is slippery.

    - States: squares, row by row, and an absorbing end after the goal.
    - Actions: up, right, down, left. When slippery, each goes ahead or to either side alike.
    - Rewards: −1 per step, and −100 for falling off, which leads back to the start.
    - Noise: independent, unless `coupling` says otherwise.

    Args:
        horizon: The steps in an episode, or `math.inf`.
        is_slippery: Whether an action may go to either side. Gymnasium's default is False.
        coupling: Which state-action pairs share a draw: none with `"independent"`, those of one
            state with `"state"`, and all with `"step"`.
    """
    cliff = CliffWalkingEnv(is_slippery=checks.flag("is_slippery", is_slippery))
    mdp = TabularMDP(
        **read_toy_text(cliff),
        horizon=horizon,
        groups=coupling,
        action_names=["up", "right", "down", "left"],
    )
    return Problem(mdp, GridScene.of_squares(_TILES))
