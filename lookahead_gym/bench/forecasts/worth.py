"""`worth`: what a forecast of a given length and quality earns."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lookahead_gym import planning
from lookahead_gym._base import checks, limits
from lookahead_gym._base.progress import tracked
from lookahead_gym._discovery import catalog
from lookahead_gym.bench.forecasts.findings import Worth
from lookahead_gym.bench.playing import plugins
from lookahead_gym.bench.playing.episodes import final_policy
from lookahead_gym.bench.playing.ledger import Ledger
from lookahead_gym.bench.playing.together import follow_together
from lookahead_gym.envs.factory import registered_rules
from lookahead_gym.envs.rules import Rules, day_of, errors_by_lead
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.planning import Estimate

LENGTHS, ERRORS = (1, 2, 3, 4, 6), (0.0, 0.1, 0.3)
ENOUGH = 0.95  # of the gain
_MOVES = 60_000  # by default, in each case's episodes


def worth(
    env: str | Callable[..., TabularMDP] | TabularMDP,
    lookahead: int | Sequence[int] = LENGTHS,
    error: float | Sequence[float] = ERRORS,
    *,
    env_args: Mapping[str, Any] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Worth:
    """The best agent's return for each length of forecast and each `forecast_error`.

    The problem is built once, so a family that depends on `lookahead` stays the same. One with a
    history is played on its held-out episodes, and the errors are over those.

    Args:
        env: as in a `Study`.
        episodes: sampled for each case; by default as many as make 60,000 moves.
    """
    most = limits.MOST_LOOKAHEAD
    lengths = sorted({checks.integer("lookahead", n, 1, most) for n in np.ravel(lookahead)})
    errors = sorted({errors_by_lead(each, 1)[0] for each in np.ravel(error).tolist()})
    if not lengths or not errors:
        raise ValueError("lookahead and error must each list at least one value")
    name, rules = _rules(env, dict(env_args or {}))
    mdp, recordings = rules.problem.mdp, rules.problem.recordings
    if episodes is None:
        episodes = int(np.clip(_MOVES // mdp.horizon, 200, 10_000))
    count = len(recordings.names) if recordings else checks.integer("episodes", episodes, 2, 2**16)

    def returns(agent: str, length: int, error: float = 0.0) -> np.ndarray:
        kind = plugins.find_agent(agent)
        own = plugins.rules_for(
            kind, rules.under("rolling", lookahead=length, forecast_error=error)
        )
        policy = final_policy(kind(LookaheadEnv(own)))
        return follow_together(policy, own, Ledger(own, seed, count), metered=False)

    seed = checks.integer("seed", seed)
    blind = returns("markov", 1)
    if recordings:
        blind = max(blind, _from_the_past_alone(rules, seed), key=np.mean)
    level = _estimate(blind) if recordings else planning.markov(mdp)
    rows: list[dict[str, Any]] = []
    cases = [(error, length) for length in lengths for error in errors]
    for error, length in tracked(cases, "Playing", len(cases), progress):
        agent = "scenario-mpc" if recordings else "hedged-mpc" if error else "rollout"
        earned = returns(agent, min(length, mdp.horizon), error)
        value = _estimate(earned) if recordings else _controlled(earned, blind, level.value)
        gain = _estimate(earned - blind).stderr if recordings else value.stderr
        row = {"lookahead": length, "error": error, "agent": agent, "value": value.value}
        rows.append(row | {"stderr": value.stderr, "gain": value.value - level.value})
        rows[-1]["gain_stderr"] = gain
    rows.sort(key=lambda row: row["error"])
    bound = (
        _estimate(recordings.best_returns()) if recordings else planning.clairvoyant(mdp, seed=seed)
    )
    shortest = {
        error: _shortest([row for row in rows if row["error"] == error]) for error in errors
    }
    level = Estimate(level.value, level.stderr, level.exact)
    return Worth(name, rows, level, bound, shortest, count, bool(recordings))


def _rules(env: Any, arguments: dict[str, Any]) -> tuple[str, Rules]:
    if "forecast_error" in arguments:
        raise ValueError("worth sets forecast_error itself; list the errors to try as error")
    if arguments.get("lookahead_cost"):
        raise ValueError(
            "worth gives a forecast's gain before any cost; leave out lookahead_cost, and set "
            "the gain against the price"
        )
    if isinstance(env, TabularMDP):
        env, arguments = "Custom", arguments | {"mdp": env}
    if arguments.get("prices") is not None or arguments.get("history") is not None:
        arguments = {"replay": True} | arguments if catalog.takes(env, "replay") else arguments
    name = getattr(env, "__name__", "problem") if callable(env) else catalog.env_id(env)
    return name, registered_rules(env, arguments)


def _from_the_past_alone(rules: Rules, seed: int) -> np.ndarray:
    """The controller's returns with no forecast: what it makes of the past is no forecast's."""
    fit, recordings = rules.fit, rules.problem.recordings
    assert fit and recordings
    controller = fit.controller(None)
    env, system = LookaheadEnv(rules.under("rolling")), fit.system
    levels, earned = env.mdp.n_states // len(system.states), np.zeros(len(recordings.names))
    for episode in range(len(earned)):
        obs = env.reset(seed=None if episode else seed)[0]
        inputs = recordings.inputs[:, 0, day_of(env)]
        for h in range(len(inputs)):
            action = controller.decide(
                system.states[obs["state"] // levels], h, (), inputs[:h]
            ).action
            obs, reward, *_ = env.step(system.actions.index(action))
            earned[episode] += reward
    return earned


def _estimate(values: np.ndarray) -> Estimate:
    stderr = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return Estimate(float(values.mean()), float(stderr), False)


def _controlled(earned: np.ndarray, blind: np.ndarray, blind_mean: float) -> Estimate:
    """The mean, less the luck that shows in the blind policy's returns on the same worlds."""
    luck = blind - blind.mean()
    slope = earned @ luck / (luck @ luck) if luck @ luck > 1e-18 * (blind @ blind) else 0.0
    return _estimate(earned - slope * (blind - blind_mean))


def _shortest(rows: list[dict[str, Any]]) -> int | None:
    best = max(rows, key=lambda row: row["gain"])
    if not best["gain"] > max(2 * best["gain_stderr"], 1e-9 * abs(best["value"])):
        return None
    return next(row["lookahead"] for row in rows if row["gain"] >= ENOUGH * best["gain"])
