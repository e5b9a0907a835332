"""A study's environments and agents, from the tables that users write to one entry each."""

import datetime
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym._discovery import catalog, user_code
from lookahead_gym.bench.playing.recipe import Wrapper
from lookahead_gym.bench.studies.labels import as_a_call, labelled, split_call, text_label
from lookahead_gym.model.env_layout import PROTOCOLS
from lookahead_gym.model.exogenous.mdp import ExogenousMDP
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.systems.system import System


class Budget(NamedTuple):
    """How long a run is. It learns for `episodes` or for `steps`. What was not given is None."""

    episodes: int | None
    steps: int | None
    evaluation_episodes: int | None


@dataclass(frozen=True)
class EnvEntry:
    label: str
    id: str
    args: dict[str, Any]
    budget: Budget
    family: str | Callable[..., Any]  # what `registered_config` takes
    grid: tuple[str, ...]  # the arguments that get columns
    wrappers: tuple[str | Wrapper, ...] = ()
    without: tuple[str, ...] = ()  # the labels of agents that do not play it
    agents: tuple["AgentEntry", ...] = ()  # those that play it in place of the study's


@dataclass(frozen=True)
class AgentEntry:
    label: str
    name: str
    args: dict[str, Any]
    protocol: str | None
    agent: str | type  # what `find_agent` takes
    grid: tuple[str, ...]
    is_labelled: bool  # by the user


Entry = TypeVar("Entry", EnvEntry, AgentEntry)


def env_entries(items: object, overrides: Mapping[str, Any]) -> list[EnvEntry]:
    """An environment's label is its id, with the arguments that tell it from its namesakes."""
    found = []
    for table in _tables("envs", items, "id", *Budget._fields, "wrappers", "without", "agents"):
        budget = checked_budget(*map(table.get, Budget._fields))
        agents = tuple(agent_entries(table["agents"])) if "agents" in table else ()
        family = table["id"]
        given = {}
        if isinstance(family, TabularMDP | ExogenousMDP):
            given = {"mdp": family}
            family = "Custom"
        if callable(family):
            name = plain_data(family)
            short = name.partition(":")[2].rpartition("<locals>.")[2]
        else:
            name = short = family = catalog.env_id(family, or_any=True)
        if isinstance(table["id"], ExogenousMDP):
            short = type(table["id"]).__name__
        label = table.get("label", short)
        grid = table.get("grid", ())
        wrappers, without = (_listed(table.get(key, ())) for key in ("wrappers", "without"))
        for args in _grid(table):
            found.append(
                EnvEntry(
                    label=label,
                    id=name,
                    args=given | args | dict(overrides),
                    budget=budget,
                    family=family,
                    grid=tuple(grid),
                    wrappers=wrappers,
                    without=without,
                    agents=agents,
                )
            )
    namesakes: dict[str, list[dict[str, Any]]] = {}
    for entry in found:
        namesakes.setdefault(entry.label, []).append(plain_data(_distinguishing_arguments(entry)))
    varying = {label: _varying(group) for label, group in namesakes.items()}
    entries = []
    for entry in found:
        shown = {
            key: value
            for key, value in _distinguishing_arguments(entry).items()
            if key in varying[entry.label]
        }
        entries.append(replace(entry, label=labelled(entry.label, plain_data(shown))))
    return distinct("environments", entries)


def agent_entries(items: object) -> list[AgentEntry]:
    """An agent's label is its name with all its arguments, or the given one with the grid's."""
    entries = []
    for table in _tables("agents", items, "name", "protocol"):
        agent = table["name"]
        inline = dict[str, Any]()
        if isinstance(agent, type):
            name = f"{agent.__module__}:{agent.__qualname__}"
            short = agent.__name__
        else:
            agent, inline = split_call(agent)
            name = short = agent
        if (protocol := table.get("protocol")) is not None:
            checks.choice("protocol", protocol, PROTOCOLS)
        for args in _grid(table):
            args = inline | args
            if "seed" in args:
                raise ValueError(f"{short} gets its seed from the study's seeds, not its arguments")
            if protocol and args.get("protocol") in PROTOCOLS and args["protocol"] != protocol:
                raise ValueError(f"{short} is given both protocols; leave one out")
            shown = args | ({"protocol": protocol} if protocol else {})
            if "label" in table:
                shown = {key: args[key] for key in table.get("grid", ())}
            label = as_a_call(table.get("label", short), plain_data(shown))
            entries.append(
                AgentEntry(
                    label=label,
                    name=name,
                    args=args,
                    protocol=protocol,
                    agent=agent,
                    grid=tuple(table.get("grid", ())),
                    is_labelled="label" in table,
                )
            )
    return distinct("agents", entries)


