"""Tetris. The kernels hold a board as one integer for each row, whose bit x is column x."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks, limits
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.exogenous.arrays import batch
from lookahead_gym.model.exogenous.mdp import CategoricalMDP
from lookahead_gym.problems.exogenous.settings import FixedSettings
from lookahead_gym.rendering import style

# Each piece at rotation 0, from its top row down.
PIECES = {
    "I": ["####"],
    "O": ["##", "##"],
    "T": [".#.", "###"],
    "S": [".##", "##."],
    "Z": ["##.", ".##"],
    "J": ["#..", "###"],
    "L": ["..#", "###"],
}
ROTATIONS = 4
_WIDEST = 60  # a row and its two walls fit in an integer
_N_FEATURES = 9


class PlacementWeights(NamedTuple):
    """A one-piece policy. The first two describe the placement, and the rest the board after it."""

    landing_height: float
    eroded_cells: float
    row_transitions: float
    column_transitions: float
    holes: float
    wells: float
    hole_depth: float = 0.0
    rows_with_holes: float = 0.0
    diversity: float = 0.0


DELLACHERIE = PlacementWeights(-1.0, 1.0, -1.0, -1.0, -4.0, -1.0)
# From Thiery and Scherrer (2009), and from Scherrer and others (JMLR 16, 2015).
BCTS = PlacementWeights(-12.63, 6.60, -9.22, -19.77, -13.08, -10.49, -1.61, -24.04)
DT_10 = PlacementWeights(-2.18, 2.42, -2.17, -3.31, 0.95, -2.22, -0.81, -9.65, 1.27)
# DT-10's, for a board alone. A piece that lands one row higher adds 4 to the cells' heights.
_VALUE_WEIGHTS = np.array([*DT_10[2:], DT_10.landing_height / 4, 0.0])


class Tetris(FixedSettings, CategoricalMDP):
    """Tetris in the simplified form of the literature, with a preview of the next pieces.

    A piece is turned, placed over a column and dropped straight down. The game ends if it does not
    fit under the top, before any line is cleared.

    - State: the board, `[height, width]` of 0 and 1, from the bottom row.
    - Input: the piece's index in `pieces`. Pieces are independent and uniform.
    - Actions: rotation × `width` + column. The rotation counts quarter turns clockwise, from the
      piece lying flat, with T, J and L on their long sides. The column is that of the piece's left
      edge. A piece that would stick out on the right is moved back in.
    - Rewards: the number of lines cleared.
    - Masks: each distinct placement that does not end the game, or all if every one does.
    - Features: row transitions, column transitions, holes, wells, hole depth, rows with holes,
      diversity, the sum of the filled cells' rows, and the stack's height.
    - Heuristic: DT-10 of Scherrer and others (2015), which sees only the piece in hand. The values
      are its weights on the features, raised so that they are positive.

    Args:
        width, height: The size of the board, in cells.
        pieces: The letters of the pieces that are drawn.
        episode_length: The steps after which an episode is truncated.
    """

    policy = DT_10

    def __init__(
        self,
        width: int = 10,
        height: int = 5,
        pieces: str = "IOTSZJL",
        episode_length: int = 10_000,
    ) -> None:
        self.width = checks.integer("width", width, 2, _WIDEST)
        self.height = checks.integer("height", height, 1)
        limits.OBSERVATION.check(self.width * self.height, "the board", "use a smaller height")
        if not isinstance(pieces, str) or not pieces:
            raise ValueError(f'pieces must be letters from "{"".join(PIECES)}", not {pieces!r}')
        self.pieces = pieces
        self._shapes = np.array([_turns(checks.choice("piece", each, PIECES)) for each in pieces])
        self.episode_length = episode_length
        self.state_space = spaces.Box(0, 1, (self.height, self.width), np.int8)
        self.input_space = spaces.Discrete(len(pieces))
        self.action_space = spaces.Discrete(ROTATIONS * self.width)
        self.first_state = np.zeros((self.height, self.width), np.int8)
        self.input_values = np.arange(len(pieces))
        self.input_probabilities = np.full(len(pieces), 1 / len(pieces))

    def step(
        self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        boards = self._boards(states).copy()
        count = len(boards)
        actions = batch("actions", actions, (count,), np.int64)
        pieces = batch("inputs", inputs, (count,), np.int64)
        lines = np.empty(count)
        is_over = np.empty(count, bool)
        _play(boards, actions, pieces, self._shapes, self._new_rows(), lines, is_over)
        return boards, lines, is_over

    def action_masks(self, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        boards = self._boards(states)
        pieces = batch("inputs", inputs, (len(boards),), np.int64)
        masks = np.zeros((len(boards), ROTATIONS * self.width), bool)
        _mark_placements(boards, pieces, self._shapes, self._new_rows(), masks)
        return masks

    def features(self, states: np.ndarray) -> np.ndarray:
        boards = self._boards(states)
        features = np.empty((len(boards), _N_FEATURES))
        _describe_boards(boards, self._new_rows(), features)
        return features

    def heuristic_values(self, states: np.ndarray) -> np.ndarray:
        # No feature exceeds this, so any board is worth more than the end of the game.
        most = (self.width + 1) * (self.height + 1) ** 2
        return Tetris.features(self, states) @ _VALUE_WEIGHTS + most * _WEIGHTS_SIZE

    def heuristic_action(self, state: np.ndarray, inputs: np.ndarray) -> int:
        """With no piece in hand, it takes the action that is best on average over the pieces."""
        pieces = inputs[:1] if len(inputs) else self.input_values
        scores = self.placement_scores(np.repeat([state], len(pieces), axis=0), pieces)
        return int(scores.sum(axis=0).argmax())

    def placement_scores(self, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """``[N, A]``: each action's score under `policy`. One that ends the game is far lowest."""
        boards = self._boards(states)
        pieces = batch("inputs", inputs, (len(boards),), np.int64)
        scores = np.empty((len(boards), ROTATIONS * self.width))
        weights = batch("policy", self.policy, (len(DT_10),), np.float64)
        scratch = self._new_rows(), self._new_rows(), np.empty(_N_FEATURES)
        _score_placements(boards, pieces, self._shapes, weights, *scratch, scores)
        return scores

    def render(self, state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        from lookahead_gym.rendering import canvas

        figure, board, preview = canvas.state_and_preview("Board", "pieces", len(inputs), 12)
        canvas.draw_cells(board, np.argwhere(state == 0)[:, ::-1], "#F1F1EE")
        canvas.draw_cells(board, np.argwhere(state)[:, ::-1], style.DARK_GREY)
        board.set(xlim=(0, self.width), ylim=(0, self.height))
        for lead, piece in enumerate(inputs[:12]):
            letter = self.pieces[piece]
            cells = _cells(letter)
            x, y = 5 * (lead % 4), -4.5 * (lead // 4)
            corner = x + (4 - cells.shape[1]) / 2, y + (2 - len(cells)) / 2
            colour = _COLOURS[list(PIECES).index(letter)]
            canvas.draw_cells(preview, np.argwhere(cells)[:, ::-1] + corner, colour)
            canvas.label_lead(preview, x + 2, y - 0.4, lead)
        lowest = -4.5 * (max(min(len(inputs), 12) - 1, 0) // 4)
        preview.set(xlim=(-0.5, 19.5), ylim=(lowest - 1.8, 2.3))
        return canvas.pixels(figure)

    def _boards(self, states: np.ndarray) -> np.ndarray:
        return batch("states", states, (len(states), self.height, self.width), np.int8)

    def _new_rows(self) -> np.ndarray:
        """Room for one board, and for a piece above it."""
        return np.zeros(self.height + 4, np.int64)


_WEIGHTS_SIZE = float(np.abs(_VALUE_WEIGHTS).sum())
_COLOURS = (
    *(style.SKY, style.YELLOW, style.PURPLE, style.GREEN),
    *(style.VERMILION, style.BLUE, style.ORANGE),
)
# A shape is a piece at one rotation: its four rows from the bottom, and then these.
_WIDTH, _HEIGHT, _DISTINCT_ROTATIONS = range(4, 7)
_GAME_OVER = -1e12  # the score of a placement that does not fit


def _cells(letter: str) -> np.ndarray:
    """A piece at rotation 0, from its bottom row up."""
    return np.array([[cell == "#" for cell in row] for row in reversed(PIECES[letter])])


def _turns(letter: str) -> list[list[int]]:
    """A piece's shape at each rotation."""
    turned = [np.rot90(_cells(letter), k) for k in range(ROTATIONS)]
    distinct = len({(cells.shape, cells.tobytes()) for cells in turned})
    shapes = []
    for cells in turned:
        height, width = cells.shape
        rows = (cells @ 2 ** np.arange(width)).tolist()
        shapes.append([*rows, *[0] * (4 - height), width, height, distinct])
    return shapes


# The rules


@kernel
def _play(
    boards: np.ndarray,
    actions: np.ndarray,
    pieces: np.ndarray,
    shapes: np.ndarray,
    rows: np.ndarray,
    lines: np.ndarray,
    is_over: np.ndarray,
) -> None:
    _, height, width = boards.shape
    for i in range(len(boards)):
        if not 0 <= actions[i] < ROTATIONS * width:
            raise ValueError("an action of Tetris must be from 0 to 4 * width - 1")
        shape = shapes[_checked(pieces[i], shapes), actions[i] // width]
        column = min(actions[i] % width, width - shape[_WIDTH])
        top = _pack(boards[i], rows)
        y = _landing_row(rows, top, shape, column)
        is_over[i] = column < 0 or y + shape[_HEIGHT] > height
        lines[i] = 0
        if not is_over[i]:
            lines[i], _ = _place(rows, width, shape, column, y)
            last = max(top, y + shape[_HEIGHT]) if lines[i] else y + shape[_HEIGHT]
            _unpack(rows, y, last, boards[i])


@kernel
def _landing_row(rows: np.ndarray, top: int, shape: np.ndarray, column: int) -> int:
    """Where the piece's bottom row comes to rest. All rows from `top` up are empty."""
    for y in range(top - 1, -1, -1):
        overlap = 0
        for k in range(4):
            overlap |= rows[y + k] & (shape[k] << max(column, 0))
        if overlap:
            return y + 1
    return 0


@kernel
def _place(rows: np.ndarray, width: int, shape: np.ndarray, column: int, y: int) -> tuple[int, int]:
    """Add the piece and clear its full rows. Returns their number, and its cells in them."""
    lines = cells = 0
    for k in range(shape[_HEIGHT] - 1, -1, -1):
        rows[y + k] |= shape[k] << column
        if rows[y + k] == (1 << width) - 1:
            lines += 1
            cells += _ones(shape[k])
            for above in range(y + k + 1, len(rows)):
                rows[above - 1] = rows[above]
    return lines, cells


# Masks, features and the one-piece policy


@kernel
def _mark_placements(
    boards: np.ndarray, pieces: np.ndarray, shapes: np.ndarray, rows: np.ndarray, masks: np.ndarray
) -> None:
    _, height, width = boards.shape
    for i in range(len(boards)):
        top = _pack(boards[i], rows)
        turns = shapes[_checked(pieces[i], shapes)]
        for must_fit in (True, False):
            has_any = False
            for rotation in range(turns[0, _DISTINCT_ROTATIONS]):
                shape = turns[rotation]
                highest = height - shape[_HEIGHT]
                for column in range(width - shape[_WIDTH] + 1):
                    if not must_fit or _lands_by(rows, top, shape, column, highest):
                        masks[i, rotation * width + column] = has_any = True
            if has_any:
                break


@kernel
def _lands_by(rows: np.ndarray, top: int, shape: np.ndarray, column: int, highest: int) -> bool:
    """Whether the piece falls at least as far as the row `highest`."""
    return top <= highest or _landing_row(rows, top, shape, column) <= highest


@kernel
def _describe_boards(boards: np.ndarray, rows: np.ndarray, features: np.ndarray) -> None:
    _, height, width = boards.shape
    for i in range(len(boards)):
        _describe(rows, _pack(boards[i], rows), width, height, features[i])


@kernel
def _describe(rows: np.ndarray, top: int, width: int, height: int, features: np.ndarray) -> None:
    """The walls and the floor count as filled, and all above the board as empty."""
    full = (1 << width) - 1
    row_transitions = 2 * (height - top)
    column_transitions = _ones(rows[0] ^ full)
    holes = wells = hole_depth = rows_with_holes = cell_rows = 0
    covered = 0  # the columns that have a filled cell above row y
    for y in range(top - 1, -1, -1):
        row = rows[y]
        left = row << 1 | 1  # bit x is the cell to the left of column x
        right = row >> 1 | 1 << (width - 1)
        row_transitions += _ones(left ^ (row | 1 << width))
        column_transitions += _ones(row ^ rows[y + 1])
        cell_rows += y * _ones(row)
        run = covered & ~row
        holes += _ones(run)
        rows_with_holes += run != 0
        k = y + 1
        while run := run & rows[k]:
            hole_depth += _ones(run)
            k += 1
        run = left & right & full
        k = y
        while k >= 0 and (run := run & ~rows[k]):
            wells += _ones(run)
            k -= 1
        covered |= row
    features[0] = row_transitions
    features[1] = column_transitions
    features[2] = holes
    features[3] = wells
    features[4] = hole_depth
    features[5] = rows_with_holes
    features[6] = _diversity(rows, top, full)
    features[7] = cell_rows
    features[8] = top


@kernel
def _diversity(rows: np.ndarray, top: int, full: int) -> int:
    """The number of distinct differences, from −2 to 2, between neighbouring columns' heights."""
    covered = one_higher = two_higher = 0
    level = up = down = up_two = down_two = 0
    for height in range(top, -1, -1):
        columns = (rows[height - 1] if height else full) & ~covered  # those of this height
        level |= columns & columns >> 1
        up |= columns & one_higher >> 1
        down |= one_higher & columns >> 1
        up_two |= columns & two_higher >> 1
        down_two |= two_higher & columns >> 1
        covered |= columns
        two_higher = one_higher
        one_higher = columns
    return (level != 0) + (up != 0) + (down != 0) + (up_two != 0) + (down_two != 0)


@kernel
def _score_placements(
    boards: np.ndarray,
    pieces: np.ndarray,
    shapes: np.ndarray,
    weights: np.ndarray,
    before: np.ndarray,
    rows: np.ndarray,
    features: np.ndarray,
    scores: np.ndarray,
) -> None:
    _, height, width = boards.shape
    for i in range(len(boards)):
        top = _pack(boards[i], before)
        turns = shapes[_checked(pieces[i], shapes)]
        for action in range(ROTATIONS * width):
            rotation, column = divmod(action, width)
            shape = turns[rotation]
            same = rotation % shape[_DISTINCT_ROTATIONS] * width + min(
                column, width - shape[_WIDTH]
            )
            scores[i, action] = _GAME_OVER
            if shape[_WIDTH] > width:
                continue
            if same < action:
                scores[i, action] = scores[i, same]
                continue
            y = _landing_row(before, top, shape, column)
            if y + shape[_HEIGHT] > height:
                continue
            for k in range(len(rows)):
                rows[k] = before[k]
            lines, cells = _place(rows, width, shape, column, y)
            _describe(rows, max(top, y + shape[_HEIGHT]) - lines, width, height, features)
            score = weights[0] * (y + (shape[_HEIGHT] - 1) / 2) + weights[1] * lines * cells
            for k in range(2, len(weights)):
                score += weights[k] * features[k - 2]
            scores[i, action] = score


# Boards as bits


@kernel
def _checked(piece: int, shapes: np.ndarray) -> int:
    if not 0 <= piece < len(shapes):
        raise ValueError("an input of Tetris must be a place in pieces")
    return piece


@kernel
def _pack(board: np.ndarray, rows: np.ndarray) -> int:
    """Write a board's rows, and return the stack's height."""
    top = 0
    for y in range(len(board)):
        row = 0
        for x in range(board.shape[1]):
            row |= (board[y, x] & 1) << x
        rows[y] = row
        top = y + 1 if row else top
    return top


@kernel
def _unpack(rows: np.ndarray, first: int, stop: int, board: np.ndarray) -> None:
    for y in range(first, stop):
        for x in range(board.shape[1]):
            board[y, x] = rows[y] >> x & 1


@kernel
def _ones(bits: int) -> int:
    """The compiler turns this loop into one instruction."""
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count
