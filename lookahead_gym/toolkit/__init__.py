"""What an agent's author needs: the spaces' sizes, paths through a window, and batching."""

from lookahead_gym.model.layout import Layout
from lookahead_gym.toolkit.paths import Path, best_path, frontier
from lookahead_gym.toolkit.policy import BatchPolicy

__all__ = ["BatchPolicy", "Layout", "Path", "best_path", "frontier"]
