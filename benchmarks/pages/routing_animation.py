"""One sample path of Routing, driven without lookahead and with it."""

import copy
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from lookahead_gym import planning, toolkit
from lookahead_gym.agents import MPC, OptimalMarkov
from lookahead_gym.envs.config import config_of
from lookahead_gym.rendering.episode_view import EpisodeView, Transition
from lookahead_gym.rendering.roads import road_legend
from lookahead_gym.rendering.scenes import draw_map

TITLES = "No lookahead", "Sees three steps ahead"


def drive(kind: Any, seed: int) -> list[EpisodeView]:
    """The story after each step, up to the arrival."""
    env: Any = gym.make("Lookahead/Routing-v0", protocol=kind.protocol)
    agent, values = kind(env), planning.adaptive_batching(env.mdp, env.lookahead).values
    story, stories = EpisodeView(config_of(env).problem, config_of(env).layout), []
    story.see(obs := env.reset(seed=seed)[0])
    while True:
        path = toolkit.best_path(obs, values)
        steps = zip(story.ahead, path.states.tolist(), path.actions.tolist(), strict=False)
        story.route = [next(m for m in row if (m.state, m.action) == (s, a)) for row, s, a in steps]
        stories.append(copy.copy(story))
        story.path = list(story.path)
        if story.state == env.mdp.n_states - 1 or story.step == env.mdp.horizon:
            return stories
        action = agent.act(obs)
        obs, reward, *_ = env.step(action)
        story.add(int(np.ravel(action)[0]), reward, obs)


def minutes(story: EpisodeView) -> float:
    mdp = story.problem.mdp
    prize = 5 * 9 * (story.state == mdp.n_states - 1)  # for arriving, on a grid of 4 by 5
    return prize - story.total


def frame(stories: list[EpisodeView]) -> Image.Image:
    figure = Figure(figsize=(8.8, 4.1), dpi=100)
    canvas = FigureCanvasAgg(figure)
    for left, title, story in zip((0.02, 0.51), TITLES, stories, strict=True):
        axes: Any = figure.add_axes((left, 0.1, 0.47, 0.8))
        draw_map(axes, story, story.problem.scene)  # type: ignore[arg-type]
        arrived = "arrived in " * (story.state == story.problem.mdp.n_states - 1)
        axes.set_title(title, loc="left", weight="bold")
        axes.set_title(f"{arrived}{minutes(story):g} min", loc="right")
    figure.legend(handles=road_legend(True), loc="lower center", ncols=6, frameon=False)
    canvas.draw()
    return Image.fromarray(np.array(canvas.buffer_rgba())[..., :3])


def routing_animation(path: Path) -> None:
    """Draw the first sample path on which driving without lookahead meets a jam and a closure.

    That driver must also lose about as much as it does on average.
    """

    def is_telling(without: list[EpisodeView], with_lookahead: list[EpisodeView]) -> bool:
        transitions: list[Transition] = without[-1].path
        met = any(each.target == each.state for each in transitions) and any(
            each.reward < -3 for each in transitions
        )
        return met and 6 <= minutes(without[-1]) - minutes(with_lookahead[-1]) <= 10

    trips = next(
        filter(
            lambda pair: is_telling(*pair),
            ([drive(kind, seed) for kind in (OptimalMarkov, MPC)] for seed in range(99)),
        )
    )
    first, *rest = (
        frame([trip[min(i, len(trip) - 1)] for trip in trips]) for i in range(max(map(len, trips)))
    )
    first.save(
        path, save_all=True, append_images=rest, duration=[1100] * len(rest) + [3500], loop=0
    )
