"""A study checked whole, and made into what a worker needs to play it."""

import hashlib
import json
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from lookahead_gym import _catalog, _checks
from lookahead_gym.bench import plugins
from lookahead_gym.bench.entries import AgentEntry, EnvEntry, plain
from lookahead_gym.bench.study import Study
from lookahead_gym.envs.factory import registered_rules
from lookahead_gym.envs.rules import Rules
from lookahead_gym.envs.single import LookaheadEnv


class Subject(NamedTuple):
    """An environment or an agent as a results folder knows it.

    `settings` decide its results, and their digest is its key. `details` only describe it.
    """

    label: str
    settings: dict[str, Any]
    details: dict[str, Any]

    @property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(self.settings, sort_keys=True).encode()).hexdigest()[:16]


class Player(NamedTuple):
    subject: Subject
    packed: bytes | str
    args: dict[str, Any]


class Job(NamedTuple):
    """One run or, with no player, the environment's ladder of values."""

    env: Subject
    player: Player | None = None
    seed: int = 0


class Prepared(NamedTuple):
    envs: list[Subject]
    players: list[Player]
    rules: dict[str, bytes]  # pickled, by the environment's key: no worker reads a user's file


def prepare(study: Study, remote: bool = False) -> Prepared:
    """Build every environment and find every agent, so that no mistake waits for its run."""
    classes = [plugins.find_agent(entry.agent) for entry in study.agents]
    players = [_player(*pair, remote) for pair in zip(study.agents, classes, strict=True)]
    envs, pickled = [], {}
    for entry in study.envs:
        with _blame(entry.label):
            rules = registered_rules(entry.id, study._located(entry.args))
        envs.append(_env_subject(study, entry, rules))
        pickled[envs[-1].key] = pickle.dumps(rules)
        for agent, found in zip(study.agents, classes, strict=True):
            # Only our own constructors are tried here: a user's might take the process down.
            if (agent.args or agent.protocol) and agent.agent in _catalog.agent_entry_points():
                protocol = agent.protocol or plugins.protocol_for(found, rules.layout.protocol)
                with _blame(f"{agent.label} on {entry.label}"):
                    plugins.build_agent(found, LookaheadEnv(rules.under(protocol)), agent.args, 0)
    return Prepared(envs, players, pickled)


def _player(entry: AgentEntry, found: type, remote: bool) -> Player:
    _checks.keywords(entry.name, found, entry.args)
    settings = {"name": entry.name, "args": plain(entry.args), "protocol": entry.protocol}
    own = entry.agent not in _catalog.agent_entry_points()
    details = {"source": plugins.source_digest(found) if own else None}
    by_name = isinstance(entry.agent, str) and not (own and remote)
    packed = entry.name if by_name else plugins.pack(found, entry.name, remote)
    return Player(Subject(entry.label, settings, details), packed, entry.args)


def _env_subject(study: Study, entry: EnvEntry, rules: Rules) -> Subject:
    settings = {
        "id": entry.id,
        "episodes": entry.episodes or study.episodes,
        "evaluation_episodes": study.evaluation_episodes,
        "lookahead": rules.layout.lookahead,
        "protocol": rules.layout.protocol,
        "feedback": rules.layout.feedback,
        "lookahead_cost": rules.cost,
        "problem": rules.problem.mdp.fingerprint,
        "replay": rules.problem.played.fingerprint if rules.problem.recordings else None,
    }
    return Subject(entry.label, settings, {"args": plain(entry.args)})


@contextmanager
def _blame(label: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, AssertionError) as error:
        raise ValueError(f"{label}: {error}") from error
