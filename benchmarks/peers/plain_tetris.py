"""The game of ``Lookahead/Tetris-v0`` as a plain `gym.Env`, for `AddLookahead` to copy."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from lookahead_gym.problems.exogenous.tetris import PIECES

_FLAT = [
    np.array([[cell == "#" for cell in row] for row in rows[::-1]]) for rows in PIECES.values()
]
TURNS = [[np.rot90(cells, k) for k in range(4)] for cells in _FLAT]
_BOTTOMS = [[cells.argmax(axis=0).tolist() for cells in turns] for turns in TURNS]
_DISTINCT = [len({(each.shape, each.tobytes()) for each in turns}) for turns in TURNS]


class PlainTetris(gym.Env):
    """Its observation is the board and the piece in hand."""

    def __init__(self, width: int = 10, height: int = 5) -> None:
        self.board = np.zeros((height, width), np.int8)
        self.piece = 0
        self.action_space = spaces.Discrete(4 * width)
        self.observation_space = spaces.Dict(
            board=spaces.Box(0, 1, self.board.shape, np.int8), piece=spaces.Discrete(len(TURNS))
        )

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.board = np.zeros_like(self.board)
        return self._next_piece(), {}

    def step(self, action: Any) -> Any:
        height, width = self.board.shape
        rotation, column = divmod(action, width)
        cells = TURNS[self.piece][rotation]
        column = min(column, width - cells.shape[1])
        y = self._landing_row(self._heights(), rotation, column)
        if y + len(cells) > height:
            return self._next_piece(), 0.0, True, False, {}
        self.board[y : y + len(cells), column : column + cells.shape[1]] |= cells
        kept = self.board[~self.board.all(axis=1)]
        self.board = np.zeros_like(self.board)
        self.board[: len(kept)] = kept
        return self._next_piece(), float(height - len(kept)), False, False, {}

    def action_masks(self) -> np.ndarray:
        height, width = self.board.shape
        heights = self._heights()
        mask = np.zeros(4 * width, bool)
        for rotation in range(_DISTINCT[self.piece]):
            rows, columns = TURNS[self.piece][rotation].shape
            for column in range(width - columns + 1):
                y = self._landing_row(heights, rotation, column)
                mask[rotation * width + column] = y + rows <= height
        mask[0] |= not mask.any()
        return mask

    def _heights(self) -> list[int]:
        return (self.board * np.arange(1, len(self.board) + 1)[:, None]).max(axis=0).tolist()

    def _landing_row(self, heights: list[int], rotation: int, column: int) -> int:
        bottoms = _BOTTOMS[self.piece][rotation]
        return max(heights[column + x] - bottom for x, bottom in enumerate(bottoms))

    def _next_piece(self) -> dict[str, Any]:
        self.piece = int(self.np_random.integers(len(TURNS)))
        return {"board": self.board.copy(), "piece": self.piece}
