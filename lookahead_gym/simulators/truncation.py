"""Finding an environment's own time limit in a lazy window, without listing its paths."""

import itertools
from collections.abc import Iterator
from typing import Any

from lookahead_gym.simulators.actions import count_of, random_actions
from lookahead_gym.simulators.future import Future, FutureNode

# More of either would tell more dead ends from a time limit, and slow a request that meets one.
_PATHS = 8
_SAMPLED_ACTIONS = 32  # at a step, if they are not discrete


def steps_to_a_time_limit(future: Future) -> int:
    """The visible steps, unless some random paths last no longer than one step that truncates.

    A path ends only where every action ends it, so a truncation that an action can avoid is not
    taken for a time limit.
    """
    actions = random_actions(future.actions, _PATHS * future.depth * (1 + _SAMPLED_ACTIONS))
    ends = []
    for _ in range(_PATHS):
        ends += _last_step_of_a_path(future, actions)
        if ends[-1].steps == future.depth:
            return future.depth
    longest = max(end.steps for end in ends)
    truncated_at = {end.steps for end in ends if end.outcome.truncated}
    return longest if truncated_at == {longest} else future.depth


def _last_step_of_a_path(future: Future, actions: Iterator[Any]) -> list[FutureNode]:
    count = count_of(future.actions)
    node = FutureNode(future.present)
    while True:
        children = future.step([node], [next(actions)])
        if children[0].has_ended:
            others = list(range(count) if count else itertools.islice(actions, _SAMPLED_ACTIONS))
            children = future.step([node] * len(others), others)
        going_on = [each for each in children if not each.has_ended]
        if not going_on or children[0].steps == future.depth:
            return children
        node = going_on[0]
