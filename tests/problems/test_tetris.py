"""Tetris against a plain, slow implementation, which keeps a board as a set of cells."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from lookahead_gym.agents import BeamSearch, Heuristic
from lookahead_gym.problems.exogenous.tetris import Tetris
from tests.support.playing import returns

# As (x, y), with y upwards.
CELLS = {
    "I": {(0, 0), (1, 0), (2, 0), (3, 0)},
    "O": {(0, 0), (1, 0), (0, 1), (1, 1)},
    "T": {(0, 0), (1, 0), (2, 0), (1, 1)},
    "S": {(0, 0), (1, 0), (1, 1), (2, 1)},
    "Z": {(1, 0), (2, 0), (0, 1), (1, 1)},
    "J": {(0, 0), (1, 0), (2, 0), (0, 1)},
    "L": {(0, 0), (1, 0), (2, 0), (2, 1)},
}
DT_10 = -2.18, 2.42, -2.17, -3.31, 0.95, -2.22, -0.81, -9.65, 1.27


def dropped(board, letter, action, width, height):
    """Where the piece comes to rest, or None if it does not fit."""
    piece = CELLS[letter]
    for _ in range(action // width):
        piece = {(y, max(u for u, _ in piece) - x) for x, y in piece}
    column = min(action % width, width - 1 - max(x for x, _ in piece))
    piece = {(x + column, y + height) for x, y in piece}
    while all(y > 0 and (x, y - 1) not in board for x, y in piece):
        piece = {(x, y - 1) for x, y in piece}
    return piece if all(x >= 0 and y < height for x, y in piece) else None


def cleared(board, width, height):
    full = [y for y in range(height) if all((x, y) in board for x in range(width))]
    return {(x, y - sum(row < y for row in full)) for x, y in board if y not in full}, full


def slow_features(board, width, height):
    def is_filled(x, y):
        return (x, y) in board or y < 0 or not 0 <= x < width

    def run(x, ys, filled):
        return len(list(itertools.takewhile(lambda y: is_filled(x, y) == filled, ys)))

    cells = list(itertools.product(range(width), range(height)))
    empty = [cell for cell in cells if cell not in board]
    tops = [max((y + 1 for u, y in board if u == x), default=0) for x in range(width)]
    holes = [(x, y) for x, y in empty if y < tops[x]]
    wells = [(x, y) for x, y in empty if is_filled(x - 1, y) and is_filled(x + 1, y)]
    return [
        sum(
            is_filled(x, y) != is_filled(x - 1, y) for x in range(width + 1) for y in range(height)
        ),
        sum(
            is_filled(x, y) != is_filled(x, y - 1) for x in range(width) for y in range(height + 1)
        ),
        len(holes),
        sum(run(x, range(y, -1, -1), False) for x, y in wells),
        sum(run(x, range(y + 1, height), True) for x, y in holes),
        len({y for _, y in holes}),
        len({b - a for a, b in itertools.pairwise(tops)} & {-2, -1, 0, 1, 2}),
        sum(y for _, y in board),
        max(tops),
    ]


def as_set(state):
    return {(x, y) for y, x in np.argwhere(state).tolist()}


@pytest.mark.parametrize(
    ("width", "height", "pieces"),
    [(10, 5, "IOTSZJL"), (4, 8, "IOTSZJL"), (3, 6, "LIIT"), (2, 3, "OSI"), (60, 3, "ZJ")],
)
def test_every_action_mask_feature_and_choice_is_the_slow_game_s(width, height, pieces):
    mdp = Tetris(width, height, pieces)
    rng = np.random.default_rng(0)
    count = 4 * width
    state = np.zeros((height, width), np.int8)
    all_lines = 0
    for _ in range(1200 // width):
        k = rng.integers(len(pieces))
        board = as_set(state)
        after, lines, is_over = mdp.step(np.array([state] * count), np.arange(count), [k] * count)
        features = mdp.features(after)
        places = [dropped(board, pieces[k], action, width, height) for action in range(count)]
        scores = np.full(count, -np.inf)
        for action, piece in enumerate(places):
            expected, full = cleared(board | (piece or set()), width, height)
            assert (as_set(after[action]), lines[action]) == (expected, len(full))
            assert is_over[action] == (piece is None)
            if piece:
                described = slow_features(expected, width, height)
                assert features[action].tolist() == described
                rows = [y for _, y in piece]
                eroded = len(full) * sum(y in full for y in rows)
                scores[action] = np.dot(
                    DT_10, [(min(rows) + max(rows)) / 2, eroded, *described[:7]]
                )
        chosen = mdp.heuristic_action(state, np.array([k]))
        assert scores[chosen] == pytest.approx(scores.max())
        if fitting := {frozenset(piece) for piece in places if piece}:
            masked = np.flatnonzero(mdp.action_masks(state[None], [k])[0])
            assert len(masked) == len(fitting) and {frozenset(places[a]) for a in masked} == fitting
        assert (mdp.heuristic_values(after) > 0).all()
        action = chosen if rng.random() < 0.8 else rng.integers(count)
        all_lines += lines[action]
        state = 0 * state if is_over[action] else after[action]
    assert all_lines or width == 60


@pytest.mark.parametrize(("action", "piece"), [(40, 0), (-1, 0), (0, 7), (0, -1)])
def test_a_kernel_refuses_what_lies_outside_the_spaces(action, piece):
    with pytest.raises(ValueError, match="of Tetris must be"):
        Tetris().step(np.zeros((1, 5, 10)), [action], [piece])


@pytest.mark.slow
def test_dt_10_clears_about_91_lines_on_10_by_6_and_a_beam_100_on_10_by_4():
    env = gym.make("Lookahead/Tetris-v0", height=6, lookahead=1, protocol="rolling")
    assert returns(env, Heuristic(env), 150).mean() == pytest.approx(91, abs=20)
    env = gym.make("Lookahead/Tetris-v0", height=4, lookahead=3, protocol="rolling")
    lines = returns(env, BeamSearch(env, seed=0), 40)
    assert lines.mean() + 2 * lines.std() / 40**0.5 > 100
