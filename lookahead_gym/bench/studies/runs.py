"""What a worker does: play one run, or plan one environment."""

import functools
import math
import pickle
import platform
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from lookahead_gym.bench.playing import plugins
from lookahead_gym.bench.playing.recipe import EnvRecipe
from lookahead_gym.bench.playing.regret import RegretMeter
from lookahead_gym.bench.playing.run_log import Recorder, RunLog
from lookahead_gym.bench.playing.simulator_recipe import SimulatorRecipe
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.bench.studies.jobs import Job, PackedAgent
from lookahead_gym.bench.studies.levels import add_episode_levels
from lookahead_gym.bench.studies.records import GAPS, NO_REGRET, PAIRED, Run, StudyItem
from lookahead_gym.envs.config import EnvConfig
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.model.mdp import tables_of
from lookahead_gym.model.problem import GridScene
from lookahead_gym.planning import Plan, adaptive_batching
from lookahead_gym.planning.ladder import ladder
from lookahead_gym.planning.plan_cache import reference_samples
from lookahead_gym.planning.sampled.played_batches import batch_starts
from lookahead_gym.planning.sampled.rare_outcomes import RareOutcomes
from lookahead_gym.toolkit import BatchPolicy
from lookahead_gym.toolkit.episodes import final_policy, finish_episode, play_episode

_FIRST_EVALUATION_EPISODE = 2**40  # learning never gets this far
_PACKAGES = ("lookahead-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")
_FLOOR_EPISODES = 1024


def perform(job: Job, pickled_recipe: bytes) -> Run | dict[str, Any]:
    recipe = pickle.loads(pickled_recipe)
    if job.player is None:
        return _values(recipe.config, job.env)
    play = _run_simulator if isinstance(recipe, SimulatorRecipe) else _run
    return play(recipe, job.env, job.player, job.seed)


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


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


def _values(config: EnvConfig, env: StudyItem) -> dict[str, Any]:
    rungs, adaptive = ladder(
        config.problem.mdp, config.layout.lookahead, config.cost, **config.layout.sight
    )
    if _is_metered(config.under("batched")):
        rungs["adaptive_batching"]["regret_floor"] = 0.0 if adaptive.exact else regret_floor(config)
    if config.cost:
        free = adaptive_batching(config.problem.mdp, config.layout.lookahead, **config.layout.sight)
        rungs["adaptive_batching"] |= {"free": free.value, "looks": _looks(config, adaptive)}
    if recordings := config.problem.recordings:
        batched = config.under("batched")
        log = RunLog(config, 0, len(recordings.names))
        policy = final_policy(plugins.find_agent("markov")(LookaheadEnv(batched)))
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


def _is_metered(config: EnvConfig) -> bool:
    """Whether regret can be measured against V* by a `RegretMeter`.

    V* does not bound an agent that sees more than it requests, or one that plays recorded days. It
    also says little where forecasts are wrong.
    """
    layout = config.layout
    sees_more = layout.protocol == "rolling" or layout.feedback == "full"
    is_plain = layout.exact and layout.objective.is_finite and not layout.partial
    return is_plain and not sees_more and not config.problem.recordings


def _run(recipe: EnvRecipe, env: StudyItem, player: PackedAgent, seed: int) -> Run:
    kind = plugins.unpack(player.packed)
    config = plugins.config_for(kind, recipe.config, player.subject.settings["protocol"])
    recipe = recipe._replace(config=config)
    metered = _is_metered(config) and not recipe.is_wrapped
    agent = plugins.build_agent(kind, recipe.make(), pickle.loads(player.args), seed)
    # A user's agent may remember its episode, or accept no batch of observations.
    is_vectorized = getattr(agent, "plays_copies_at_once", False) and not recipe.is_wrapped

    learning = RunLog(config, seed, env.settings["episodes"])
    if is_vectorized and getattr(agent, "knows_model", False):
        play_vectorized(final_policy(agent), config, learning, metered)
    else:
        _train(agent, lambda: Recorder(recipe, learning, metered), learning.episodes)

    final = RunLog(config, seed, env.settings["evaluation_episodes"], _FIRST_EVALUATION_EPISODE)
    if is_vectorized:
        play_vectorized(final_policy(agent), config, final, metered)
    else:
        recorder = Recorder(recipe, final, metered)
        for _ in range(final.episodes):
            play_episode(recorder, final_policy(agent))

    baseline = _baseline(config)
    if recipe.is_wrapped:  # the model no longer says what could have been earned
        measure = NO_REGRET
    elif metered:
        measure = GAPS
        _cap_regrets(config, learning, final)
    else:
        measure = PAIRED
        _set_shortfalls(config, baseline, learning, final)
    return _record(
        Job(env, player, seed), agent, config.layout.protocol, measure, baseline, learning, final
    )


