"""A results folder: ``study.json``, a file a run in ``runs/``, and ``ladders/``.

Files are named by the digest of their settings, so other settings cannot overwrite them. Runs
that are out of date move to ``set-aside/1/``, ``set-aside/2/`` and so on, each a results folder.
"""

import dataclasses
import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lookahead_gym._base.storage import Format, NewerFormatError, PathLike, atomic_write
from lookahead_gym._discovery import user_code
from lookahead_gym.bench.studies.jobs import Job
from lookahead_gym.bench.studies.records import Run, StudyItem

_STUDY = Format("benchmark study", 1)
_RUN = Format("benchmark run", 3)
_LADDER = Format("value ladder", 1)
_ENV_RUNS = "runs/{}-*.json"
_AGENT_RUNS = "runs/*-{}-*.json"


class Folder:
    """A results folder.

    `envs` and `agents` list all that were ever run here, and `studies` the studies that ran them.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.manifest = self.path / "study.json"
        self.envs: list[StudyItem] = []
        self.agents: list[StudyItem] = []
        self.studies: list[dict[str, Any]] = []
        self.aside: Path | None = None  # where this command has put old runs

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Wait for the folder's lock, which ends with its holder's process, and read the study."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=0.5)
        except Timeout:
            warnings.warn(f"another command is using {self.path}; waiting for it", stacklevel=1)
            lock.acquire()
        try:
            if self.manifest.exists():
                self._read_manifest()
            yield
        finally:
            lock.release()

    def admit(
        self, study: dict[str, Any], envs: list[StudyItem], agents: list[StudyItem], fresh: bool
    ) -> None:
        """Add a study, and set aside the runs that it outdates: all of them, if `fresh`.

        A label that already stands for other settings here is refused.
        """
        for name in () if self.manifest.exists() else ("summary.csv", "report.html"):
            if (self.path / name).exists():
                raise FileExistsError(f"{self.path} holds a {name} of something else; use another")
        stored = [*self.path.glob("runs/*.json"), *self.path.glob("ladders/*.json")]
        outdated = stored if fresh else []
        outdated += self._outdated(self.envs, envs, _ENV_RUNS, "env")
        outdated += self._outdated(self.agents, agents, _AGENT_RUNS, "agent")
        gone = set(outdated)
        merged = (
            self._merged(self.envs, envs, _ENV_RUNS, gone),
            self._merged(self.agents, agents, _AGENT_RUNS, gone),
        )
        self._set_aside(gone)
        self.envs, self.agents = merged
        for env in self.envs:
            env.details["latest"] = env.key in {each.key for each in envs}
        self.studies = [*(each for each in self.studies if each != study and not fresh), study]
        content = {
            "studies": self.studies,
            "envs": [env._asdict() for env in self.envs],
            "agents": [agent._asdict() for agent in self.agents],
        }
        _STUDY.write_json(self.manifest, content)
        for folder in ("", "runs", "ladders", "figures"):
            for partial in (self.path / folder).glob(f".{'?' * 32}.partial"):
                partial.unlink()  # left by a command that was killed as it wrote

    def finished(self, job: Job) -> Any:
        """The job's stored outcome, or None. A damaged one is set aside, to be made again."""
        path = self._path(job)
        try:
            return _read_run(path) if job.player else _LADDER.read_json(path)
        except FileNotFoundError:
            return None
        except NewerFormatError:
            raise
        except ValueError as error:
            warnings.warn(f"{error}; it is kept as .damaged and made again", stacklevel=1)
            path.replace(path.with_suffix(".damaged"))
            return None

    def store(self, job: Job, outcome: Run | dict[str, Any]) -> None:
        if not isinstance(outcome, Run):
            _LADDER.write_json(self._path(job), outcome)
            return
        content = dataclasses.asdict(outcome)
        form = _RUN
        if not outcome.steps:  # then earlier releases can read it
            del content["steps"]
            form = _RUN._replace(version=2)
        form.write_json(self._path(job), content)

    def ladder(self, env: StudyItem) -> dict[str, Any]:
        path = self._path(Job(env))
        return _LADDER.read_json(path) if path.exists() else {}

    def runs(self) -> dict[tuple[str, ...], list[Run]]:
        """By the keys of their environment and agent, in order of seed."""
        found: dict[tuple[str, ...], list[Run]] = {}
        for path in (self.path / "runs").glob("[0-9a-f]*-*-*[0-9].json"):
            found.setdefault(tuple(path.stem.split("-")[:2]), []).append(_read_run(path))
        return {
            keys: sorted({run.seed: run for run in runs}.values(), key=lambda run: run.seed)
            for keys, runs in found.items()
        }

    def _path(self, job: Job) -> Path:
        if job.player is None:
            return self.path / "ladders" / f"{job.env.key}.json"
        return self.path / "runs" / f"{job.env.key}-{job.player.subject.key}-{job.seed}.json"

    def _read_manifest(self) -> None:
        content = _STUDY.read_json(self.manifest)
        try:
            self.studies = list(content["studies"])
            self.envs = [StudyItem(**each) for each in content["envs"]]
            self.agents = [StudyItem(**each) for each in content["agents"]]
            for env in self.envs:  # up to release 0.4, only its key said so
                env.details.setdefault("has_model", "wrappers" not in env.settings)
        except (AttributeError, KeyError, TypeError) as error:
            raise _STUDY.damaged(self.manifest, error) from error

    def _outdated(
        self, old: list[StudyItem], new: list[StudyItem], pattern: str, side: str
    ) -> list[Path]:
        """The runs that were played with code which has since been edited."""
        files: list[Path] = []
        for each in old:
            successors = [now for now in new if now.key == each.key] or [
                now for now in new if now.label == each.label
            ]
            runs = list(self.path.glob(pattern.format(each.key)))
            was = each.details.get("code")
            if was is not None:
                if successors:
                    changed = _is_edited(each, successors[0])
                else:
                    changed = bool(user_code.edited(was))
                if changed:
                    files += runs
            elif successors and side == "agent" and successors[0].details["source"]:
                files += _of_another_source(runs, successors[0])
        return files

    def _set_aside(self, files: set[Path]) -> None:
        if not files:
            return
        places = (self.path / "set-aside" / str(number) for number in itertools.count(1))
        self.aside = next(place for place in places if not place.exists())
        for kept in (*self.path.glob("study.json"), *self.path.glob("ladders/*.json")):
            with atomic_write(self.aside / kept.relative_to(self.path)) as copy:
                copy.write(kept.read_bytes())
        for file in files:
            (self.aside / file.parent.name).mkdir(parents=True, exist_ok=True)
            file.replace(self.aside / file.relative_to(self.path))

    def _merged(
        self, old: list[StudyItem], new: list[StudyItem], pattern: str, gone: set[Path]
    ) -> list[StudyItem]:
        """The old subjects that have runs and no new label, and then the new ones."""
        keys = {each.key for each in new}
        labels = {each.label: each for each in new}
        kept = [
            each
            for each in old
            if each.key not in keys and set(self.path.glob(pattern.format(each.key))) - gone
        ]
        for each in kept:
            if each.label in labels:
                raise ValueError(
                    f"{self.path} holds results for {each.label} with other settings "
                    f"({_changes(each, labels[each.label])}); use another folder or label, "
                    "or --fresh to set them aside"
                )
        return kept + new


