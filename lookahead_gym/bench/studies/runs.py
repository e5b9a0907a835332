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
from lookahead_gym.bench.playing.episodes import final_policy, play_episode
from lookahead_gym.bench.playing.ledger import Ledger, Recorder
from lookahead_gym.bench.playing.regret import RegretMeter
from lookahead_gym.bench.playing.together import follow_together
from lookahead_gym.bench.playing.wrapped import Stage
from lookahead_gym.bench.studies.jobs import Job, Player
from lookahead_gym.bench.studies.records import GAPS, NO_REGRET, PAIRED, Run, Subject
from lookahead_gym.envs.rules import Rules
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.model.mdp import tables_of
from lookahead_gym.model.problem import GridScene
from lookahead_gym.planning import Plan, adaptive_batching
from lookahead_gym.planning.ladder import ladder
from lookahead_gym.planning.plan_cache import reference_samples
from lookahead_gym.planning.sampled.played_batches import batch_starts
from lookahead_gym.planning.sampled.rare_outcomes import RareOutcomes
from lookahead_gym.toolkit import BatchPolicy

_FRESH_WORLDS = 2**40  # the first evaluation episode; learning never gets this far
_PACKAGES = ("lookahead-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")
_FLOOR_EPISODES = 1024


def perform(job: Job, pickled_rules: bytes) -> Run | dict[str, Any]:
    stage: Stage = pickle.loads(pickled_rules)
    if job.player is None:
        return _values(stage.rules, job.env)
    return _run(stage, job.env, job.player, job.seed)


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def regret_floor(rules: Rules) -> float:
    """What the meter charges an episode to a plan as good as its own, from other samples."""
    mdp, rules = rules.problem.mdp, rules.under("batched")
    lookahead = rules.layout.lookahead
    samples = reference_samples(mdp, lookahead)
    other = adaptive_batching(mdp, lookahead, rules.cost, method="sample", samples=samples, seed=1)
    policy = BatchPolicy(rules.layout, other.values, other.batch_lengths, other.blind_actions)
    ledger = Ledger(rules, 0, _FLOOR_EPISODES)
    follow_together(policy.act, rules, ledger, metered=True)
    return math.fsum(ledger.regrets) / ledger.episodes


def _values(rules: Rules, env: Subject) -> dict[str, Any]:
    rungs, adaptive = ladder(
        rules.problem.mdp, rules.layout.lookahead, rules.cost, **rules.layout.sight
    )
    if _is_metered(rules.under("batched")):
        rungs["adaptive_batching"]["regret_floor"] = 0.0 if adaptive.exact else regret_floor(rules)
    if rules.cost:
        free = adaptive_batching(rules.problem.mdp, rules.layout.lookahead, **rules.layout.sight)
        rungs["adaptive_batching"] |= {"free": free.value, "looks": _looks(rules, adaptive)}
    if recordings := rules.problem.recordings:
        blind, ledger = rules.under("batched"), Ledger(rules, 0, len(recordings.names))
        policy = final_policy(plugins.find_agent("markov")(LookaheadEnv(blind)))
        rungs["markov"]["replayed"] = float(follow_together(policy, blind, ledger, False).mean())
        rungs.setdefault("clairvoyant", {"stderr": 0.0, "exact": True})["replayed"] = float(
            recordings.best_returns(rules.layout.episode_length).mean() * ledger.weight(0)
        )
    else:
        episodes = min(env.settings["episodes"], env.settings["evaluation_episodes"])
        rare = RareOutcomes(rules.problem.mdp, episodes, 1, error=0.0)
        if rare.at_stake:
            rungs["markov"]["unseen"] = rare.at_stake
    return rungs


def _looks(rules: Rules, plan: Plan) -> list[list[float]]:
    """On a map, each square's row and column, the choices made there, and their mean length."""
    scene = rules.problem.scene
    if not isinstance(scene, GridScene):
        return []
    starts = batch_starts(rules.problem.mdp, plan, 0, not rules.layout.partial)
    totals = np.zeros((len(scene.tiles), len(scene.tiles[0]), 2))
    for s, place in enumerate(scene.places):
        if place and scene.tiles[place[0]][place[1]] != "G":
            totals[place] += starts[:, s].sum(), starts[:, s] @ plan.batch_lengths[:, s]
    squares = ((*place, *totals[place].tolist()) for place in np.ndindex(totals.shape[:2]))
    return [[row, column, count, steps / (count or 1)] for row, column, count, steps in squares]


def _is_metered(rules: Rules) -> bool:
    """V* bounds no agent that sees more than it requests, no days that the model did not draw, and
    says little where forecasts are wrong."""
    layout = rules.layout
    sees_more = layout.protocol == "rolling" or layout.feedback == "full"
    is_plain = layout.exact and not layout.endless and not layout.partial
    return is_plain and not sees_more and not rules.problem.recordings


