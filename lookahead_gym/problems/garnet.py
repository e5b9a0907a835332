import math

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import check_size
from lookahead_gym.model.window import window_shape


def garnet(
    lookahead: int,
    states: int = 10,
    actions: int = 3,
    horizon: float = 10,
    outcomes: int = 3,
    coupling: str = "independent",
    instance_seed: int = 0,
    time_varying: bool = False,
) -> TabularMDP:
    """A random sparse MDP of any size.

    - States and actions: numbered, starting in state 0.
    - Rewards: each outcome has its own, drawn once, uniformly on [0, 1].
    - Noise: independent, unless `coupling` says otherwise.

    Args:
        states: The number of states.
        actions: The number of actions.
        horizon: The steps in an episode, or `math.inf`.
        outcomes: The number of different states that a state-action pair leads to, if there are so
            many. Their probabilities are uniform on the simplex.
        coupling: Which state-action pairs share a draw: none with `"independent"`, those of one
            state with `"state"`, and all with `"step"`.
        instance_seed: The seed that draws the tables.
        time_varying: Whether each step has its own tables.
    """
    states = checks.integer("states", states, 1)
    actions = checks.integer("actions", actions, 1)
    outcomes = min(checks.integer("outcomes", outcomes, 1), states)
    shape: tuple[int, ...] = states, actions
    if checks.flag("time_varying", time_varying):
        if horizon == math.inf:
            raise ValueError("time_varying needs a horizon; with_horizon(inf) makes that a period")
        shape = checks.horizon(horizon), *shape
    check_size(*shape, outcomes)
    window_shape(states, actions, lookahead)  # refused before the tables are built
    rng = np.random.default_rng(checks.integer("instance_seed", instance_seed))

    # Floyd's sampling without replacement, for all pairs at once and with no S × S array.
    next_states = np.empty((*shape, outcomes), np.int32)
    for k, top in enumerate(range(states - outcomes, states)):
        pick = rng.integers(0, top + 1, shape)
        taken = (next_states[..., :k] == pick[..., None]).any(axis=-1)
        next_states[..., k] = np.where(taken, top, pick)
    probs = rng.dirichlet(np.ones(outcomes), shape)
    return TabularMDP(probs, next_states, rng.random(probs.shape), horizon, groups=coupling)
