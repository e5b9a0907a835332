"""`Study`: which agents play which environments, for how long, on which seeds."""

import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from lookahead_gym._base import checks, limits
from lookahead_gym._base.storage import PathLike
from lookahead_gym._text.decoding import read_text
from lookahead_gym.bench.studies.entries import agent_entries, env_entries, plain_data, text_label
from lookahead_gym.model.mdp import TabularMDP

_KEYS = ("name", "envs", "agents", "episodes", "seeds", "evaluation_episodes", "env_args")
_FILE_ARGUMENTS = ("path", "prices", "history")


class Study:
    """Every agent on every environment and seed. The arguments are a study file's keys.

    Args:
        envs: ids, ``module:function``, functions or `TabularMDP`s; or tables with that as ``id``
            and any of ``args``, ``grid``, ``label``, ``episodes``, ``wrappers`` and ``without``.
        agents: names, ``module:Class`` or classes; or tables with that as ``name`` and any of
            ``args``, ``grid``, ``label``, ``protocol``.
        episodes: of learning, in each run.
        seeds: a list, or a count from 0.
        evaluation_episodes: on fresh worlds, for the final policy.
        env_args: arguments for every environment, over its own.
    """

    def __init__(
        self,
        envs: Sequence[str | Callable[..., TabularMDP] | TabularMDP | Mapping[str, Any]],
        agents: Sequence[str | type | Mapping[str, Any]],
        episodes: int = 1000,
        seeds: int | Sequence[int] = 5,
        *,
        evaluation_episodes: int = 200,
        env_args: Mapping[str, Any] | None = None,
        name: str = "study",
    ) -> None:
        if not isinstance(env_args, Mapping | None):
            raise ValueError(f"env_args must be a table of arguments, not {env_args!r}")
        self.name = text_label("name", name)
        self.envs = env_entries(envs, env_args or {})
        self.agents = agent_entries(agents)
        self.episodes = checks.integer("episodes", episodes, 1, limits.MOST_EPISODES)
        self.evaluation_episodes = checks.integer(
            "evaluation_episodes", evaluation_episodes, 1, limits.MOST_EPISODES
        )
        self.seeds = _seeds(seeds)
        runs = len(self.envs) * len(self.agents) * len(self.seeds)
        limits.RUNS.check(runs, "the study", "split it")
        settings = name, envs, agents, episodes, seeds, evaluation_episodes, env_args or {}
        self._settings = plain_data(dict(zip(_KEYS, settings, strict=True)))
        self._folder = Path()

    @classmethod
    def load(cls, path: PathLike, **overrides: Any) -> Self:
        """Read a TOML file. `overrides` replace its keys, and add to its ``env_args``."""
        settings = read_settings(path)
        try:
            study = cls(**with_overrides(settings, overrides))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        study._folder = Path(path).resolve().parent
        return study


def located(study: Study, args: Mapping[str, Any]) -> dict[str, Any]:
    """`args`, with files looked for beside the study before the working directory."""
    files = [key for key in _FILE_ARGUMENTS if isinstance(args.get(key), str | os.PathLike)]
    beside = {key: study._folder / args[key] for key in files}
    return {**args, **{key: path for key, path in beside.items() if path.exists()}}


def settings_of(study: Study) -> dict[str, Any]:
    """Its arguments as plain data."""
    return study._settings


def read_settings(path: PathLike) -> dict[str, Any]:
    try:
        return {"name": Path(path).stem} | tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def with_overrides(settings: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Checked keys for `Study`. Overriding ``episodes`` overrides each environment's too."""
    merged = settings | overrides
    for key in merged:
        checks.choice("key", key, _KEYS)
    for key in ("envs", "agents"):
        if key not in merged:
            raise ValueError(f"the key {key!r} is missing")
    if isinstance(settings.get("env_args"), Mapping):
        merged["env_args"] = settings["env_args"] | dict(overrides.get("env_args", {}))
    if "episodes" in overrides and "envs" not in overrides and isinstance(merged["envs"], list):
        for table in merged["envs"]:
            if isinstance(table, dict):
                table.pop("episodes", None)
    return merged


def _seeds(seeds: Any) -> list[int]:
    if not isinstance(seeds := plain_data(seeds), list):
        return list(range(checks.integer("seeds", seeds, 1, limits.RUNS.most)))
    listed = [checks.integer("a seed", seed, 0, 2**63 - 1) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"seeds must list at least one seed, and each once, not {seeds}")
    return listed
