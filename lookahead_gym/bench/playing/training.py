"""Training an agent in the way that it declares, for a study and for `show`."""

import functools
import inspect
import warnings
from typing import Any, cast

from gymnasium.vector import AutoresetMode, SyncVectorEnv

from lookahead_gym._base import checks
from lookahead_gym.bench.playing.recipe import Recipe
from lookahead_gym.bench.playing.run_log import Recorder, RunLog, StepLog
from lookahead_gym.toolkit.episodes import Player, finish_episode, play_episode
from lookahead_gym.toolkit.traits import habits_of, is_delegated


def train(agent: Player, recipe: Recipe, log: RunLog, metered: bool = False) -> None:
    """Let an agent learn for the length of the log, on one copy unless it is vectorized."""
    habits = habits_of(agent)
    if not habits.vectorized:
        env = Recorder(recipe, log, metered)
        while log.started < log.episodes and not log.is_out_of_steps:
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
    if isinstance(log, StepLog):
        _learn_for_steps(agent, copies, log)
        return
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


def _learn_for_steps(agent: Any, copies: SyncVectorEnv, log: StepLog) -> None:
    name = type(agent).__name__
    if "steps" not in inspect.signature(agent.learn).parameters:
        raise ValueError(
            f"{name} is vectorized, and its learn takes no steps; give the study episodes, or "
            "write learn(envs, episodes=None, steps=None)"
        )
    agent.learn(copies, steps=log.steps)
    # The copies step together, so the last step may go a little over.
    if not log.steps <= log.taken < log.steps + copies.num_envs:
        raise ValueError(
            f"{name}.learn took {log.taken} steps, and not its {log.steps}; it must count the "
            "steps of all copies together, and no request for lookahead"
        )
