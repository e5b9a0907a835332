"""One environment's results, and the scale that they are read on."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym.bench.display.stats import half_width
from lookahead_gym.bench.studies.records import Run, StudyItem
from lookahead_gym.model.objective import FiniteHorizon, Objective, make_objective

# Each measure's place in a replay's tables of days.
MEASURES = {
    "mean_return": ("days", 1),
    "regret": ("days", 2),
    "final_return": ("final_days", 1),
    "final_regret": ("final_days", 2),
}
_BATCHING = "adaptive_batching"
_CEILINGS = {
    "optimal_rolling": "the optimum",
    "rolling_upper": "bound on the optimum",
    "clairvoyant": "perfect foresight",
}


class Span(NamedTuple):
    """What no lookahead earns in an episode, and what no agent can beat.

    `uncertainty` is half the 95% interval that sampling these levels adds to a share.
    """

    floor: float
    ceiling: float
    ceiling_name: str
    uncertainty: float


class Section(NamedTuple):
    """An environment's values, and each agent's runs by label.

    `names` has each label as it is printed, which says the protocol if the agent plays either.
    """

    env: StudyItem
    ladder: dict[str, Any]
    runs: dict[str, list[Run]]
    names: dict[str, str]

    @property
    def counts_steps(self) -> bool:
        """Whether its runs last a number of steps, and not of episodes."""
        return "steps" in self.env.settings

    @property
    def progress_unit(self) -> str:
        return "step" if self.counts_steps else "episode"

    def progress(self, run: Run) -> list[int]:
        """How far a run had got at each checkpoint, in `progress_unit`."""
        return run.steps if self.counts_steps else run.checkpoints

    @property
    def is_plain(self) -> bool:
        """Whether episodes come from the model and are seen exactly, so that V* is the baseline."""
        return (
            bool(self.ladder)
            and self.has_levels
            and not self.env.settings["replay"]
            and "forecast_error" not in self.env.settings
        )

    @property
    def is_control(self) -> bool:
        """Whether every step that it shows is drawn again, so that there is no foresight."""
        env = self.env
        if not env.settings["lookahead"]:  # nothing is shown, so no error was recorded
            return env.details["args"].get("forecast_error") == 1
        errors = env.settings.get("forecast_error") or env.details.get("forecast_error") or [0]
        return min(errors) == 1

    @property
    def is_open_to_all(self) -> bool:
        """Whether the study lets all its agents play it."""
        return not self.env.details.get("without") and not self.env.details.get("own_agents")

    def is_free(self, agent: str) -> bool:
        """Whether it sees a rolling window for nothing where other agents pay to look."""
        protocols = {runs[0].protocol for runs in self.runs.values()}
        is_mixed = bool(self.env.settings["lookahead_cost"]) and len(protocols) > 1
        return is_mixed and self.runs[agent][0].protocol == "rolling"

    @property
    def infinite_objective(self) -> Objective | None:
        """How an infinite horizon's rewards are summed, or None if a return is a plain total."""
        if "discount" not in self.env.settings:
            return None
        return make_objective(math.inf, self.env.details["horizon"], self.env.settings["discount"])

    @property
    def unit(self) -> str:
        """What a return is, in words."""
        return (self.infinite_objective or FiniteHorizon).unit

    @property
    def has_levels(self) -> bool:
        """Whether the ladder says what an episode earns. Release 0.3 left that out if it is cut."""
        return self.infinite_objective is None or "episode" in self.ladder.get("markov", {})

    def level(self, rung: str) -> tuple[float, float]:
        """What one kind of policy earns in an episode, and the standard error of that."""
        found = self.ladder[rung]
        if self.env.settings["replay"]:
            return found["replayed"], 0.0
        if self.infinite_objective is None:
            return found["value"], found["stderr"]
        return found["episode"], found["episode_stderr"]

    @property
    def gain(self) -> float | None:
        """What adaptive batching earns over no lookahead, if that can be a score's unit."""
        if not self.is_plain:
            return None
        best, stderr = self.level(_BATCHING)
        gain = best - self.level("markov")[0]
        return gain if gain > max(4 * stderr, 1e-9 * abs(best)) else None

    @property
    def span(self) -> Span | None:
        """None where lookahead gains nothing, or where that is not known."""
        is_replay = self.env.settings["replay"]
        key = "replayed" if is_replay else "value"
        rung = next((name for name in _CEILINGS if key in self.ladder.get(name, ())), None)
        if rung is None or not (is_replay or self.has_levels):
            return None
        floor, _ = self.level("markov")
        ceiling, stderr = self.level(rung)
        if ceiling - floor <= max(4 * stderr, 1e-9 * abs(floor)):
            return None
        sampled = [
            self.ladder.get(each, {}).get("episode_stderr", 0.0) for each in (rung, _BATCHING)
        ]
        uncertainty = math.hypot(self.unseen, 2 * math.hypot(*sampled)) / (ceiling - floor)
        return Span(floor, ceiling, _CEILINGS[rung], uncertainty)

    def expected(self, earned: Any, regret: Any) -> Any:
        """The best estimate of an episode's return. V* less the regret has the least variance."""
        return self.level(_BATCHING)[0] - regret if self.is_plain else earned

    @property
    def regret_scale(self) -> int:
        """The factor that makes a total of a stored regret, which is in the unit of a return."""
        objective = self.infinite_objective
        return objective.episode_total(self.env.settings["episode_length"]) if objective else 1

    def measure(self, run: Run, name: str) -> float:
        """One of a run's `MEASURES`, as it is reported."""
        return getattr(run, name) * (self.regret_scale if name == "regret" else 1)

    def value(self, run: Run, final: bool) -> float:
        if final:
            return self.expected(run.final_return, run.final_regret)
        return self.expected(run.mean_return, run.regret / run.episodes)

    @property
    def unseen(self) -> float:
        """What outcomes too rare for a run's episodes could pay or cost each of them."""
        return self.ladder.get("markov", {}).get("unseen", 0.0)

    def interval(
        self, measure: str, runs: Sequence[Run], minus: Sequence[Run] = ()
    ) -> tuple[float, float | None]:
        """A mean and half its 95% interval; with `minus`, of the paired differences."""
        seeds = np.array([getattr(run, measure) for run in runs])
        days = by_day(runs, measure)
        if minus:
            seeds = seeds - [getattr(run, measure) for run in minus]
            other = by_day(minus, measure)
            days = days - other if len(days) == len(other) else days[:0]
        half = half_width(seeds, days[~np.isnan(days)])
        scale = self.regret_scale if measure == "regret" else 1
        if half is not None:
            unseen = self.unseen * (runs[0].episodes if measure == "regret" else 1)
            half = scale * math.hypot(half, unseen)
        return scale * float(seeds.mean()), half

    def shares(self, runs: Sequence[Run], final: bool) -> list[np.ndarray]:
        """The runs' returns as shares of the span: by seed and, in a replay, by day."""
        span = self.span
        assert span is not None
        sources = [np.array([self.value(run, final) for run in runs])]
        days = by_day(runs, "final_return" if final else "mean_return")
        return [
            (each - span.floor) / (span.ceiling - span.floor)
            for each in (*sources, days[~np.isnan(days)])
        ]


def short(label: str) -> str:
    """An environment's label without the prefix and the version of our own ids."""
    return re.sub(r"Lookahead/(\w+)-v0", r"\1", label)


def played_by(agent: str, sections: dict[float, Section]) -> dict[float, Section]:
    """Those of a sweep's sections in which an agent has runs."""
    return {value: each for value, each in sections.items() if agent in each.runs}


def on_common_seeds(*groups: Sequence[Run]) -> list[list[Run]]:
    """The runs of each group whose seed all the groups have. Each is in order of seed."""
    seeds = set.intersection(*({run.seed for run in runs} for runs in groups))
    return [[run for run in runs if run.seed in seeds] for runs in groups]


def by_day(runs: Sequence[Run], measure: str) -> np.ndarray:
    """A measure as it would be on each of a replay's days alone; NaN for a day not played."""
    table, row = MEASURES[measure]
    if not all(getattr(run, table) for run in runs):
        return np.zeros(0)
    days = np.sum([getattr(run, table) for run in runs], axis=0)
    means = days[row] / np.where(days[0] > 0, days[0], np.nan)
    return means * runs[0].episodes if measure == "regret" else means
