"""The README's animation: the same boxes, packed with one in view and with five."""

from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from lookahead_gym.agents import BeamSearch
from lookahead_gym.rendering import canvas, style

TITLES = {1: "Sees one box", 5: "Sees five boxes"}
SEEDS = 30


class Moment(NamedTuple):
    heights: np.ndarray
    boxes: np.ndarray
    filled: float
    is_over: bool


def pack(lookahead: int, seed: int) -> list[Moment]:
    env = gym.make("Lookahead/BoxPacking-v0", lookahead=lookahead, protocol="rolling")
    agent = BeamSearch(env, seed=0)
    obs, _ = env.reset(seed=seed)
    moments = [Moment(obs["observation"], obs["inputs"], filled=0.0, is_over=False)]
    while True:
        obs, reward, terminated, _, _ = env.step(agent.act(obs))
        if terminated:
            return [*moments, moments[-1]._replace(is_over=True)]
        filled = moments[-1].filled + float(reward)
        moments.append(Moment(obs["observation"], obs["inputs"], filled, is_over=False))


def frame(moments: list[Moment]) -> Image.Image:
    figure = Figure(figsize=(8.8, 4.1), dpi=100)
    for left, title, moment in zip((0.04, 0.54), TITLES.values(), moments, strict=True):
        figure.text(left, 0.93, title, size=12, weight="bold")
        status = "ends " if moment.is_over else ""
        figure.text(left + 0.42, 0.93, f"{status}{moment.filled:.0f}% full", size=12, ha="right")
        inside = figure.add_axes((left, 0.28, 0.42, 0.61), aspect="equal")
        canvas.draw_height_map(inside, moment.heights, 10)
        belt = figure.add_axes((left, 0.01, 0.42, 0.26), aspect="equal")
        for lead, box in enumerate(moment.boxes):
            canvas.draw_box(belt, 10 * lead, 0, box, style.BLUE if lead else style.ORANGE)
            canvas.label_lead(belt, 10 * lead, -0.5, lead)
        belt.set(xlim=(-5, 45), ylim=(-3.5, 10.5))
        inside.set_axis_off()
        belt.set_axis_off()
    return Image.fromarray(canvas.pixels(figure))


def packing_animation(path: Path) -> None:
    """Draw the seed on which both bins end nearest to their means."""
    episodes = [[pack(lookahead, seed) for lookahead in TITLES] for seed in range(SEEDS)]
    filled = np.array([[each[-1].filled for each in pair] for pair in episodes])
    typical = episodes[np.abs(filled - filled.mean(axis=0)).sum(axis=1).argmin()]
    first, *rest = (
        frame([each[min(i, len(each) - 1)] for each in typical])
        for i in range(max(map(len, typical)))
    )
    first.save(path, save_all=True, append_images=rest, duration=[450] * len(rest) + [3500], loop=0)
