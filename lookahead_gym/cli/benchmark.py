"""``bench``, ``report`` and ``reproduce``."""

import hashlib
import itertools
import math
import re
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lookahead_gym._base import extras
from lookahead_gym.cli.terminal import env_args_option, print_table

if TYPE_CHECKING:
    from lookahead_gym.bench import Results, Study

_FOLDER = click.Path(file_okay=False, path_type=Path)
_INTERRUPTED = 130
_LOG = "failures.log"


@click.command()
@click.argument("path", metavar="[STUDY.toml]", required=False, type=click.Path(path_type=Path))
@click.option(
    "--env",
    "envs",
    multiple=True,
    metavar="ID",
    help="An id or module:function, in place of the study's own.",
)
@env_args_option
@click.option(
    "--agent",
    "agents",
    multiple=True,
    metavar="NAME",
    help="A name, 'name(key=value)' or module:Class, in place of the study's own.",
)
@click.option(
    "--episodes", type=click.IntRange(1), help="The number of learning episodes in each run."
)
@click.option(
    "--steps", type=click.IntRange(1), help="The number of learning steps, in place of episodes."
)
@click.option("--seeds", type=click.IntRange(1), help="The number of seeds, counted from 0.")
@click.option("--workers", type=click.IntRange(1), help="Local processes.  [default: one per core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--out", type=_FOLDER, help="The results folder.  [default: under results/]")
@click.option("--fresh", is_flag=True, help="Set the folder's runs aside, and play them all again.")
def bench(
    path: Path | None,
    workers: int | None,
    scheduler: str | None,
    out: Path | None,
    fresh: bool,
    **flags: Any,
) -> None:
    """Run a study, or the built-in comparison. The same command resumes it."""
    from lookahead_gym import bench as api
    from lookahead_gym.bench.studies.reporting.page import write_report

    overrides = {key: value for key, value in flags.items() if value}
    study = api.Study.load(path, **overrides) if path else _default_study(overrides)
    out = out or _default_folder(path, overrides)
    try:
        results = api.run(
            study, out, workers=workers, scheduler=scheduler, progress=True, fresh=fresh
        )
        _print_results(results)
        page, verdict = write_report(out)
    except KeyboardInterrupt:
        click.echo(f"\nStopped. Finished runs are in {out}; the same command resumes.", err=True)
        raise SystemExit(_INTERRUPTED) from None
    click.echo("".join(f"- {point}\n" for point in verdict))
    if results.set_aside:
        why = "The earlier runs" if fresh else "Runs whose code has since been edited"
        click.echo(f"{why} are set aside in {results.set_aside}.")
    kept = len(results.summary) - results.played
    click.echo(
        f"Played {results.played} runs and kept {kept}. See {page} and {out / 'summary.csv'}."
    )
    (out / _LOG).unlink(missing_ok=True)
    if results.failures:
        _print_failures(results)
        raise SystemExit(1)


@click.command()
@click.argument("folder", metavar="DIR", type=_FOLDER)
@click.option("--agents", metavar="A,B,...", help="Show only the agents with these labels.")
def report(folder: Path, agents: str | None) -> None:
    """Write the tables, figures and page of the results in DIR again."""
    from lookahead_gym import bench as api

    labels = re.split(r"\s*,\s*(?![^()]*\))", agents) if agents else None  # not inside brackets
    click.echo(f"Wrote {api.report(folder, labels)}")


@click.command()
@click.option("--out", type=_FOLDER, help="Write claims.csv and the regret curve here.")
def reproduce(out: Path | None) -> None:
    """Measure the paper's claims, and fail if one does not hold."""
    from lookahead_gym import bench as api
    from lookahead_gym.bench.display.text_tables import TextTable

    checks = api.reproduce(out, progress=True)
    rows = []
    for check in checks:
        figures = f"{check.measured:.6g}", f"{check.relation} {check.bound:.6g}"
        rows.append(["ok" if check.holds else "FAILED", str(check.claim), check.what, *figures])
    print_table(
        "The paper's claims", TextTable(["", "claim", "case", "measured", "bound"], rows, 3)
    )
    if failed := sum(not check.holds for check in checks):
        raise click.ClickException(f"{failed} of {len(checks)} checks do not hold")
    click.echo(f"All {len(checks)} checks hold.")


