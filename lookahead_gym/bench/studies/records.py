"""What is stored of an environment, an agent and a finished run."""

import hashlib
import json
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

GAPS = "gaps"
PAIRED = "paired"
NO_REGRET = "none"


class StudyItem(NamedTuple):
    """An environment or an agent, as a results folder records it.

    Attributes:
        label: Its name in tables.
        settings: What determines its results. Their digest is its key.
        details: What only describes it. ``code`` has the digests of the user's modules behind it.
    """

    label: str
    settings: dict[str, Any]
    details: dict[str, Any]

    @property
    def has_model(self) -> bool:
        """Whether an environment has a model that says what can be earned, and so has regret."""
        return self.details["has_model"]

    @property
    def wrappers(self) -> list[str]:
        """An environment's wrappers. Its key lists them together with its arguments."""
        return self.settings["wrappers"][0] if "wrappers" in self.settings else []

    @property
    def described(self) -> dict[str, Any]:
        """Its settings and its arguments together, by the names that a user gives them."""
        found = self.settings | self.details.get("args", {})
        if "wrappers" in self.settings:
            found["wrappers"] = self.wrappers
        return found

    @property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(self.settings, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Run:
    """One agent on one environment and seed.

    Attributes:
        env, agent: their settings and arguments. `env` has ``cut_at`` if the default time limit
            cut an episode.
        regret_measure: ``"gaps"`` from a `RegretMeter`, or ``"paired"``: the shortfall against
            the agent `baseline` on common random numbers. Under wrappers it is ``"none"``, and
            regrets are NaN.
        checkpoints, returns, regrets: of the learning episodes, as in a `RunLog`.
        steps_revealed: distinct steps shown in a learning episode, on average.
        final_return, final_regret: means over the evaluation episodes.
        final_lengths_by_step, days, final_days: a `RunLog`'s `lengths` and `days`. Version 1
            lacks them.
        steps: the steps taken at each checkpoint, if the study gave `steps`. `checkpoints` then
            has the number of episodes that had begun, which may repeat. New in version 3.
    """

    env: dict[str, Any]
    agent: dict[str, Any]
    seed: int
    versions: dict[str, str]
    protocol: str
    knows_model: bool
    regret_measure: str
    checkpoints: list[int]
    returns: list[float]
    regrets: list[float]
    steps_revealed: float
    batch_lengths: list[int]
    final_return: float
    final_regret: float
    final_batch_lengths: list[int]
    baseline: str = "abp"
    final_lengths_by_step: list[list[int]] = field(default_factory=list)
    days: list[list[float]] = field(default_factory=list)
    final_days: list[list[float]] = field(default_factory=list)
    steps: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not 0 < len(self.checkpoints) == len(self.returns) == len(self.regrets):
            raise ValueError("its curves differ in length")
        if len(self.steps) not in (0, len(self.checkpoints)):
            raise ValueError("its steps and its curves differ in length")

    @property
    def episodes(self) -> int:
        return self.checkpoints[-1]

    @property
    def mean_return(self) -> float:
        return math.fsum(self.returns) / self.episodes

    @property
    def regret(self) -> float:
        return math.fsum(self.regrets)
