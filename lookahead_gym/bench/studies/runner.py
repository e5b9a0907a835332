"""`run`: play what a study needs and its folder lacks."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from lookahead_gym._base import checks, extras
from lookahead_gym._base.progress import tracked
from lookahead_gym._base.storage import PathLike
from lookahead_gym.bench.playing.simulator_probe import warn_of_a_cut
from lookahead_gym.bench.studies import workers as processes
from lookahead_gym.bench.studies.folder import Folder
from lookahead_gym.bench.studies.jobs import Job, PackedAgent, Prepared, prepare
from lookahead_gym.bench.studies.records import StudyItem
from lookahead_gym.bench.studies.reporting.tables import ResultTables
from lookahead_gym.bench.studies.runs import versions
from lookahead_gym.bench.studies.study import Study, settings_of


class Failure(NamedTuple):
    """A run that did not finish; with no agent, the planning of its environment."""

    env: str
    agent: str | None
    seed: int
    error: str
    traceback: str


@dataclass(frozen=True)
class Results:
    """The result of `run`. Each table is a list of dicts, and a CSV file of the same name.

    Args:
        folder: The results folder.
        played: The number of runs that this call finished.
        failures: The runs that failed, each with its ``env``, ``agent``, ``seed``, ``error`` and
            ``traceback``.
        summary: One row per run.
        means: One row per environment and agent, with 95% intervals over seeds.
        paired: The differences between each two agents, on common random numbers.
        scores: Each agent's normalised score over all environments.
        curves: Each run's return and cumulative regret at each checkpoint.
        set_aside: The folder to which outdated runs were moved, or None if there were none.
        gains: In each sweep over ``lookahead``, each agent's gain over the shortest, and over the
            control with ``forecast_error=1``.
    """

    folder: Path
    played: int
    failures: list[Failure]
    summary: list[dict[str, Any]] = field(repr=False)
    means: list[dict[str, Any]] = field(repr=False)
    paired: list[dict[str, Any]] = field(repr=False)
    scores: list[dict[str, Any]] = field(repr=False)
    curves: list[dict[str, Any]] = field(default_factory=list, repr=False)
    set_aside: Path | None = None
    gains: list[dict[str, Any]] = field(default_factory=list, repr=False)


def run(
    study: Study,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
) -> Results:
    """Play those of a study's runs that a folder lacks, and write its CSV tables.

    Calling it again resumes an interrupted study.

    Args:
        study: The agents, environments and seeds.
        out: The results folder. It is created if needed.
        workers: The number of local processes. By default there is one per core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        progress: Whether to show a progress bar.
        fresh: Whether to set aside all the folder's runs. By default only those whose code has been
            edited are.

    Returns:
        The tables of all the runs in the folder.
    """
    if not isinstance(study, Study):
        raise TypeError(f"run takes a Study, such as Study.load(path), not {type(study).__name__}")
    workers = None if workers is None else checks.integer("workers", workers, 1)
    if scheduler is not None:
        extras.require("cluster")
    prepared = prepare(study, remote=scheduler is not None)
    folder = Folder(out)
    failures = []
    played = 0
    with folder.opened():
        folder.admit(
            settings_of(study),
            prepared.envs,
            [each.subject for each in prepared.players],
            checks.flag("fresh", fresh),
        )
        jobs = list(_missing(folder, prepared, study.seeds))
        if scheduler is not None and jobs:
            outcomes = processes.on_cluster(jobs, prepared.recipes, scheduler)
        else:
            outcomes = processes.locally(jobs, prepared.recipes, workers)
        with closing(outcomes):
            for job, outcome in tracked(outcomes, "Running", len(jobs), progress):
                if isinstance(outcome, processes.Crash):
                    agent = job.player.subject.label if job.player else None
                    failures.append(Failure(job.env.label, agent, job.seed, *outcome))
                else:
                    folder.store(job, outcome)
                    if job.player is not None:
                        played += 1
        tables = ResultTables(folder)
        tables.write()
        _warn_of_cuts(folder, prepared.envs)
    failures.sort(key=lambda failure: (failure.env, failure.agent or "", failure.seed))
    return Results(folder.path, played, failures, **tables.rows, set_aside=folder.aside)


def _missing(folder: Folder, prepared: Prepared, seeds: list[int]) -> Iterator[Job]:
    """Yield the jobs that have no stored outcome.

    They go environment by environment, since a worker caches its last few plans. Within one, the
    agents take turns, so that the workers compile different kernels.
    """
    stale = set()
    envs = {env.key: env for env in prepared.envs}
    players: dict[str, dict[str, PackedAgent]] = {key: {} for key in envs}
    for env in prepared.envs:
        for player in prepared.players:
            if player.subject.label in env.details["players"]:
                players[env.key][player.subject.key] = player
    for env in envs.values():
        if env.has_model and not _is_complete(folder.finished(Job(env)), env):
            yield Job(env)
        for seed, player in itertools.product(seeds, players[env.key].values()):
            stored = folder.finished(job := Job(env, player, seed))
            if stored is None:
                yield job
                continue
            version = stored.versions.get("lookahead-gym")
            if version != versions().get("lookahead-gym"):
                stale.add(f"lookahead-gym {version}")
    for source in sorted(stale):
        warnings.warn(
            f"{folder.path} holds runs made with {source}, and they are kept; "
            "pass --fresh to play them again",
            stacklevel=1,
        )


def _warn_of_cuts(folder: Folder, envs: list[StudyItem]) -> None:
    """A worker's own warning would reach no one on a cluster, nor when a study is resumed."""
    labels = {env.key: env.label for env in envs if not env.has_model}
    runs = folder.runs() if labels else {}
    cuts = {
        labels[env_key]: run.env["cut_at"]
        for (env_key, _), of_an_agent in runs.items()
        for run in of_an_agent
        if env_key in labels and "cut_at" in run.env
    }
    for label, steps in cuts.items():
        warn_of_a_cut(label, steps)


def _is_complete(ladder: dict[str, Any] | None, env: StudyItem) -> bool:
    """Whether a stored ladder has its bounds and episode levels. Earlier releases left some out."""
    if not ladder or not {"optimal_rolling", "rolling_upper"} & ladder.keys():
        return False
    needs_levels = "episode_length" in env.settings and not env.settings["replay"]
    return not needs_levels or "episode" in ladder.get("markov", {})
