"""The four problems with exogenous inputs: their published figures, and search against lookahead.

python -m benchmarks.tables.exogenous

Every window is rolling, and an agent has its defaults unless its row says otherwise.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import scipy.linalg

from lookahead_gym.agents import Agent, BeamSearch, Heuristic, SamplingMPC
from lookahead_gym.bench.display.stats import half_width
from lookahead_gym.problems.exogenous import tetris
from lookahead_gym.problems.exogenous.linear_quadratic import LinearQuadratic
from lookahead_gym.toolkit.episodes import play_episode

GAMES = 1000
PUBLISHED_LINES = {"BCTS": (tetris.BCTS, 3800), "DT-10": (tetris.DT_10, 5000)}
CONTROL_STEPS = 2000


def interval(values: np.ndarray, digits: int) -> str:
    """A mean and its 95% interval."""
    return f"{values.mean():,.{digits}f} ± {half_width(values):,.{digits}f}"


def episode_return(
    name: str, agent: Callable[..., Agent], arguments: dict[str, Any], seed: int
) -> float:
    env = gym.make(f"Lookahead/{name}-v0", protocol="rolling", **arguments)
    return play_episode(env, agent(env, seed=seed).act, seed=seed).total_reward


def returns(
    pool: Executor, name: str, agent: Callable[..., Agent], episodes: int, **arguments: Any
) -> np.ndarray:
    play = partial(episode_return, name, agent, arguments)
    return np.array(list(pool.map(play, range(episodes), chunksize=5)))


def whole_games(policy: tetris.PlacementWeights) -> np.ndarray:
    """The lines of games on 10 × 10 with no time limit. They are played side by side, for speed."""
    game = tetris.Tetris(height=10)
    game.policy = policy
    rng = np.random.default_rng(0)
    boards = np.array([game.initial_state(rng)] * GAMES)
    lines = np.zeros(GAMES)
    playing = np.arange(GAMES)
    while len(playing):
        pieces = game.draw_inputs(rng, len(playing))
        actions = game.placement_scores(boards, pieces).argmax(axis=1)
        boards, cleared, is_over = game.step(boards, actions, pieces)
        lines[playing] += cleared
        boards = boards[~is_over]
        playing = playing[~is_over]
    return lines


def print_published(pool: Executor) -> None:
    print("| policy on 10 × 10 | lines | published | inside our interval |\n|---|---|---|---|")
    played = pool.map(whole_games, [policy for policy, _ in PUBLISHED_LINES.values()])
    for (name, (_, published)), lines in zip(PUBLISHED_LINES.items(), played, strict=True):
        is_inside = abs(lines.mean() - published) <= (half_width(lines) or 0)
        print(f"| {name} | {interval(lines, 0)} | {published:,} | {is_inside} |", flush=True)


def print_beams(pool: Executor) -> None:
    print("| problem | ℓ | `Heuristic` | `BeamSearch` | its lead |\n|---|---|---|---|---|")
    for name, arguments, lookaheads, episodes in (
        ("Tetris", {"height": 4}, (1, 2, 3, 4), 500),
        ("BoxPacking", {}, (1, 2, 3, 5), 200),
        ("Caching", {}, (1, 4, 8, 16), 100),
    ):
        by_lookahead = {}
        for lookahead in lookaheads:
            rule, beam = by_lookahead[lookahead] = [
                returns(pool, name, agent, episodes, lookahead=lookahead, **arguments)
                for agent in (Heuristic, BeamSearch)
            ]
            cells = " | ".join(interval(each, 1) for each in (rule, beam, beam - rule))
            print(f"| {name} | {lookahead} | {cells} |", flush=True)
        if name == "Caching":
            least = by_lookahead[1][0].mean()
            rule, beam = (each.mean() - least for each in by_lookahead[8])
            print(f"\nFrom ℓ = 1 to 8, the beam gets {beam / rule:.1%} of the heuristic's gain.")


def optimal_cost(lookahead: int) -> float:
    """The closed form of Yu and others (2020)."""
    system = LinearQuadratic()
    A, B = system.A, system.B
    P = scipy.linalg.solve_discrete_are(A, B, system.Q, system.R)
    H = B @ np.linalg.solve(system.R + B.T @ P @ B, B.T)
    powers = [np.linalg.matrix_power(A - H @ P @ A, i) for i in range(lookahead)]
    return float(np.trace((P - sum(P @ F @ H @ F.T @ P for F in powers)) @ system.W))


def print_control(pool: Executor) -> None:
    print("| ℓ | closed form | `Heuristic` | `SamplingMPC`'s excess, % | with 2,000 plans |")
    print("|---" * 5 + "|")
    for lookahead in range(9):
        play = partial(
            returns, pool, "LinearQuadratic", lookahead=lookahead, episode_length=CONTROL_STEPS
        )
        optimum = -play(Heuristic, 20) / CONTROL_STEPS
        cells = [f"{optimal_cost(lookahead):.4f}", interval(optimum, 3)]
        for agent in (SamplingMPC, partial(SamplingMPC, samples=200, iterations=10)):
            if lookahead:  # without it, a search has no step to try
                excess = -play(agent, 20) / CONTROL_STEPS - optimum
                cells.append(interval(100 * excess / optimum.mean(), 1))
        print(f"| {lookahead} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1)
    with ProcessPoolExecutor(parser.parse_args().workers) as pool:
        for print_table in (print_published, print_beams, print_control):
            print_table(pool)
            print()


if __name__ == "__main__":
    main()
