import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.problems.tree import leaves, pay_rarely, tree_shape, tree_tables


def tree_and_line(
    lookahead: int, case: int = 2, branching: int = 2, depth: int | None = None
) -> TabularMDP:
    """The paper's counterexample to model predictive control.

    The first action picks a tree or a line, and the rewards lie one step beyond the lookahead. The
    tree is always better, because the agent will see all its leaves before it picks one. MPC does
    not count on that, and compares the line with a single leaf.

    - States: the start, the tree's nodes, the line's nodes, and an absorbing end.
    - Actions: at the start, 0 enters the tree and any other the line; then, which child to go to.
    - Rewards: with A = `branching` and d = `depth`, a sure state pays A^(−d/2) and a risky one
      pays 1 with probability A^−d for each action. Case 1 has sure leaves and a risky line end.
      Case 2 has risky leaves and a sure line end. Case 3 is case 2 with A^(−d/2)/4 for entering the
      line.
    - Noise: independent.

    Args:
        lookahead: The environment's ℓ.
        case: 1, 2 or 3, in the order of the paper's proof.
        branching: The number of actions, and of each node's children.
        depth: The depth of the tree and the length of the line. By default it is `lookahead`.
    """
    case = checks.integer("case", case, 1, 3)
    branching, depth = tree_shape(branching, lookahead if depth is None else depth)
    probs, next_states, rewards, names = tree_tables(branching, depth, extra_states=depth)
    leaf = leaves(branching, depth)
    line = leaf.stop
    line_end = leaf.stop + depth - 1
    next_states[0, 0] = 1
    next_states[0, 1:] = line
    next_states[line:line_end] = np.arange(line + 1, line_end + 1).reshape(-1, 1, 1)

    sure = branching ** (-depth / 2)
    rewards[leaf if case == 1 else line_end] = sure
    pay_rarely(probs, rewards, line_end if case == 1 else leaf, branching**-depth)
    if case == 3:
        rewards[0, 1:] = sure / 4
    return TabularMDP(
        probs, next_states, rewards, depth + 1, groups="independent", state_names=names
    )
