"""Counting what happens in a run, in a size that does not grow with its episodes."""

import bisect
from typing import Any, SupportsFloat, TypeVar

import gymnasium as gym
import numpy as np

from lookahead_gym.bench.playing.recipe import Recipe, Setting
from lookahead_gym.bench.playing.regret import RegretMeter
from lookahead_gym.bench.playing.simulator_probe import WAS_CUT
from lookahead_gym.model.env_layout import Action, Observation, is_request

Steps = TypeVar("Steps", int, np.ndarray)  # of one copy, or of each of many
_STEP_BINS = 50


def even_checkpoints(episodes: int, count: int) -> np.ndarray:
    return np.unique(-(-np.arange(1, count + 1) * episodes // count))


class RunLog:
    """Hands out a seed's sample paths in order, and sums the episodes between checkpoints.

    Attributes:
        checkpoints: At most 200 episode counts, spaced both evenly and geometrically.
        counts: The number of episodes since the checkpoint before.
        returns: The sum of the returns of those.
        regrets: The same for the regrets.
        lengths: ``[steps, ℓ+1]``, how often each batch length was requested, in at most 50
            stretches of the episode. Length 0 is an action without lookahead.
        days: In a replay, each day's number of episodes, returns and regrets, ``[3, days]``.
        steps: The steps that the agent may learn from, over all copies, if they are limited.
        cut_at: The steps after which the default time limit has cut an episode, or 0.
    """

    def __init__(
        self, setting: Setting, seed: int, episodes: int, first: int = 0, steps: int | None = None
    ) -> None:
        self.seed = seed
        self.episodes = episodes
        self.first = first
        self.steps = steps
        geometric = np.geomspace(1, episodes, 100).round().astype(int)
        self.checkpoints = np.union1d(geometric, even_checkpoints(episodes, 100)).tolist()
        self.counts = [0] * len(self.checkpoints)
        self.returns = [0.0] * len(self.checkpoints)
        self.regrets = [0.0] * len(self.checkpoints)
        self._layout = layout = setting.layout
        # With no objective, rewards are summed as they are, and the episode is one stretch.
        self._objective = layout.objective
        stretches = 1 if self._objective is None else min(self._objective.period, _STEP_BINS)
        self.lengths = np.zeros((stretches, layout.lookahead + 1), int)
        self.days = np.zeros((3, len(setting.days)))
        self.revealed = 0
        self.cut_at = 0
        self.started = 0
        self.finished = 0
        self.taken = 0  # steps, by the `Recorder`s

    @property
    def position(self) -> int:
        """Where an episode that starts now belongs, in the unit of the checkpoints."""
        return self.started

    @property
    def is_out_of_steps(self) -> bool:
        return self.steps is not None and self.taken >= self.steps

    @property
    def steps_at_checkpoints(self) -> list[int]:
        """Empty unless the run lasts `steps`, which its checkpoints then divide in proportion."""
        if self.steps is None:
            return []
        return [checkpoint * self.steps // self.episodes for checkpoint in self.checkpoints]

    def add(self, position: int, day: int, earned: float, regret: float, steps: int) -> None:
        index = bisect.bisect_right(self.checkpoints, position)
        self.counts[index] += 1
        self.returns[index] += earned
        self.regrets[index] += regret
        self.finished += 1
        if self._layout.protocol == "rolling" and self._layout.lookahead:
            self.revealed += steps
        if self.days.size:
            self.days[:, day] += 1, earned, regret

    def stretch(self, h: Steps) -> Steps:
        """The row of `lengths` after h steps."""
        if self._objective is None:
            return 0 * h
        period = self._objective.period
        return h % period * len(self.lengths) // period

    def weight(self, h: int | np.ndarray) -> float | np.ndarray:
        """The weight of step h's reward in an episode's return."""
        if self._objective is None or self._layout.episode_length is None:
            return 1.0
        return self._objective.reward_weight(h, self._layout.episode_length)

    def reach(self, length: Steps) -> Steps | int:
        """The number of steps that a request for `length` shows, far from the episode's end."""
        return self._layout.lookahead if self._layout.feedback == "full" else length


class StepLog(RunLog):
    """The log of a run that lasts `steps`. Its checkpoints and `episodes` count steps.

    An episode belongs to the step at which it began, and is played to its end. Going by its end,
    or leaving out the last ones, would favour short episodes and so bias the returns.
    """

    def __init__(self, setting: Setting, seed: int, steps: int) -> None:
        super().__init__(setting, seed, episodes=steps, steps=steps)

    @property
    def position(self) -> int:
        return self.taken


class Recorder(gym.Wrapper):
    """Plays the log's next sample path at each reset, whatever seed the caller gives.

    Several may share a log. Episodes past the log's last are played but not counted.
    """

    def __init__(self, recipe: Recipe, log: RunLog, metered: bool) -> None:
        env = recipe.make()
        self._recipe = recipe
        self._inner = env.unwrapped
        self._meter = RegretMeter(env) if metered else None
        super().__init__(self._meter or env)
        env.reset(seed=log.seed)
        self._log = log
        self.counting = False

    def reset(self, **_: object) -> tuple[Observation, dict[str, Any]]:
        log = self._log
        self._position = log.position
        self.counting = self._position < log.episodes
        self.obs, info = self.env.reset(options={"episode": log.first + log.started})
        log.started += 1
        self.earned = 0.0
        self._seen_to = 0
        self._revealed = 0
        self._step = 0
        self._left = self._recipe.remaining(self._inner, self.obs)
        return self.obs, info

    def step(self, action: Action) -> tuple[Observation, SupportsFloat, bool, bool, dict[str, Any]]:
        result: Any = self.env.step(action)
        log = self._log
        before = self._left
        left = self._left = self._recipe.remaining(self._inner, result[0])
        was_request = is_request(before, left)
        if not was_request:
            log.taken += 1
        if not self.counting:
            return result
        self.obs = result[0]
        h = self._step
        self.earned += log.weight(h) * result[1]
        if was_request:
            end = h + log.reach(left)
            log.lengths[log.stretch(h), left] += 1
            self._revealed += end - max(h, self._seen_to)
            self._seen_to = end
        else:
            if not before:
                log.lengths[log.stretch(h), 0] += 1
            self._step += 1
        if result[2] or result[3]:
            regret = self._meter.regret if self._meter else 0
            day = self._recipe.day(self._inner)
            log.add(self._position, day, self.earned, regret, self._step)
            past_the_end = max(self._seen_to - self._step, 0)
            log.revealed += self._revealed - past_the_end
            log.cut_at = result[4].get(WAS_CUT, log.cut_at)
            self.counting = False
        return result
