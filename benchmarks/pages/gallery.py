"""Writes docs/environments/ and its pictures from the problems' docstrings and the planners.

python -m benchmarks.pages.gallery [--keep-values]
"""

import argparse
import math
from pathlib import Path
from typing import Any

import gymnasium as gym
from PIL import Image

from benchmarks.pages import environment_page as page
from benchmarks.pages.reference_values import markdown_table, planned_values, played_values
from lookahead_gym._discovery import catalog
from lookahead_gym.agents import Heuristic, OptimalABP

DOCS = Path(__file__).parents[2] / "docs"
VALUES = "\n\n## Reference values\n\n"
PICTURED: dict[str, dict[str, Any]] = {
    "Lookahead/Tetris-v0": {"lookahead": 8, "height": 8},
    "Lookahead/BoxPacking-v0": {"lookahead": 8},
    "Lookahead/Caching-v0": {"lookahead": 40},
    "Lookahead/LinearQuadratic-v0": {"lookahead": 8},
}
INTRODUCTION = f"""\
# Environments

{page.NOTICE}

Each id is `Lookahead/<name>-v0`. `lookahead-gym show <name>` plays an episode on the screen, or
writes a GIF with `--out play.gif`. `--agent` chooses who plays, and a learner needs `--train` too.
[Any other Gymnasium environment](../simulators.md) can be given lookahead as well."""
LARGE = """\
## Large problems

These show a preview of their [exogenous inputs](../exogenous.md)."""
TABULAR = """\
## Tabular problems

These show [the outcome of every action](../protocols.md) in the states that can be reached.
Planners give their optimal values, or close bounds on them."""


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


def gallery(env_ids: list[str]) -> str:
    """Pictures that link to their pages, two to a row."""
    cells = []
    for env_id in env_ids:
        short = page.short_name(env_id)
        link = page.file_name(env_id)
        cells.append(f"**[{short}]({link})**<br>[![{short}](../pictures/{short}.png)]({link})")
    cells += [""] * (len(cells) % 2)
    return markdown_table(["", ""], [cells[i : i + 2] for i in range(0, len(cells), 2)])


def index(env_ids: list[str]) -> str:
    own = [each for each in env_ids if page.short_name(each) in page.GUIDES]
    large = list(filter(page.is_exogenous, env_ids))
    tabular = [each for each in env_ids if each not in own + large]
    lines = []
    for each in own:
        summary = catalog.env_docstring(each).partition("\n")[0]
        lines.append(f"- [{page.short_name(each)}]({page.file_name(each)}): {summary}")
    parts = LARGE, gallery(large), TABULAR, gallery(tabular), "## Your own", "\n".join(lines)
    return "\n\n".join([INTRODUCTION, *parts])


def reference_values(env_id: str) -> str:
    """Draw an environment's picture, and compute its values."""
    short = page.short_name(env_id)
    path = DOCS / "pictures" / f"{short}.png"
    if page.is_exogenous(env_id):
        preview_picture(env_id, path)
        return played_values(short)
    picture(env_id, path)
    return planned_values(short)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep-values", action="store_true", help="and the pictures, to be quick")
    keeps_values = parser.parse_args().keep_values
    folder = DOCS / "environments"
    folder.mkdir(exist_ok=True)
    for env_id in catalog.env_ids():
        path = folder / page.file_name(env_id)
        text = page.description(env_id)
        if page.short_name(env_id) not in page.GUIDES:
            if keeps_values and path.exists():
                text += VALUES + path.read_text(encoding="utf-8").partition(VALUES)[2].rstrip()
            else:
                text += VALUES + reference_values(env_id)
        path.write_text(text + "\n", encoding="utf-8")
    (folder / "index.md").write_text(index(catalog.env_ids()) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
