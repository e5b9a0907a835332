"""``worth``: what a forecast earns."""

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
    print_table,
    say,
)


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
    callback=numbers,
    help="The forecast errors to try.  [default: 0,0.1,0.3, or 0 with reveals or hidden]",
)
@click.option(
    "--episodes", type=int, help="Episodes for each case.  [default: as many as make 60,000 steps]"
)
@click.option("--of", help="With several inputs and an infinite horizon, the one to vary.")
@click.option("--seed", default=0, show_default=True)
@click.option("--plot", type=FILE, help="Draw the chart to this PNG, PDF or SVG.")
@json_option
def worth(
    env: str,
    lookahead: list[int],
    error: list[float] | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Show what a forecast of each length and quality earns in ENV."""
    from lookahead_gym import bench
    from lookahead_gym.bench.forecasts.findings import played, worth_table

    check_suffix("--plot", plot, ".png", ".pdf", ".svg")
    found = bench.worth(env, lookahead, error, progress=True, **options)
    if as_json:
        rows = [
            {key: each if each == each else None for key, each in row.items()} for row in found.rows
        ]
        click.echo(json.dumps(rows, indent=2))
    else:
        print_table(
            f"{found.name}: the best agent's return on {played(found)}, ± a standard error",
            worth_table(found),
        )
    for note in found.notes:
        say(note, err=as_json)
    if plot:
        found.plot(plot)
