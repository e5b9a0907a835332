"""Finding an environment's own time limit in a lazy window, without listing its paths."""

import itertools
from collections.abc import Iterator
from typing import Any

from lookahead_gym.model.actions import count_of, random_actions
from lookahead_gym.simulators.future import Future, FutureNode

# More of either would tell more dead ends from a time limit, and slow a request that meets one.
_PATHS = 8
_SAMPLED_ACTIONS = 32  # at a step, if they are not discrete


def probed_truncation(future: Future) -> int:
    """The steps until the environment's own time limit, or all the visible ones if none is found.

    It plays random paths, which end only where every action ends them. The last step that any
    reaches is taken for the limit, if at least half of the truncated paths are truncated there.
    """
    actions = random_actions(future.actions, _PATHS * future.depth * (1 + _SAMPLED_ACTIONS))
    longest = 0
    truncated_at = []
    for _ in range(_PATHS):
        ends = _last_step_of_a_path(future, actions)
        longest = max(longest, ends[0].steps)
        if longest == future.depth:
            return longest
        if any(each.outcome.truncated for each in ends):
            truncated_at.append(ends[0].steps)
    is_a_limit = longest in truncated_at and 2 * truncated_at.count(longest) >= len(truncated_at)
    return longest if is_a_limit else future.depth


def _last_step_of_a_path(future: Future, actions: Iterator[Any]) -> list[FutureNode]:
    count = count_of(future.actions)
    node = FutureNode(future.present)
    while True:
        children = future.step([node], [next(actions)])
        if children[0].outcome.has_ended:
            others = list(range(count) if count else itertools.islice(actions, _SAMPLED_ACTIONS))
            children = future.step([node] * len(others), others)
        going_on = [each for each in children if not each.outcome.has_ended]
        if not going_on or children[0].steps == future.depth:
            return children
        node = going_on[0]
