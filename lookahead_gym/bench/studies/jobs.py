"""Checking a whole study, and turning it into what a worker needs to play it."""

import copy
import hashlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import gymnasium as gym

from lookahead_gym._base import checks
from lookahead_gym._discovery import catalog, user_code
from lookahead_gym.bench.playing import plugins
from lookahead_gym.bench.playing.recipe import EnvRecipe, recipe_of
from lookahead_gym.bench.playing.simulator_recipe import SimulatorRecipe, simulator_recipe
from lookahead_gym.bench.studies.entries import AgentEntry, EnvEntry, plain_data
from lookahead_gym.bench.studies.records import StudyItem
from lookahead_gym.bench.studies.study import Study, located
from lookahead_gym.envs.config import EnvConfig
from lookahead_gym.envs.factory import registered_config
from lookahead_gym.simulators.recorders import layers
from lookahead_gym.systems.battery import Battery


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
    recipes: dict[str, bytes]  # each pickled `EnvRecipe` by its key, so that no worker reads a file


def prepare(study: Study, remote: bool = False) -> Prepared:
    """Build every environment and find every agent, so that no mistake waits for its run."""
    classes = [plugins.find_agent(_by_name(entry.agent)) for entry in study.agents]
    players = [_player(*pair, remote) for pair in zip(study.agents, classes, strict=True)]
    envs = []
    pickled = {}
    for entry in study.envs:
        with _errors_named(entry.label):
            simulator = simulator_recipe(_by_name(entry.family), located(study, entry.args))
        if simulator:
            simulator = simulator._replace(wrappers=_wrappers(entry))
            envs.append(_simulator_subject(study, entry, simulator, classes))
            pickled[envs[-1].key] = plugins.pack(simulator, remote)
            continue
        with _errors_named(entry.label):
            recipe, family = _recipe(study, entry)
        config = recipe.config
        code = _code(family, entry.args, *recipe.wrappers)
        envs.append(_env_subject(study, entry, config, code, _summary(family)))
        pickled[envs[-1].key] = plugins.pack(recipe, remote)
        is_special = not config.objective.is_finite or config.layout.partial or recipe.is_wrapped
        for agent, found in zip(study.agents, classes, strict=True):
            # Only our own constructors are tried here: a user's might take the process down.
            is_ours = (
                agent.agent in catalog.agent_entry_points() and agent.label not in entry.without
            )
            if is_ours:
                with _errors_named(f"{agent.label} on {entry.label}"):
                    found.check_suits(config.layout)  # type: ignore[attr-defined]
                    if is_special or _may_refuse(agent, found):
                        own = recipe._replace(
                            config=plugins.config_for(found, config, agent.protocol)
                        )
                        plugins.check_agent(
                            found, own.make(), agent.args, _may_refuse(agent, found)
                        )
    return Prepared(envs, players, pickled)


def refusals(study: Study) -> dict[str, str]:
    """Why each agent that cannot play the study's one environment cannot, by the agent's label."""
    found = {}
    for agent in study.agents:
        alone = copy.copy(study)
        alone.agents = [agent]
        try:
            prepare(alone)
        except ValueError as error:
            found[agent.label] = str(error)
    return found


def _simulator_subject(
    study: Study, entry: EnvEntry, recipe: SimulatorRecipe, classes: list[type]
) -> StudyItem:
    """Check that an `AddLookahead` environment can be made, and that our agents can play it."""
    with _errors_named(entry.label):
        env = recipe.make()
    for agent, found in zip(study.agents, classes, strict=True):
        if agent.agent in catalog.agent_entry_points() and agent.label not in entry.without:
            with _errors_named(f"{agent.label} on {entry.label}"):
                plugins.check_agent(found, env, agent.args, builds=bool(agent.args))
    settings = {
        "id": entry.id,
        "episodes": entry.episodes or study.episodes,
        "evaluation_episodes": study.evaluation_episodes,
        "lookahead": env.lookahead,
        "protocol": env.protocol,
        "feedback": "requested",
        "lookahead_cost": env.lookahead_cost,
        "problem": None,
        "replay": None,
        "wrappers": [plain_data(list(entry.wrappers)), plain_data(entry.args)],
    }
    maker = getattr(recipe.maker, "entry_point", recipe.maker)
    details = {
        "args": plain_data(entry.args),
        "grid": list(entry.grid),
        "code": user_code.digests(maker, entry.args, *map(type, layers(env.env))),
        "about": _summary(maker),
    }
    details |= {"without": list(entry.without)} if entry.without else {}
    return StudyItem(entry.label, settings, details)


def _wrappers(entry: EnvEntry) -> list[Any]:
    wrappers = [
        user_code.load("wrapper", each) if isinstance(each, str) else each
        for each in map(_by_name, entry.wrappers)
    ]
    if not all(map(callable, wrappers)):
        raise ValueError(f'wrappers must list classes, as "module:Class", not {entry.wrappers!r}')
    return wrappers


