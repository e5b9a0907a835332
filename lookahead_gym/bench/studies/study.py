"""`Study`: which agents play which environments, for how long, on which seeds."""

import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from lookahead_gym._base import checks, limits
from lookahead_gym._base.storage import PathLike
from lookahead_gym._discovery import catalog
from lookahead_gym._text.decoding import read_text
from lookahead_gym.bench.playing.sources import FILE_ARGUMENTS
from lookahead_gym.bench.studies.entries import (
    AgentEntry,
    Budget,
    EnvEntry,
    agent_entries,
    checked_budget,
    distinct,
    env_entries,
    plain_data,
)
from lookahead_gym.bench.studies.labels import text_label
from lookahead_gym.model.exogenous.mdp import ExogenousMDP
from lookahead_gym.model.mdp import TabularMDP

_KEYS = ("name", "envs", "agents", "episodes", "steps", "seeds", "evaluation_episodes", "env_args")
_EPISODES = 1000


class Study:
    """A benchmark: every agent on every environment and seed.

    The arguments are also the keys of a study's TOML file.

    Args:
        envs: The environments. Each is an id, a `TabularMDP` or an `ExogenousMDP`, or a function or
            class that gives one, or its ``"module:name"``. Any other Gymnasium id, or a function
            that returns an environment, gets `wrappers.AddLookahead`, whose arguments may be among
            its own. It may also be a dict with one of those as ``id``, and any of ``args``,
            ``grid`` (a list of values for each argument), ``label``, ``wrappers`` and ``without``
            (labels of agents to leave out). Its own ``agents``, ``episodes``, ``steps`` or
            ``evaluation_episodes`` replace the study's.
        agents: The agents. Each is a name, a ``"module:Class"`` or a class. It may also be a dict
            with one of those as ``name``, and any of ``args``, ``grid``, ``label`` and
            ``protocol``.
        episodes: The number of learning episodes in each run. Without `steps`, the default is
            1,000.
        seeds: A list of seeds, or how many to count from 0.
        steps: The number of learning steps in each run, in place of `episodes`. Requests for
            lookahead are not counted.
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
        episodes: int | None = None,
        seeds: int | Sequence[int] = 5,
        *,
        steps: int | None = None,
        evaluation_episodes: int = 200,
        env_args: Mapping[str, Any] | None = None,
        name: str = "study",
    ) -> None:
        if not isinstance(env_args, Mapping | None):
            raise ValueError(f"env_args must be a table of arguments, not {env_args!r}")
        self.name = text_label("name", name)
        self.envs = env_entries(envs, env_args or {})
        self._shared_agents = agent_entries(agents)
        of_single_envs = [agent for env in self.envs for agent in env.agents]
        self.agents = distinct("agents", [*self._shared_agents, *of_single_envs])
        if episodes is None and steps is None:
            episodes = _EPISODES
        self.episodes, self.steps, _ = checked_budget(episodes, steps, None)
        self.evaluation_episodes = checks.integer(
            "evaluation_episodes", evaluation_episodes, 1, limits.MOST_EPISODES
        )
        self.seeds = _seeds(seeds)
        runs = len(self.envs) * len(self.agents) * len(self.seeds)
        limits.RUNS.check(runs, "the study", "split it")
        settings = name, envs, agents, episodes, steps, seeds, evaluation_episodes, env_args or {}
        given = zip(_KEYS, settings, strict=True)
        self._settings = plain_data({key: value for key, value in given if value is not None})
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


def budget_of(study: Study, env: EnvEntry) -> Budget:
    """The length of the runs on one of its environments."""
    own = env.budget
    evaluation_episodes = own.evaluation_episodes or study.evaluation_episodes
    if own.episodes or own.steps:
        return Budget(own.episodes, own.steps, evaluation_episodes)
    return Budget(study.episodes, study.steps, evaluation_episodes)


def players_of(study: Study, env: EnvEntry) -> list[str]:
    """The labels of the agents that play one of its environments."""
    agents = env.agents or study._shared_agents
    return [agent.label for agent in agents if agent.label not in env.without]


def settings_of(study: Study) -> dict[str, Any]:
    """Its arguments as plain data."""
    return study._settings


def read_settings(path: PathLike) -> dict[str, Any]:
    try:
        return {"name": Path(path).stem} | tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def with_overrides(settings: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Checked keys for `Study`. Overriding a run's length or its agents does so everywhere."""
    replaced = overrides.keys() & {"agents", "evaluation_episodes"}
    if overrides.keys() & {"episodes", "steps"}:
        replaced |= {"episodes", "steps"}
    merged = _without(settings, replaced) | overrides
    for key in merged:
        checks.choice("key", key, _KEYS)
    for key in ("envs", "agents"):
        if key not in merged:
            raise ValueError(f"the key {key!r} is missing")
    if isinstance(settings.get("env_args"), Mapping):
        merged["env_args"] = settings["env_args"] | dict(overrides.get("env_args", {}))
    if "envs" not in overrides and isinstance(merged["envs"], list):
        merged["envs"] = [_without(table, replaced) for table in merged["envs"]]
    if isinstance(overrides.get("agents"), list | tuple):
        merged["agents"] = [_by_label(each, settings) for each in overrides["agents"]]
    if "agents" in overrides and "envs" not in overrides:
        merged = without_absent_agents(merged)
    return merged


def without_absent_agents(settings: dict[str, Any]) -> dict[str, Any]:
    """Once some agents have been taken out, take their labels out of each ``without``."""
    if not isinstance(settings["envs"], list):
        return settings
    labels = [agent.label for agent in agent_entries(settings["agents"])]
    envs = []
    for env in settings["envs"]:
        if isinstance(env, dict) and isinstance(env.get("without"), list):
            env = env | {"without": [label for label in env["without"] if label in labels]}
        envs.append(env)
    return settings | {"envs": envs}


def _without(table: Any, keys: set[str]) -> Any:
    if not isinstance(table, dict):
        return table
    return {key: value for key, value in table.items() if key not in keys}


def _by_label(agent: Any, settings: dict[str, Any]) -> Any:
    """The table of the file's agent that has this label, unless that is an agent's name too."""
    if not isinstance(agent, str) or agent in catalog.agent_entry_points():
        return agent
    envs = settings.get("envs")
    owners = [settings, *envs] if isinstance(envs, list) else [settings]
    entries: list[AgentEntry] = []
    for owner in owners:
        with suppress(KeyError, TypeError, ValueError):  # the agents that it replaces may be wrong
            entries += agent_entries(owner["agents"])
    for entry in entries:
        if entry.is_labelled and entry.label == agent:
            return {
                "name": entry.name,
                "args": entry.args,
                "protocol": entry.protocol,
                "label": entry.label,
            }
    return agent


def _seeds(seeds: Any) -> list[int]:
    if not isinstance(seeds := plain_data(seeds), list):
        return list(range(checks.integer("seeds", seeds, 1, limits.RUNS.most)))
    listed = [checks.integer("a seed", seed, 0, 2**63 - 1) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"seeds must list at least one seed, and each once, not {seeds}")
    return listed
