"""The backward sweep of the exact rolling optimum, for steps with few joint outcomes.

w_h(s, i_1 … i_{ℓ−1}) is the value given all of the window but its newest step. Once the outcome i_1
is seen, a state offers a menu: one (reward, next state) for each action. Many states and outcomes
offer the same menu, up to a reward that every action gets. In an inventory problem, all those that
leave the same stock do. Each distinct menu is solved once.
"""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base.jit import allocating_kernel, kernel, vector_kernel
from lookahead_gym._base.threads import share
from lookahead_gym.model.sample_path import outcome_at
from lookahead_gym.planning.exact.realisations import Draws

_WORK_PER_THREAD = 300_000  # sums
_BLOCK = 2048  # values, which stay in the nearest cache


class Menus(NamedTuple):
    """The choices that each state has under each joint outcome.

    Under outcome j, the i-th state is paid ``bases[i, j]`` and has the menu ``which[i, j]``. Menu m
    is the entries from ``edges[m]`` to ``edges[m + 1]``.
    """

    probs: np.ndarray
    bases: np.ndarray
    which: np.ndarray
    edges: np.ndarray
    rewards: np.ndarray
    slots: np.ndarray  # of the next states, among those of the next step


def swept(
    menus: Menus, next_values: np.ndarray, newest: np.ndarray | None, discount: float
) -> np.ndarray:
    """Compute w_h ``[states, ·]`` from w_{h+1}.

    `newest` holds the probabilities of the window's last step, or is None for a window of one step.
    """
    count = len(menus.edges) - 1
    probs = np.ones(1) if newest is None else newest
    best = np.empty((count, next_values.shape[1] // len(probs)))
    threads = len(menus.slots) * next_values.shape[1] // _WORK_PER_THREAD

    def solve(first: int, stop: int) -> None:
        work = np.empty(max(_BLOCK // len(probs), 1) * len(probs))
        _solve(first, stop, menus, next_values, probs, discount, work, best)

    share(solve, count, threads)
    if newest is None:
        return _mean(menus, best[:, 0])[:, None]
    return _spread(menus, best).reshape(len(menus.which), -1)


@allocating_kernel
def menus_of(outcomes: np.ndarray, states: np.ndarray, draws: Draws, slot_of: np.ndarray) -> Menus:
    """Find the menus in one step's records ``[1, S, A, K]``.

    An action that has the same effect as the state's first is left out.
    """
    n_actions = outcomes.shape[2]
    count = len(draws.probs)
    bases = np.empty((len(states), count))
    which = np.empty((len(states), count), np.uint32)
    edges = np.zeros(which.size + 1, np.int64)
    kept = 0
    rewards = np.empty(which.size * n_actions)
    slots = np.empty(which.size * n_actions, np.uint32)
    bits = rewards.view(np.uint64)
    places = np.full(1 << int(np.log2(which.size) + 2), -1, np.int32)
    for i, s in enumerate(states):
        for j in range(count):
            first = stop = edges[kept]
            digest = np.uint64(0)
            for a in range(n_actions):
                u = draws.draws[j, draws.columns[s, a]]
                k = min(j, outcomes.shape[3] - 1)
                pair = outcomes[0, s, a]
                if not (pair[k - 1]["cumulative"] if k else 0.0) <= u < pair[k]["cumulative"]:
                    k = outcome_at(outcomes, 0, s, a, u)
                if a == 0:
                    bases[i, j] = pair[k]["reward"]
                rewards[stop] = pair[k]["reward"] - bases[i, j]
                slots[stop] = slot_of[pair[k]["next_state"]]
                if a == 0 or slots[stop] != slots[first] or rewards[stop] != 0:
                    digest = (digest ^ bits[stop] ^ (digest >> np.uint64(29))) + slots[stop]
                    digest = digest * np.uint64(0x9E3779B97F4A7C15)
                    stop = stop + 1
            place = np.int64(digest >> np.uint64(33)) & (len(places) - 1)
            while places[place] >= 0 and not _is_same(
                edges, rewards, slots, places[place], first, stop
            ):
                place = (place + 1) & (len(places) - 1)
            if places[place] < 0:
                places[place] = kept
                edges[kept + 1] = stop
                kept = kept + 1
            which[i, j] = places[place]
    size = edges[kept]
    return Menus(
        probs=draws.probs,
        bases=bases,
        which=which,
        edges=edges[: kept + 1].copy(),
        rewards=rewards[:size].copy(),
        slots=slots[:size].copy(),
    )


@kernel
def _is_same(
    edges: np.ndarray, rewards: np.ndarray, slots: np.ndarray, menu: int, first: int, stop: int
) -> bool:
    shift = edges[menu] - first
    same = edges[menu + 1] - edges[menu] == stop - first
    for i in range(first, stop if same else first):
        same &= (rewards[i + shift] == rewards[i]) & (slots[i + shift] == slots[i])
    return same


@vector_kernel
def _solve(
    first: int,
    stop: int,
    menus: Menus,
    next_values: np.ndarray,
    probs: np.ndarray,
    discount: float,
    work: np.ndarray,
    best: np.ndarray,
) -> None:
    """For each menu and each sequence of later outcomes, find the best entry's value.

    The result is averaged over the newest step's outcomes.
    """
    edges = menus.edges
    rewards = menus.rewards
    slots = menus.slots
    for m in range(first, stop):
        if next_values.shape[1] == 1:
            most = -1e300
            for i in range(edges[m], edges[m + 1]):
                most = max(most, rewards[i] + discount * next_values[slots[i], 0])
            best[m, 0] = most
            continue
        for start in range(0, next_values.shape[1], len(work)):
            size = min(len(work), next_values.shape[1] - start)
            last = edges[m + 1] - 1
            work[:size] = -1e300
            for i in range(edges[m], last + 1, 2):  # two per pass halves the stores
                j = min(i + 1, last)
                one = next_values[slots[i], start:]
                other = next_values[slots[j], start:]
                for n in range(size):
                    most = max(rewards[i] + discount * one[n], rewards[j] + discount * other[n])
                    work[n] = max(work[n], most)
            for row in range(size // len(probs)):
                own = work[row * len(probs) :]
                total = 0.0
                for n in range(len(probs)):
                    total += probs[n] * own[n]
                best[m, start // len(probs) + row] = total


@allocating_kernel
def _mean(menus: Menus, best: np.ndarray) -> np.ndarray:
    values = np.empty(len(menus.which))
    for i in range(len(values)):
        total = 0.0
        for j in range(len(menus.probs)):
            total += menus.probs[j] * (menus.bases[i, j] + best[menus.which[i, j]])
        values[i] = total
    return values


@allocating_kernel
def _spread(menus: Menus, best: np.ndarray) -> np.ndarray:
    values = np.empty((*menus.which.shape, best.shape[1]))
    for i in range(len(values)):
        for j in range(len(menus.probs)):
            base = menus.bases[i, j]
            own = best[menus.which[i, j]]
            for n in range(len(own)):
                values[i, j, n] = base + own[n]
    return values
