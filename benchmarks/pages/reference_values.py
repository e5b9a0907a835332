"""The section of an environment's page that says what can be earned in it."""

from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.tables.exogenous import CONTROL_STEPS, episode_return, interval
from lookahead_gym.agents import BeamSearch, Heuristic, SamplingMPC
from lookahead_gym.bench.display.text_tables import ladder_table
from lookahead_gym.planning.ladder import ladder

# As in docs/results.md, so that a figure that is on both pages has the same digits.
EPISODES = {"Tetris": 200, "BoxPacking": 200, "Caching": 100, "LinearQuadratic": 20}


def markdown_table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def planned_values(short: str) -> str:
    env: Any = gym.make(f"Lookahead/{short}-v0")
    rungs, _ = ladder(env.mdp, env.lookahead, 0.0)
    table = ladder_table(rungs)
    unit = "average reward per step" if env.mdp.horizon == np.inf else "expected return"
    return (
        f"This is the {unit} of each [kind of policy](../ideas.md#five-kinds-of-policy) with the "
        f"default arguments, as `lookahead-gym plan {short}` prints it.\n\n"
        + markdown_table(table.header, table.rows)
    )


def played_values(short: str) -> str:
    episodes = EPISODES[short]
    is_control = short == "LinearQuadratic"
    arguments = {"episode_length": CONTROL_STEPS} if is_control else {}
    rows = []
    for agent in (Heuristic, SamplingMPC if is_control else BeamSearch):
        earned = np.array([episode_return(short, agent, arguments, s) for s in range(episodes)])
        cell = interval(earned / CONTROL_STEPS, 3) if is_control else interval(earned, 1)
        rows.append([f"`{agent.__name__}`", cell])
    unit = f"reward per step, in episodes of {CONTROL_STEPS:,} steps" if is_control else "return"
    return (
        f"This is the mean {unit}, with the default arguments and a "
        f"rolling window, over the seeds 0 to {episodes - 1}. "
        "[Results](../results.md#problems-with-exogenous-inputs) has other lookaheads.\n\n"
        + markdown_table(["agent", "mean ± 95% interval"], rows)
    )
