"""Checking a whole study, and turning it into what a worker needs to play it."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from lookahead_gym._base import checks
from lookahead_gym._discovery import user_code
from lookahead_gym.bench.playing import plugins
from lookahead_gym.bench.playing.finding import find_recipe
from lookahead_gym.bench.playing.recipe import FoundRecipe, Recipe, Wrapper
from lookahead_gym.bench.studies.entries import (
    AgentEntry,
    Budget,
    EnvEntry,
    plain_data,
    unnamed_code,
)
from lookahead_gym.bench.studies.records import StudyItem
from lookahead_gym.bench.studies.study import Study, budget_of, located, players_of
from lookahead_gym.toolkit import read_layout
from lookahead_gym.toolkit.traits import needs_of

Code = TypeVar("Code")


class PackedAgent(NamedTuple):
    subject: StudyItem
    packed: bytes | str
    args: bytes


class Job(NamedTuple):
    """One run or, with no player, the environment's ladder of values."""

    env: StudyItem
    player: PackedAgent | None = None
    seed: int = 0


class Prepared(NamedTuple):
    envs: list[StudyItem]
    players: list[PackedAgent]
    recipes: dict[str, bytes]  # each pickled `Recipe`, by its environment's key


def prepare(study: Study, remote: bool = False) -> Prepared:
    """Build every environment and find every agent, so that no mistake waits for its run."""
    agents = _agents(study)
    _warn_of_unknown_labels(study)
    players = [_player(agent, agent_class, remote) for agent, agent_class in agents]
    subjects = _told_apart([player.subject for player in players])
    players = [each._replace(subject=new) for each, new in zip(players, subjects, strict=True)]
    envs = []
    recipes = []
    for entry in study.envs:
        playing = players_of(study, entry)
        found = _found(study, entry)
        for agent, agent_class in agents:
            # Any other agent fails only its own runs, and is not built outside a worker.
            if _is_installed(agent) and agent.label in playing:
                _check(agent, agent_class, entry, found.recipe)
        envs.append(_env_subject(study, entry, found))
        recipes.append(plugins.pack(found.recipe, remote))
    envs = _told_apart(envs)
    by_key = {env.key: recipe for env, recipe in zip(envs, recipes, strict=True)}
    return Prepared(envs, players, by_key)


def refusals(study: Study) -> dict[str, str]:
    """Why each agent that cannot play the study's one environment cannot, by the agent's label."""
    (entry,) = study.envs
    agents = _agents(study)
    try:
        recipe = _found(study, entry).recipe
    except ValueError as error:
        return {agent.label: str(error) for agent in study.agents}
    reasons = {}
    for agent, agent_class in agents:
        try:
            if agent.label in players_of(study, entry):
                _check(agent, agent_class, entry, recipe)
        except ValueError as error:
            reasons[agent.label] = str(error)
    return reasons


def _agents(study: Study) -> list[tuple[AgentEntry, type]]:
    agents = []
    for entry in study.agents:
        agent_class = plugins.find_agent(_by_name(entry.agent))
        protocol, args = plugins.split_protocol(agent_class, entry.args)
        checks.keywords(entry.name, agent_class, args)
        agents.append((replace(entry, protocol=protocol or entry.protocol, args=args), agent_class))
    return agents


def _warn_of_unknown_labels(study: Study) -> None:
    labels = [agent.label for agent in study.agents]
    for label in dict.fromkeys(label for env in study.envs for label in env.without):
        if label not in labels:
            warnings.warn(
                f"without names {label!r}, and no agent of the study has that label; "
                + checks.suggest(label, labels),
                stacklevel=4,
            )


def _told_apart(subjects: list[StudyItem]) -> list[StudyItem]:
    """Add its label to each key that different code would share, as two lambdas do."""
    makers = defaultdict(set)
    for subject in subjects:
        # A model's fingerprint says all that matters of the code behind it.
        if not subject.details.get("has_model"):
            makers[subject.key].add(subject.details.get("made_by"))
    found = []
    for subject in subjects:
        if len(makers[subject.key]) > 1:
            subject = subject._replace(settings=subject.settings | {"label": subject.label})
        found.append(subject)
    return found


def _found(study: Study, entry: EnvEntry) -> FoundRecipe:
    with _errors_named(entry.label):
        return find_recipe(_by_name(entry.family), located(study, entry.args), _wrappers(entry))


def _wrappers(entry: EnvEntry) -> list[Wrapper]:
    wrappers = [
        user_code.load("wrapper", each) if isinstance(each, str) else each
        for each in map(_by_name, entry.wrappers)
    ]
    if not all(map(callable, wrappers)):
        raise ValueError(f'wrappers must list classes, as "module:Class", not {entry.wrappers!r}')
    return wrappers


