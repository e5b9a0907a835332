"""A cache of the plans that agents and the regret meter must agree on."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from lookahead_gym.model.mdp import TabularMDP, objective_of, tables_of
from lookahead_gym.planning.planners import SAMPLES
from lookahead_gym.planning.results import Plan

_SWEEPS = 100  # the usual cost of an infinite-horizon plan, in sweeps of float32
_REFERENCE_WORK = 3e10  # outcomes times steps times lengths times samples: about two seconds


@dataclass(frozen=True)
class _ByContent:
    fingerprint: str
    mdp: TabularMDP = field(compare=False)


def shared_plan(planner: Callable[..., Plan], mdp: TabularMDP, *args: Any, **kwargs: Any) -> Plan:
    """``planner(mdp, *args, **kwargs)``, remembered for the last few calls and read-only."""
    return _plan(planner, _ByContent(mdp.fingerprint, mdp), *args, **kwargs)


def reference_samples(mdp: TabularMDP, lookahead: int) -> int:
    """The number of samples for the plan that regret is measured against.

    Batch lengths often nearly tie, and the meter charges a learner for any noise in which one looks
    best. So this plan takes up to 64 times the usual samples.
    """
    steps = objective_of(mdp).swept_steps(_SWEEPS, lookahead)
    work = tables_of(mdp).outcomes[0].size * steps * lookahead * SAMPLES
    return SAMPLES * int(min(max(_REFERENCE_WORK // work, 1), 64))


@functools.lru_cache(maxsize=6)
def _plan(planner: Callable[..., Plan], problem: _ByContent, *args: Any, **kwargs: Any) -> Plan:
    plan = planner(problem.mdp, *args, **kwargs)
    for table in (plan.values, plan.batch_lengths, plan.blind_actions, plan.q_values):
        table.flags.writeable = False
    return plan
