import itertools
import math
from collections.abc import Sequence

import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks, limits
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.exogenous.arrays import batch
from lookahead_gym.model.exogenous.mdp import CategoricalMDP
from lookahead_gym.problems.exogenous.settings import FixedSettings
from lookahead_gym.rendering import style

# Which of a box's three sides lie along x, y and z.
ORIENTATIONS = np.array(list(itertools.permutations(range(3))))
_LONGEST_SIDE = 10_000  # of the bin, so that a height fits in 16 bits
_LARGEST = 100  # side of a box, so that all boxes can be listed
_N_FEATURES = 7
# In percent of the bin: the volume that is used up, and penalties on roughness and on edges.
_VALUE_WEIGHTS = np.array([-100.0, 0.0, 0.0, -30.0, -30.0, 0.0, 0.0])


class BoxPacking(FixedSettings, CategoricalMDP):
    """Pack boxes into one bin as they arrive, with a preview of the next ones.

    This is setting 2 of Zhao, Yu and Xu (2022). A box is turned in any of six ways, and rests on
    the highest cell under it. Stability is not checked. The episode ends with the first box that
    does not fit where it is put, so its return is the percentage of the bin that is filled.

    - State: the height map, `[size[0], size[1]]`.
    - Input: the box's three sides, each independent and uniform from 1 to `largest`.
    - Actions: (orientation × `size[0]` + x) × `size[1]` + y, where (x, y) is the box's lowest
      corner. The orientations lay the sides along x, y and z in the orders 012, 021, 102, 120, 201
      and 210.
    - Rewards: the percentage of the bin that the box fills.
    - Masks: each distinct placement that fits, and that lines up with a wall or with a step in the
      height map along both x and y. If the box fits nowhere, only action 0.
    - Features: the mean height, its mean square, the greatest height, the roughness, the numbers
      of edges and of corners, and the free area of the walls, each from 0 to 1.
    - Heuristic: deepest-bottom-left, which minimises x + y + 100 z for the box in hand. The values
      are the free volume, less penalties on roughness and edges, raised so that they are positive.

    Args:
        size: The bin's width, depth and height.
        largest: The longest side that a box can have.
    """

    def __init__(self, size: Sequence[int] = (10, 10, 10), largest: int = 5) -> None:
        if np.shape(size) != (3,):
            raise ValueError(f"size must be the bin's three sides, not {size!r}")
        self.size = tuple(checks.integer("a side in size", each, 1, _LONGEST_SIDE) for each in size)
        self.largest = checks.integer("largest", largest, 1, _LARGEST)
        n_actions = len(ORIENTATIONS) * self.size[0] * self.size[1]
        limits.OBSERVATION.check(n_actions, "the bin's action mask", "use a smaller size")
        self.episode_length = math.prod(self.size) + 1  # by which even unit cubes have filled it
        self.state_space = spaces.Box(0, self.size[2], self.size[:2], np.int16)
        self.input_space = spaces.Box(1, self.largest, (3,), np.int64)
        self.action_space = spaces.Discrete(n_actions)
        self.first_state = np.zeros(self.size[:2], np.int16)
        self.input_values = 1 + np.argwhere(np.ones([self.largest] * 3))
        self.input_probabilities = np.full(self.largest**3, 1 / self.largest**3)

    def step(
        self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        maps = self._maps(states).copy()
        boxes = batch("inputs", inputs, (len(maps), 3), np.int64)
        actions = batch("actions", actions, (len(maps),), np.int64)
        volumes = np.empty(len(maps))
        _put_boxes(maps, actions, boxes, self.size[2], volumes)
        return maps, 100 * volumes / math.prod(self.size), volumes == 0

    def action_masks(self, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        maps = self._maps(states)
        boxes = batch("inputs", inputs, (len(maps), 3), np.int64)
        masks = np.zeros((len(maps), len(ORIENTATIONS), *self.size[:2]), bool)
        _mark_corners(maps, boxes, self.size[2], masks)
        return masks.reshape(len(maps), len(ORIENTATIONS) * self.size[0] * self.size[1])

    def features(self, states: np.ndarray) -> np.ndarray:
        maps = self._maps(states)
        features = np.empty((len(maps), _N_FEATURES))
        _describe_maps(maps, self.size[2], features)
        return features

    def heuristic_values(self, states: np.ndarray) -> np.ndarray:
        least = _VALUE_WEIGHTS.clip(max=0).sum()
        return BoxPacking.features(self, states) @ _VALUE_WEIGHTS - least

    def heuristic_action(self, state: np.ndarray, inputs: np.ndarray) -> int:
        """With no box in hand, it plays as for the largest cube that still fits."""
        (heights,) = self._maps(np.array([state]))
        boxes = inputs[:1] if len(inputs) else [[side] * 3 for side in range(self.largest, 0, -1)]
        for box in batch("inputs", boxes, (len(boxes), 3), np.int64):
            if (action := _deepest_bottom_left(heights, box, self.size[2])) >= 0:
                return action
        return 0

    def render(self, state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        from lookahead_gym.rendering import canvas

        figure, inside, preview = canvas.state_and_preview("Bin", "boxes", len(inputs), 8)
        canvas.draw_height_map(inside, state, self.size[2])
        side = self.largest
        for lead, box in enumerate(inputs[:8]):
            x, y = 2 * side * (lead % 4), -3.0 * side * (lead // 4)
            canvas.draw_box(preview, x, y, box, style.BLUE if lead else style.ORANGE)
            canvas.label_lead(preview, x, y - 0.1 * side, lead, " × ".join(map(str, box)))
        lowest = -3.0 * side if len(inputs) > 4 else 0
        preview.set(xlim=(-side, 7 * side), ylim=(lowest - 0.8 * side, 2.1 * side))
        return canvas.pixels(figure)

    def _maps(self, states: np.ndarray) -> np.ndarray:
        return batch("states", states, (len(states), *self.size[:2]), np.int16)


# The rules


@kernel
def _put_boxes(
    maps: np.ndarray, actions: np.ndarray, boxes: np.ndarray, ceiling: int, volumes: np.ndarray
) -> None:
    """A box that does not fit has the volume 0."""
    _, width, depth = maps.shape
    for i in range(len(maps)):
        orientation, corner = divmod(actions[i], width * depth)
        if not 0 <= orientation < len(ORIENTATIONS):
            raise ValueError("an action of BoxPacking must be from 0 to 6 * size[0] * size[1] - 1")
        x, y = divmod(corner, depth)
        a, b, c = _turned(boxes[i], orientation)
        volumes[i] = 0
        if x + a <= width and y + b <= depth:
            z = _resting_height(maps[i], x, y, a, b)
            if z + c <= ceiling:
                maps[i, x : x + a, y : y + b] = z + c
                volumes[i] = a * b * c


@kernel
def _turned(box: np.ndarray, orientation: int) -> tuple[int, int, int]:
    if min(box[0], box[1], box[2]) < 1:
        raise ValueError("a box's sides must be at least 1")
    order = ORIENTATIONS[orientation]
    return box[order[0]], box[order[1]], box[order[2]]


@kernel
def _resting_height(heights: np.ndarray, x: int, y: int, a: int, b: int) -> int:
    z = 0
    for u in range(x, x + a):
        for v in range(y, y + b):
            z = max(z, heights[u, v])
    return z


# Masks, features and deepest-bottom-left


@kernel
def _mark_corners(maps: np.ndarray, boxes: np.ndarray, ceiling: int, masks: np.ndarray) -> None:
    _, width, depth = maps.shape
    for i in range(len(maps)):
        heights = maps[i]
        fits_nowhere = True
        for orientation in range(len(ORIENTATIONS)):
            if _is_repeated(boxes[i], orientation):
                continue
            a, b, c = _turned(boxes[i], orientation)
            for x in range(width - a + 1):
                for y in range(depth - b + 1):
                    if (
                        _lines_up(heights, x, y, a, b)
                        and _lines_up(heights.T, y, x, b, a)
                        and _resting_height(heights, x, y, a, b) + c <= ceiling
                    ):
                        masks[i, orientation, x, y] = True
                        fits_nowhere = False
        if fits_nowhere:
            masks[i, 0, 0, 0] = True


@kernel
def _is_repeated(box: np.ndarray, orientation: int) -> bool:
    for earlier in range(orientation):  # noqa: SIM110  # a kernel has no generators
        if _turned(box, earlier) == _turned(box, orientation):
            return True
    return False


@kernel
def _lines_up(heights: np.ndarray, x: int, y: int, a: int, b: int) -> bool:
    """Whether one of a box's two faces across x is at a wall, or at a step in the heights."""
    if x == 0 or x + a == len(heights):
        return True
    for v in range(y, y + b):
        if heights[x - 1, v] != heights[x, v] or heights[x + a - 1, v] != heights[x + a, v]:
            return True
    return False


@kernel
def _describe_maps(maps: np.ndarray, ceiling: int, features: np.ndarray) -> None:
    """A corner is a point at which edges along x and along y meet."""
    _, width, depth = maps.shape
    cells = width * depth
    for i in range(len(maps)):
        heights = maps[i]
        total = squares = highest = roughness = edges = corners = covered_walls = 0
        for x in range(width):
            for y in range(depth):
                z = int(heights[x, y])
                total += z
                squares += z * z
                highest = max(highest, z)
                across_x = z - heights[max(x - 1, 0), y]
                across_y = z - heights[x, max(y - 1, 0)]
                roughness += abs(across_x) + abs(across_y)
                edges += (across_x != 0) + (across_y != 0)
                behind = heights[max(x - 1, 0), max(y - 1, 0)]
                has_edge_x = (across_x != 0) | (heights[x, max(y - 1, 0)] != behind)
                has_edge_y = (across_y != 0) | (heights[max(x - 1, 0), y] != behind)
                corners += has_edge_x & has_edge_y
                covered_walls += z * ((x == 0) + (x == width - 1) + (y == 0) + (y == depth - 1))
        features[i, 0] = total / (cells * ceiling)
        features[i, 1] = squares / (cells * ceiling**2)
        features[i, 2] = highest / ceiling
        features[i, 3] = roughness / (2 * cells * ceiling)
        features[i, 4] = edges / (2 * cells)
        features[i, 5] = corners / cells
        features[i, 6] = 1 - covered_walls / (2 * (width + depth) * ceiling)


@kernel
def _deepest_bottom_left(heights: np.ndarray, box: np.ndarray, ceiling: int) -> int:
    """The first action with the least x + y + 100 z, or −1 if the box fits nowhere."""
    width, depth = heights.shape
    best = -1
    least = 2**62
    for orientation in range(len(ORIENTATIONS)):
        a, b, c = _turned(box, orientation)
        for x in range(width - a + 1):
            for y in range(depth - b + 1):
                z = _resting_height(heights, x, y, a, b)
                if z + c <= ceiling and x + y + 100 * z < least:
                    least = x + y + 100 * z
                    best = (orientation * width + x) * depth + y
    return best
