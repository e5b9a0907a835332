"""What was compared and who won: a ranking, and words made from it."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.checks import counted
from lookahead_gym.bench.display.stats import ENOUGH_SEEDS, half_width
from lookahead_gym.bench.display.text_tables import listed, percent
from lookahead_gym.bench.studies.records import StudyItem
from lookahead_gym.bench.studies.reporting import gains, leaders
from lookahead_gym.bench.studies.reporting.sections import Section, on_common_seeds, short
from lookahead_gym.bench.studies.reporting.sweeps import near_misses
from lookahead_gym.bench.studies.reporting.tables import ResultTables

_PHRASES = {
    "al-ucb": "the paper's learner, optimistic over batch lengths",
    "al-ucb-plus": "AL-UCB with shared samples and a practical bonus",
    "fixed-ucb": "AL-UCB held to fixed batches",
    "model-learner": "learns the model from its windows and plans in it",
    "q-learning": "model-free Q-learning over batch lengths",
    "ucbvi": "an optimistic learner that never looks ahead",
    "ppo": "deep RL: Stable-Baselines3's PPO",
    "a2c": "deep RL: Stable-Baselines3's A2C",
    "dqn": "deep RL: Stable-Baselines3's DQN",
    "abp": "the best adaptive batching, given the model",
    "fixed": "the best policy with fixed batches, given the model",
    "markov": "the best policy without lookahead, given the model",
    "mpc": "follows the best visible path, given the model",
    "hedged-mpc": "MPC that allows for wrong forecasts",
    "optimal-rolling": "the best of all policies, given the model",
    "mvp": "optimistic learner from one step of rewards or transitions",
    "path-ppo": "deep RL: PPO with a policy that plans through its window",
    "rollout": "improves on adaptive batching at each step, given the model",
    "scenario-mpc": "plans on a regression of the inputs, given the step function",
    "tree-search": "follows the best visible path, and learns nothing",
    "beam-search": "follows the best visible path that a beam finds, and learns nothing",
    "sampling-mpc": "follows the best of some sampled plans, and learns nothing",
    "fitted-search": "searches the window, with values that it learns",
    "heuristic": "the problem's own policy, which learns nothing",
    "tree-ppo": "deep RL: PPO that plans through the tree, with learnt values at its leaves",
}
_MOST_OF_A_KIND = 8  # sentences; more would bury the first ones


class Rank(NamedTuple):
    """An agent's shares of the span from no lookahead to the bound, as means over environments."""

    agent: str
    name: str  # as it is printed
    knows_model: bool
    learning: float
    final: float
    half: float | None  # of the final share's 95% interval
    by_env: list[float]


def phrase(agent: StudyItem, section: Section) -> str:
    """What an agent is, with what this environment makes of its settings."""
    name = agent.settings["name"]
    runs = section.runs[agent.label]
    text = _PHRASES.get(name) or agent.details.get("about") or "your own agent"
    if name == "al-ucb":
        scale = agent.settings["args"].get("bonus_scale", 1)
        text += ", with the theory's constants" if scale == 1 else f", with its bonus × {scale:g}"
    if name in ("fixed", "fixed-ucb"):
        batch = np.ravel(agent.settings["args"].get("batch") or section.env.settings["lookahead"])
        text = text.replace("fixed batches", f"fixed batches of {', '.join(map(str, batch))}")
    return f"{text}; {'rolling window' if runs[0].protocol == 'rolling' else 'batched'}"