def _run(stage: Stage, env: Subject, player: Player, seed: int) -> Run:
    kind = plugins.unpack(player.packed)
    rules = plugins.rules_for(kind, stage.rules, player.subject.settings["protocol"])
    stage, metered = stage._replace(rules=rules), _is_metered(rules) and not stage.is_wrapped
    agent = plugins.build_agent(kind, stage.make(), pickle.loads(player.args), seed)
    # A user's agent may remember its episode, or take no batch of observations.
    is_ours = kind.__module__.startswith("lookahead_gym.") and not stage.is_wrapped

    learning = Ledger(rules, seed, env.settings["episodes"])
    final = Ledger(rules, seed, env.settings["evaluation_episodes"], _FRESH_WORLDS)
    if is_ours and agent.knows_model:
        follow_together(final_policy(agent), rules, learning, metered)
    else:
        _train(agent, lambda: Recorder(stage, learning, metered), learning.episodes)
    if is_ours:
        follow_together(final_policy(agent), rules, final, metered)
    else:
        _follow(final_policy(agent), Recorder(stage, final, metered), final.episodes)
    baseline = "abp" if rules.layout.exact else "hedged-mpc" if rules.errors[-1] else "mpc"
    if stage.is_wrapped:  # the model no longer says what could have been earned
        for ledger in (learning, final):
            ledger.regrets, ledger.days[2] = [math.nan] * len(ledger.regrets), math.nan
    elif not metered:
        _set_shortfalls(rules, baseline, learning, final)
    else:
        _cap_regrets(rules, learning, final)
    return Run(
        env.settings | env.details,
        player.subject.settings | player.subject.details,
        seed,
        versions(),
        rules.layout.protocol,
        bool(getattr(agent, "knows_model", False)),
        GAPS if metered else NO_REGRET if stage.is_wrapped else PAIRED,
        learning.checkpoints,
        learning.returns,
        learning.regrets,
        learning.revealed / learning.episodes,
        learning.lengths.sum(axis=0).tolist(),
        math.fsum(final.returns) / final.episodes,
        math.fsum(final.regrets) / final.episodes,
        final.lengths.sum(axis=0).tolist(),
        baseline,
        final.lengths.tolist(),
        learning.days.tolist(),
        final.days.tolist(),
    )


def _train(agent: Any, make_env: Callable[[], Recorder], episodes: int) -> None:
    if not getattr(agent, "vectorized", False):
        env = make_env()
        for _ in range(episodes):
            play_episode(env, agent)
        return
    copies: Any = SyncVectorEnv([make_env] * agent.copies, autoreset_mode=AutoresetMode.SAME_STEP)
    agent.learn(copies, episodes)
    # A copy may still be inside one of the run's worlds when others have ended later ones.
    for env in copies.envs:
        while env.counting:
            env.step(agent.act(env.obs))


def _follow(policy: Callable[[Any], Any], env: Recorder, episodes: int) -> None:
    for _ in range(episodes):
        env.reset()
        while env.counting:
            env.step(policy(env.obs))


def _cap_regrets(rules: Rules, *ledgers: Ledger) -> None:
    """The meter is right on average, and by chance can charge more than any policy can lose."""
    mdp, least = rules.problem.mdp, np.zeros(rules.layout.n_states)
    for h in reversed(range(mdp.horizon)):
        table = tables_of(mdp).at(h)
        totals = np.where(
            table["probability"] > 0, table["reward"] + least[table["next_state"]], np.inf
        )
        least = totals.min(axis=(1, 2)) - rules.cost
    most = RegretMeter(LookaheadEnv(rules)).plan.value - mdp.initial @ least
    for ledger in ledgers:
        totals, caps = np.cumsum(ledger.regrets), most * np.array(ledger.checkpoints)
        if (totals > caps).any():
            ledger.regrets = np.diff(np.minimum(totals, caps), prepend=0).tolist()


def _set_shortfalls(rules: Rules, baseline: str, *ledgers: Ledger) -> None:
    """Make the regrets what `baseline` earns more on the same worlds."""
    kind = plugins.find_agent(baseline)
    rules = plugins.rules_for(kind, rules)
    policy = final_policy(kind(LookaheadEnv(rules)))
    for ledger in ledgers:
        theirs = Ledger(rules, ledger.seed, ledger.episodes, ledger.first)
        follow_together(policy, rules, theirs, metered=False)
        ledger.regrets = [
            best - own for best, own in zip(theirs.returns, ledger.returns, strict=True)
        ]
        ledger.days[2] = theirs.days[1] - ledger.days[1]
