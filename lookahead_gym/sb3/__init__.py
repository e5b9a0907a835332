"""A `VecEnv` for Stable-Baselines3, and two ways to plan through a window.

It needs the ``sb3`` extra.
"""

from lookahead_gym._base.extras import require

require("sb3")
from lookahead_gym.sb3.path_policy import PathPolicy  # noqa: E402
from lookahead_gym.sb3.tree_ppo import TreePPO  # noqa: E402
from lookahead_gym.sb3.vec_env import LookaheadVecEnv, make_vec_env  # noqa: E402

__all__ = ["LookaheadVecEnv", "PathPolicy", "TreePPO", "make_vec_env"]
