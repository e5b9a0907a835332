"""What the benchmarks of `FittedSearch` share: training for so many steps, and evaluating."""

import argparse
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym.agents import FittedSearch
from lookahead_gym.model.env_layout import is_request
from lookahead_gym.toolkit.episodes import Policy, play_episode

STEPS = 20_000
SEEDS = range(5)


def trained(env: gym.Env, seed: int, steps: int = STEPS) -> tuple[FittedSearch, float]:
    """An agent with its defaults after some real steps, and the processor's seconds."""
    start = time.process_time()
    agent = FittedSearch(env, seed=seed)
    obs, _ = env.reset(seed=seed)
    while steps:
        action = agent.act(obs)
        next_obs, reward, terminated, truncated, _ = env.step(action)
        agent.observe(obs, action, float(reward), next_obs, terminated)
        if not is_request(obs["remaining"], next_obs["remaining"]):
            steps -= 1
        obs = env.reset()[0] if terminated or truncated else next_obs
    return agent, time.process_time() - start


def episodes_of(seed: int, count: int) -> range:
    """The seeds of the episodes on which every agent with this seed is evaluated."""
    return range(10_000 * (seed + 1), 10_000 * (seed + 1) + count)


def mean_return(env: gym.Env, policy: Policy, episodes: range) -> float:
    return float(np.mean([play_episode(env, policy, seed=each).total_reward for each in episodes]))


def run_all(job: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], workers: int) -> None:
    """Run a `stored` function, so that later calls only read its results."""
    with ProcessPoolExecutor(workers) as pool:
        list(pool.map(job, *zip(*arguments, strict=True)))


def parser_for(description: str | None) -> argparse.ArgumentParser:
    formatter = argparse.RawTextHelpFormatter
    parser = argparse.ArgumentParser(description=description, formatter_class=formatter)
    parser.add_argument("--workers", type=int, default=1)
    return parser
