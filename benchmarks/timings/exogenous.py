"""The speed of an `ExogenousMDP`, in processor time, beside Jumanji and beside a plain `gym.Env`.

python -m venv .venv-jumanji && .venv-jumanji/bin/pip install jumanji dm-tree
python -m benchmarks.timings.exogenous --jumanji-python .venv-jumanji/bin/python
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.peers.plain_tetris import PlainTetris
from benchmarks.timings.timing import in_turns
from lookahead_gym.agents import Agent, BeamSearch, TreeSearch
from lookahead_gym.problems.exogenous.tetris import Tetris
from lookahead_gym.wrappers import AddLookahead

PROBLEMS = "Tetris", "BoxPacking", "Caching", "LinearQuadratic"
COPIES = 1024
FIRST_RESULT = """
import sys
import gymnasium as gym
from lookahead_gym.agents import BeamSearch, SamplingMPC

env = gym.make(f"Lookahead/{sys.argv[1]}-v0", protocol="rolling")
agent = (SamplingMPC if sys.argv[1] == "LinearQuadratic" else BeamSearch)(env, seed=0)
obs, _ = env.reset(seed=0)
for _ in range(10):
    obs, *_ = env.step(agent.act(obs))
"""
Timer = Callable[[], float]  # it gives the processor seconds of one unit of work


def rolling(name: str, **arguments: Any) -> Any:
    return gym.make(f"Lookahead/{name}-v0", protocol="rolling", **arguments)


def play_timer(env: gym.Env, act: Callable[[Any], Any], steps: int) -> Timer:
    """Of an action and its step, with a share of the resets."""

    def play() -> float:
        start = time.process_time()
        obs, _ = env.reset(seed=0)
        for _ in range(steps):
            obs, _, terminated, truncated, _ = env.step(act(obs))
            if terminated or truncated:
                obs, _ = env.reset()
        return (time.process_time() - start) / steps

    return play


def random_timer(env: gym.Env, steps: int = 10_000) -> Timer:
    env.action_space.seed(0)
    actions = [env.action_space.sample().tolist() for _ in range(steps)]
    return lambda: play_timer(env, partial(next, iter(actions)), steps)()


def copies_timer() -> Timer:
    envs = gym.make_vec("Lookahead/Tetris-v0", COPIES, height=10, protocol="rolling")
    actions = np.random.default_rng(0).integers(40, size=(200, COPIES))

    def play() -> float:
        envs.reset(seed=0)
        restarts = 0
        start = time.process_time()
        for action in actions:
            restarts += int(np.count_nonzero(envs.step(action)[2]))
        # A call that only restarts a copy is no step.
        return (time.process_time() - start) / (actions.size - restarts)

    return play


def print_steps(jumanji_python: str) -> None:
    script = Path(__file__).parents[1] / "peers/jumanji_tetris.py"
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    print("| a step on 10 × 10 | ours | Jumanji | speed-up |\n|---|---|---|---|")
    with subprocess.Popen([jumanji_python, script], **pipes) as peer:

        def jumanji(copies: int) -> float:
            assert peer.stdin and peer.stdout
            print(copies, file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        for copies, timer in (
            (1, random_timer(rolling("Tetris", height=10))),
            (COPIES, copies_timer()),
        ):
            ours, theirs = in_turns(timer, partial(jumanji, copies))
            cells = f"{ours * 1e6:.3g} µs | {theirs * 1e6:.3g} µs | {theirs / ours:.1f}"
            print(f"| among {copies:,} | {cells} |", flush=True)


def check_same_game(game: Tetris, plain: PlainTetris) -> None:
    plain.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(2000):
        boards = plain.board[None].copy()
        pieces = np.array([plain.piece])
        action = (
            game.heuristic_action(boards[0], pieces) if rng.random() < 0.8 else rng.integers(40)
        )
        (after,), (lines,), (is_over,) = game.step(boards, np.array([action]), pieces)
        obs, reward, terminated, _, _ = plain.step(action)
        if (obs["board"] != after).any() or (reward, terminated) != (lines, is_over):
            raise SystemExit("The plain environment plays another game.")
        if terminated:
            plain.reset()


def own_share(agent: Agent, env: Any) -> float:
    """Of the time of the agent's actions, what goes to the problem's own methods."""
    observations = [env.reset(seed=0)[0]]
    while len(observations) < 1000:
        obs, _, terminated, _, _ = env.step(agent.act(observations[-1]))
        observations.append(env.reset()[0] if terminated else obs)
    inside = [0.0]

    def counted(method: Callable[..., Any], *arguments: np.ndarray) -> Any:
        start = time.perf_counter()  # the processor's clock takes too long to read
        result = method(*arguments)
        inside[0] += time.perf_counter() - start
        return result

    def whole() -> float:
        start = time.perf_counter()
        for obs in observations:
            agent.act(obs)
        return time.perf_counter() - start

    def in_methods() -> float:
        names = "step", "action_masks", "heuristic_values"
        vars(env.mdp).update({name: partial(counted, getattr(env.mdp, name)) for name in names})
        inside[0] = 0.0
        whole()
        for name in names:
            delattr(env.mdp, name)
        return inside[0]

    own, total = in_turns(in_methods, whole, rounds=15)
    return own / total


def print_searches() -> None:
    """Both use the game's masks and heuristic values, and a time includes the real step."""
    print("| board | `BeamSearch` | `TreeSearch` | speed-up | in the problem's methods |")
    print("|---" * 5 + "|")
    for height in (5, 10):
        env = rolling("Tetris", height=height, lookahead=2)
        check_same_game(env.mdp, PlainTetris(height=height))
        beam = BeamSearch(env, seed=0)

        def value(obs: Any, game: Tetris = env.mdp) -> np.ndarray:
            return game.heuristic_values(obs["board"])

        plain = AddLookahead(PlainTetris(height=height), 2, "rolling", masks=True)
        tree = TreeSearch(plain, value, seed=0)
        ours, theirs = in_turns(play_timer(env, beam.act, 1000), play_timer(plain, tree.act, 40))
        cells = f"{ours * 1e6:.3g} µs | {theirs * 1e3:.3g} ms | {theirs / ours:.0f}"
        print(f"| 10 × {height} | {cells} | {own_share(beam, env):.1%} |", flush=True)


def print_growth() -> None:
    print("| problem | a step at episode_length=1,000 | at 100,000 | ratio |\n|---|---|---|---|")
    for name in PROBLEMS:
        envs = [rolling(name, episode_length=length) for length in (1000, 100_000)]
        short, long = in_turns(*(random_timer(env, 100_000) for env in envs), rounds=3)
        print(f"| {name} | {short * 1e6:.3g} µs | {long * 1e6:.3g} µs | {long / short:.2f} |")


def print_first_results() -> None:
    print("| problem | imports and ten searched steps, with an empty kernel cache |\n|---|---|")
    for name in PROBLEMS:
        with tempfile.TemporaryDirectory() as cache:
            variables = os.environ | {"NUMBA_CACHE_DIR": cache}
            before = os.times()
            command = [sys.executable, "-c", FIRST_RESULT, name]
            subprocess.run(command, env=variables, capture_output=True, check=True)
            after = os.times()
        spent = after.children_user - before.children_user
        spent += after.children_system - before.children_system
        print(f"| {name} | {spent:.1f} s |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--jumanji-python", help="an interpreter that has Jumanji")
    if python := parser.parse_args().jumanji_python:
        print_steps(python)
    for print_table in (print_searches, print_growth, print_first_results):
        print()
        print_table()


if __name__ == "__main__":
    main()
