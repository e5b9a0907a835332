"""What the subcommands share: the ``--env-arg`` option and printed tables."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from lookahead_gym.bench.display.text_tables import TextTable


def _read_pairs(_context: Any, _parameter: Any, pairs: Sequence[str]) -> dict[str, Any]:
    from lookahead_gym.bench.studies.labels import literal

    arguments: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals or not key.strip():
            raise click.BadParameter(f"{pair!r} is not KEY=VALUE")
        key = key.strip()
        value = literal(text)
        if key == "where" and key in arguments:  # filters add up
            value = [arguments[key], value]
        elif arguments.get(key, value) != value:
            click.echo(f"Warning: {key} is given twice, and {value!r} is used", err=True)
        arguments[key] = value
    return arguments


def numbers(_context: Any, _parameter: Any, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(each) for each in text.strip("[] ").split(",")] if text.strip("[] ") else []
    except ValueError:
        raise click.BadParameter(f"{text!r} is not numbers with commas between them") from None


FILE = click.Path(dir_okay=False, path_type=Path)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON in place of text.")
env_args_option = click.option(
    "--env-arg",
    "env_args",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_read_pairs,
    help="An argument for the environment. Repeat it for more.",
)


def print_table(title: str, sheet: "TextTable") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    # A pipe has no width, and should get whole lines.
    console = Console(width=None if sys.stdout.isatty() else 1000)

    def text(cell: str, is_best: bool = False) -> Text:
        return Text(_printable(cell), "bold" if is_best else "")

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, name in enumerate(sheet.header):
        table.add_column(
            text(name), justify="left" if column < sheet.labels else "right", overflow="fold"
        )
    for i, row in enumerate(sheet.rows):
        table.add_row(*(text(cell, (i, column) in sheet.best) for column, cell in enumerate(row)))
    console.print(Text(_printable(title), "bold"), table, *map(Text, sheet.notes), "", sep="\n")


def check_suffix(option: str, path: Path | None, *suffixes: str) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise click.BadParameter(f"{path} must end in {' or '.join(suffixes)}", param_hint=option)


def say(line: str, err: bool = False) -> None:
    click.echo(_printable(line), err=err)


def _printable(text: str) -> str:
    is_unicode = (getattr(sys.stdout, "encoding", None) or "").lower().startswith("utf")
    return text if is_unicode else text.replace("±", "+/-")
