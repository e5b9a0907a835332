"""`worth`: what a forecast of a given length and quality earns."""

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym._base.progress import tracked
from lookahead_gym._discovery import catalog
from lookahead_gym.bench.display.stats import ENOUGH_GAIN
from lookahead_gym.bench.forecasts.backtest_cases import BacktestCases
from lookahead_gym.bench.forecasts.findings import Worth
from lookahead_gym.bench.forecasts.model_cases import ModelCases, mean_of, returns_of
from lookahead_gym.envs.config import EnvConfig, day_of
from lookahead_gym.envs.factory import registered_config, registered_operation
from lookahead_gym.envs.single import LookaheadEnv
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.planning import Estimate
from lookahead_gym.systems.control.controller import action_number
from lookahead_gym.toolkit.episodes import play_episode

LENGTHS = (1, 2, 3, 4, 6)
ERRORS = (0.0, 0.1, 0.3)
_STEPS = 60_000  # by default, in each case's episodes


def worth(
    env: str | Callable[..., TabularMDP] | TabularMDP,
    lookahead: int | Sequence[int] = LENGTHS,
    error: float | Sequence[float] | None = None,
    *,
    env_args: Mapping[str, Any] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    progress: bool = False,
    of: str | None = None,
    reveals: str = "both",
    hidden: float = 0.0,
) -> Worth:
    """Measure the gain from forecasts of each length and quality, each used by the best agent.

    All lengths are tried on one model, which has room for the longest. With an infinite horizon, a
    value is the whole discounted sum or the long-run average, whatever the ``episode_length``. A
    problem with a history is played on its held-out episodes or, with ``horizon=math.inf``, on its
    held-out steps in one run.

    Args:
        env: An environment id, a ``"module:function"`` or function that returns a `TabularMDP`, or
            a `TabularMDP`.
        lookahead: The forecast lengths to try, in steps.
        error: The values of ``forecast_error`` to try, from 0 to 1. By default they are 0, 0.1 and
            0.3, or only 0 if windows are partial.
        env_args: Arguments for the environment.
        episodes: The number of episodes to sample for each case. By default as many as make 60,000
            steps.
        seed: The seed of the sampled episodes and forecast errors.
        progress: Whether to show a progress bar.
        of: For a history of several inputs with an infinite horizon, the input whose notice is
            varied.
        reveals: What a window shows: ``"both"``, ``"rewards"`` or ``"transitions"``.
        hidden: The probability that a noise group shows nothing at a step. This and `reveals` may
            also be given in `env_args`.

    Returns:
        A `Worth`, with one row for each length and error.

    Example:
        >>> from lookahead_gym import bench
        >>> found = bench.worth("Packing", lookahead=[1, 2], error=0)
        >>> [(row["lookahead"], row["agent"], row["gain"] > 0) for row in found.rows]
        [(1, 'optimal-rolling', True), (2, 'optimal-rolling', True)]
    """
    most = limits.MOST_LOOKAHEAD
    lengths = sorted({checks.integer("lookahead", n, 1, most) for n in np.ravel(lookahead)})
    arguments = dict(env_args or {})
    for key, given, default in (("reveals", reveals, "both"), ("hidden", hidden, 0.0)):
        if given != default and arguments.setdefault(key, given) != given:
            raise ValueError(f"{key} is {given!r}, but {arguments[key]!r} in env_args; give one")
    is_partial = arguments.get("reveals", "both") != "both" or arguments.get("hidden")
    if error is None:
        error = 0.0 if is_partial else ERRORS
    errors = sorted({checks.errors_by_lead(each, 1)[0] for each in np.ravel(error).tolist()})
    if not lengths or not errors:
        raise ValueError("lookahead and error must each list at least one value")
    if is_partial and any(errors):
        raise ValueError("reveals and hidden cannot be combined with a forecast error; use error=0")
    seed = checks.integer("seed", seed)
    name, cases = _cases(env, arguments, lengths[-1], episodes, seed, of)
    rows: list[dict[str, Any]] = []
    settings = [(error, length) for length in lengths for error in errors]
    for error, length in tracked(settings, "Playing", len(settings), progress):
        agent, value, gain_stderr = cases.play(length, error)
        row = {"lookahead": length, "error": error, "agent": agent}
        row |= {"value": value.value, "stderr": value.stderr}
        rows.append(row | {"gain": value.value - cases.blind.value, "gain_stderr": gain_stderr})
    rows.sort(key=lambda row: row["error"])
    shortest = {
        error: _shortest([row for row in rows if row["error"] == error]) for error in errors
    }
    if cases.count == 1:
        warnings.warn(
            "only one episode is held out, so no error can be given and each is NaN; use a longer "
            "history or a larger holdout",
            stacklevel=2,
        )
    return Worth(
        name=name,
        rows=rows,
        blind=cases.blind,
        bound=cases.bound,
        shortest=shortest,
        episodes=cases.count,
        held_out=not isinstance(cases, ModelCases),
        blind_agent=cases.blind_agent,
        issued_ahead=cases.issued_ahead,
        unit=cases.unit,
        per=cases.per,
    )


