"""Counting what happens in a run, in a size that does not grow with its episodes."""

import bisect
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np

from lookahead_gym.bench.playing.recipe import EnvRecipe
from lookahead_gym.bench.playing.regret import RegretMeter
from lookahead_gym.bench.playing.simulator_recipe import SimulatorRecipe
from lookahead_gym.envs.config import EnvConfig, day_of, remaining_of
from lookahead_gym.model.layout import is_request
from lookahead_gym.model.objective import Objective, make_objective
from lookahead_gym.simulators.wrapper import AddLookahead

_STEP_BINS = 50


def even_checkpoints(episodes: int, count: int) -> np.ndarray:
    return np.unique(-(-np.arange(1, count + 1) * episodes // count))


class Tally(NamedTuple):
    """What a `RunLog` must know of an environment.

    Attributes:
        lookahead: The longest request.
        is_rolling: Whether every step is seen.
        shows_all: Whether every request shows `lookahead` steps.
        episode_length: The most steps in an episode.
        objective: How rewards are summed.
        days: The number of recordings in a replay, or 0.
    """

    lookahead: int
    is_rolling: bool
    shows_all: bool
    episode_length: int
    objective: Objective
    days: int

    @classmethod
    def of(cls, source: EnvConfig | AddLookahead) -> Self:
        if isinstance(source, AddLookahead):
            is_rolling = source.protocol == "rolling" and source.lookahead > 0
            return cls(source.lookahead, is_rolling, False, 2**62, make_objective(1), 0)
        layout = source.layout
        recordings = source.problem.recordings
        return cls(
            lookahead=layout.lookahead,
            is_rolling=layout.protocol == "rolling",
            shows_all=layout.feedback == "full",
            episode_length=layout.episode_length,
            objective=layout.objective,
            days=len(recordings.names) if recordings else 0,
        )


class RunLog:
    """Hands out a seed's sample paths in order, and sums the episodes between checkpoints.

    Attributes:
        checkpoints: At most 200 episode counts, spaced both evenly and geometrically.
        returns: The sum of the returns since the checkpoint before.
        regrets: The same for the regrets.
        lengths: ``[steps, ℓ+1]``, how often each batch length was requested, in at most 50
            stretches of the episode. Length 0 is an action without lookahead.
        days: In a replay, each day's number of episodes, returns and regrets, ``[3, days]``.
    """

    def __init__(
        self, config: EnvConfig | AddLookahead, seed: int, episodes: int, first: int = 0
    ) -> None:
        self.seed = seed
        self.episodes = episodes
        self.first = first
        geometric = np.geomspace(1, episodes, 100).round().astype(int)
        self.checkpoints = np.union1d(geometric, even_checkpoints(episodes, 100)).tolist()
        self.returns = [0.0] * len(self.checkpoints)
        self.regrets = [0.0] * len(self.checkpoints)
        self.tally = tally = Tally.of(config)
        self.lengths = np.zeros((min(tally.objective.period, _STEP_BINS), tally.lookahead + 1), int)
        self.days = np.zeros((3, tally.days))
        self.revealed = 0
        self.started = 0

    def add(self, episode: int, day: int, earned: float, regret: float, steps: int) -> None:
        index = bisect.bisect_right(self.checkpoints, episode)
        self.returns[index] += earned
        self.regrets[index] += regret
        if self.tally.is_rolling:
            self.revealed += steps
        if self.days.size:
            self.days[:, day] += 1, earned, regret

    def stretch(self, h: Any) -> Any:
        """The row of `lengths` after h steps."""
        period = self.tally.objective.period
        return h % period * len(self.lengths) // period

    def weight(self, h: Any) -> Any:
        """The weight of step h's reward in an episode's return."""
        return self.tally.objective.reward_weight(h, self.tally.episode_length)

    def reach(self, length: Any) -> Any:
        """The number of steps that a request for `length` shows, far from the horizon."""
        return self.tally.lookahead if self.tally.shows_all else length


class Recorder(gym.Wrapper):
    """Plays the log's next sample path at each reset, whatever seed the caller gives.

    Several may share a log. Episodes past the log's last are played but not counted.
    """

    def __init__(self, recipe: EnvRecipe | SimulatorRecipe, log: RunLog, metered: bool) -> None:
        env = recipe.make()
        self._is_tabular = isinstance(recipe, EnvRecipe)
        self._inner: Any = env.unwrapped
        self._meter = RegretMeter(env) if metered else None
        super().__init__(self._meter or env)
        env.reset(seed=log.seed)
        self._log = log
        self._length = log.tally.episode_length
        self.counting = False

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        log = self._log
        self._episode = log.started
        log.started += 1
        self.counting = self._episode < log.episodes
        self.obs, info = self.env.reset(options={"episode": log.first + self._episode})
        self.earned = 0.0
        self._seen_to = 0
        self._step = 0
        self._left = self._remaining()
        return self.obs, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        result: Any = self.env.step(action)
        if not self.counting:
            return result
        self.obs = result[0]
        log = self._log
        h = self._step
        left = self._remaining()
        self.earned += log.weight(h) * result[1]
        if is_request(self._left, left):
            end = min(h + log.reach(left), self._length)
            log.lengths[log.stretch(h), left] += 1
            log.revealed += end - max(h, self._seen_to)
            self._seen_to = end
        else:
            if not self._left:
                log.lengths[log.stretch(h), 0] += 1
            self._step += 1
        self._left = left
        if result[2] or result[3]:
            regret = self._meter.regret if self._meter else 0
            day = day_of(self._inner) if self._is_tabular else 0
            log.add(self._episode, day, self.earned, regret, self._step)
            log.revealed -= max(self._seen_to - self._step, 0)  # shown past an early end
            self.counting = False
        return result

    def _remaining(self) -> int:
        """A user's wrappers may hide it from a tabular environment's observations."""
        return remaining_of(self._inner) if self._is_tabular else self.obs["remaining"]
