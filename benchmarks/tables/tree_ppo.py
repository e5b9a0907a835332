"""`TreePPO` and its baselines on other projects' games, each trained for 20,000 steps at ℓ = 2.

python -m benchmarks.tables.tree_ppo RUNS.jsonl [--workers N] [--plot FILE]

Each finished run is added to the file, so the same command resumes. `TreePPO` has its defaults.
PPO and DQN are run at three learning rates, and each game reports their best.
"""

import argparse
import json
import math
import time
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env

from benchmarks import games
from lookahead_gym.agents import TreeSearch
from lookahead_gym.sb3 import TreePPO
from lookahead_gym.toolkit.episodes import play_episode
from lookahead_gym.wrappers import AddLookahead, for_sb3

STEPS = 20_000
COPIES = 4  # stepped together, which saves time in the networks
SEEDS = 0, 1, 2
GAMES = {
    "Breakout": games.breakout,
    "Asterix": games.asterix,
    "2048": games.twenty_forty_eight,
    "Dynamic-Obstacles": games.dynamic_obstacles,
}
STREAMS = dict.fromkeys(("Breakout", "Asterix"), ("game.random",))
NO_FORESIGHT = "TreePPO, forecast_error=1"
SAME_TIME = "PPO, same time"
RATES = 3e-4, 1e-3, 3e-3


class Trial(NamedTuple):
    game: str
    agent: str
    seed: int
    lookahead: int = 2
    rate: float | None = None  # a baseline's learning rate


def environment(trial: Trial) -> Any:
    env: Any = gym.wrappers.TimeLimit(GAMES[trial.game](), 1000)
    if trial.agent == SAME_TIME:
        return gym.wrappers.FlattenObservation(env)
    env = AddLookahead(
        env,
        trial.lookahead,
        "rolling",
        streams=STREAMS.get(trial.game, ("np_random",)),
        forecast_error=1.0 if trial.agent == NO_FORESIGHT else 0.0,
    )
    return env if trial.agent == "search" else for_sb3(env, windows="TreePPO" in trial.agent)