def _default_study(overrides: dict[str, Any]) -> "Study":
    from lookahead_gym.bench.studies.study import (
        Study,
        read_settings,
        with_overrides,
        without_absent_agents,
    )

    with resources.as_file(resources.files("lookahead_gym.bench.studies") / "default.toml") as path:
        settings = read_settings(path)
    if "envs" in overrides:
        settings["name"] = f"Agents on {', '.join(overrides['envs'])}"
    if "agents" not in overrides and not extras.installed("sb3"):
        settings["agents"] = [each for each in settings["agents"] if "ppo" not in str(each)]
        settings = without_absent_agents(settings)
        click.echo('PPO was left out: it needs the sb3 extra, pip install ".[sb3]".', err=True)
    if overrides.keys() - {"seeds"}:  # the large problem has its own agents and its own length
        settings["envs"] = [env for env in settings["envs"] if "agents" not in env]
    settings = with_overrides(settings, overrides)
    if "envs" not in overrides and overrides.keys() & {"agents", "env_args"}:
        settings["envs"] = _playable_envs(settings, has_given_agents="agents" in overrides)
    return Study(**settings)


def _playable_envs(settings: dict[str, Any], has_given_agents: bool) -> list[dict[str, Any]]:
    """The built-in problems, each without the agents that cannot play it, which are named."""
    from lookahead_gym.bench.studies.jobs import refusals
    from lookahead_gym.bench.studies.study import Study

    playable = []
    reasons: list[str] = []
    for env in settings["envs"]:
        if has_given_agents:
            env = {key: value for key, value in env.items() if key != "without"}
        one_env: dict[str, Any] = settings | {"envs": [env]}
        study = Study(**one_env)
        refused = refusals(study)
        reasons += refused.values()
        if without := [*env.get("without", ()), *refused]:
            env = env | {"without": without}
        if any(agent.label not in without for agent in study.agents):
            playable.append(env)
    if not playable:
        raise ValueError(reasons[0])
    for reason in dict.fromkeys(reasons):
        click.echo(f"Left out {reason}", err=True)
    return playable


def _default_folder(path: Path | None, overrides: dict[str, Any]) -> Path:
    """More seeds or agents share a folder; other environments or episodes get their own."""
    keys = "envs", "env_args", "episodes", "steps"
    changes = [(key, overrides[key]) for key in keys if key in overrides]
    suffix = "-" + hashlib.sha256(ascii(changes).encode()).hexdigest()[:6] if changes else ""
    return Path("results", (path.stem if path else "default") + suffix)


def _print_results(results: "Results") -> None:
    from lookahead_gym.bench.studies.reporting import cells

    baselines = {row["env"]: row["regret_baseline"] for row in results.summary}
    for env, group in itertools.groupby(results.means, lambda row: row["env"]):
        rows = list(group)
        unit = "steps" if rows[0]["steps"] else "episodes"
        title = f"{env}, {rows[0][unit]} {unit} (mean ± 95% interval"
        if not math.isnan(rows[0]["regret"]):
            title += f"; regret is against {baselines[env]}"
        title += ")"
        print_table(title, cells.means_table(rows))
    if results.scores:
        title = (
            "Normalised score, with 95% intervals "
            "(0: best without lookahead, 1: best adaptive batching)"
        )
        print_table(title, cells.scores_table(results.scores))


def _print_failures(results: "Results") -> None:
    """Each distinct error once, with the traceback that its author needs in a file."""
    from lookahead_gym._base.storage import write_text

    log = results.folder / _LOG
    details = []
    for (env, agent, error), group in itertools.groupby(
        results.failures, lambda failure: (failure.env, failure.agent, failure.error)
    ):
        failures = list(group)
        seeds = ", ".join(str(failure.seed) for failure in failures)
        line = f"{agent} failed on {env}, seed {seeds}" if agent else f"planning {env} failed"
        click.echo(f"Error: {line}: {' '.join(error.split())}", err=True)
        details.append(f"{line}\n{failures[0].traceback}")
    write_text(log, "\n".join(details))
    click.echo(f"Details are in {log}; the same command tries these runs again.", err=True)
