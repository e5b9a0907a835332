"""The commands ``decide`` and ``backtest``, for a step function and a history of its inputs."""

import dataclasses
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lookahead_gym.cli.terminal import (
    FILE,
    check_suffix,
    env_args_option,
    json_option,
    numbers,
    print_table,
    say,
)

if TYPE_CHECKING:
    from lookahead_gym.systems.control.controller import Controller
    from lookahead_gym.systems.operation import Operation


def _by_input(pairs: Sequence[str], read: Any) -> Any:
    """From ``NAME=VALUE`` for each input, or one ``VALUE``; None from neither."""
    split = [pair.rpartition("=") for pair in pairs]
    if not any(name for name, _, _ in split):
        return read(pairs[-1]) if pairs else None
    return {name: read(text) for name, _, text in split}


def _notice(_context: Any, _parameter: Any, pairs: Sequence[str]) -> Any:
    return _by_input(pairs, _number_or_text)


def _series(context: Any, parameter: Any, pairs: Sequence[str]) -> Any:
    def read(text: str) -> Any:
        return text if Path(text).is_file() else numbers(context, parameter, text)

    return _by_input(pairs, read)


def _number_or_text(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdigit() else text


_notice_option = click.option(
    "--notice",
    multiple=True,
    callback=_notice,
    metavar="N|HH:MM",
    help=(
        "How many steps of an input are known, or the time when tomorrow's are published. "
        "With several inputs, give NAME=N or NAME=HH:MM for each."
    ),
)
_SERIES: Any = {"multiple": True, "callback": _series, "metavar": "X,Y,...|FILE"}


@click.command()
@click.argument("env")
@env_args_option
@click.option(
    "--state", required=True, help="The system's own value; for Battery, the energy stored."
)
@click.option("--step", required=True, help="A date, or an episode's step counted from 0.")
@_notice_option
@click.option(
    "--forecast",
    **_SERIES,
    help="The inputs from this step on. With several, give NAME=X,Y,... for each.",
)
@click.option(
    "--past", **_SERIES, help="The latest inputs. If --step is a date, by default the history."
)
@click.option(
    "--controller",
    "saved",
    type=click.Path(exists=True, dir_okay=False),
    help="A file from Controller.save, to use in place of fitting.",
)
@json_option
def decide(
    env: str,
    env_args: dict[str, Any],
    state: str,
    step: str,
    notice: Any,
    forecast: Any,
    past: Any,
    saved: str | None,
    as_json: bool,
) -> None:
    """Say what to do now in ENV, which is System or Battery.

    It fits the whole history, unless --controller names one that was saved.
    """
    from lookahead_gym.bench.studies.labels import literal
    from lookahead_gym.model.names import name_of
    from lookahead_gym.systems.control.controller import planner_of
    from lookahead_gym.systems.dynamics.step_function import dynamics_of

    when = _number_or_text(step)
    if saved:
        controller, history = _loaded(saved, env, env_args, notice)
    else:
        controller, history = _fitted(env, env_args, notice, when)
    past = history if past is None else past
    dynamics = dynamics_of(controller.system)
    fitted = planner_of(controller).history
    decision = controller.decide(
        state if state in dynamics.states.numbers else literal(state), when, forecast, past
    )
    if as_json:
        click.echo(json.dumps(dataclasses.asdict(decision), default=name_of))
        return
    names = dict(zip(dynamics.actions.items, dynamics.names(1)["action_names"], strict=True))

    def spelt(value: Any) -> str:
        if isinstance(value, float) and not dynamics.is_listed:
            return f"{value:.4g}"
        return name_of(value)

    plan = [names[action] if dynamics.is_listed else spelt(action) for action in decision.path]
    if isinstance(when, int) and (days := fitted.period_names(controller.period)):
        click.echo(f"Step {when} is {days[when % len(days)]}.")
    click.echo(f"Action: {plan[0]}\nPlan: {', '.join(plan)}")
    click.echo(f"States: {', '.join(map(spelt, decision.states))}")
    if not fitted.is_continuing:
        what = "return from here to the end"
    elif planner_of(controller).discount < 1:
        what = "discounted return"
    else:
        unit = fitted.calendar.unit if fitted.calendar else "step"
        what = f"reward per {unit}, for now"
    click.echo(f"Expected {what}: {decision.value:.6g}")


@click.command()
@click.argument("env")
@env_args_option
@_notice_option
@click.option("--start", metavar="DATE", help="The first step to play.  [default: the last fifth]")
@click.option(
    "--against",
    multiple=True,
    metavar="MODULE:FUNCTION",
    help="A baseline policy of your own to play too.",
)
@click.option("--plot", type=FILE, help="Draw the saving to this PNG, PDF or SVG.")
@click.option("--csv", type=FILE, help="Write the controller's steps to this file.")
@json_option
def backtest(
    env: str,
    env_args: dict[str, Any],
    notice: Any,
    start: str | None,
    against: Sequence[str],
    plot: Path | None,
    csv: Path | None,
    as_json: bool,
) -> None:
    """Fit a controller to the start of a history, and evaluate it on the rest.

    ENV is System or Battery.
    """
    from lookahead_gym._base.storage import write_text
    from lookahead_gym._discovery import user_code
    from lookahead_gym.bench.backtests.backtest import compare_policies
    from lookahead_gym.bench.backtests.findings import backtest_table, headline, steps_as_csv

    check_suffix("--plot", plot, ".png", ".pdf", ".svg")
    operation = _operation("backtest", env, {"horizon": math.inf} | env_args, notice)
    baselines = [user_code.load("baseline", name) for name in against]
    first = start if start is None or operation.history.calendar else _number_or_text(start)
    test = compare_policies(operation, first, baselines, progress=True)
    if as_json:
        click.echo(json.dumps(test.rows, indent=2))
    else:
        print_table(headline(test), backtest_table(test))
    say(test.verdict, err=as_json)
    if csv:
        write_text(csv, steps_as_csv(test))
    if plot:
        test.plot(plot)


def _fitted(
    env: str, arguments: dict[str, Any], notice: Any, when: Any
) -> tuple["Controller", Any]:
    """A controller fitted to the history before `when`, and the default for its past."""
    from lookahead_gym.histories.reader import before
    from lookahead_gym.systems.control.moments import moment_of

    whole = {} if arguments.get("replay") else {"holdout": 0}
    operation = _operation("decide", env, whole | arguments, notice)
    fitted, _ = operation.history.split(operation.holdout, replay=False)
    if not fitted.calendar or (isinstance(when, int) and not fitted.is_continuing):
        return operation.controller(fitted), None
    if not fitted.is_continuing:
        return operation.controller(fitted), arguments.get("history", arguments.get("prices"))
    history = operation.history
    row, _ = moment_of("step", when, fitted).place_in(fitted)
    return operation.controller(before(history, row)), history


def _loaded(
    path: str, env: str, arguments: dict[str, Any], notice: Any
) -> tuple["Controller", Any]:
    """A saved controller, and the default for its past."""
    from lookahead_gym._discovery import user_code
    from lookahead_gym.histories.reading import ARGUMENTS
    from lookahead_gym.systems.control.controller import Controller

    arguments = dict(arguments)
    history = arguments.pop("history", None) or arguments.pop("prices", None)
    saved_with_it = {*ARGUMENTS, "notice", "horizon", "period", "discount", "terminal_price"}
    given = sorted(arguments.keys() & saved_with_it)
    if notice is not None:
        given.append("--notice")
    if given:
        raise ValueError(f"a saved controller has its own settings; leave out {', '.join(given)}")
    if arguments.keys() == {"system"}:
        system = user_code.load("system", arguments["system"])
    elif "system" in arguments:
        raise ValueError("with --controller, System takes only system= and history=")
    else:
        system = _operation("decide", env, arguments, None).system
    return Controller.load(path, system), history


def _operation(command: str, env: str, arguments: dict[str, Any], notice: Any) -> "Operation":
    from lookahead_gym._discovery import catalog
    from lookahead_gym.envs.factory import registered_operation

    if notice is not None:
        arguments = arguments | {"notice": notice}
    operation = registered_operation(env, arguments) if catalog.takes(env, "holdout") else None
    if operation is None:
        raise ValueError(
            f"{command} needs a step function and a history of its inputs: System or Battery, not"
            f" {env}"
        )
    return operation
