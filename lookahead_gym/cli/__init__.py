"""The ``lookahead-gym`` command. Each subcommand imports what it needs only when it runs."""

import logging
import os
import sys
import warnings
from typing import Any

import click

from lookahead_gym.cli.benchmark import bench, report, reproduce
from lookahead_gym.cli.explore import list_names, plan
from lookahead_gym.cli.operations import backtest, decide
from lookahead_gym.cli.show import show
from lookahead_gym.cli.worth import worth

__all__ = ["main"]


class _Notes(logging.Handler):
    """Prints what the library has to say of the files that it reads, once each."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (note := record.getMessage()) not in self._said:
            self._said.add(note)
            click.echo(note, err=True)


class _Group(click.Group):
    """Turns what a user's mistake raises into one line."""

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        log = logging.getLogger("lookahead_gym")
        notes = _Notes()
        log.setLevel(logging.INFO)
        log.addHandler(notes)
        ctx.call_on_close(lambda: log.removeHandler(notes))
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except click.UsageError as error:
            error.ctx = None  # or click prints the usage above it
            raise
        except BrokenPipeError:
            raise
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            if os.environ.get("LOOKAHEAD_GYM_TRACEBACK"):
                raise
            raise click.ClickException(_one_line(error)) from error


@click.group(
    cls=_Group, commands=[list_names, plan, worth, decide, backtest, show, bench, report, reproduce]
)
@click.version_option(package_name="lookahead-gym", prog_name="lookahead-gym")
@click.help_option("-h", "--help")
def main() -> None:
    """Reinforcement learning when the agent can see a few steps of the future."""


def _one_line(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; use a smaller problem, a shorter lookahead or fewer samples"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return " ".join(str(error).split())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)
