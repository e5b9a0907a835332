"""Building blocks for agents: sizes, branches, best paths, batching and samples."""

from lookahead_gym.model.layout import Layout
from lookahead_gym.toolkit.branching.base import Branches
from lookahead_gym.toolkit.kinds import branches, read_layout
from lookahead_gym.toolkit.paths import Path, best_path, frontier
from lookahead_gym.toolkit.policy import BatchPolicy
from lookahead_gym.toolkit.samples import WindowSamples
from lookahead_gym.toolkit.trees import tree_values

__all__ = [
    "BatchPolicy",
    "Branches",
    "Layout",
    "Path",
    "WindowSamples",
    "best_path",
    "branches",
    "frontier",
    "read_layout",
    "tree_values",
]