def checked_budget(episodes: object, steps: object, evaluation_episodes: object) -> Budget:
    if episodes is not None and steps is not None:
        raise ValueError("a run lasts either episodes or steps; give one of them")
    counts = zip(Budget._fields, (episodes, steps, evaluation_episodes), strict=True)
    return Budget._make(
        None if count is None else checks.integer(name, count, 1, limits.MOST_EPISODES)
        for name, count in counts
    )


def plain_data(value: object) -> Any:
    """An argument as JSON data that stands for it in labels, keys and stored runs."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_data(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_data(each) for each in value]
    if hasattr(value, "to_numpy"):  # from pandas
        return plain_data(value.to_numpy())
    if isinstance(value, System):
        return repr(value)
    if isinstance(value, TabularMDP):
        return f"TabularMDP {value.fingerprint}"
    if isinstance(value, ExogenousMDP):
        return f"{type(value).__name__} {user_code.digest_of_values(vars(value))}"
    if isinstance(value, functools.partial):
        bound = dict(enumerate(value.args)) | value.keywords
        return labelled(plain_data(value.func), plain_data(bound))
    if callable(value) and hasattr(value, "__qualname__"):
        return f"{value.__module__}:{value.__qualname__}"
    if isinstance(value, os.PathLike | datetime.date | datetime.time):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(f"the argument {value!r} is not plain data, so a run could not record it")


def _tables(what: str, items: object, main: str, *others: str) -> list[Mapping[str, Any]]:
    if isinstance(items, str | Mapping | TabularMDP | ExogenousMDP) or callable(items):
        items = [items]
    if not isinstance(items, Sequence) or not items:
        raise ValueError(f"{what} must list at least one {main} or table, not {items!r}")
    tables = [item if isinstance(item, Mapping) else {main: item} for item in items]
    for table in tables:
        for key in table:
            if key not in (known := (main, "args", "grid", "label", *others)):
                raise ValueError(
                    f"unknown key {key!r} in {what}; {checks.suggest(key, known)}; "
                    "arguments go under args or grid"
                )
        if main not in table:
            raise ValueError(f"each table in {what} needs the key {main!r}")
        if "label" in table:
            text_label("a label", table["label"])
    return tables


def _listed(value: object) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _grid(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    """`args` with each combination of the values in `grid`."""
    args = table.get("args", {})
    grid = table.get("grid", {})
    for key, value in (("args", args), ("grid", grid)):
        if not isinstance(value, Mapping):
            raise ValueError(f"{key} must be a table of arguments, not {value!r}")
    for key, values in grid.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise ValueError(f"the grid's {key} must list at least one value, not {values!r}")
        if key in args:
            raise ValueError(f"{key} is in both args and grid")
    limits.RUNS.check(math.prod(map(len, grid.values())), "the grid", "split the study")
    return [
        {**args, **dict(zip(grid, row, strict=True))} for row in itertools.product(*grid.values())
    ]


def _distinguishing_arguments(entry: EnvEntry) -> dict[str, Any]:
    return entry.args | ({"wrappers": entry.wrappers} if entry.wrappers else {})


def _varying(group: list[dict[str, Any]]) -> set[str]:
    keys = {key for args in group for key in args}
    return {key for key in keys if any(args.get(key) != group[0].get(key) for args in group)}


def distinct(what: str, entries: Sequence[Entry]) -> list[Entry]:
    """The entries, each once. A label that stands for two different ones is refused."""
    kept: dict[str, Entry] = {}
    for entry in entries:
        first = kept.setdefault(entry.label, entry)
        if first is not entry and _meaning(first) != _meaning(entry):
            raise ValueError(f"two different {what} have the label {entry.label!r}")
    return list(kept.values())


def unnamed_code(entry: EnvEntry | AgentEntry) -> str | None:
    """A digest of an entry's functions and classes that their names do not identify, as lambdas."""
    if isinstance(entry, AgentEntry):
        things: list[object] = [entry.agent]
    else:
        things = [entry.family, *entry.wrappers]
    found = list(_unnamed([things, entry.args]))
    return user_code.digest_of_values(found) if found else None


def _unnamed(thing: object) -> Iterator[object]:
    if isinstance(thing, functools.partial):
        yield from _unnamed([thing.func, thing.args, thing.keywords])
    elif isinstance(thing, Mapping):
        yield from _unnamed([thing[key] for key in sorted(thing, key=str)])
    elif isinstance(thing, list | tuple):
        for each in thing:
            yield from _unnamed(each)
    elif hasattr(thing, "__qualname__") and not user_code.importable_name(thing):
        yield thing


def _meaning(entry: EnvEntry | AgentEntry) -> tuple[Any, ...]:
    """What an entry plays, however it was written."""
    if isinstance(entry, AgentEntry):
        return (
            entry.name,
            plain_data({"protocol": entry.protocol} | entry.args),
            unnamed_code(entry),
        )
    described = plain_data([entry.args, entry.budget, entry.wrappers, entry.without])
    return entry.id, described, unnamed_code(entry), [_meaning(agent) for agent in entry.agents]
