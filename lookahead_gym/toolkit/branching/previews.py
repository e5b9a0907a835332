"""The branches of a preview, which are states of an `ExogenousMDP`."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from lookahead_gym._discovery import user_code
from lookahead_gym.envs.base import any_config_of
from lookahead_gym.envs.exogenous.config import ExogenousAttributes, ExogenousConfig
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.model.exogenous.checked import CheckedMDP
from lookahead_gym.model.exogenous.layout import ExogenousLayout
from lookahead_gym.toolkit.branching.base import PRESENT, Branches, Outcomes


class _Preview(NamedTuple):
    """`inputs` are the visible ones, and `is_last` says that the episode ends with them."""

    problem: CheckedMDP
    inputs: np.ndarray
    is_last: bool


class _PreviewBranches(Branches):
    def __init__(
        self, preview: _Preview, lead: int, states: np.ndarray, outcomes: Outcomes
    ) -> None:
        super().__init__(preview.problem.action_space, len(preview.inputs) - lead, outcomes)
        self._preview = preview
        self._lead = lead
        self._states = states

    def _step(self, actions: np.ndarray, rows: np.ndarray) -> Branches:
        problem, _, is_last = self._preview
        count = len(rows)
        states = self._states.take(rows, 0)
        if count and not self._has_ended_rows:
            states, rewards, terminated = problem.step(states, actions, self._inputs(count))
        else:
            rewards = np.zeros(count)
            terminated = np.zeros(count, bool)
            (live,) = (~self.terminated[rows]).nonzero()
            if len(live):
                states[live], rewards[live], terminated[live] = problem.step(
                    states[live], actions[live], self._inputs(len(live))
                )
        truncated = ~terminated if is_last and self._remaining == 1 else np.zeros(count, bool)
        outcomes = self._after(rows, rewards, terminated, truncated)
        return _PreviewBranches(self._preview, self._lead + 1, states, outcomes)

    def _read_observations(self) -> np.ndarray:
        return self._states

    def _read_masks(self) -> np.ndarray | None:
        problem = self._preview.problem
        if not problem.has_masks:
            return None
        count = len(self._states)
        if self._remaining and count and not self._has_ended_rows:
            return problem.action_masks(self._states, self._inputs(count))
        masks = np.ones((count, problem.n_actions or 0), bool)
        (live,) = (~self.terminated).nonzero()
        if self.remaining and len(live):
            masks[live] = problem.action_masks(self._states[live], self._inputs(len(live)))
        return masks

    def _masks_of_some(self, rows: np.ndarray) -> np.ndarray | None:
        problem = self._preview.problem
        if not problem.has_masks:
            return None
        masks = np.zeros((len(self._states), problem.n_actions or 0), bool)
        masks[rows] = problem.action_masks(self._states[rows], self._inputs(len(rows)))
        return masks

    def _bytes_of_a_row(self, is_a_plan: bool) -> int:
        problem = self._preview.problem
        return 4 * (
            problem.states.nbytes + problem.inputs.nbytes
        )  # the problem and a search copy them

    def _inputs(self, count: int) -> np.ndarray:
        return self._preview.inputs[self._lead : self._lead + 1].repeat(count, 0)


def preview_brancher(env: Any, layout: ExogenousLayout) -> Callable[[Observation], Branches]:
    return functools.partial(_preview_branches, problem_of(env), layout)


def problem_of(env: Any) -> CheckedMDP:
    """The problem of an environment, or of all the copies in any library's vector of them."""
    if isinstance(env.unwrapped, ExogenousAttributes):
        return cast(ExogenousConfig, any_config_of(env)).problem
    first, *others = env.unwrapped.get_attr("mdp")
    distinct = {id(each): each for each in (first, *others)}.values()
    if len(distinct) > 1 and len(set(map(user_code.digest_of_values, distinct))) > 1:
        raise ValueError(
            "the copies of this vector environment have different problems, and an observation "
            "does not say which it is from; use each copy's own environment"
        )
    return CheckedMDP(first)


def cost_of(env: Any) -> float:
    """The `lookahead_cost` of an environment, or of all the copies in a vector of them."""
    if isinstance(env.unwrapped, ExogenousAttributes):
        return env.unwrapped.lookahead_cost
    first, *others = env.unwrapped.get_attr("lookahead_cost")
    if any(each != first for each in others):
        raise ValueError(
            "the copies of this vector environment differ in lookahead_cost, and an observation "
            "does not say which it is from; use each copy's own environment"
        )
    return float(first)


def _preview_branches(problem: CheckedMDP, layout: ExogenousLayout, obs: Observation) -> Branches:
    state, inputs = problem.read(obs, layout.lookahead)
    # An observation does not say which step it is at, but a rolling window shrinks only at the end.
    is_last = layout.protocol == "rolling" and len(inputs) < layout.lookahead
    return _PreviewBranches(_Preview(problem, inputs, is_last), 0, state[None], PRESENT)
