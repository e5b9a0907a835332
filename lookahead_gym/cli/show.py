"""``show``: watching one episode."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lookahead_gym._base.storage import atomic_write
from lookahead_gym._discovery import catalog
from lookahead_gym.cli.terminal import FILE, check_suffix, env_args_option

if TYPE_CHECKING:
    import numpy as np
    from PIL.Image import Image as Picture

    from lookahead_gym.model.env_layout import Action, Observation

_LONGEST_SHOWN = 30  # steps of an infinite horizon, by default
_LEAST_PIXELS = 240  # along a frame's longer side


@click.command()
@click.argument("env")
@env_args_option
@click.option("--agent", help="A name or module:Class.  [default: abp, or else a search]")
@click.option("--train", default=0, type=click.IntRange(0), help="Episodes to learn from first.")
@click.option(
    "--seed", default=0, type=click.IntRange(0), show_default=True, help="The episode's seed."
)
@click.option("--out", type=FILE, help="Write this GIF in place of playing on screen.")
def show(
    env: str, env_args: dict[str, Any], agent: str | None, train: int, seed: int, out: Path | None
) -> None:
    """Play one episode of ENV, showing what the agent sees. ENV may be any Gymnasium id."""
    from lookahead_gym._base.progress import tracked
    from lookahead_gym.bench.playing import plugins, training
    from lookahead_gym.bench.playing.finding import find_recipe
    from lookahead_gym.bench.playing.run_log import RunLog
    from lookahead_gym.bench.studies.labels import split_call
    from lookahead_gym.toolkit.episodes import final_policy, finish_episode, play_episode
    from lookahead_gym.toolkit.traits import habits_of

    check_suffix("--out", out, ".gif")
    recipe = find_recipe(catalog.env_id(env, or_any=True), env_args).recipe
    name, arguments = split_call(agent or recipe.default_agent)
    agent_class = plugins.find_agent(name)
    protocol, arguments = plugins.split_protocol(agent_class, arguments)
    recipe = plugins.recipe_for(agent_class, recipe, protocol)
    most_steps = None if "episode_length" in env_args else _LONGEST_SHOWN
    shown = recipe.make_to_show(is_drawn=out is not None, most_steps=most_steps)
    practice = recipe.make()
    player = plugins.build_agent(agent_class, practice, arguments, seed)
    practice.reset(seed=seed)  # training starts at the episode after the one that is shown
    if train and habits_of(player).vectorized:
        training.train(player, recipe, RunLog(recipe, seed, train, first=1))
    else:
        for _ in tracked(range(train), "Training", train, shown=True):
            play_episode(practice, player.act, player.observe)

    frames: list[Any] = []

    def on_step(
        obs: "Observation", action: "Action", reward: float, next_obs: "Observation", _: bool
    ) -> None:
        if out:
            frames.append(shown.render())
        elif caption := recipe.caption(obs, action, reward, next_obs):
            click.echo(caption)

    with shown:
        obs, _ = shown.reset(seed=seed)
        if out:
            frames.append(shown.render())
        episode = finish_episode(shown, obs, final_policy(player), on_step)
    if out:
        _write_gif(out, frames, max(1000 // shown.metadata.get("render_fps", 10), 20))
    click.echo(f"Return {episode.total_reward:.6g}" + (f"; wrote {out}" if out else ""))


def _write_gif(path: Path, frames: "list[np.ndarray | None]", milliseconds: int) -> None:
    first, *rest = map(_image, frames)
    durations = [milliseconds] * len(rest) + [4 * milliseconds]
    with atomic_write(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)


def _image(frame: "np.ndarray | None") -> "Picture":
    """Some environments draw a few pixels, or with colours from 0 to 1."""
    from PIL import Image

    if frame is None:
        raise ValueError('--out needs an environment that draws with render_mode="rgb_array"')
    if frame.dtype.kind == "f":
        frame = 255 * frame
    zoom = max(_LEAST_PIXELS // max(frame.shape[:2]), 1)
    return Image.fromarray(frame.astype("uint8").repeat(zoom, axis=0).repeat(zoom, axis=1))