class Verdict:
    """Over the latest study's environments, and the agents that have played all of them."""

    def __init__(self, tables: ResultTables) -> None:
        latest = [each for each in tables.sections if each.env.details.get("latest")]
        latest = latest or tables.sections
        self._tables = tables
        self._sweeps = [
            sweep
            for sweep in tables.sweeps
            if sweep.argument == "lookahead" and not sweep.is_control
            if any(each in latest for each in sweep.with_controls)
        ]
        # A sweep is judged whole, even if an earlier study played a part of it.
        swept = [each for sweep in self._sweeps for each in sweep.with_controls]
        self._latest = [each for each in tables.sections if each in latest or each in swept]
        # A control has nothing to gain, so it would only dilute the shares.
        rankable = [each for each in latest if not each.is_control]
        alike = [each for each in rankable if _is_for_all(each)] or rankable
        self.sections = [each for each in alike if each.span]
        self._agents = [
            agent
            for agent in tables.agents
            if all(agent in each.runs and not each.is_free(agent) for each in self.sections)
        ]
        ranks = map(self._rank, self._agents) if self.sections else ()
        self.ranks = sorted(ranks, key=lambda rank: -rank.final)

    def sentences(self) -> list[str]:
        """Each environment and agent is in a finding, or is said to be left out."""
        if not self._latest:
            return ["No run has finished."]
        seeds = [len(runs) for each in self._latest for runs in each.runs.values()]
        on_seeds = counted(max(seeds), "seed")
        if min(seeds) < max(seeds):
            on_seeds = f"{min(seeds)} to {on_seeds}"
        agents = len({agent for each in self._latest for agent in each.runs})
        lines = [f"{counted(agents, 'agent')} played {self._labels(self._latest)}, on {on_seeds}."]
        if self.ranks:
            lines += self._on_the_ranking()
        how_far = [line for sweep in self._sweeps for line in gains.findings(sweep)]
        lines += _at_most(how_far, "The section on sweeps has")
        lines += _at_most(self._on_near_misses(), "The tables below have")
        lines += _at_most(self._on_the_unranked(), "The tables below have")
        lines += _on_paying(self._latest)
        for agent, envs in self._tables.missing.items():
            where = listed(list(map(short, envs)))
            lines.append(f"Runs of {self._tables.name(agent)} failed or are missing on {where}.")
        if hidden := [each for each in self._tables.subjects if each not in self._tables.agents]:
            lines.append(f"This report was asked to leave out {listed(hidden)}.")
        if earlier := [each for each in self._tables.sections if each not in self._latest]:
            lines.append(
                f"The tables below also have {self._labels(earlier)}, from an earlier study."
            )
        if min(seeds) < ENOUGH_SEEDS:
            lines.append(f"With fewer than {ENOUGH_SEEDS} seeds, these findings may be chance.")
        return lines

    def _on_the_ranking(self) -> list[str]:
        best, *others = self.ranks
        earns = "earns the most:" if others else "earns"
        where = "" if self.sections == self._latest else f" on {self._labels(self.sections)}"
        share = percent(best.final, best.half)
        line = f"{best.name} {earns} {share} of what lookahead can add{where}."
        if level := [rank.name for rank in others if not self._is_ahead(best.agent, rank.agent)]:
            line += f" It is not clearly ahead of {listed(level)}."
        lines = [line]
        learners = [rank for rank in self.ranks if not rank.knows_model]
        if len(learners) > 1 or (learners and learners[0] is not best):
            top = max(learners, key=lambda rank: rank.learning)
            lines.append(
                f"The best agent that is not given the model is {top.name}: "
                f"{top.learning:z.0%} in training, and {top.final:z.0%} at the end."
            )
        present = dict.fromkeys(agent for each in self.sections for agent in each.runs)
        if left_out := [self._tables.name(each) for each in present if each not in self._agents]:
            lines.append(
                f"The ranking leaves out {listed(left_out)}, which did not play every environment "
                "on the same terms."
            )
        return lines

    def _on_near_misses(self) -> list[str]:
        return [
            f"{short(one.env.label)} is not compared with {short(other.env.label)}, since they "
            f"also differ in {listed(names)}."
            for one, other, names in near_misses(self._latest, self._tables.sweeps)
        ]

    def _on_the_unranked(self) -> list[str]:
        unranked = [each for each in self._latest if not self.ranks or each not in self.sections]
        lines = []
        for sweep in self._sweeps:
            if any(each in unranked for each in sweep.sections.values()):
                lines.append(leaders.on_a_sweep(sweep))
            controls = [
                sweep.controls[value]
                for value, section in sweep.sections.items()
                if value in sweep.controls and set(sweep.controls[value].runs) <= set(section.runs)
            ]
            unranked = [
                each for each in unranked if each not in (*sweep.sections.values(), *controls)
            ]
        return lines + list(map(leaders.on_one, unranked))

    def _labels(self, sections: list[Section]) -> str:
        """A list of environments, in which a whole sweep is named once."""
        names = {each.env.label: short(each.env.label) for each in sections}
        for sweep in self._sweeps:
            parts = [each.env.label for each in sweep.with_controls]
            if names.keys() >= set(parts):
                whole = f"{short(sweep.title)} at {counted(len(sweep.sections), 'lookahead')}"
                if sweep.controls:
                    whole += " with a control"
                names |= dict.fromkeys(parts, whole)
        return listed(list(dict.fromkeys(names.values())))

    def _rank(self, agent: str) -> Rank:
        learning, final = (
            [each.shares(each.runs[agent], last) for each in self.sections]
            for last in (False, True)
        )
        by_env = [float(sources[0].mean()) for sources in final]
        mean = float(np.mean([sources[0].mean() for sources in learning]))
        knows_model = self.sections[0].runs[agent][0].knows_model
        return Rank(
            agent=agent,
            name=self._tables.name(agent),
            knows_model=knows_model,
            learning=mean,
            final=float(np.mean(by_env)),
            half=_half(final),
            by_env=by_env,
        )

    def _is_ahead(self, agent: str, other: str) -> bool:
        """By more than the 95% interval of the difference, on the same seeds and days."""
        differences = []
        for section in self.sections:
            runs, others = on_common_seeds(section.runs[agent], section.runs[other])
            if not runs:
                return False
            ours = section.shares(runs, final=True)
            theirs = section.shares(others, final=True)
            differences.append(
                [a - b for a, b in zip(ours, theirs, strict=True) if len(a) == len(b)]
            )
        half = _half(differences)
        unseen = [
            each.unseen / (each.span.ceiling - each.span.floor)
            for each in self.sections
            if each.span
        ]
        lead = np.mean([each[0].mean() for each in differences])
        return half is not None and bool(lead > np.hypot(half, np.mean(unseen)) + 1e-9)


