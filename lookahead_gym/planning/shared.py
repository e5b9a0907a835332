"""Plans that agents and the regret meter must agree on, computed once a process."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.planning.results import Plan


@dataclass(frozen=True)
class _ByContent:
    fingerprint: str
    mdp: TabularMDP = field(compare=False)


def shared_plan(planner: Callable[..., Plan], mdp: TabularMDP, *args: Any, **kwargs: Any) -> Plan:
    """``planner(mdp, *args, **kwargs)``, remembered for the last few calls and read-only."""
    return _plan(planner, _ByContent(mdp.fingerprint, mdp), *args, **kwargs)


@functools.lru_cache(maxsize=4)
def _plan(planner: Callable[..., Plan], problem: _ByContent, *args: Any, **kwargs: Any) -> Plan:
    plan = planner(problem.mdp, *args, **kwargs)
    for table in (plan.values, plan.batch_lengths, plan.blind_actions, plan.q_values):
        table.flags.writeable = False
    return plan
