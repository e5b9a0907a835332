"""What was compared and who won: a ranking, and words made from it."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.checks import counted
from lookahead_gym.bench.display.stats import ENOUGH_SEEDS, half_width
from lookahead_gym.bench.studies.records import StudyItem
from lookahead_gym.bench.studies.reporting.sections import Section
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
    "heuristic": "the problem's own policy, which learns nothing",
    "tree-ppo": "deep RL: PPO that plans through the tree, with learnt values at its leaves",
}


class Rank(NamedTuple):
    """An agent's shares of the span from no lookahead to the bound, as means over environments."""

    agent: str
    knows_model: bool
    learning: float
    final: float
    half: float | None  # of the final share's 95% interval
    by_env: list[float]


def short(label: str) -> str:
    return label.removeprefix("Lookahead/").replace("-v0", "", 1)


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
    return f"{text}; rolling window" if runs[0].protocol == "rolling" else text


class Verdict:
    """Over the latest study's environments, and the agents that have played all of them."""

    def __init__(self, tables: ResultTables) -> None:
        latest = [each for each in tables.sections if each.env.details.get("latest")]
        latest = latest or tables.sections
        alike = [each for each in latest if _is_for_all(each)] or latest
        self._latest = latest
        self.sections = [each for each in alike if each.span]
        self._agents = [
            agent
            for agent in tables.agents
            if all(agent in each.runs and not each.is_free(agent) for each in alike)
        ]
        ranks = map(self._rank, self._agents) if self.sections else ()
        self.ranks = sorted(ranks, key=lambda rank: -rank.final)

    def sentences(self) -> list[str]:
        if not self._latest:
            return ["No run has finished."]
        seeds = [len(runs) for each in self._latest for runs in each.runs.values()]
        on_seeds = counted(max(seeds), "seed")
        if min(seeds) < max(seeds):
            on_seeds = f"{min(seeds)} to {on_seeds}"
        agents = len({agent for each in self._latest for agent in each.runs})
        lines = [
            f"{counted(agents, 'agent')} played "
            f"{_listed([short(each.env.label) for each in self._latest])}, "
            f"on {on_seeds}."
        ]
        if self.ranks:
            best, *others = self.ranks
            earns = "earns the most:" if others else "earns"
            ranked = _listed([short(each.env.label) for each in self.sections])
            where = "" if all(map(_is_for_all, self._latest)) else f", over {ranked}"
            lines.append(
                f"{best.agent} {earns} {best.final:z.0%} of what lookahead can add{where}."
            )
            if level := [
                rank.agent for rank in others if not self._is_ahead(best.agent, rank.agent)
            ]:
                lines[-1] += f" It is not clearly ahead of {_listed(level)}."
            learners = [rank for rank in self.ranks if not rank.knows_model]
            if len(learners) > 1 or (learners and learners[0] is not best):
                top = max(learners, key=lambda rank: rank.learning)
                lines.append(
                    f"The best agent that is not given the model is {top.agent}: "
                    f"{top.learning:z.0%} in training, and {top.final:z.0%} at the end."
                )
        else:
            for each in self._latest[:3]:
                means = {
                    agent: np.mean([run.final_return for run in runs])
                    for agent, runs in each.runs.items()
                }
                agent = max(means, key=means.__getitem__)
                what = "the highest final return," if len(means) > 1 else "a final return of"
                lines.append(f"On {short(each.env.label)}, {agent} has {what} {means[agent]:.4g}.")
        lines += _on_paying(self._latest)
        if min(seeds) < ENOUGH_SEEDS:
            lines.append(f"With fewer than {ENOUGH_SEEDS} seeds, the order may be chance.")
        return lines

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
            seeds = set.intersection(
                *({run.seed for run in section.runs[each]} for each in (agent, other))
            )
            if not seeds:
                return False
            ours, theirs = (
                section.shares([run for run in section.runs[each] if run.seed in seeds], True)
                for each in (agent, other)
            )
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
    return not section.env.details.get("without") and not any(map(section.is_free, section.runs))


def _on_paying(sections: list[Section]) -> list[str]:
    """Say how much adaptive batching gains over fixed batching, with and without a cost."""
    lines = []
    edges = []
    for each in (each for each in sections if each.gain):
        adaptive, fixed, markov = (
            each.ladder[key] for key in ("adaptive_batching", "fixed_batching", "markov")
        )
        name = short(each.env.label)
        gains = [rung["value"] - markov["value"] for rung in (adaptive, fixed)]
        if not each.env.settings["lookahead_cost"]:
            edges.append(f"{1 - gains[1] / gains[0]:z.0%} on {name}")
        elif "free" in adaptive:
            kept = [gain / (adaptive["free"] - markov["value"]) for gain in gains]
            lines.append(
                f"On {name}, where a step seen costs {each.env.settings['lookahead_cost']:g}, "
                f"adaptive batching keeps {kept[0]:z.0%} of what it gains for free, and the best "
                f"fixed length {kept[1]:z.0%}."
            )
    if lines and edges:
        lines.append(
            f"Where lookahead is free, the best fixed length loses this much of adaptive "
            f"batching's gain: {_listed(edges)}."
        )
    return lines


def _half(by_env: list[list[np.ndarray]]) -> float | None:
    """Half the 95% interval of a mean over environments."""
    if any(max(map(len, sources)) < 2 for sources in by_env):
        return None
    return (half_width(*(each for sources in by_env for each in sources)) or 0.0) / len(by_env)


def _listed(names: list[str]) -> str:
    names = names if len(names) <= 6 else [*names[:5], f"{len(names) - 5} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
