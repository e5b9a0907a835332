"""One environment's page, from its problem's docstring and its spaces."""

import inspect
import re
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.pages.reference_values import markdown_table
from envs_registry import EXOGENOUS_ENTRY_POINT
from lookahead_gym._discovery import catalog

NOTICE = "<!-- Written by benchmarks/pages/gallery.py. Edit that, or the problem's docstring. -->"
_MOST_IN_A_CELL = 2  # more names would widen the column for all
# These have no problem until they are given one, and so no picture, spaces or values.
GUIDES = {
    "Custom": "[Your own problem](../own-problem.md) and [Problems with exogenous inputs]"
    "(../exogenous.md#write-one) show how to write one.",
    "System": "[Back-tests and controllers](../systems.md#the-environment) has an example.",
}


def short_name(env_id: str) -> str:
    return env_id.removeprefix("Lookahead/").removesuffix("-v0")


def file_name(env_id: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", short_name(env_id)).lower() + ".md"


def is_exogenous(env_id: str) -> bool:
    return gym.spec(env_id).entry_point == EXOGENOUS_ENTRY_POINT


def description(env_id: str) -> str:
    """The page up to its reference values, which take long to compute."""
    short = short_name(env_id)
    text, _, arguments = catalog.env_docstring(env_id).partition("\n\nArgs:\n")
    summary, _, details = text.partition("\n\n")
    parts = [f"# {short}", NOTICE, summary]
    if short in GUIDES:
        parts += [f"Its id is `{env_id}`. {GUIDES[short]}", details]
    else:
        parts += [
            f"![What the agent sees in {short}](../pictures/{short}.png)",
            f'Make it with `gym.make("{env_id}")`, or watch it with `lookahead-gym show {short}`.',
            "## Description",
            details,
            "## Spaces",
            _spaces(env_id),
        ]
    return "\n\n".join([*parts, "## Arguments", _arguments(env_id, arguments)])


def _spaces(env_id: str) -> str:
    batched: Any = gym.make(env_id)
    rolling = gym.make(env_id, protocol="rolling")
    spaces = {"action, batched": batched.action_space, "action, rolling": rolling.action_space}
    spaces |= {f'`obs["{key}"]`': each for key, each in batched.observation_space.items()}
    table = markdown_table(["", "space"], [[k, f"`{_space(each)}`"] for k, each in spaces.items()])
    if is_exogenous(env_id):
        guide = "[Problems with exogenous inputs](../exogenous.md#the-environment)"
        return f"These are for the default arguments. {guide} explains each key.\n\n{table}"
    mdp = batched.mdp
    horizon = "an infinite horizon" if mdp.horizon == np.inf else f"{mdp.horizon} steps"
    return (
        f"With the default arguments it has {mdp.n_states} states, {mdp.n_actions} actions and "
        f"{horizon}. [The environment interface](../protocols.md#the-observation) explains each "
        f"key.\n\n{table}"
    )


def _space(space: gym.Space) -> str:
    """As Gymnasium prints it, but with arrays of bounds cut down to their range."""
    if isinstance(space, gym.spaces.Box):
        return f"Box({space.low.min():.4g}, {space.high.max():.4g}, {space.shape}, {space.dtype})"
    if isinstance(space, gym.spaces.MultiDiscrete) and space.nvec.size > 3:
        return f"MultiDiscrete(np.full({space.shape}, {space.nvec.max()}))"
    if isinstance(space, gym.spaces.Tuple):
        return f"Tuple({', '.join(map(_space, space))})"
    return str(space)


def _arguments(env_id: str, documented: str) -> str:
    registered = gym.spec(env_id).kwargs
    parameters = inspect.signature(catalog.load_family(registered["problem"])).parameters
    defaults = {name: repr(each.default).replace("'", '"') for name, each in parameters.items()}
    defaults.pop("lookahead", None)
    rows = [["`lookahead`", f"`{registered['lookahead']}`", "The most steps that can be seen."]]
    notes = []
    for entry in re.split(r"\n(?=    \S)", documented):
        listed, _, meaning = " ".join(entry.split()).partition(": ")
        if listed == "lookahead":
            continue
        names = listed.split(", ")
        shown = dict.fromkeys(f"`{defaults.pop(name)}`" for name in names)
        quoted = ", ".join(f"`{name}`" for name in names)
        if len(names) > _MOST_IN_A_CELL:
            notes.append(f"{meaning.removesuffix('.')}: {quoted}.")
        else:
            rows.append([quoted, ", ".join(shown), meaning])
    if defaults:
        raise ValueError(f"the docstring of {env_id} leaves out {', '.join(defaults)}")
    shared = (
        "../exogenous.md#the-environment" if is_exogenous(env_id) else "../protocols.md#arguments"
    )
    table = markdown_table(["argument", "default", "meaning"], rows)
    notes.append(f"It also takes the [shared arguments]({shared}), such as `protocol`.")
    return "\n\n".join([table, *notes])