def new_model(trial: Trial) -> Any:
    envs = make_vec_env(lambda: environment(trial), COPIES, seed=trial.seed)
    if "TreePPO" in trial.agent:
        return TreePPO("MultiInputPolicy", envs, n_steps=256 // COPIES, seed=trial.seed)
    rate = trial.rate or RATES[0]
    if trial.agent == "DQN":
        settings: Any = {"train_freq": 1, "target_update_interval": 250, "buffer_size": STEPS}
        return DQN("MlpPolicy", envs, rate, exploration_fraction=0.25, seed=trial.seed, **settings)
    return PPO("MlpPolicy", envs, rate, 256 // COPIES, ent_coef=0.01, seed=trial.seed)


def mean_return(env: Any, act: Any, seed: int) -> float:
    """Over new episodes: at least 10, and as many as make 1,500 steps."""
    returns: list[float] = []
    steps: list[Any] = []
    while len(returns) < 10 or len(steps) < 1500:
        episode_seed = 10**6 * (seed + 1) + len(returns)
        returns.append(play_episode(env, act, lambda *_: steps.append(0), seed=episode_seed)[0])
    return float(np.mean(returns))


def play(trial: Trial, seconds: float | None) -> dict[str, Any]:
    """Train for `STEPS`, or else for some `seconds`."""
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    env = environment(trial)
    if trial.agent == "search":
        earned = mean_return(env, TreeSearch(env, seed=trial.seed).act, trial.seed)
        return {"trial": trial, "greedy": earned, "sampled": earned, "seconds": 0, "curve": []}
    model = new_model(trial)
    curve: list[tuple[int, float]] = []
    start = time.process_time()

    def on_step(found: dict[str, Any], _: Any) -> bool:
        curve.extend(
            (model.num_timesteps, each["episode"]["r"])
            for each in found["infos"]
            if "episode" in each
        )
        return seconds is None or time.process_time() - start < seconds

    model.learn(10**9 if seconds else STEPS, on_step)
    spent = time.process_time() - start
    row = {
        "trial": trial,
        "seconds": spent,
        "steps": model.num_timesteps,
        "curve": [] if seconds else curve,
    }
    row["greedy"] = mean_return(
        env, lambda obs: model.predict(obs, deterministic=True)[0], trial.seed
    )
    row["sampled"] = mean_return(env, lambda obs: model.predict(obs)[0], trial.seed)
    return row


def stages() -> list[list[Trial]]:
    """The trials, in two stages. The second needs the times that `TreePPO` took in the first."""
    first = []
    second = []
    for seed in SEEDS:
        first += [Trial("Breakout", "TreePPO", seed, length) for length in (0, 1, 3)]
        for game in GAMES:
            first += [Trial(game, agent, seed) for agent in ("TreePPO", "search", NO_FORESIGHT)]
            first += [Trial(game, name, seed, 2, rate) for name in ("PPO", "DQN") for rate in RATES]
            second.append(Trial(game, SAME_TIME, seed))
    return [first, second]


def read_runs(path: Path) -> dict[Trial, dict[str, Any]]:
    rows = map(json.loads, path.read_text().splitlines()) if path.exists() else ()
    return {Trial(*row["trial"]): row for row in rows}


def over_seeds(runs: dict[Trial, dict[str, Any]]) -> dict[Trial, list[dict[str, Any]]]:
    """Each agent's runs on each game, at the learning rate that earns the most there."""
    groups = defaultdict(list)
    for trial, row in runs.items():
        groups[trial._replace(seed=0)].append(row)
    best_last = sorted(groups, key=lambda trial: final_return(groups[trial])[0])
    return defaultdict(list, {trial._replace(rate=None): groups[trial] for trial in best_last})


def final_return(rows: list[dict[str, Any]]) -> tuple[float, float]:
    """The mean and standard error over seeds, of greedy or sampled play, whichever earns more."""
    returns = max(([row[name] for row in rows] for name in ("greedy", "sampled")), key=np.mean)
    stderr = np.std(returns, ddof=1) / math.sqrt(len(returns)) if len(returns) > 1 else math.nan
    return float(np.mean(returns)), float(stderr)


def print_table(runs: dict[Trial, dict[str, Any]]) -> None:
    groups = over_seeds(runs)
    print(
        "| game | agent | ℓ | rate | seeds | return ± standard error | seconds |\n"
        + "|---" * 7
        + "|"
    )
    for trial in sorted(groups, key=str):
        rows = groups[trial]
        mean, stderr = final_return(rows)
        rate = Trial(*rows[0]["trial"]).rate
        seconds = np.mean([row["seconds"] for row in rows])
        print(
            f"| {trial.game} | {trial.agent} | {trial.lookahead} | {rate or ''} | "
            f"{len(rows)} | {mean:.4g} ± {stderr:.2g} | {seconds:.0f} |"
        )


def plot(runs: dict[Trial, dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    from lookahead_gym.bench.display.drawing import look, style, write_figure

    groups = over_seeds(runs)
    edges = np.linspace(0, STEPS, 6)
    with style():
        figure = Figure(figsize=(8.4, 4.6))
        *panels, by_length, key = figure.subplots(2, 3).ravel()
        for axes, game in zip(panels, GAMES, strict=True):
            for i, agent in enumerate(("TreePPO", NO_FORESIGHT, "PPO", "DQN")):
                curves = [_binned(row["curve"], edges) for row in groups[Trial(game, agent, 0)]]
                if curves:
                    axes.plot(edges[1:], np.mean(curves, axis=0), label=agent, **look(i))
                    band = np.min(curves, axis=0), np.max(curves, axis=0)
                    axes.fill_between(edges[1:], *band, color=look(i)["color"], alpha=0.14, lw=0)
            search = final_return(groups[Trial(game, "search", 0)])[0]
            axes.axhline(search, color="0.4", ls="--", lw=0.8, label="search, no values")
            axes.set(title=game, xlabel="training steps", ylabel="return while learning")
            axes.set_xticks([0, STEPS // 2, STEPS])
        points = [final_return(groups[Trial("Breakout", "TreePPO", 0, each)]) for each in range(4)]
        by_length.errorbar(range(4), *np.transpose(points), capsize=2, **look(0))
        by_length.set(
            title="TreePPO on Breakout",
            xlabel="lookahead ℓ",
            ylabel="final return",
            xticks=range(4),
        )
        key.axis("off")
        key.legend(
            *panels[0].get_legend_handles_labels(),
            loc="center",
            title="bands: range over seeds\nbars: standard error",
        )
        write_figure(figure, path)


def _binned(curve: list[list[float]], edges: np.ndarray) -> np.ndarray:
    steps, returns = np.transpose(curve)
    counts = np.histogram(steps, edges)[0]
    return np.histogram(steps, edges, weights=returns)[0] / np.where(counts, counts, np.nan)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("runs", type=Path)
    parser.add_argument("--workers", type=int, default=1, help="0 only reports the finished runs")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    for stage in stages() if options.workers else ():
        done = read_runs(options.runs)
        trials = [each for each in stage if each not in done]
        seconds = [
            done[each._replace(agent="TreePPO")]["seconds"] if each.agent == SAME_TIME else None
            for each in trials
        ]
        with ProcessPoolExecutor(options.workers) as pool:
            for row in pool.map(play, trials, seconds):
                with options.runs.open("a") as file:
                    print(json.dumps(row), file=file)
    print_table(read_runs(options.runs))
    if options.plot:
        plot(read_runs(options.runs), options.plot)


if __name__ == "__main__":
    main()