def _recipe(study: Study, entry: EnvEntry) -> tuple[EnvRecipe, Any]:
    """An entry's recipe, and the user's code behind it."""
    wrappers = _wrappers(entry)
    if not catalog.wraps_one(entry.family):
        family = catalog.load_family(catalog.env_defaults(_by_name(entry.family))["problem"])
        config = registered_config(_by_name(entry.family), located(study, entry.args))
        return EnvRecipe(config, wrappers), family
    spec = gym.spec(entry.id)
    makers = [
        spec.entry_point,
        spec.kwargs.get("problem"),
        *(each.entry_point for each in spec.additional_wrappers),
    ]
    code = [catalog.load_family(each) for each in makers if each]
    return recipe_of(spec, located(study, entry.args), wrappers), code


def _may_refuse(entry: AgentEntry, found: type) -> bool:
    """Whether to construct an agent beforehand, to see if it refuses.

    Others are not constructed, since that would compile kernels on one core while the rest wait.
    """
    plays = (None, *getattr(found, "protocols", ()))
    return (
        bool(entry.args)
        or entry.protocol not in plays
        or hasattr(found, "observes_inputs")
        or entry.name in ("optimal-rolling", "mvp")
    )


def _player(entry: AgentEntry, found: type, remote: bool) -> PackedAgent:
    checks.keywords(entry.name, found, entry.args)
    settings = {"name": entry.name, "args": plain_data(entry.args), "protocol": entry.protocol}
    own = entry.agent not in catalog.agent_entry_points()
    details = {
        "source": plugins.source_digest(found) if own else None,
        "code": user_code.digests(found, entry.args),
        "grid": list(entry.grid),
        "about": _summary(found) if own else "",
    }
    packed: bytes | str = entry.name
    if not isinstance(_by_name(entry.agent), str) or (own and remote):
        # If it refers to a lock or an open file, say, a worker must import it itself.
        with suppress(Exception):
            packed = plugins.pack(found, remote)
    return PackedAgent(
        StudyItem(entry.label, settings, details), packed, plugins.pack(entry.args, remote)
    )


def _code(family: Any, args: dict[str, Any], *wrappers: Any) -> dict[str, str]:
    system = args.get("system")
    if isinstance(system, str):  # its module makes the System, which has none of its own
        system = sys.modules.get(system.partition(":")[0].removesuffix(".py"))
    return user_code.digests(family, args, system, *wrappers)


def _summary(thing: Any) -> str:
    """The first line of a class's or a function's own docstring."""
    is_code = isinstance(thing, type) or hasattr(thing, "__code__")
    return (thing.__doc__ or "").strip().partition("\n")[0].replace("`", "") if is_code else ""


def _by_name(thing: Any) -> Any:
    """A class or function by its name if it has one, so that its file's latest version plays."""
    return user_code.importable_name(thing) or thing


def _env_subject(
    study: Study, entry: EnvEntry, config: EnvConfig, code: dict[str, str], about: str
) -> StudyItem:
    settings = {
        "id": entry.id,
        "episodes": entry.episodes or study.episodes,
        "evaluation_episodes": study.evaluation_episodes,
        "lookahead": config.layout.lookahead,
        "protocol": config.layout.protocol,
        "feedback": config.layout.feedback,
        "lookahead_cost": config.cost,
        "problem": config.problem.mdp.fingerprint,
        "replay": config.problem.played.fingerprint if config.problem.recordings else None,
    }
    # Settings that came later count only when they are used, so that older keys stay as they are.
    recordings = config.problem.recordings
    fit = config.fit
    if config.errors[-1]:
        settings["forecast_error"] = list(config.errors)
    if recordings and recordings.forecasts:
        settings["forecasts"] = recordings.forecasts.fingerprint
    if fit and (
        fit.history.forecasts[0] is not None or not isinstance(fit.operation.system, Battery)
    ):
        arrays = fit.history.values, *fit.history.forecasts
        history = b"".join(each.tobytes() for each in arrays if each is not None)
        settings["history"] = hashlib.sha256(history).hexdigest()[:16]
    settings |= config.layout.sight
    if entry.wrappers or catalog.wraps_one(entry.family):
        settings["wrappers"] = [plain_data(list(entry.wrappers)), plain_data(entry.args)]
    if not config.objective.is_finite:
        settings |= {
            "episode_length": config.layout.episode_length,
            "discount": config.layout.discount,
        }
    if config.observes_inputs:
        settings["observe_inputs"] = True
    details = {
        "args": plain_data(entry.args),
        "grid": list(entry.grid),
        "code": code,
        "about": about,
    }
    details |= {"without": list(entry.without)} if entry.without else {}
    return StudyItem(entry.label, settings, details | {"horizon": config.layout.period})


@contextmanager
def _errors_named(label: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, AssertionError) as error:
        raise ValueError(f"{label}: {error}") from error
