"""Planning one of a study's environments, for the values that its results are read against."""

import math
from typing import Any

import numpy as np

from lookahead_gym.bench.playing import plugins
from lookahead_gym.bench.playing.regret import is_metered
from lookahead_gym.bench.playing.run_log import RunLog
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.bench.studies.levels import add_episode_levels
from lookahead_gym.bench.studies.records import StudyItem
from lookahead_gym.envs.config import EnvConfig
from lookahead_gym.model.problem import GridScene
from lookahead_gym.planning import Plan, adaptive_batching
from lookahead_gym.planning.ladder import ladder
from lookahead_gym.planning.plan_cache import reference_samples
from lookahead_gym.planning.sampled.played_batches import batch_starts
from lookahead_gym.planning.sampled.rare_outcomes import RareOutcomes
from lookahead_gym.toolkit import BatchPolicy
from lookahead_gym.toolkit.episodes import final_policy

_FLOOR_EPISODES = 1024


def regret_floor(config: EnvConfig) -> float:
    """The regret per episode that the meter charges an equally good plan from other samples."""
    mdp = config.problem.mdp
    config = config.under("batched")
    lookahead = config.layout.lookahead
    samples = reference_samples(mdp, lookahead)
    other = adaptive_batching(mdp, lookahead, config.cost, method="sample", samples=samples, seed=1)
    policy = BatchPolicy(config.layout, other.values, other.batch_lengths, other.blind_actions)
    log = RunLog(config, 0, _FLOOR_EPISODES)
    play_vectorized(policy.act, config, log, metered=True)
    return math.fsum(log.regrets) / log.episodes


def plan_values(config: EnvConfig, env: StudyItem) -> dict[str, Any]:
    """The ladder of values, with what else a report needs to know of the model."""
    rungs, adaptive = ladder(
        config.problem.mdp, config.layout.lookahead, config.cost, **config.layout.sight
    )
    if is_metered(config.under("batched")):
        rungs["adaptive_batching"]["regret_floor"] = 0.0 if adaptive.exact else regret_floor(config)
    if config.cost:
        free = adaptive_batching(config.problem.mdp, config.layout.lookahead, **config.layout.sight)
        rungs["adaptive_batching"] |= {"free": free.value, "looks": _looks(config, adaptive)}
    if recordings := config.problem.recordings:
        batched = config.under("batched")
        log = RunLog(config, 0, len(recordings.names))
        policy = final_policy(plugins.reference_agent("markov", batched)[0])
        rungs["markov"]["replayed"] = float(play_vectorized(policy, batched, log, False).mean())
        rungs.setdefault("clairvoyant", {"stderr": 0.0, "exact": True})["replayed"] = float(
            recordings.best_returns(config.layout.episode_length).mean() * log.weight(0)
        )
    else:
        episodes = min(env.settings["episodes"], env.settings["evaluation_episodes"])
        objective = config.objective
        length = config.layout.episode_length
        if not objective.is_finite:
            add_episode_levels(rungs, config)
        step_weight = objective.first_step_weight(length)
        rare = RareOutcomes(
            mdp=config.problem.mdp, samples=episodes, depth=1, error=0.0, step_weight=step_weight
        )
        if rare.at_stake:
            rungs["markov"]["unseen"] = rare.at_stake * objective.share_of_value(length)
    return rungs


def _looks(config: EnvConfig, plan: Plan) -> list[list[float]]:
    """On a map, each square's row and column, the choices made there, and their mean length."""
    scene = config.problem.scene
    if not isinstance(scene, GridScene):
        return []
    starts = batch_starts(config.problem.mdp, plan, 0, not config.layout.partial)
    totals = np.zeros((len(scene.tiles), len(scene.tiles[0]), 2))
    for s, place in enumerate(scene.places):
        if place and scene.tiles[place[0]][place[1]] != "G":
            totals[place] += starts[:, s].sum(), starts[:, s] @ plan.batch_lengths[:, s]
    squares = ((*place, *totals[place].tolist()) for place in np.ndindex(totals.shape[:2]))
    return [[row, column, count, steps / (count or 1)] for row, column, count, steps in squares]