def _is_edited(old: StudyItem, new: StudyItem) -> bool:
    # Other arguments are no edit, though they change the sources. A problem's own data is one.
    before, now = (each.details.get("args", {}) | {"mdp": None} for each in (old, new))
    is_comparable = "sources" in old.details and before == now
    if is_comparable and old.details["sources"] != new.details.get("sources"):
        return True
    return any(old.details.get(name) != new.details.get(name) for name in ("code", "corrections"))


def _read_run(path: Path) -> Run:
    content = _RUN.read_json(path)
    try:
        return Run(**content)
    except (TypeError, ValueError) as error:
        raise _RUN.damaged(path, error) from error


def _of_another_source(runs: list[Path], agent: StudyItem) -> list[Path]:
    """The runs from release 0.1 whose agent's file has changed. That release recorded no other."""
    edited = []
    for path in runs:
        with suppress(ValueError):  # a damaged run is dealt with when it is wanted
            if _read_run(path).agent["source"] != agent.details["source"]:
                edited.append(path)
    if len(edited) < len(runs) and len(agent.details["code"]) > 1:
        warnings.warn(
            f"the runs of {agent.label} come from a release that did not record the modules it "
            "imports, and are kept; if one of those has changed since, pass --fresh",
            stacklevel=1,
        )
    return edited


def _changes(old: StudyItem, new: StudyItem) -> str:
    before, now = old.described, new.described
    changed = [key for key in before | now if before.get(key) != now.get(key)]
    named = [
        f"{key} was {before.get(key, 'not given')} and is {now.get(key, 'not given')}"
        for key in changed
        if key not in ("problem", "replay", "forecasts", "history")
    ]
    return ", ".join(named) or "its input file, or the problem built from it, has changed"
