"""``decide`` and ``worth``: answers for one's own problem."""

import dataclasses
import inspect
import json
from typing import Any

import click

from lookahead_gym.cli.terminal import env_args_option, json_option, numbers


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
    from lookahead_gym import _catalog
    from lookahead_gym.bench.running.entries import literal
    from lookahead_gym.envs.factory import registered_rules
    from lookahead_gym.model.names import name_of
    from lookahead_gym.systems.controller import Controller

    family = _catalog.load_family(_catalog.env_defaults(env)["problem"])
    whole = (
        {"holdout": 0}
        if callable(family)
        and "holdout" in inspect.signature(family).parameters
        and not env_args.get("replay")
        else {}
    )
    fit = registered_rules(env, whole | env_args).problem.fit
    if not fit:
        raise ValueError(f"decide needs a rule driven by a history, System or Battery, not {env}")
    controller = Controller(
        fit.system, fit.history, fit.forecasts, fit.discount, fit.terminal_values
    )
    decision = controller.decide(
        state if state in fit.system.states else literal(state), step, forecast, past
    )
    if as_json:
        click.echo(json.dumps(dataclasses.asdict(decision), default=name_of))
        return
    names = dict(zip(fit.system.actions, fit.system._names(1)["action_names"], strict=True))
    click.echo(f"Action: {names[decision.action]}")
    click.echo(f"Plan: {', '.join(names[action] for action in decision.path)}")
    click.echo(f"States: {', '.join(map(name_of, decision.states))}")
    click.echo(f"Expected return from here to the end: {decision.value:.6g}")
