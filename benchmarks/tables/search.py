"""`BeamSearch` on video streaming and `SamplingMPC` on Pendulum, against the lookahead.

python -m benchmarks.tables.search FOLDER

FOLDER has the video's data. Both agents have their defaults, and no value function.
"""

import argparse
from concurrent.futures import Executor, ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from benchmarks.tables.hedging import estimate
from benchmarks.video import VideoStreaming, buffer_based, videos
from lookahead_gym.agents import BeamSearch, SamplingMPC
from lookahead_gym.toolkit.episodes import play_episode
from lookahead_gym.wrappers import AddLookahead

SCORED_CHUNKS = 47
VIDEO_LOOKAHEADS = 1, 2, 3, 5, 7, 10, 20, SCORED_CHUNKS
PENDULUM_LOOKAHEADS = 5, 10, 15
PENDULUM_SEEDS = range(50)
SAC_SEEDS = 1000, 1001, 1002
PUBLISHED = "buffer_based", "robust_mpc", "pensieve", "mpc_7_true_chunks", "offline"


def rule_score(video: VideoStreaming) -> float:
    return play_episode(video, buffer_based).total_reward / SCORED_CHUNKS  # type: ignore[arg-type]


def beam_score(video: VideoStreaming, lookahead: int) -> float:
    env = AddLookahead(video, lookahead, "rolling", window="lazy")
    return play_episode(env, BeamSearch(env, seed=0).act, seed=0).total_reward / SCORED_CHUNKS


def pendulum_return(seed: int, lookahead: int) -> float:
    env = AddLookahead(gym.make("Pendulum-v1"), lookahead, "rolling", window="lazy")
    return play_episode(env, SamplingMPC(env, seed=seed).act, seed=seed).total_reward


def sac_returns(seed: int) -> list[float]:
    """With the steps and the learning rate of RL Baselines3 Zoo, from the same first states."""
    from stable_baselines3 import SAC

    model = SAC("MlpPolicy", "Pendulum-v1", learning_rate=1e-3, seed=seed).learn(20_000)

    def act(obs: Any) -> np.ndarray:
        return model.predict(obs, deterministic=True)[0]

    env = gym.make("Pendulum-v1")
    return [play_episode(env, act, seed=each).total_reward for each in PENDULUM_SEEDS]


def print_video(folder: Path, pool: Executor) -> None:
    by_name = videos(folder)
    published = pd.read_csv(folder / "video_published_scores.csv", index_col="trace")
    published = published.loc[list(by_name)]
    error = np.abs(list(map(rule_score, by_name.values())) - published["buffer_based"]).max()
    print(f"The buffer-based rule is within {error:.1e} of its score on all {len(by_name)} traces.")
    if error > 1e-6:
        raise SystemExit("That is more than its rounding, so this is another simulator.")

    def print_row(name: str, scores: np.ndarray) -> None:
        share = scores.mean() / published["offline"].mean()
        lead = estimate(scores - published["mpc_7_true_chunks"].to_numpy())
        print(f"| {name} | {scores.mean():.4f} | {share:.1%} | {lead} |", flush=True)

    print("\n| | score | of offline | over MPC on 7 true chunks |\n|---|---|---|---|")
    for name in PUBLISHED:
        print_row(name, published[name].to_numpy())
    for lookahead in VIDEO_LOOKAHEADS:
        scores = pool.map(beam_score, by_name.values(), repeat(lookahead))
        print_row(f"`BeamSearch`, ℓ = {lookahead}", np.array(list(scores)))


def print_pendulum(pool: Executor) -> None:
    trained = np.array(list(pool.map(sac_returns, SAC_SEEDS))).mean(axis=0)
    print(f"| | return | over SAC |\n|---|---|---|\n| SAC | {estimate(trained)} | |")
    for lookahead in PENDULUM_LOOKAHEADS:
        returns = np.array(list(pool.map(pendulum_return, PENDULUM_SEEDS, repeat(lookahead))))
        cells = f"{estimate(returns)} | {estimate(returns - trained)}"
        print(f"| `SamplingMPC`, ℓ = {lookahead} | {cells} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:
        print_pendulum(pool)
        print()
        print_video(options.folder, pool)


if __name__ == "__main__":
    main()
