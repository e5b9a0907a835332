"""``decide`` and ``worth``: answers for one's own problem."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import click

from lookahead_gym.cli.terminal import (
    FILE,
    check_suffix,
    env_args_option,
    json_option,
    numbers,
    print_sheet,
    say,
)


@click.command()
@click.argument("env")
@env_args_option
@click.option(
    "--state", required=True, help="The system's own value; for Battery, the energy stored."
)
@click.option("--step", required=True, type=int, help="Of the episode, counted from 0.")
@click.option(
    "--forecast",
    default="",
    callback=numbers,
    metavar="X,Y,...",
    help="The inputs from this step on.",
)
@click.option(
    "--past", default="", callback=numbers, metavar="X,Y,...", help="The episode's earlier inputs."
)
@json_option
def decide(
    env: str,
    env_args: dict[str, Any],
    state: str,
    step: int,
    forecast: list[float],
    past: list[float],
    as_json: bool,
) -> None:
    """Say what to do now in ENV, which is System or Battery. It fits the whole history."""
    from lookahead_gym._discovery import catalog
    from lookahead_gym.bench.studies.entries import literal
    from lookahead_gym.envs.factory import registered_rules
    from lookahead_gym.model.names import name_of
    from lookahead_gym.systems.rule import rule_of

    whole = {"holdout": 0} if catalog.takes(env, "holdout") and not env_args.get("replay") else {}
    fit = registered_rules(env, whole | env_args).fit
    if not fit:
        raise ValueError(f"decide needs a rule driven by a history, System or Battery, not {env}")
    decision = fit.controller(fit.forecasts).decide(
        state if state in fit.system.states else literal(state), step, forecast, past
    )
    if as_json:
        click.echo(json.dumps(dataclasses.asdict(decision), default=name_of))
        return
    names = dict(zip(fit.system.actions, rule_of(fit.system).names(1)["action_names"], strict=True))
    click.echo(f"Action: {names[decision.action]}")
    click.echo(f"Plan: {', '.join(names[action] for action in decision.path)}")
    click.echo(f"States: {', '.join(map(name_of, decision.states))}")
    click.echo(f"Expected return from here to the end: {decision.value:.6g}")


@click.command()
@click.argument("env")
@env_args_option
@click.option(
    "--lookahead",
    default="1,2,3,4,6",
    show_default=True,
    callback=numbers,
    help="The lengths to try.",
)
@click.option(
    "--error",
    default="0,0.1,0.3",
    show_default=True,
    callback=numbers,
    help="The forecast errors to try.",
)
@click.option("--episodes", type=int, help="For each case.  [default: 60,000 moves' worth]")
@click.option("--seed", default=0, show_default=True)
@click.option("--plot", type=FILE, help="Draw the chart to this PNG, PDF or SVG.")
@json_option
def worth(
    env: str,
    lookahead: list[int],
    error: list[float],
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Show what a forecast of each length and quality earns in ENV."""
    from lookahead_gym import bench
    from lookahead_gym.bench.forecasts.findings import worth_sheet

    check_suffix("--plot", plot, ".png", ".pdf", ".svg")
    found = bench.worth(env, lookahead, error, progress=True, **options)
    if as_json:
        rows = [
            {key: each if each == each else None for key, each in row.items()} for row in found.rows
        ]
        click.echo(json.dumps(rows, indent=2))
    else:
        played = f"{found.episodes:,} {'held-out' if found.held_out else 'sampled'} episodes"
        print_sheet(
            f"{found.name}: the best agent's return on {played}, ± a standard error",
            worth_sheet(found),
        )
    for note in found.notes:
        say(note, err=as_json)
    if plot:
        found.plot(plot)
