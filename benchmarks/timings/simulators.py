"""A rolling step of `AddLookahead` at ℓ = 2, beside a tree that is built with `copy.deepcopy`.

python -m benchmarks.timings.simulators
"""

import copy
import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks import games
from lookahead_gym.wrappers import AddLookahead

LOOKAHEAD = 2
GAMES = {
    "Blackjack": games.registered("Blackjack-v1"),
    "FrozenLake": games.registered("FrozenLake-v1"),
    "Taxi": games.registered(max(name for name in gym.registry if name.startswith("Taxi-"))),
    "CartPole": games.registered("CartPole-v1"),
    "MiniGrid": games.dynamic_obstacles,
    "2048": games.twenty_forty_eight,
    "Breakout": games.breakout,
}


def deepcopy_tree(env: Any, depth: int) -> list[Any]:
    branches = []
    for action in range(env.action_space.n):
        child = copy.deepcopy(env)
        obs, reward, terminated, truncated, _ = child.step(action)
        goes_on = depth > 1 and not (terminated or truncated)
        branches.append((obs, reward, deepcopy_tree(child, depth - 1) if goes_on else None))
    return branches


def seconds_per_step(env: Any, before_a_step: Callable[[Any], Any], steps: int) -> float:
    """Under random actions, with the resets that they lead to."""
    actions = np.random.default_rng(0).integers(env.action_space.n, size=steps).tolist()
    env.reset(seed=0)
    start = time.process_time()
    for action in actions:
        before_a_step(env)
        if any(env.step(action)[2:4]):
            env.reset()
    return (time.process_time() - start) / steps


def share_in_inner_steps(env: Any, steps: int) -> float:
    """The share of the time that goes to the environment's own `step` and `reset`."""
    kind = type(env.unwrapped)
    spent = 0.0

    def timed(method: Any) -> Any:
        def call(*args: Any, **kwargs: Any) -> Any:
            nonlocal spent
            start = time.perf_counter()
            result = method(*args, **kwargs)
            spent += time.perf_counter() - start
            return result

        return call

    methods = kind.step, kind.reset
    kind.step, kind.reset = map(timed, methods)
    start = time.perf_counter()
    seconds_per_step(env, lambda _: None, steps)
    total = time.perf_counter() - start
    kind.step, kind.reset = methods
    return spent / total


def main() -> None:
    print("| environment | ours | deepcopy | ratio | in the inner step |\n" + "|---" * 5 + "|")
    ratios = []
    for name, make in GAMES.items():
        env = AddLookahead(make(), LOOKAHEAD, "rolling")
        ours = min(seconds_per_step(env, lambda _: None, 300) for _ in range(3))
        theirs = min(
            seconds_per_step(
                make(), lambda each: deepcopy_tree(each, LOOKAHEAD), 5 if name == "Taxi" else 100
            )
            for _ in range(2)
        )
        ratios.append(theirs / ours)
        inner = share_in_inner_steps(env, 300)
        print(
            f"| {name} | {ours * 1e3:.2f} ms | {theirs * 1e3:.1f} ms | {ratios[-1]:.1f} | "
            f"{inner:.0%} |"
        )
    print(f"\nThe geometric mean of the ratios is {statistics.geometric_mean(ratios):.1f}.")


if __name__ == "__main__":
    main()