def _is_for_all(section: Section) -> bool:
    """Whether every agent plays it, and on the same terms."""
    return section.is_open_to_all and not any(map(section.is_free, section.runs))


def _at_most(lines: list[str], where: str) -> list[str]:
    if len(lines) <= _MOST_OF_A_KIND:
        return lines
    *shown, _ = lines[:_MOST_OF_A_KIND]
    return [*shown, f"{where} {len(lines) - len(shown)} more such cases, which are left out here."]


def _on_paying(sections: list[Section]) -> list[str]:
    """Say how much adaptive batching gains over fixed batching, with and without a cost."""
    lines = []
    edges = []
    for each in (each for each in sections if each.gain):
        adaptive, fixed, markov = (
            each.ladder[key] for key in ("adaptive_batching", "fixed_batching", "markov")
        )
        name = short(each.env.label)
        leads = [rung["value"] - markov["value"] for rung in (adaptive, fixed)]
        if not each.env.settings["lookahead_cost"]:
            edges.append(f"{1 - leads[1] / leads[0]:z.0%} on {name}")
        elif "free" in adaptive:
            kept = [lead / (adaptive["free"] - markov["value"]) for lead in leads]
            lines.append(
                f"On {name}, where a step seen costs {each.env.settings['lookahead_cost']:g}, "
                f"adaptive batching keeps {kept[0]:z.0%} of what it gains for free, and the best "
                f"fixed length {kept[1]:z.0%}."
            )
    if lines and edges:
        lines.append(
            f"Where lookahead is free, the best fixed length loses this much of adaptive "
            f"batching's gain: {listed(edges)}."
        )
    return lines


def _half(by_env: list[list[np.ndarray]]) -> float | None:
    """Half the 95% interval of a mean over environments."""
    if any(max(map(len, sources)) < 2 for sources in by_env):
        return None
    return (half_width(*(each for sources in by_env for each in sources)) or 0.0) / len(by_env)
