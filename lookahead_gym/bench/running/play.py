"""What a worker does: play one run, or plan one environment."""

import functools
import math
import pickle
import platform
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from typing import Any

import gymnasium as gym
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from lookahead_gym.bench.records import Run, Subject
from lookahead_gym.bench.running import plugins
from lookahead_gym.bench.running.jobs import Job, Player
from lookahead_gym.bench.running.ledger import Ledger, Recorder
from lookahead_gym.envs.rules import Rules
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.planning.ladder import ladder

_FRESH_WORLDS = 2**40  # the first evaluation episode; learning never gets this far
_PACKAGES = ("lookahead-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")


def perform(job: Job, pickled_rules: bytes) -> Run | dict[str, Any]:
    rules: Rules = pickle.loads(pickled_rules)
    if job.player is None:
        return ladder(rules.problem.mdp, rules.layout.lookahead, rules.cost)[0]
    return _run(rules, job.env, job.player, job.seed)


def play_episode(env: gym.Env, agent: Any) -> float:
    """One episode of the ordinary training loop, and its return."""
    obs, _ = env.reset()
    earned, terminated = 0.0, False
    while not terminated:
        action = agent.act(obs)
        next_obs, reward, terminated, _, _ = env.step(action)
        agent.observe(obs, action, reward, next_obs, terminated)
        obs = next_obs
        earned += float(reward)
    return earned


def final_policy(agent: Any) -> Callable[[Any], Any]:
    return (lambda obs: agent.predict(obs)[0]) if hasattr(agent, "predict") else agent.act


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def _run(rules: Rules, env: Subject, player: Player, seed: int) -> Run:
    kind = plugins.unpack(player.packed)
    protocol = player.subject.settings["protocol"]
    rules = plugins.rules_for(kind, rules, protocol)
    # V* bounds neither an agent that sees more than batches nor days that the model did not draw.
    metered = rules.layout.protocol == "batched" and not rules.problem.recordings
    agent = plugins.build_agent(kind, LookaheadEnv(rules), pickle.loads(player.args), seed)

    learning = Ledger(seed, env.settings["episodes"], rules.layout.lookahead)
    final = Ledger(seed, env.settings["evaluation_episodes"], rules.layout.lookahead, _FRESH_WORLDS)
    _train(agent, lambda: Recorder(rules, learning, metered), learning.episodes)
    _follow(final_policy(agent), Recorder(rules, final, metered), final.episodes)
    if not metered:
        for ledger in (learning, final):
            _set_shortfall(rules.under("batched"), ledger)
    return Run(
        env.settings | env.details,
        player.subject.settings | player.subject.details,
        seed,
        versions(),
        rules.layout.protocol,
        bool(getattr(agent, "knows_model", False)),
        "gaps" if metered else "paired",
        learning.checkpoints,
        learning.returns,
        learning.regrets,
        learning.revealed / learning.episodes,
        learning.batch_lengths,
        math.fsum(final.returns) / final.episodes,
        math.fsum(final.regrets) / final.episodes,
        final.batch_lengths,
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


def _set_shortfall(rules: Rules, ledger: Ledger) -> None:
    optimal = Ledger(ledger.seed, ledger.episodes, rules.layout.lookahead, ledger.first)
    agent = plugins.find_agent("abp")(LookaheadEnv(rules))
    _follow(agent.act, Recorder(rules, optimal, metered=False), ledger.episodes)
    ledger.regrets = [best - own for best, own in zip(optimal.returns, ledger.returns, strict=True)]
