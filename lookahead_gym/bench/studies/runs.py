"""What a worker does: play one run, or plan one environment."""

import functools
import math
import pickle
import platform
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np

from lookahead_gym.bench.playing import plugins
from lookahead_gym.bench.playing.recipe import Recipe
from lookahead_gym.bench.playing.regret import RegretMeter, is_metered
from lookahead_gym.bench.playing.run_log import Recorder, RunLog, StepLog
from lookahead_gym.bench.playing.training import train
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.bench.studies.jobs import Job, PackedAgent
from lookahead_gym.bench.studies.records import GAPS, NO_REGRET, PAIRED, Run, StudyItem
from lookahead_gym.bench.studies.values import plan_values
from lookahead_gym.envs.config import EnvConfig
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.model.mdp import tables_of
from lookahead_gym.toolkit.episodes import final_policy, play_episode
from lookahead_gym.toolkit.traits import habits_of

_FIRST_EVALUATION_EPISODE = 2**40  # learning never gets this far
_PACKAGES = ("lookahead-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")


def perform(job: Job, pickled_recipe: bytes) -> Run | dict[str, Any]:
    recipe: Recipe = pickle.loads(pickled_recipe)
    if job.player is not None:
        return _run(recipe, job.env, job.player, job.seed)
    assert recipe.model is not None
    return plan_values(recipe.model, job.env)


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def _run(recipe: Recipe, env: StudyItem, player: PackedAgent, seed: int) -> Run:
    agent_class = plugins.unpack(player.packed)
    recipe = plugins.recipe_for(agent_class, recipe, player.subject.settings["protocol"])
    agent = plugins.build_agent(agent_class, recipe.make(), pickle.loads(player.args), seed)
    habits = habits_of(agent)
    model = recipe.model
    metered = model is not None and is_metered(model)

    def play_final_policy(log: RunLog) -> None:
        policy = final_policy(agent)
        # Any other agent may remember its episode, or accept no batch of observations.
        if model is not None and habits.plays_copies_at_once:
            play_vectorized(policy, model, log, metered)
            return
        recorder = Recorder(recipe, log, metered)
        for _ in range(log.episodes):
            play_episode(recorder, policy)

    learning = _learning_log(recipe, env, seed)
    if model is not None and habits.plays_copies_at_once and habits.knows_model:
        play_final_policy(learning)  # it has nothing to learn
    else:
        train(agent, recipe, learning, metered)
    final = RunLog(recipe, seed, env.settings["evaluation_episodes"], _FIRST_EVALUATION_EPISODE)
    play_final_policy(final)

    if model is None:
        measure = NO_REGRET
        _blank_regrets(learning, final)
    elif metered:
        measure = GAPS
        _cap_regrets(model, learning, final)
    else:
        measure = PAIRED
        _set_shortfalls(model, recipe.baseline, learning, final)
    cut_at = learning.cut_at or final.cut_at
    details = {key: each for key, each in env.details.items() if key not in ("players", "seeds")}
    return Run(
        env=env.settings | details | ({"cut_at": cut_at} if cut_at else {}),
        agent=player.subject.settings | player.subject.details,
        seed=seed,
        versions=versions(),
        protocol=recipe.layout.protocol,
        knows_model=bool(habits.knows_model),
        regret_measure=measure,
        checkpoints=np.cumsum(learning.counts).tolist(),
        returns=learning.returns,
        regrets=learning.regrets,
        steps_revealed=learning.revealed / learning.finished,
        batch_lengths=learning.lengths.sum(axis=0).tolist(),
        final_return=math.fsum(final.returns) / final.episodes,
        final_regret=math.fsum(final.regrets) / final.episodes,
        final_batch_lengths=final.lengths.sum(axis=0).tolist(),
        baseline=recipe.baseline,
        final_lengths_by_step=final.lengths.tolist(),
        days=learning.days.tolist(),
        final_days=final.days.tolist(),
        steps=learning.steps_at_checkpoints,
    )


def _learning_log(recipe: Recipe, env: StudyItem, seed: int) -> RunLog:
    episodes = env.settings["episodes"]
    if "steps" not in env.settings:
        return RunLog(recipe, seed, episodes)
    if recipe.model is None:
        return StepLog(recipe, seed, env.settings["steps"])
    return RunLog(recipe, seed, episodes, steps=episodes * recipe.model.layout.episode_length)


def _blank_regrets(*logs: RunLog) -> None:
    for log in logs:
        log.regrets = [math.nan] * len(log.regrets)
        log.days[2] = math.nan


def _cap_regrets(config: EnvConfig, *logs: RunLog) -> None:
    """Cap the total regret at the most that a policy can lose, which an estimate can exceed."""
    mdp = config.problem.mdp
    least = np.zeros(config.layout.n_states)
    for h in reversed(range(mdp.horizon)):
        table = tables_of(mdp).at(h)
        totals = np.where(
            table["probability"] > 0, table["reward"] + least[table["next_state"]], np.inf
        )
        least = totals.min(axis=(1, 2)) - config.cost
    most = RegretMeter(LookaheadEnv(config)).plan.value - mdp.initial @ least
    for log in logs:
        totals = np.cumsum(log.regrets)
        caps = most * np.array(log.checkpoints)
        if (totals > caps).any():
            log.regrets = np.diff(np.minimum(totals, caps), prepend=0).tolist()


def _set_shortfalls(config: EnvConfig, baseline: str, *logs: RunLog) -> None:
    """Set the regrets to how much more `baseline` earns on common random numbers."""
    agent, config = plugins.reference_agent(baseline, config)
    policy = final_policy(agent)
    for log in logs:
        theirs = RunLog(config, log.seed, log.episodes, log.first)
        play_vectorized(policy, config, theirs, metered=False)
        log.regrets = np.subtract(theirs.returns, log.returns).tolist()
        log.days[2] = theirs.days[1] - log.days[1]
