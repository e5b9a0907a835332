"""``list`` and ``plan``: looking at one problem."""

import json
from pathlib import Path
from typing import Any

import click

from lookahead_gym._base.storage import atomic_write
from lookahead_gym._discovery import catalog
from lookahead_gym.cli.terminal import (
    FILE,
    check_suffix,
    env_args_option,
    json_option,
    print_table,
    say,
)

_COUPLINGS = {
    "independent": "each state and action has its own draw",
    "state": "a state's actions share one draw",
    "step": "one draw per step for everything",
    "groups": "as the problem's groups say",
}
_FITTED = (
    "These are the fitted model's values, and real episodes can differ by far. For a back-test on "
    "the held-out history, run `lookahead-gym worth`, or `bench` with --env-arg replay=True."
)
_HOW_TO_CHOOSE = (
    "Pass coupling=step if one outside event, such as a demand, decides all outcomes (list each "
    "action's in the same order), state if each state has its own, independent if each action has."
)


@click.command("list")
def list_names() -> None:
    """List the environments and the agents."""
    click.echo("Environments")
    for name in catalog.env_ids():
        summary = catalog.env_docstring(name).partition("\n")[0]
        click.echo(f"  {name:28}{summary.replace('`', '').replace('×', 'x')}")
    click.echo("\nAgents (name your own as module:Class)")
    for name, point in catalog.agent_entry_points().items():
        summary = catalog.docstring_of(point.value).partition("\n")[0].replace("`", "")
        say(f"  {name:28}{summary or point.value}")


@click.command()
@click.argument("env")
@env_args_option
@click.option(
    "--lookahead", type=int, help="The most steps that can be seen.  [default: ENV's own]"
)
@json_option
@click.option(
    "--samples", default=4096, show_default=True, help="Sample paths, where a value is not exact."
)
@click.option("--seed", default=0, show_default=True, help="The seed of those samples.")
@click.option("--plot", type=FILE, help="Draw the best batch lengths to this PNG, PDF or SVG.")
def plan(
    env: str,
    env_args: dict[str, Any],
    lookahead: int | None,
    as_json: bool,
    samples: int,
    seed: int,
    plot: Path | None,
) -> None:
    """Show what lookahead is worth in ENV."""
    from lookahead_gym.bench.display.text_tables import ladder_table, with_error
    from lookahead_gym.envs.factory import registered_config
    from lookahead_gym.model.mdp import tables_of
    from lookahead_gym.planning.ladder import ladder, under_each_coupling

    check_suffix("--plot", plot, ".png", ".pdf", ".svg")
    if lookahead is not None and env_args.setdefault("lookahead", lookahead) != lookahead:
        raise click.UsageError("--lookahead and --env-arg lookahead= disagree; give one")
    config = registered_config(env, env_args)
    mdp = config.problem.mdp
    lookahead = config.layout.lookahead
    options: dict[str, Any] = {"samples": samples, "seed": seed, **config.layout.sight}
    rungs, adaptive = ladder(mdp, lookahead, config.cost, progress=True, **options)
    rungs["adaptive_batching"]["coupling"] = mdp.coupling
    notes = [f"Coupling: {mdp.coupling} ({_COUPLINGS[mdp.coupling]})."]
    if not tables_of(mdp).coupling_given:
        others = under_each_coupling(mdp, lookahead, config.cost, **options)
        rungs["adaptive_batching"]["by_coupling"] = others
        listed = (
            f"{name} {with_error(each['value'], each['stderr'])}" for name, each in others.items()
        )
        notes += [
            f"None was given. Adaptive batching under each (± a standard error): "
            f"{', '.join(listed)}.",
            _HOW_TO_CHOOSE,
        ]
    if not config.objective.is_finite:
        notes.append(f"Each value is a {config.objective.unit}.")
    if not config.layout.exact:
        notes.append("These values are for exact lookahead; `lookahead-gym worth` takes errors.")
    if config.fit:
        notes.append(_FITTED)
    if as_json:
        click.echo(json.dumps(rungs, indent=2))
    else:
        size = f"{mdp.n_states} states, {mdp.n_actions} actions, horizon {mdp.horizon}"
        print_table(f"{catalog.env_id(env)}: {size}, lookahead {lookahead}", ladder_table(rungs))
        start = int(mdp.initial.argmax())
        length = adaptive.batch_lengths[0, start]
        if length:
            first = f"a batch of {length}"
        else:
            action = adaptive.blind_actions[0, start]
            first = f"no lookahead and the action {mdp.action_names[action]}"
        click.echo(f"From state {mdp.state_names[start]}, adaptive batching starts with {first}.")
    for note in notes:
        say(note, err=as_json)
    if plot:
        from lookahead_gym.rendering.batch_map import draw_batch_lengths

        with atomic_write(plot) as file:
            figure = draw_batch_lengths(
                mdp, adaptive.batch_lengths, lookahead, config.problem.step_names
            )
            figure.savefig(file, format=plot.suffix[1:].lower())
