"""Searching a lazy window, beside the inner environment's steps alone.

python -m benchmarks.timings.search FOLDER

FOLDER has the video's data. A ratio is of the medians of rounds in which both take turns.
"""

import argparse
import copy
import functools
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.timings.timing import in_turns, seconds, timed
from benchmarks.video import videos
from lookahead_gym import toolkit
from lookahead_gym.agents import BeamSearch, SamplingMPC
from lookahead_gym.wrappers import AddLookahead

ROUNDS = 21
PLANS = 64
PLAN_LENGTH = 15
WIDTH = 32
Maker = Callable[[], gym.Env]


def lazy(make: Maker, lookahead: int) -> tuple[AddLookahead, Any]:
    env = AddLookahead(make(), lookahead, "rolling", window="lazy")
    return env, env.reset(seed=0)[0]


def bare_seconds(env: gym.Env, plans: list[Any]) -> float:
    """The time of the steps alone, of plans that each start from a reset."""
    total = 0.0
    for plan in plans:
        env.reset(seed=0)
        start = time.perf_counter()
        for action in plan:
            env.step(action)
        total += time.perf_counter() - start
    return total


def rollout_row(name: str) -> str:
    env, obs = lazy(functools.partial(gym.make, name), PLAN_LENGTH)
    env.action_space.seed(0)
    plans = np.array(
        [[env.action_space.sample() for _ in range(PLAN_LENGTH)] for _ in range(PLANS)]
    )
    lengths = toolkit.branches(env, obs).rollout(plans)[1].steps
    played = [list(plan[:length]) for plan, length in zip(plans, lengths, strict=True)]
    bare = gym.make(name).unwrapped

    def ours() -> float:
        obs = env.refresh()  # so that nothing is left from the last round
        return timed(lambda: toolkit.branches(env, obs).rollout(plans))

    own, alone = in_turns(ours, lambda: bare_seconds(bare, played), rounds=ROUNDS)
    return f"| {name} | {alone / lengths.sum() * 1e6:.1f} µs | {own / alone:.2f} |"


def deepcopy_beam(env: Any, lookahead: int) -> list[list[int]]:
    """The beam search that a user would write. It returns the path to every step that it takes."""
    stepped = []
    beam: list[tuple[float, list[int], Any, bytes]] = [(0.0, [], env, b"")]
    for depth in range(lookahead):
        children = []
        for total, path, parent, _ in beam:
            for action in range(env.action_space.n):
                child = copy.deepcopy(parent)
                obs, reward, terminated, truncated, _ = child.step(action)
                stepped.append([*path, action])
                if not (terminated or truncated):
                    children.append(
                        (total + 0.99**depth * reward, stepped[-1], child, obs.tobytes())
                    )
        children.sort(key=lambda each: -each[0])
        distinct = {each[3]: each for each in reversed(children)}
        children.sort(key=lambda each: distinct[each[3]] is not each)
        beam = children[:WIDTH]
    return stepped


def of_the_peer(make: Maker, lookahead: int) -> float:
    """Its seconds for each step. It runs apart, since our audit hook would slow `deepcopy` down."""
    env = make()
    env.reset(seed=0)
    start = time.perf_counter()
    stepped = deepcopy_beam(env, lookahead)
    return (time.perf_counter() - start) / len(stepped)


class _Counted(gym.Wrapper):
    steps = 0  # of all its branches

    def step(self, action: Any) -> Any:
        _Counted.steps += 1
        return self.env.step(action)


def beam_row(name: str, make: Maker, lookahead: int) -> str:
    counted, obs = lazy(lambda: _Counted(make()), lookahead)
    _Counted.steps = 0
    BeamSearch(counted, width=WIDTH, seed=0).act(obs)
    env, _ = lazy(make, lookahead)
    bare = make()
    bare.reset(seed=0)
    paths = [each for each in deepcopy_beam(bare, lookahead) if len(each) == lookahead]

    def ours() -> float:
        act = functools.partial(BeamSearch(env, width=WIDTH, seed=0).act, env.refresh())
        return timed(act) / _Counted.steps

    with ProcessPoolExecutor(1, get_context("spawn")) as apart:
        own, peer, alone = in_turns(
            ours,
            lambda: apart.submit(of_the_peer, make, lookahead).result(),
            lambda: bare_seconds(bare.unwrapped, paths) / (len(paths) * lookahead),
            rounds=ROUNDS,
        )
    ratios = f"{own / alone:.1f} | {peer / alone:.0f}"
    return f"| {name}, ℓ = {lookahead} | {alone * 1e6:.1f} µs | {ratios} |"


def growth_row(what: str, make: Maker, kind: Any, lookahead: int, size: dict[str, int]) -> str:
    def act(lookahead: int, size: dict[str, int]) -> Callable[[], object]:
        env, obs = lazy(make, lookahead)
        return functools.partial(kind(env, **size, seed=0).act, obs)

    if what == "ℓ":
        larger = act(10 * lookahead, size)
    else:
        larger = act(lookahead, {name: 10 * each for name, each in size.items()})
    small, large = seconds(act(lookahead, size), larger)
    return f"| `{kind.__name__}`, in {what} | {size.get(what, lookahead)} | {large / small:.1f} |"


def first_video(folder: Path) -> gym.Env:
    return next(iter(videos(folder).values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    print("| a rollout | one step alone | ours over that |\n|---|---|---|")
    for name in ("Pendulum-v1", "HalfCheetah-v5", "Hopper-v5"):
        print(rollout_row(name), flush=True)
    print("\n| a beam | one step alone | ours over that | with deepcopy |\n|---|---|---|---|")
    print(beam_row("video", functools.partial(first_video, folder), 7))
    print(beam_row("CartPole", functools.partial(gym.make, "CartPole-v1"), 20))
    print("\n| what grows | from | time grows by |\n|---|---|---|")
    car = functools.partial(gym.make, "MountainCar-v0", max_episode_steps=1000)
    pendulum = functools.partial(gym.make, "Pendulum-v1")
    for what in ("ℓ", "width"):
        print(growth_row(what, car, BeamSearch, 30, {"width": WIDTH}))
    for what in ("ℓ", "samples"):
        print(growth_row(what, pendulum, SamplingMPC, PLAN_LENGTH, {"samples": PLANS}))


if __name__ == "__main__":
    main()
