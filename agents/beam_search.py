import warnings
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from lookahead_gym import toolkit
from lookahead_gym._base import checks
from lookahead_gym.agents._search import SearchAgent, check_not_nan, discounted, steps_survived
from lookahead_gym.model.env_layout import EnvLayout, Observation, own_actions
from lookahead_gym.simulators.best_paths import is_as_good
from lookahead_gym.simulators.layout import arrays_in
from lookahead_gym.toolkit.branching.base import check_fits
from lookahead_gym.toolkit.trees import ValueFunction


class _Paths(NamedTuple):
    """Whole paths: each one's first action, its value, and the steps that it survives."""

    first: np.ndarray
    values: np.ndarray
    survived: np.ndarray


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
            they are an `ExogenousMDP`'s `heuristic_values`, or else 0.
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
        self._check_size(None, self._layout.lookahead)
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
                "SamplingMPC, and number any others with gymnasium.wrappers.TransformAction"
            )

    def _choose(self, obs: Observation) -> int:
        now = toolkit.branches(self._env, obs)
        actions = np.flatnonzero(self._allowed(now)[0])
        if not now.remaining:
            return int(actions[self._rng.integers(len(actions))])
        self._check_size(now, now.remaining)
        paths = self._paths(now, actions)
        # Each action enters once, so that a tie does not go to the one with more paths.
        values = np.full(self._n_actions, -np.inf)
        np.maximum.at(values, paths.first, paths.values)
        is_its_best = is_as_good(paths.values, values[paths.first])
        survived = np.zeros(self._n_actions, int)
        np.maximum.at(survived, paths.first[is_its_best], paths.survived[is_its_best])
        actions = np.unique(paths.first)
        return int(actions[self._best(values[actions], survived[actions])])

    def _paths(self, now: toolkit.Branches, first: np.ndarray) -> _Paths:
        """Every path that has reached the end of the window or of its episode."""
        whole = []
        beam = now.step(first)
        returns = beam.rewards
        while True:
            check_not_nan(returns)
            is_whole = beam.terminated | beam.truncated | (beam.remaining == 0)
            if len(ends := np.flatnonzero(is_whole)):
                values = returns[ends] + self._leaf_values(beam, ends)
                survived = steps_survived(beam, now.remaining)[ends]
                whole.append(_Paths(first[ends], values, survived))
            if is_whole.all():
                return _Paths(*map(np.concatenate, zip(*whole, strict=True)))
            kept = self._kept(beam, returns, np.flatnonzero(~is_whole))
            places, actions = np.nonzero(self._allowed(beam)[kept])
            rows = kept[places]
            weight = self._discount ** (now.remaining - beam.remaining)
            beam = beam.step(actions, rows)
            returns = returns[rows] + discounted(beam.rewards, weight)
            first = first[rows]

    def _kept(self, beam: toolkit.Branches, returns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The best path to each distinct observation, and then the next best."""
        if len(rows) <= self._width:
            return rows
        rows = self._rng.permutation(rows)
        scores = returns[rows] + self._leaf_values(beam, rows)
        rows = rows[np.lexsort((-returns[rows], -scores))]
        _, firsts = np.unique(_as_keys(beam.observations, len(beam))[rows], return_index=True)
        is_repeated = np.ones(len(rows), bool)
        is_repeated[firsts] = False
        return rows[np.argsort(is_repeated, kind="stable")[: self._width]]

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


def _as_keys(observations: object, count: int) -> np.ndarray:
    """One value for each observation, which is equal only for equal ones."""
    # Adding 0 turns -0.0 into 0.0.
    parts = [each + 0 if each.dtype.kind == "f" else each for each in arrays_in(observations)]
    data = np.hstack(
        [np.ascontiguousarray(each).reshape(count, -1).view(np.uint8) for each in parts]
    )
    return data.view(f"V{data.shape[1]}").ravel()
