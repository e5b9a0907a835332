"""What is stored of a finished run."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Run:
    """One agent on one environment and seed.

    Attributes:
        env, agent: their settings and arguments.
        regret_measure: ``"gaps"`` from a `RegretMeter`, or ``"paired"``: the shortfall against
            the optimal adaptive batching policy on the same worlds.
        checkpoints, returns, regrets: of the learning episodes, as in a `Ledger`.
        steps_revealed: distinct steps shown in a learning episode, on average.
        final_return, final_regret: means over the evaluation episodes.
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

    def __post_init__(self) -> None:
        if not 0 < len(self.checkpoints) == len(self.returns) == len(self.regrets):
            raise ValueError("its curves differ in length")

    @property
    def episodes(self) -> int:
        return self.checkpoints[-1]

    @property
    def mean_return(self) -> float:
        return math.fsum(self.returns) / self.episodes

    @property
    def regret(self) -> float:
        return math.fsum(self.regrets)
