"""A rolling step of `AddLookahead` at ℓ = 2, beside a tree that is built with `copy.deepcopy`.

python -m benchmarks.timings.simulators
"""

import copy
import operator
import statistics
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from benchmarks import games
from lookahead_gym.simulators.settings import SaveAndRestore
from lookahead_gym.wrappers import AddLookahead

LOOKAHEAD = 2
ROUNDS = 10
SAVING = "(save, restore)"


class Game(NamedTuple):
    """`state` names the attributes that a step changes, as a user's `save` would."""

    make: Callable[[], gym.Env]
    state: tuple[str, ...] = ()


GAMES = {
    "Blackjack": Game(games.registered("Blackjack-v1"), ("player", "dealer")),
    "FrozenLake": Game(games.registered("FrozenLake-v1"), ("s",)),
    "Taxi": Game(games.registered(max(n for n in gym.registry if n.startswith("Taxi-"))), ("s",)),
    "CartPole": Game(games.registered("CartPole-v1"), ("state", "steps_beyond_terminated")),
    "MiniGrid": Game(games.dynamic_obstacles),  # whose state is a grid of objects
    "2048": Game(games.twenty_forty_eight, ("board", "total_score")),
    "Breakout": Game(
        games.breakout,
        (
            *("game.last_action", "game.env.pos", "game.env.brick_map", "game.env.strike"),
            *("game.env.ball_x", "game.env.ball_y", "game.env.ball_dir", "game.env.terminal"),
            *("game.env.last_x", "game.env.last_y"),
        ),
    ),
}


def saving(names: tuple[str, ...]) -> SaveAndRestore:
    getters = [operator.attrgetter(name) for name in names]
    paths = [name.split(".") for name in names]

    def save(env: Any) -> list[Any]:
        return [copy.copy(get(env)) for get in getters]

    def restore(env: Any, state: list[Any]) -> None:
        for (*owners, name), value in zip(paths, state, strict=True):
            owner = env
            for each in owners:
                owner = getattr(owner, each)
            setattr(owner, name, copy.copy(value))

    return save, restore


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


def of_the_peer(name: str) -> float:
    """It runs in a process of its own, since our audit hook would slow `deepcopy` down."""
    steps = 2 if name == "Taxi" else 50
    return seconds_per_step(GAMES[name].make(), lambda env: deepcopy_tree(env, LOOKAHEAD), steps)


def timings(name: str, apart: Executor) -> dict[str, float]:
    """The least of several rounds, in which all take turns, since a machine's speed drifts."""
    game = GAMES[name]
    ways: dict[str, Any] = {"copy": "copy", SAVING: saving(game.state), "replay": "replay"}
    if not game.state:
        del ways[SAVING]
    envs = {
        way: AddLookahead(game.make(), LOOKAHEAD, "rolling", branching=branching)
        for way, branching in ways.items()
    }
    rounds = defaultdict(list)
    for turn in range(ROUNDS):
        rounds["deepcopy"].append(apart.submit(of_the_peer, name).result())
        for way, env in envs.items():
            if way != "replay" or turn < 2:  # it is slow
                rounds[way].append(seconds_per_step(env, lambda _: None, 200))
    return {way: min(seconds) for way, seconds in rounds.items()}


def main() -> None:
    warnings.simplefilter("ignore")  # of Taxi's mask: the peer steps every action too
    ratios: dict[str, list[float]] = {"copy": [], SAVING: [], "replay": []}
    print(f"| environment | deepcopy | {' | '.join(ratios)} |\n" + "|---" * 5 + "|")
    with ProcessPoolExecutor(1, get_context("spawn"), warnings.simplefilter, ("ignore",)) as apart:
        for name in GAMES:
            seconds = timings(name, apart)
            cells = [name, f"{seconds['deepcopy'] * 1e3:.1f} ms"]
            for way, found in ratios.items():
                if way not in seconds:
                    cells.append("")
                    continue
                found.append(seconds["deepcopy"] / seconds[way])
                cells.append(f"{seconds[way] * 1e3:.2f} ms, {found[-1]:.3g}×")
            print(f"| {' | '.join(cells)} |")
    means = [f"{statistics.geometric_mean(each):.3g}×" for each in ratios.values()]
    print(f"| geometric mean | | {' | '.join(means)} |")


if __name__ == "__main__":
    main()