def _check(agent: AgentEntry, agent_class: type, entry: EnvEntry, recipe: Recipe) -> None:
    """Raise an error if an agent that is to play an environment cannot."""
    needs = needs_of(agent_class)
    # Building an agent may compile kernels, on one core while the rest wait. So one is built only
    # if it may refuse what its declarations allow.
    is_unusual = agent.protocol is not None and agent.protocol not in needs.protocols
    builds = _is_installed(agent) and bool(agent.args or is_unusual or needs.may_refuse)
    with _errors_named(f"{agent.label} on {entry.label}"):
        recipe = plugins.recipe_for(agent_class, recipe, agent.protocol)
        if builds:
            plugins.build_agent(agent_class, recipe.make(), agent.args, 0)
        elif needs.env_kinds and recipe.model is None:
            read_layout(recipe.make())  # which refuses a wrapper that changes the spaces


def _env_subject(study: Study, entry: EnvEntry, found: FoundRecipe) -> StudyItem:
    recipe = found.recipe
    has_model = recipe.model is not None
    with _errors_named(entry.label):
        lengths = _run_lengths(budget_of(study, entry), recipe)
    settings = {
        "id": entry.id,
        **lengths,
        "lookahead": recipe.layout.lookahead,
        "protocol": recipe.layout.protocol,
        "feedback": recipe.layout.feedback,
        **recipe.settings(),
    }
    if not has_model:  # no fingerprint covers its wrappers and arguments, so the key must
        settings["wrappers"] = [plain_data(list(entry.wrappers)), plain_data(entry.args)]
    details = {
        "args": plain_data(entry.args),
        "grid": list(entry.grid),
        "code": user_code.digests(found.maker, entry.args, *found.parts),
        "about": _summary(found.maker),
        "has_model": has_model,
        "players": players_of(study, entry),
        "seeds": study.seeds,
    }
    if not has_model:
        details["sources"] = found.sources
    if entry.without:
        details["without"] = list(entry.without)
    if made_by := unnamed_code(entry):
        details["made_by"] = made_by
    if found.rules:
        details["rules"] = found.rules
    if entry.agents:
        details["own_agents"] = True
    return StudyItem(entry.label, settings, details | recipe.details())


def _run_lengths(budget: Budget, recipe: Recipe) -> dict[str, int | None]:
    """The budget as it goes into a key."""
    lengths = budget._asdict()
    if budget.steps is None:
        del lengths["steps"]
    elif recipe.model is not None:  # whose episodes have one length, and whose regret is by episode
        length = recipe.model.layout.episode_length
        if budget.steps < length:
            raise ValueError(f"steps={budget.steps} is less than its episodes of {length} steps")
        lengths["episodes"] = budget.steps // length
    return lengths


def _player(entry: AgentEntry, agent_class: type, remote: bool) -> PackedAgent:
    settings = {"name": entry.name, "args": plain_data(entry.args), "protocol": entry.protocol}
    is_installed = _is_installed(entry)
    arguments = plugins.with_functions(agent_class, entry.args)
    details: dict[str, Any] = {
        "source": None if is_installed else plugins.source_digest(agent_class),
        "code": user_code.digests(agent_class, arguments),
        "grid": list(entry.grid),
        "about": "" if is_installed else _summary(agent_class),
    }
    if made_by := unnamed_code(entry):
        details["made_by"] = made_by
    needs = needs_of(agent_class)
    plays_either = len(needs.protocols) > 1 or not (needs.protocols or needs.protocol)
    if plays_either and entry.protocol is None and not entry.is_labelled:
        details["omits_protocol"] = True
    packed: bytes | str = entry.name
    if not isinstance(_by_name(entry.agent), str) or (remote and not is_installed):
        # If it refers to a lock or an open file, say, a worker must import it itself.
        with suppress(Exception):
            packed = plugins.pack(agent_class, remote)
    # A local worker loads a function by its name, and so gets its file's latest version.
    args = plugins.pack(arguments if remote else entry.args, remote)
    return PackedAgent(StudyItem(entry.label, settings, details), packed, args)


def _is_installed(entry: AgentEntry) -> bool:
    """Whether an agent is named by its entry point, as ours are."""
    return isinstance(entry.agent, str) and ":" not in entry.agent


def _summary(thing: object) -> str:
    """The first line of a class's or a function's docstring."""
    is_code = isinstance(thing, type) or hasattr(thing, "__code__")
    line = (thing.__doc__ or "").strip().partition("\n")[0] if is_code else ""
    return "" if line.startswith("#") else line.replace("`", "")  # as Gymnasium's "## Description"


def _by_name(thing: Code) -> Code | str:
    """A class or function by its name if it has one, so that its file's latest version plays."""
    return user_code.importable_name(thing) or thing


@contextmanager
def _errors_named(label: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, AssertionError) as error:
        raise ValueError(f"{label}: {error}") from error
