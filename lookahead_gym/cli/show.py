"""``show``: watching one episode."""

from pathlib import Path
from typing import Any

import click

from lookahead_gym._base.storage import atomic_write
from lookahead_gym._discovery import catalog
from lookahead_gym.cli.terminal import FILE, check_suffix, env_args_option

_LONGEST_SHOWN = 30  # steps of an infinite horizon, by default
_LEAST_PIXELS = 240  # along a frame's longer side


@click.command()
@click.argument("env")
@env_args_option
@click.option("--agent", help="A name or module:Class.  [default: abp, or else tree-search]")
@click.option("--train", default=0, type=click.IntRange(0), help="Episodes to learn from first.")
@click.option("--seed", default=0, type=click.IntRange(0), show_default=True)
@click.option("--out", type=FILE, help="Write this GIF in place of playing on screen.")
def show(
    env: str, env_args: dict[str, Any], agent: str | None, train: int, seed: int, out: Path | None
) -> None:
    """Play one episode of ENV, showing what the agent sees. ENV may be any Gymnasium id."""
    from lookahead_gym._base.progress import tracked
    from lookahead_gym.bench.playing import plugins
    from lookahead_gym.bench.playing.simulator_recipe import simulator_recipe
    from lookahead_gym.bench.studies import entries
    from lookahead_gym.toolkit.episodes import final_policy, finish_episode, play_episode

    check_suffix("--out", out, ".gif")
    recipe = simulator_recipe(catalog.env_id(env, or_any=True), env_args)
    name, arguments = entries.split_call(agent or ("tree-search" if recipe else "abp"))
    kind = plugins.find_agent(name)
    if recipe:
        practice, shown = _simulators(recipe, kind, is_drawn=out is not None)
    else:
        practice, shown = _tabular(env, env_args, kind, is_drawn=out is not None)
    player = plugins.build_agent(kind, practice, arguments, seed)
    practice.reset(seed=seed)  # training starts at the episode after the one that is shown
    for _ in tracked(range(train), "Training", train, shown=True):
        play_episode(practice, player.act, player.observe)

    frames = []

    def on_step(obs: Any, action: Any, reward: float, next_obs: Any, _: bool) -> None:
        if out or not recipe:
            frames.append(shown.render())
        else:
            click.echo(_tree_step(obs, action, reward, next_obs))

    with shown:
        obs, _ = shown.reset(seed=seed)
        frames += [shown.render()] if out or not recipe else []
        episode = finish_episode(shown, obs, final_policy(player), on_step)
    if out:
        _write_gif(out, frames, max(1000 // shown.metadata.get("render_fps", 10), 20))
    click.echo(f"Return {episode.total_reward:.6g}" + (f"; wrote {out}" if out else ""))


def _tabular(env: str, arguments: dict[str, Any], agent: type, is_drawn: bool) -> tuple[Any, Any]:
    """An environment to train on, and one to show."""
    from lookahead_gym.bench.playing import plugins
    from lookahead_gym.envs.factory import registered_config
    from lookahead_gym.envs.single import LookaheadEnv

    config = shown = plugins.config_for(agent, registered_config(env, arguments))
    if not config.objective.is_finite and "episode_length" not in arguments:
        length = min(config.layout.episode_length, _LONGEST_SHOWN)
        shown = config.under(config.layout.protocol, episode_length=length)
    return LookaheadEnv(config), LookaheadEnv(shown, "rgb_array" if is_drawn else "human")


def _simulators(recipe: Any, agent: type, is_drawn: bool) -> tuple[Any, Any]:
    from lookahead_gym.bench.playing import plugins

    recipe = recipe.under(plugins.protocol_for(agent, recipe.make().protocol))
    practice = recipe.make()
    if not is_drawn or practice.render_mode == "rgb_array":
        return practice, recipe.make()
    try:
        return practice, recipe.make(render_mode="rgb_array")
    except TypeError as error:
        raise ValueError(
            f'--out needs an environment that takes render_mode="rgb_array": {error}'
        ) from None


def _tree_step(obs: Any, action: Any, reward: float, next_obs: Any) -> str:
    import numpy as np

    from lookahead_gym.model.layout import is_request
    from lookahead_gym.toolkit import tree_values

    if is_request(obs["remaining"], next_obs["remaining"]):
        return f"request {next_obs['remaining']}, reward {reward:g}"
    line = f"action {np.ravel(action)[0]}, reward {reward:g}"
    if not obs["remaining"]:
        return f"{line}; nothing was visible"
    return f"{line}; each action's best path paid {', '.join(f'{x:g}' for x in tree_values(obs))}"


def _write_gif(path: Path, frames: list[Any], milliseconds: int) -> None:
    first, *rest = map(_image, frames)
    durations = [milliseconds] * len(rest) + [4 * milliseconds]
    with atomic_write(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)


def _image(frame: Any) -> Any:
    """Some environments draw a few pixels, or with colours from 0 to 1."""
    from PIL import Image

    if frame is None:
        raise ValueError('--out needs an environment that draws with render_mode="rgb_array"')
    if frame.dtype.kind == "f":
        frame = 255 * frame
    zoom = max(_LEAST_PIXELS // max(frame.shape[:2]), 1)
    return Image.fromarray(frame.astype("uint8").repeat(zoom, axis=0).repeat(zoom, axis=1))
