"""One environment's results, and the scale that they are read on."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lookahead_gym.bench.display.stats import half_width
from lookahead_gym.bench.studies.records import Run, StudyItem
from lookahead_gym.model.objective import Objective, make_objective

# Each measure's place in a replay's tables of days.
MEASURES = {
    "mean_return": ("days", 1),
    "regret": ("days", 2),
    "final_return": ("final_days", 1),
    "final_regret": ("final_days", 2),
}
_CEILINGS = {
    "optimal_rolling": "the optimum",
    "rolling_upper": "bound on the optimum",
    "clairvoyant": "perfect foresight",
    "adaptive_batching": "adaptive batching",  # where nothing above it is known
}


class Span(NamedTuple):
    """What no lookahead earns, and what no agent can beat."""

    floor: float
    ceiling: float
    ceiling_name: str


class Section(NamedTuple):
    """An environment's values, and each agent's runs by label."""

    env: StudyItem
    ladder: dict[str, Any]
    runs: dict[str, list[Run]]

    @property
    def is_plain(self) -> bool:
        """Whether episodes come from the model and are seen exactly, so that V* is the baseline."""
        return (
            bool(self.ladder)
            and not self.env.settings["replay"]
            and "forecast_error" not in self.env.settings
        )

    @property
    def has_regret(self) -> bool:
        return "wrappers" not in self.env.settings

    def is_free(self, agent: str) -> bool:
        """Whether it sees a rolling window for nothing where other agents pay to look."""
        protocols = {runs[0].protocol for runs in self.runs.values()}
        is_mixed = bool(self.env.settings["lookahead_cost"]) and len(protocols) > 1
        return is_mixed and self.runs[agent][0].protocol == "rolling"

    @property
    def objective(self) -> Objective:
        """Only an infinite horizon has a discount among the stored settings."""
        period = self.env.details.get("horizon", 1)
        if "discount" not in self.env.settings:
            return make_objective(period)
        return make_objective(math.inf, period, self.env.settings["discount"])

    @property
    def unit(self) -> str:
        """What a return is, in words."""
        return self.objective.unit

    @property
    def gain(self) -> float | None:
        """What adaptive batching earns over no lookahead, if that can be a score's unit."""
        if not self.is_plain:
            return None
        best = self.ladder["adaptive_batching"]
        blind = self.ladder["markov"]
        gain = best["value"] - blind["value"]
        return gain if gain > max(4 * best["stderr"], 1e-9 * abs(best["value"])) else None

    @property
    def span(self) -> Span | None:
        """None where lookahead gains nothing, or where that is not known."""
        key = "replayed" if self.env.settings["replay"] else "value"
        rung = next((name for name in _CEILINGS if key in self.ladder.get(name, ())), None)
        if rung is None:
            return None
        floor = self.ladder["markov"][key]
        top = self.ladder[rung]
        stderr = top["stderr"] if key == "value" else 0.0
        least = max(4 * stderr, 1e-9 * abs(floor))
        return Span(floor, top[key], _CEILINGS[rung]) if top[key] - floor > least else None

    def expected(self, earned: Any, regret: Any) -> Any:
        """The best estimate of an episode's return. V* less the regret has the least variance."""
        return self.ladder["adaptive_batching"]["value"] - regret if self.is_plain else earned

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
        if half is not None:
            half = math.hypot(half, self.unseen * (runs[0].episodes if measure == "regret" else 1))
        return float(seeds.mean()), half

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


def by_day(runs: Sequence[Run], measure: str) -> np.ndarray:
    """A measure as it would be on each of a replay's days alone; NaN for a day not played."""
    table, row = MEASURES[measure]
    if not all(getattr(run, table) for run in runs):
        return np.zeros(0)
    days = np.sum([getattr(run, table) for run in runs], axis=0)
    means = days[row] / np.where(days[0] > 0, days[0], np.nan)
    return means * runs[0].episodes if measure == "regret" else means