class _Replayed:
    """A history's cases, each on its held-out episodes."""

    def __init__(self, config: EnvConfig, seed: int) -> None:
        assert config.problem.recordings
        self._config = config
        self._seed = seed
        self.count = len(config.problem.recordings.names)
        baselines = {
            "markov": _returns("markov", config, 1, 0.0, seed, self.count),
            "scenario-mpc": _from_the_past_alone(config, seed),
        }
        self.blind_agent = max(baselines, key=lambda name: baselines[name].mean())
        self._blind = baselines[self.blind_agent]
        self.blind = mean_of(self._blind)
        self.bound = mean_of(config.problem.recordings.best_returns())
        calendar = config.fit.history.calendar if config.fit else None
        self.issued_ahead = config.issued_ahead
        self.per = "episode"
        self.unit = calendar.unit if calendar else "step"

    def play(self, length: int, error: float) -> tuple[str, Estimate, float]:
        length = min(length, self._config.problem.mdp.horizon)
        earned = _returns("scenario-mpc", self._config, length, error, self._seed, self.count)
        return "scenario-mpc", mean_of(earned), mean_of(earned - self._blind).stderr


def _returns(
    agent: str, config: EnvConfig, length: int, error: float, seed: int, count: int
) -> np.ndarray:
    config = config.under("rolling", lookahead=length, forecast_error=error)
    return returns_of(agent, config, seed, count)


def _cases(
    env: Any, arguments: dict[str, Any], longest: int, episodes: int | None, seed: int, of: Any
) -> tuple[str, "ModelCases | _Replayed | BacktestCases"]:
    if "forecast_error" in arguments:
        raise ValueError("worth sets forecast_error itself; list the errors to try as error")
    if arguments.get("lookahead_cost"):
        raise ValueError(
            "worth gives a forecast's gain before any cost; leave out lookahead_cost, and set "
            "the gain against the price"
        )
    if isinstance(env, TabularMDP):
        arguments = arguments | {"mdp": env}
        env = "Custom"
    name = getattr(env, "__name__", "problem") if callable(env) else catalog.env_id(env)
    if arguments.get("horizon") in (math.inf, "inf") and (
        operation := registered_operation(env, arguments)
    ):
        return name, BacktestCases(operation, of, seed)
    if of is not None:
        raise ValueError(
            f"of={of!r} picks one input of a System or Battery with horizon=math.inf, and {name}"
            " has no such history here; remove of="
        )
    if arguments.get("prices") is not None or arguments.get("history") is not None:
        arguments = {"replay": True} | arguments if catalog.takes(env, "replay") else arguments
    config = registered_config(env, arguments)
    if config.problem.recordings:
        return name, _Replayed(config, seed)
    sized_for = tables_of(config.problem.mdp).sized_for
    if not config.objective.is_finite or (sized_for and sized_for < longest):
        config = registered_config(env, arguments | {"lookahead": longest})
    if episodes is None:
        episodes = int(np.clip(_STEPS // config.layout.episode_length, 200, 10_000))
    episodes = checks.integer("episodes", episodes, 2, 2**16)
    return name, ModelCases(config, _widest(env, arguments, config.problem.mdp), seed, episodes)


def _widest(env: Any, arguments: dict[str, Any], mdp: TabularMDP) -> TabularMDP | None:
    """The model with room for any lookahead, or None if that cannot be built."""
    if sized_for := tables_of(mdp).sized_for:
        with contextlib.suppress(limits.TooLargeError):
            mdp = registered_config(env, arguments | {"lookahead": sized_for + 1}).problem.mdp
    return None if tables_of(mdp).sized_for else mdp


def _from_the_past_alone(config: EnvConfig, seed: int) -> np.ndarray:
    """The controller's returns with no forecast. What the past predicts is no forecast's gain."""
    fit = config.fit
    recordings = config.problem.recordings
    assert fit and recordings
    controller = fit.controller(None)
    env = LookaheadEnv(config.under("rolling"))
    states = controller.system.states
    levels = env.mdp.n_states // len(states)

    def act(obs: Mapping[str, Any]) -> int:
        past = recordings.inputs[: obs["step"], 0, day_of(env)]
        return action_number(controller, states[obs["state"] // levels], obs["step"], (), past)

    seeds = [seed] + [None] * (len(recordings.names) - 1)
    return np.array([play_episode(env, act, seed=each).total_reward for each in seeds])


def _shortest(rows: list[dict[str, Any]]) -> int | None:
    best = max(rows, key=lambda row: row["gain"])
    if not best["gain"] > max(2 * best["gain_stderr"], 1e-9 * abs(best["value"])):
        return None
    return next(row["lookahead"] for row in rows if row["gain"] >= ENOUGH_GAIN * best["gain"])
