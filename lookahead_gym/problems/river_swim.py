import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import check_size
from lookahead_gym.model.problem import GridScene, Problem
from lookahead_gym.model.window import window_shape


def river_swim(lookahead: int, states: int = 6, horizon: float = 20) -> Problem:
    """Swim against the current to a large reward, or stay by the bank for a small one.

    The standard test of exploration, with the parameters of Osband's TabulaRL.

    - States: places along the river, starting at the left bank.
    - Actions: left always succeeds. Right moves on with probability 0.35, stays with 0.6 and slips
      back with 0.05; it leaves the first state with 0.6 and slips out of the last with 0.4.
    - Rewards: 0.005 for left in the first state, 1 for right in the last.
    - Noise: independent.

    Args:
        states: The river's length.
        horizon: The steps in an episode, or `math.inf`.
    """
    states = checks.integer("states", states, 2)
    check_size(states, 2, 3)
    window_shape(states, 2, lookahead)  # refused before the tables are built
    here = np.arange(states).reshape(-1, 1, 1)
    probs, rewards = np.zeros((2, states, 2, 3))  # the outcomes are back, stay, on
    probs[:, 0] = 1, 0, 0
    probs[:, 1] = 0.05, 0.6, 0.35
    probs[0, 1] = 0, 0.4, 0.6
    probs[-1, 1] = 0.4, 0.6, 0
    next_states = np.broadcast_to(np.clip(here + np.arange(-1, 2), 0, states - 1), probs.shape)
    rewards[0, 0] = 0.005
    rewards[-1, 1] = 1
    mdp = TabularMDP(
        probs, next_states, rewards, horizon, groups="independent", action_names=["left", "right"]
    )
    river = "S" + "F" * (states - 2) + "G"
    return Problem(mdp, GridScene((river,), tuple((0, s) for s in range(states))))
