"""`worth` on a model: each case is solved exactly, or played on the same sampled episodes."""

import contextlib
import math

import numpy as np

from lookahead_gym import planning
from lookahead_gym._base import limits
from lookahead_gym.bench.forecasts.long_run import step_weights, values_above
from lookahead_gym.bench.playing import plugins
from lookahead_gym.bench.playing.run_log import RunLog
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.envs.config import EnvConfig
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.mdp import TabularMDP, changed
from lookahead_gym.model.problem import Problem
from lookahead_gym.planning import Estimate
from lookahead_gym.planning.chains import PolicyChain
from lookahead_gym.planning.exact.one_step_plan import one_step_plan
from lookahead_gym.planning.planners import SAMPLES
from lookahead_gym.planning.rolling.optimum import QUICK, RollingOptimum
from lookahead_gym.planning.sampled.rare_outcomes import RareOutcomes
from lookahead_gym.toolkit.episodes import Policy, final_policy


class ModelCases:
    """A model's cases. `widest` is the model with room for perfect foresight, if there is one."""

    blind_agent = "markov"
    issued_ahead = False
    unit = "step"

    def __init__(self, config: EnvConfig, widest: TabularMDP | None, seed: int, count: int) -> None:
        self._config = config
        self._mdp = config.problem.mdp
        self._seed = seed
        self.count = count
        self.blind = Estimate(planning.markov(self._mdp).value, 0.0, True)
        self.bound = Estimate(math.nan, math.nan, False)
        if widest is not None:
            with contextlib.suppress(limits.TooLargeError):
                samples = SAMPLES if config.objective.is_finite else 256
                self.bound = planning.clairvoyant(widest, samples=samples, seed=seed)
        self.per = self.unit if config.objective.is_average else "episode"
        self._luck: dict[str, np.ndarray] = {}

    def play(self, length: int, error: float) -> tuple[str, Estimate, float]:
        """The agent, its value, and the error of its gain."""
        agent, value = self._best_agent(min(length, self._mdp.horizon), error)
        return agent, value, value.stderr

    def _best_agent(self, length: int, error: float) -> tuple[str, Estimate]:
        if sight := self._config.layout.sight:
            batching = planning.adaptive_batching(self._mdp, length, seed=self._seed, **sight)
            if length > 1:  # with one step, the two agents are the same
                rolling = self._sampled("hedged-mpc", length, error)
                if rolling.value > batching.value:
                    return "hedged-mpc", rolling
            return "abp", batching
        if error:
            return "hedged-mpc", self._sampled("hedged-mpc", length, error)
        try:
            optimum = RollingOptimum(self._mdp, length, QUICK).value
        except limits.TooLargeError:
            return "rollout", self._sampled("rollout", length, error)
        return "optimal-rolling", Estimate(optimum, 0.0, True)

    def _sampled(self, agent: str, length: int, error: float) -> Estimate:
        objective = self._config.objective
        weights = step_weights(objective, self._config.layout.episode_length)
        step_weight = None if objective.is_finite else float(weights.max())
        rare = RareOutcomes(
            mdp=self._mdp, samples=self.count, depth=length, error=error, step_weight=step_weight
        )
        if self._config.layout.partial:
            # A rare outcome's value is known only for whole windows, so it stays in the model.
            mdp = self._mdp
            overlooked = rare.at_stake
        else:
            mdp = rare.model_without_rare_outcomes()
            overlooked = 0.0
        config = self._config.under(
            "rolling",
            problem=Problem(mdp),
            observe_inputs=False,
            lookahead=length,
            forecast_error=error,
        )
        if objective.is_finite:
            value = self._finite_horizon(agent, config)
        else:
            value = self._infinite_horizon(agent, config, weights)
        stderr = rare.stderr(math.hypot(value.stderr, overlooked), self.count)
        return Estimate(value.value, stderr, False)

    def _finite_horizon(self, agent: str, config: EnvConfig) -> Estimate:
        mdp = config.problem.mdp
        if mdp.fingerprint not in self._luck:
            without_lookahead = returns_of(
                "markov", _one_exact_step(config), self._seed, self.count
            )
            self._luck[mdp.fingerprint] = without_lookahead - planning.markov(mdp).value
        earned = returns_of(agent, config, self._seed, self.count)
        return _controlled(earned, self._luck[mdp.fingerprint])

    def _infinite_horizon(self, agent: str, config: EnvConfig, weights: np.ndarray) -> Estimate:
        mdp = config.problem.mdp
        markov = planning.markov(mdp)
        if config.layout.partial:
            base = planning.adaptive_batching(mdp, 1, **config.layout.sight)
        else:
            base = one_step_plan(mdp, config.errors[0])
        policy, config = _policy(agent, config)

        def without_lookahead(obs: Observation) -> np.ndarray:
            return markov.blind_actions[obs["step"], obs["state"]]

        def above_base(start: np.ndarray) -> Estimate:
            played = config.under("rolling", problem=Problem(changed(mdp, initial=start)))
            episodes = weights, self._seed, self.count
            luck = values_above(markov, without_lookahead, _one_exact_step(played), *episodes)
            return _controlled(values_above(base, policy, played, *episodes), luck)

        above = above_base(mdp.initial)
        if len(weights) < config.objective.effective_horizon:
            chain = PolicyChain(mdp, base.blind_actions)
            long_run = chain.long_run_if_slow(mdp.initial, len(weights) // 4)
            if long_run is not None:
                # That distribution is another policy's, so the difference it makes is uncertain.
                settled = above_base(long_run)
                stderr = math.hypot(settled.stderr, (settled.value - above.value) / 2)
                above = Estimate(settled.value, stderr, False)
        return Estimate(base.value + above.value, above.stderr, False)


def returns_of(agent: str, config: EnvConfig, seed: int, count: int) -> np.ndarray:
    """The agent's return in each of the seed's first episodes."""
    policy, config = _policy(agent, config)
    return play_vectorized(policy, config, RunLog(config, seed, count), metered=False)


def mean_of(values: np.ndarray) -> Estimate:
    stderr = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return Estimate(float(values.mean()), float(stderr), False)


def _policy(agent: str, config: EnvConfig) -> tuple[Policy, EnvConfig]:
    player, config = plugins.reference_agent(agent, config)
    return final_policy(player), config


def _one_exact_step(config: EnvConfig) -> EnvConfig:
    """The settings that are quickest to play, for a policy that does not look."""
    return config.under("rolling", lookahead=1, forecast_error=0.0)


def _controlled(earned: np.ndarray, luck: np.ndarray) -> Estimate:
    """The mean return, with `luck` as a control variate.

    `luck` is what the policy without lookahead earned above its mean, on the same sample paths.
    """
    apart = luck - luck.mean()
    varies = apart @ apart > 1e-18 * (earned @ earned + luck @ luck)
    return mean_of(earned - luck * (earned @ apart / (apart @ apart) if varies else 0.0))
