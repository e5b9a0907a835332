import warnings

import gymnasium as gym
import numpy as np

from lookahead_gym import toolkit
from lookahead_gym._base import checks
from lookahead_gym._base.jit import allocating_kernel, kernel
from lookahead_gym.agents._search import WORTH_NAN, SearchAgent, advice_to_convert, equals_best
from lookahead_gym.model.env_layout import EnvLayout, Observation, own_actions
from lookahead_gym.model.sample_path import mix
from lookahead_gym.simulators.layout import arrays_in
from lookahead_gym.toolkit.branching.base import check_fits, masks_for
from lookahead_gym.toolkit.trees import ValueFunction


class BeamSearch(SearchAgent):
    """Searches any window step by step, and keeps only the `width` best paths at each step.

    It first keeps the best path to each distinct observation, and fills what is left with the next
    best. So it is exact if A^ℓ ≤ `width`, and also if the observation is the state and at most
    `width` states can be reached at each step. An action costs at most ℓ · `width` · A steps.

    Under the rolling protocol this is MPC. Under the batched one it always requests ℓ steps, which
    is fixed batching. A tie goes to a path that does not terminate, and then to a random one. It
    plays only allowed actions.

    Args:
        env: An environment with ``Discrete`` actions and a whole window, under either protocol.
        value: A function from a batch of observations, as `toolkit.Branches` gives them, to their
            values. They are added where a path ends, and rank the paths on the way. By default
            they are an `ExogenousMDP`'s `heuristic_values`, or else 0. On such a problem, a
            function with a parameter ``last_input`` also gets the input of the step before.
        discount: The discount per step. A tabular problem with a finite horizon has its own in its
            rewards, so there 1 maximises the return.
        width: The number of paths that are kept at each step.
        seed: The seed of its tie-breaking, and of the episodes that `learn` plays.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym.agents import BeamSearch
        >>> from lookahead_gym.wrappers import AddLookahead
        >>> env = AddLookahead(gym.make("CliffWalking-v1"), 20, "rolling", window="lazy")
        >>> BeamSearch(env, width=48, seed=0).act(env.reset(seed=0)[0])  # up, round the cliff
        0
    """

    needs_whole_windows = True

    def __init__(
        self,
        env: gym.Env,
        value: ValueFunction | None = None,
        discount: float = 0.99,
        width: int = 32,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, value, discount, seed)
        assert self._layout.n_actions is not None
        self._n_actions = self._layout.n_actions
        self._width = checks.integer("width", width, 1)
        self.saved_arguments["width"] = self._width
        self._depth_that_fits = 0
        self._check_size(None, self._layout.lookahead)
        self._no_values = np.full(self._n_actions, -np.inf)
        self._no_survivors = np.full(self._n_actions, -1)
        objective = self._layout.objective
        if objective is not None and objective.discount not in (1, self._discount):
            warnings.warn(
                f"{type(self).__name__} has discount={self._discount:g}, so it does not maximise "
                f"this problem's return; pass discount={objective.discount:g}",
                stacklevel=2,
            )

    @classmethod
    def check_suits(cls, layout: EnvLayout) -> None:
        super().check_suits(layout)
        if layout.n_actions is None:
            raise ValueError(
                f"{cls.__name__} needs Discrete actions, not {own_actions(layout)}; for a Box use "
                f"SamplingMPC, and {advice_to_convert(layout, 'number any others')}"
            )

    def _choose(self, obs: Observation) -> int:
        beam = toolkit.branches(self._env, obs)
        depth = beam.remaining
        (first,) = self._allowed(beam)[0].nonzero()
        if not depth:
            return int(first[self._rng.integers(len(first))])
        if depth > self._depth_that_fits:  # each step is checked too, but could not name width
            self._check_size(beam, depth)
            self._depth_that_fits = depth
        # Each action enters once, so that a tie does not go to the one with more paths.
        best_values = self._no_values.copy()
        best_survived = self._no_survivors.copy()
        beam = beam.step(first)
        returns = np.zeros(len(first))
        for lead in range(depth):
            is_last = lead + 1 == depth
            returns = _added(returns, beam.rewards, self._discount**lead)
            scores = returns
            if is_last or len(returns) > self._width or np.count_nonzero(beam.truncated):
                scores = _added(returns, self._leaf_values(beam), self._discount ** (lead + 1))
            ends = beam.terminated, beam.truncated, lead, depth
            rows = _note_whole_paths(first, scores, *ends, best_values, best_survived)
            if not len(rows):
                break
            masks = None
            if len(rows) > self._width:
                rows = self._kept(beam, rows, returns, scores)
                if len(returns) > 2 * len(rows):  # so most rows' masks would be made for nothing
                    masks = masks_for(beam, rows)
            if masks is None:
                masks = self._allowed(beam)
            rows, actions, first, returns = _children(rows, masks, first, returns)
            beam = beam.step(actions, rows)
        return self._best(best_values, best_survived)

    def _kept(
        self, beam: toolkit.Branches, rows: np.ndarray, returns: np.ndarray, scores: np.ndarray
    ) -> np.ndarray:
        """The best path to each distinct observation, and then the next best."""
        self._rng.shuffle(rows)
        rows = rows[np.lexsort((-returns[rows], -scores[rows]))]
        return _distinct_first(rows, _as_bytes(beam.observations, len(beam)), self._width)

    def _allowed(self, beam: toolkit.Branches) -> np.ndarray:
        masks = beam.action_masks
        return np.ones((len(beam), self._n_actions), bool) if masks is None else masks

    def _unplayed_action(self, obs: Observation) -> int:
        return int(self._allowed(toolkit.branches(self._env, obs))[0].argmax())

    def _check_size(self, now: toolkit.Branches | None, depth: int) -> None:
        kept = min(self._width, self._n_actions ** min(max(depth - 1, 0), 64))
        rows = 2 * kept * self._n_actions  # those of one step, and of the step before
        what = f"a beam of width={self._width:,} with {self._n_actions} actions"
        check_fits(now, rows, 0, what, "use a smaller width")


