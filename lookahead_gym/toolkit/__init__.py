"""Building blocks for agents: an environment's sizes, best paths, batching and samples."""

from lookahead_gym.model.layout import Layout
from lookahead_gym.toolkit.kinds import read_layout
from lookahead_gym.toolkit.paths import Path, best_path, frontier
from lookahead_gym.toolkit.policy import BatchPolicy
from lookahead_gym.toolkit.samples import WindowSamples
from lookahead_gym.toolkit.trees import tree_values

__all__ = [
    "BatchPolicy",
    "Layout",
    "Path",
    "WindowSamples",
    "best_path",
    "frontier",
    "read_layout",
    "tree_values",
]
