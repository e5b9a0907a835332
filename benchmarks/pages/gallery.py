"""Writes docs/environments.md and its pictures from the problems' docstrings and the planners."""

import inspect
import math
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator
from PIL import Image

from benchmarks.pages.animation import animation
from envs_registry import EXOGENOUS_ENTRY_POINT
from lookahead_gym._discovery import catalog
from lookahead_gym.agents import Heuristic, OptimalABP
from lookahead_gym.bench.display.text_tables import with_error
from lookahead_gym.planning.ladder import RUNGS, ladder

DOCS = Path(__file__).parents[2] / "docs"
COLUMNS = [key for key in RUNGS if not key.startswith("rolling_")]
PICTURED: dict[str, dict[str, Any]] = {
    "Lookahead/Tetris-v0": {"lookahead": 8, "height": 8},
    "Lookahead/BoxPacking-v0": {"lookahead": 8},
    "Lookahead/Caching-v0": {"lookahead": 40},
    "Lookahead/LinearQuadratic-v0": {"lookahead": 8},
}
INTRODUCTION = """\
# Environments

<!-- Written by benchmarks/pages/gallery.py. Edit that, or the problems' docstrings. -->

Each id is `Lookahead/<name>-v0`. It takes the [shared arguments](protocols.md#arguments) and its
own. The table gives the expected return of each kind of policy at the default settings, as
`lookahead-gym plan <name>` prints it. A ± is the standard error of a sampled value, and the other
values are exact. With an infinite horizon, a value is the average reward per step. Where the
rolling optimum is out of reach, the table gives bounds on it.

[Tetris](#tetris), [BoxPacking](#boxpacking), [Caching](#caching) and
[LinearQuadratic](#linearquadratic) are too large for a table. They have
[exogenous inputs](exogenous.md), and that page has their shared arguments.
"""


def picture(name: str, path: Path) -> None:
    """The optimal policy just after the request, in its first half, that shows the most."""
    env: Any = gym.make(name, render_mode="rgb_array")
    agent, (obs, _) = OptimalABP(env), env.reset(seed=2)
    steps, most, frame = 0, 0, None
    width = 1 if env.mdp.horizon == math.inf else None  # a stock chart shows steps, not states
    while steps <= min(env.mdp.horizon / 2, 10):
        is_between = obs["remaining"] == 0
        # Only a look from its very start shows both the tree and the line.
        obs = env.step((0, 4) if "TreeAndLine" in name and not most else agent.act(obs))[0]
        steps += not (is_between and obs["remaining"])
        if (shown := (obs["states"][:, :width] >= 0).sum()) >= most:
            most, frame = shown, env.render()
    save(frame, path)


def preview_picture(name: str, path: Path) -> None:
    """The problem's own policy, some way into an episode."""
    env = gym.make(name, render_mode="rgb_array", protocol="rolling", **PICTURED.get(name, {}))
    agent = Heuristic(env)
    obs, _ = env.reset(seed=2)
    for _ in range(18):
        obs = env.step(agent.act(obs))[0]
    save(env.render(), path)


def save(frame: Any, path: Path) -> None:
    Image.fromarray(frame).quantize(128).save(path, optimize=True)


def values_row(name: str, short: str) -> str:
    env: Any = gym.make(name)
    rungs, _ = ladder(env.mdp, env.lookahead, 0.0)
    sizes = env.mdp.n_states, env.mdp.n_actions, env.mdp.horizon, env.lookahead
    shown = {key: with_error(rung["value"], rung["stderr"]) for key, rung in rungs.items()}
    if "rolling_upper" in shown:
        shown["optimal_rolling"] = f"{shown['rolling_lower']} to {shown['rolling_upper']}"
    values = [shown.get(key, "") for key in COLUMNS]
    return f"| [{short}](#{short.lower()}) | {' | '.join([*map(str, sizes), *values])} |"


def signature(name: str) -> str:
    parameters = inspect.signature(load_env_creator(gym.spec(name).kwargs["problem"])).parameters
    defaults = {key: p.default for key, p in parameters.items() if key != "lookahead"}
    if gym.spec(name).entry_point == EXOGENOUS_ENTRY_POINT:  # the others' is in the table
        defaults = {"lookahead": gym.spec(name).kwargs["lookahead"]} | defaults
    return ", ".join(f"`{key}={default!r}`" for key, default in defaults.items())


def main() -> None:
    (DOCS / "pictures").mkdir(parents=True, exist_ok=True)
    animation(DOCS / "pictures" / "routing.gif")
    table = [
        f"| name | S | A | H | ℓ | {' | '.join(RUNGS[key] for key in COLUMNS)} |",
        "|---" * 10 + "|",
    ]
    sections = []
    for name in catalog.env_ids():
        short = name.removeprefix("Lookahead/").removesuffix("-v0")
        sections += [f"## {short}", catalog.env_docstring(name), f"Defaults: {signature(name)}."]
        if name in catalog.table_ids() and short not in ("Custom", "System"):
            table.append(values_row(name, short))
            picture(name, DOCS / "pictures" / f"{short}.png")
        elif gym.spec(name).entry_point == EXOGENOUS_ENTRY_POINT:
            preview_picture(name, DOCS / "pictures" / f"{short}.png")
        else:
            continue
        sections.append(f"![What the agent sees in {short}](pictures/{short}.png)")
    page = "\n\n".join([INTRODUCTION.rstrip(), "\n".join(table), *sections])
    (DOCS / "environments.md").write_text(page + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
