"""The points of an agent's curves of return and regret, for each seed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lookahead_gym.bench.studies.records import Run
from lookahead_gym.bench.studies.reporting.sections import Section

_STEP_BINS = 20
_EPISODE_BINS = 14


class Curves(NamedTuple):
    x: np.ndarray
    values: np.ndarray  # [seeds, points]


def return_curves(section: Section, runs: Sequence[Run]) -> Curves:
    """The runs' learning curves, as means over a few stretches."""
    progress = np.array(section.progress(runs[0]))
    if section.counts_steps:
        wanted = np.linspace(0, progress[-1], _STEP_BINS + 1)[1:]
    else:
        wanted = np.geomspace(min(10, progress[-1]), progress[-1], _EPISODE_BINS).round()
    kept = np.unique(np.searchsorted(progress, wanted))

    def by_stretch(cumulative: ArrayLike) -> np.ndarray:
        return np.diff(np.array(cumulative)[:, kept], prepend=0)

    counts = by_stretch([run.checkpoints for run in runs])
    has_episodes = counts.any(axis=0)
    counts = counts[:, has_episodes]
    returns = by_stretch([np.cumsum(run.returns) for run in runs])[:, has_episodes]
    regrets = by_stretch([np.cumsum(run.regrets) for run in runs])[:, has_episodes]
    values = section.expected(_pooled(returns, counts), _pooled(regrets, counts))
    return Curves(progress[kept][has_episodes], values)


def _pooled(totals: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A value for each seed, such that their mean is that of all the seeds' episodes together.

    A mean of the seeds' own means would weigh one long episode as much as many short ones. These
    values also have the pooled mean's standard error, by the delta method.
    """
    mean = totals.sum(axis=0) / counts.sum(axis=0)
    return mean + (totals - mean * counts) / counts.mean(axis=0)


def regret_curves(section: Section, runs: Sequence[Run]) -> Curves:
    totals = np.cumsum([run.regrets for run in runs], axis=1)
    return Curves(np.array(section.progress(runs[0])), section.regret_scale * totals)
