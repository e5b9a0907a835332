"""What an infinite-horizon ladder's policies earn in one of a study's episodes.

An episode is cut at `episode_length`, so its expected return is not the policy's value. Shares and
scores are measured between these levels, and so compare like with like.
"""

import math
from typing import Any

import numpy as np

from lookahead_gym import planning
from lookahead_gym.bench.playing import plugins
from lookahead_gym.bench.playing.run_log import Recorder, RunLog
from lookahead_gym.bench.playing.table_recipe import TableRecipe
from lookahead_gym.bench.playing.vectorized import play_vectorized
from lookahead_gym.envs.config import EnvConfig
from lookahead_gym.planning.chains import PolicyChain
from lookahead_gym.toolkit.episodes import final_policy, play_episode
from lookahead_gym.toolkit.traits import habits_of

_STEPS = 200_000  # played for each level
_EPISODES = 32, 4096  # the fewest and the most
_FIRST_EPISODE = 2**50  # no run plays these


def add_episode_levels(rungs: dict[str, dict[str, Any]], config: EnvConfig) -> None:
    """Give the floor, adaptive batching and the ceiling an ``episode`` level and its error.

    The floor is exact. The others add their lead over it, on common random numbers.
    """
    mdp = config.problem.mdp
    objective = config.objective
    config = config.under("batched", forecast_error=0.0, observe_inputs=False)
    steps = int(min(config.layout.episode_length, objective.effective_horizon))
    weights = objective.reward_weight(np.arange(steps), steps) * np.ones(steps)
    floor = float(
        weights @ PolicyChain(mdp, planning.markov(mdp).blind_actions).expected_rewards(steps)
    )
    rungs["markov"] |= {"episode": floor, "episode_stderr": 0.0}

    config = config.under("batched", episode_length=steps)
    episodes = int(np.clip(_STEPS // steps, *_EPISODES))
    without_lookahead = _returns("markov", config, episodes)
    for rung, agent in (("adaptive_batching", "abp"), ("optimal_rolling", "optimal-rolling")):
        if rung in rungs:
            leads = _returns(agent, config, episodes) - without_lookahead
            stderr = float(leads.std(ddof=1)) / math.sqrt(episodes)
            rungs[rung] |= {"episode": floor + float(leads.mean()), "episode_stderr": stderr}

    if bound := rungs.get("rolling_upper"):
        # No policy attains a bound, so its lead is taken to be spread evenly over time.
        batching = rungs["adaptive_batching"]
        share = float(weights.sum()) / objective.value_scale
        bound["episode"] = batching["episode"] + share * (bound["value"] - batching["value"])
        bound["episode_stderr"] = math.hypot(batching["episode_stderr"], share * bound["stderr"])


def _returns(agent: str, config: EnvConfig, episodes: int) -> np.ndarray:
    player, config = plugins.reference_agent(agent, config)
    log = RunLog(config, 0, episodes, _FIRST_EPISODE)
    if habits_of(player).plays_copies_at_once:
        return play_vectorized(final_policy(player), config, log, metered=False)
    recorder = Recorder(TableRecipe(config), log, metered=False)
    returns = []
    for _ in range(episodes):
        play_episode(recorder, final_policy(player))
        returns.append(recorder.earned)
    return np.array(returns)