def _as_bytes(observations: object, count: int) -> np.ndarray:
    """A row of bytes for each observation, which is equal only for equal ones."""
    # Adding 0 turns -0.0 into 0.0.
    parts = [each + 0 if each.dtype.kind == "f" else each for each in arrays_in(observations)]
    columns = [np.ascontiguousarray(each).reshape(count, -1).view(np.uint8) for each in parts]
    return columns[0] if len(columns) == 1 else np.hstack(columns)


@allocating_kernel
def _distinct_first(ranked: np.ndarray, keys: np.ndarray, width: int) -> np.ndarray:
    """The first `width` of some rows, once those whose key an earlier one has are put last."""
    chosen = np.empty(width, np.int64)
    repeated = np.empty(len(ranked), np.int64)
    table = np.full(2 * width, -1)  # of the chosen rows, by a hash of their keys
    n_chosen = n_repeated = 0
    for row in ranked:
        slot = _slot_of(row, keys, table)
        if table[slot] >= 0:
            repeated[n_repeated] = row
            n_repeated += 1
            continue
        table[slot] = chosen[n_chosen] = row
        n_chosen += 1
        if n_chosen == width:
            break
    for k in range(n_chosen, width):
        chosen[k] = repeated[k - n_chosen]
    return chosen


@kernel
def _slot_of(row: int, keys: np.ndarray, table: np.ndarray) -> int:
    """The place in a hash table of a row with the same key, or else an empty place."""
    code = np.uint64(0)
    for byte in keys[row]:
        code = code * np.uint64(131) + np.uint64(byte)
    slot = mix(code, 0) % len(table)  # type: ignore[arg-type]
    while table[slot] >= 0:
        is_same = True
        for k in range(keys.shape[1]):
            is_same &= keys[table[slot], k] == keys[row, k]
        if is_same:
            break
        slot = (slot + 1) % len(table)
    return slot


@allocating_kernel
def _added(returns: np.ndarray, more: np.ndarray, weight: float) -> np.ndarray:
    """A weight of 0 leaves nothing even of an infinite penalty."""
    sums = np.empty(len(returns))
    for i in range(len(sums)):
        sums[i] = returns[i] + weight * more[i] if weight else returns[i]
        if np.isnan(sums[i]):
            raise ValueError(WORTH_NAN)
    return sums


@allocating_kernel
def _note_whole_paths(
    first: np.ndarray,
    scores: np.ndarray,
    terminated: np.ndarray,
    truncated: np.ndarray,
    lead: int,
    depth: int,
    best_values: np.ndarray,
    best_survived: np.ndarray,
) -> np.ndarray:
    """Credit each path that has reached the end of the window or its episode to its first action.

    Returns:
        The other rows.
    """
    others = np.empty(len(first), np.int64)
    count = 0
    for i in range(len(first)):
        if lead + 1 < depth and not terminated[i] and not truncated[i]:
            others[count] = i
            count += 1
            continue
        a = first[i]
        survived = lead if terminated[i] else depth
        if not equals_best(best_values[a], scores[i]):
            best_survived[a] = survived
        elif equals_best(scores[i], best_values[a]):
            best_survived[a] = max(best_survived[a], survived)
        best_values[a] = max(best_values[a], scores[i])
    return others[:count]


@allocating_kernel
def _children(
    kept: np.ndarray, masks: np.ndarray, first: np.ndarray, returns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each allowed action of each kept row: the row, the action, and the path's two entries."""
    most = len(kept) * masks.shape[1]
    rows = np.empty(most, np.int64)
    actions = np.empty(most, np.int64)
    firsts = np.empty(most, np.int64)
    sums = np.empty(most)
    count = 0
    for row in kept:
        for a in range(masks.shape[1]):
            if masks[row, a]:
                rows[count] = row
                actions[count] = a
                firsts[count] = first[row]
                sums[count] = returns[row]
                count += 1
    return rows[:count], actions[:count], firsts[:count], sums[:count]
