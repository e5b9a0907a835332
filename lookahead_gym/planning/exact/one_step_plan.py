"""The optimal plan with one step of lookahead, which is exact and quick at any size."""

import numpy as np

from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.planning.exact.one_step import one_step
from lookahead_gym.planning.induction import BatchChoices, backward_induction
from lookahead_gym.planning.results import Plan


def one_step_plan(mdp: TabularMDP, error: float = 0.0, midpoints: bool = False) -> Plan:
    """V_h(s) = E[max over a of (1 − e)·(r + V(s′)) + e·E[r + V(s′)]], for a forecast error e."""
    tables = tables_of(mdp)

    def expectation(h: int, values: np.ndarray, _: np.ndarray) -> np.ndarray:
        next_values = tables.objective.discount * values[h + 1]
        return one_step(tables.at(h), next_values, error, midpoints)[:, None]

    return backward_induction(mdp, BatchChoices([range(1, 2)] * mdp.period), expectation)
