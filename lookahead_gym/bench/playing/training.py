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
        _train_on_one_copy(agent, Recorder(recipe, log, metered), log)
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
    if log.steps is None:
        agent.learn(copies, log.episodes)
    else:
        _learn_for_steps(agent, copies, log, log.steps)
    # A copy may still be inside one of the run's episodes when others have ended later ones.
    for recorder in cast(list[Recorder], copies.envs):
        if recorder.counting:
            finish_episode(recorder, recorder.obs, agent.act)
    if not isinstance(log, StepLog) and log.finished < log.episodes:
        raise ValueError(
            f"{name}.learn finished {log.finished} of its {log.episodes} episodes; it must reset "
            "the vector environment once, and step it until that many have ended"
        )


def _train_on_one_copy(agent: Player, env: Recorder, log: RunLog) -> None:
    """Once the steps are used up, the agent finishes its episode without observing it."""
    is_learning = True

    def observe(*step: Any) -> None:
        nonlocal is_learning
        if is_learning:
            agent.observe(*step)
        is_learning = not log.is_out_of_steps

    while log.position < log.episodes:
        play_episode(env, agent.act, observe)


def _learn_for_steps(agent: Any, copies: SyncVectorEnv, log: RunLog, steps: int) -> None:
    name = type(agent).__name__
    try:
        inspect.signature(agent.learn).bind(copies, steps=steps)
    except TypeError:
        raise ValueError(
            f"{name} is vectorized, and its learn takes no steps; give the study episodes, or "
            "write learn(envs, episodes=None, steps=None)"
        ) from None
    agent.learn(copies, steps=steps)
    # The copies step together, so the last step may go a little over.
    if not steps <= log.taken < steps + copies.num_envs:
        raise ValueError(
            f"{name}.learn took {log.taken} steps, and not its {steps}; it must count the "
            "steps of all copies together, and no request for lookahead"
        )
