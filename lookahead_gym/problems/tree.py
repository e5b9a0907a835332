import math

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import check_size


def tree(
    lookahead: int,
    branching: int = 2,
    depth: int | None = None,
    delay: float = 0.0,
    horizon: float | None = None,
) -> TabularMDP:
    """The paper's counterexample to fixed batching.

    One idle step leads to the root of a tree with a rare prize in its leaves. Only a batch that
    starts at the root sees every leaf, and no fixed length starts one there.

    - States: the start, the tree's nodes level by level, and an absorbing end.
    - Actions: which child to go to.
    - Rewards: each action at a leaf pays 1 with probability `branching`^−`depth`.
    - Noise: the prizes are independent; the start's actions share one draw.

    Args:
        lookahead: The environment's ℓ.
        branching: The number of actions, and of each node's children.
        depth: The steps from the root to a prize. By default it is `lookahead`.
        delay: The probability of staying a further step at the start.
        horizon: The steps in an episode. By default it is `depth` + 1, plus room for all but one in
            a million delays.
    """
    branching, depth = tree_shape(branching, lookahead if depth is None else depth)
    delay = checks.number("delay", delay, 0, 0.999)
    if horizon is None:
        horizon = depth + 1 + (math.ceil(math.log(1e-6) / math.log(delay)) if delay else 0)
    probs, next_states, rewards, names = tree_tables(branching, depth, extra_states=0)
    pay_rarely(probs, rewards, leaves(branching, depth), branching**-depth)
    probs[0] = 1 - delay, delay
    next_states[0] = 1, 0
    groups = np.arange(len(probs) * branching).reshape(-1, branching)
    groups[0] = 0
    return TabularMDP(probs, next_states, rewards, horizon, groups=groups, state_names=names)


def tree_shape(branching: int, depth: int) -> tuple[int, int]:
    """Checked (branching, depth)."""
    branching = checks.integer("branching", branching, 2)
    depth = checks.integer("depth", depth, 1)
    check_size(leaves(branching, min(depth, 64)).stop, branching, 2)
    return branching, depth


def leaves(branching: int, depth: int) -> slice:
    """The leaves' states. The root is state 1, and the leaves are the tree's last nodes."""
    inner = (branching ** (depth - 1) - 1) // (branching - 1)
    return slice(1 + inner, 1 + inner + branching ** (depth - 1))


def tree_tables(
    branching: int, depth: int, extra_states: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Tables ``[S, A, 2]`` and names for a start, a tree, `extra_states` more, and an end.

    The tree's inner nodes lead to their children, all else leads to the end, and nothing pays.
    """
    first = leaves(branching, depth).start
    stop = leaves(branching, depth).stop
    end = stop + extra_states
    probs, rewards = np.zeros((2, end + 1, branching, 2))
    probs[..., 0] = 1
    next_states = np.full(probs.shape, end)
    next_states[1:first] = np.arange(2, stop).reshape(-1, branching, 1)
    names = [
        "start",
        *(f"node {i}" if i else "root" for i in range(first - 1)),
        *(f"leaf {i}" for i in range(stop - first)),
        *(f"line {i}" for i in range(extra_states)),
        "end",
    ]
    return probs, next_states, rewards, names


def pay_rarely(probs: np.ndarray, rewards: np.ndarray, states: slice | int, chance: float) -> None:
    """Make every action of `states` pay 1 with this probability."""
    probs[states] = chance, 1 - chance
    rewards[states] = 1, 0