def _run_simulator(recipe: SimulatorRecipe, env: StudyItem, player: PackedAgent, seed: int) -> Run:
    kind = plugins.unpack(player.packed)
    protocol = player.subject.settings["protocol"] or plugins.protocol_for(
        kind, env.settings["protocol"]
    )
    recipe = recipe.under(protocol)
    own = recipe.make()
    agent = plugins.build_agent(kind, own, pickle.loads(player.args), seed)
    learning = RunLog(own, seed, env.settings["episodes"])
    _train(agent, lambda: Recorder(recipe, learning, metered=False), learning.episodes)
    final = RunLog(own, seed, env.settings["evaluation_episodes"], _FIRST_EVALUATION_EPISODE)
    recorder = Recorder(recipe, final, metered=False)
    for _ in range(final.episodes):
        play_episode(recorder, final_policy(agent))
    return _record(Job(env, player, seed), agent, protocol, NO_REGRET, "", learning, final)


def _record(
    job: Job,
    agent: Any,
    protocol: str,
    measure: str,
    baseline: str,
    learning: RunLog,
    final: RunLog,
) -> Run:
    env, player, seed = job
    assert player is not None
    for log in (learning, final) if measure == NO_REGRET else ():
        log.regrets = [math.nan] * len(log.regrets)
        log.days[2] = math.nan
    return Run(
        env=env.settings | env.details,
        agent=player.subject.settings | player.subject.details,
        seed=seed,
        versions=versions(),
        protocol=protocol,
        knows_model=bool(getattr(agent, "knows_model", False)),
        regret_measure=measure,
        checkpoints=learning.checkpoints,
        returns=learning.returns,
        regrets=learning.regrets,
        steps_revealed=learning.revealed / learning.episodes,
        batch_lengths=learning.lengths.sum(axis=0).tolist(),
        final_return=math.fsum(final.returns) / final.episodes,
        final_regret=math.fsum(final.regrets) / final.episodes,
        final_batch_lengths=final.lengths.sum(axis=0).tolist(),
        baseline=baseline,
        final_lengths_by_step=final.lengths.tolist(),
        days=learning.days.tolist(),
        final_days=final.days.tolist(),
    )


def _baseline(config: EnvConfig) -> str:
    """The agent that regret is measured against."""
    if config.layout.exact:
        return "abp"
    return "hedged-mpc" if config.errors[-1] else "mpc"


def _train(agent: Any, make_env: Callable[[], Recorder], episodes: int) -> None:
    if not getattr(agent, "vectorized", False):
        env = make_env()
        for _ in range(episodes):
            play_episode(env, agent.act, agent.observe)
        return
    copies: Any = SyncVectorEnv([make_env] * agent.copies, autoreset_mode=AutoresetMode.SAME_STEP)
    agent.learn(copies, episodes)
    # A copy may still be inside one of the run's episodes when others have ended later ones.
    for env in copies.envs:
        if env.counting:
            finish_episode(env, env.obs, agent.act)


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
    kind = plugins.find_agent(baseline)
    config = plugins.config_for(kind, config)
    policy = final_policy(kind(LookaheadEnv(config)))
    for log in logs:
        theirs = RunLog(config, log.seed, log.episodes, log.first)
        play_vectorized(policy, config, theirs, metered=False)
        log.regrets = [best - own for best, own in zip(theirs.returns, log.returns, strict=True)]
        log.days[2] = theirs.days[1] - log.days[1]
