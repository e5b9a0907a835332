"""`Study`: which agents play which environments, for how long, on which seeds."""

import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from lookahead_gym._base import checks, limits
from lookahead_gym._base.storage import PathLike
from lookahead_gym._text.decoding import read_text
from lookahead_gym.bench.playing.sources import FILE_ARGUMENTS
from lookahead_gym.bench.studies.entries import agent_entries, env_entries, plain_data, text_label
from lookahead_gym.model.exogenous.mdp import ExogenousMDP
from lookahead_gym.model.mdp import TabularMDP

_KEYS = ("name", "envs", "agents", "episodes", "seeds", "evaluation_episodes", "env_args")


class Study:
    """A benchmark: every agent on every environment and seed.

    The arguments are also the keys of a study's TOML file.

    Args:
        envs: The environments. Each is an id, a `TabularMDP` or an `ExogenousMDP`, or a function or
            class that gives one, or its ``"module:name"``. Any other Gymnasium id, or a function
            that returns an environment, gets `wrappers.AddLookahead`, whose arguments may be among
            its own. It may also be a dict with one of those as ``id``, and any of ``args``,
            ``grid`` (a list of values for each argument), ``label``, ``episodes``, ``wrappers`` and
            ``without`` (labels of agents to leave out).
        agents: The agents. Each is a name, a ``"module:Class"`` or a class. It may also be a dict
            with one of those as ``name``, and any of ``args``, ``grid``, ``label`` and
            ``protocol``.
        episodes: The number of learning episodes in each run.
        seeds: A list of seeds, or how many to count from 0.
        evaluation_episodes: The number of new episodes on which each final policy is evaluated.
        env_args: Arguments for every environment, which override its own.
        name: The report's title.

    Example:
        >>> from lookahead_gym import bench
        >>> study = bench.Study([{"id": "Tree", "grid": {"lookahead": [2, 3]}}], ["al-ucb", "abp"])
        >>> [env.label for env in study.envs]
        ['Lookahead/Tree-v0(lookahead=2)', 'Lookahead/Tree-v0(lookahead=3)']
    """

    def __init__(
        self,
        envs: Sequence[str | Callable[..., object] | TabularMDP | ExogenousMDP | Mapping[str, Any]],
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
    def load(cls, path: PathLike, **overrides: object) -> Self:
        """Read a study from a TOML file. Data files that it names are looked for beside it first.

        Args:
            path: The file.
            **overrides: Values that replace the file's keys. ``env_args`` is merged with the
                file's.

        Returns:
            The study.
        """
        settings = read_settings(path)
        try:
            study = cls(**with_overrides(settings, overrides))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        study._folder = Path(path).resolve().parent
        return study


def located(study: Study, args: Mapping[str, Any]) -> dict[str, Any]:
    """`args`, with files looked for beside the study before the working directory."""
    files = [key for key in FILE_ARGUMENTS if isinstance(args.get(key), str | os.PathLike)]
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
