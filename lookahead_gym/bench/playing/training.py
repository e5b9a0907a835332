"""Training an agent in the way that it declares, for a study and for `show`."""

import functools
import warnings
from typing import cast

from gymnasium.vector import AutoresetMode, SyncVectorEnv

from lookahead_gym._base import checks
from lookahead_gym.bench.playing.recipe import Recipe
from lookahead_gym.bench.playing.run_log import Recorder, RunLog
from lookahead_gym.toolkit.episodes import Player, finish_episode, play_episode
from lookahead_gym.toolkit.traits import habits_of, is_delegated


def train(agent: Player, recipe: Recipe, log: RunLog, metered: bool = False) -> None:
    """Let an agent learn from all the log's episodes, one at a time unless it is vectorized."""
    habits = habits_of(agent)
    if not habits.vectorized:
        env = Recorder(recipe, log, metered)
        for _ in range(log.episodes):
            play_episode(env, agent.act, agent.observe)
        return
    name = type(agent).__name__
    if not hasattr(agent, "learn"):
        raise ValueError(f"{name} is vectorized, so it needs the method learn(envs, episodes)")
    if is_delegated(agent, "learn"):
        warnings.warn(
            f"{name} gets learn through __getattr__, so training skips its act and observe; "
            "define learn in its class, or set vectorized = False",
            stacklevel=2,
        )
    count = checks.integer(f"{name}.copies", habits.copies, 1)
    makers = [functools.partial(Recorder, recipe, log, metered)] * count
    copies = SyncVectorEnv(makers, autoreset_mode=AutoresetMode.SAME_STEP)
    agent.learn(copies, log.episodes)
    # A copy may still be inside one of the run's episodes when others have ended later ones.
    for recorder in cast(list[Recorder], copies.envs):
        if recorder.counting:
            finish_episode(recorder, recorder.obs, agent.act)
    if log.finished < log.episodes:
        raise ValueError(
            f"{name}.learn finished {log.finished} of its {log.episodes} episodes; it must reset "
            "the vector environment once, and step it until that many have ended"
        )
