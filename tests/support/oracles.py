"""Slow, plain answers that share no code with the library.

A row maps each of some states to its actions' (reward, next state); a window is a list of rows.
"""

import functools
import itertools
import math

import numpy as np


def rows(mdp, h, states):
    """Each (chance, row) that step h can deal to `states`."""
    probs, targets, rewards = (
        table[h] if table.ndim == 4 else table
        for table in (mdp.probs, mdp.next_states, mdp.rewards)
    )
    sums, actions = probs.cumsum(axis=-1), range(mdp.n_actions)
    cuts = {}
    for s, a in itertools.product(states, actions):
        cuts.setdefault(mdp.groups[s, a], {0.0, 1.0}).update(np.minimum(sums[s, a, :-1], 1))
    for pieces in itertools.product(*(itertools.pairwise(sorted(each)) for each in cuts.values())):
        u = {group: (low + high) / 2 for group, (low, high) in zip(cuts, pieces, strict=True)}
        row = {}
        for s in states:
            taken = [(s, a, int((sums[s, a, :-1] <= u[mdp.groups[s, a]]).sum())) for a in actions]
            row[s] = tuple((float(rewards[k]), int(targets[k])) for k in taken)
        yield math.prod(high - low for low, high in pieces), row


def reached(row):
    return sorted({target for moves in row.values() for _, target in moves})


def windows(mdp, h, states, length):
    """Each (chance, window) of `length` steps from `states`."""
    if length == 0:
        yield 1.0, []
        return
    for chance, row in rows(mdp, h, states):
        for later_chance, later in windows(mdp, h + 1, reached(row), length - 1):
            yield chance * later_chance, [row, *later]


def best_path(window, s, values):
    """The paper's Q*(s, B; I, V), by trying every action sequence."""
    if not window:
        return values[s]
    return max(reward + best_path(window[1:], target, values) for reward, target in window[0][s])


def batching(mdp, lengths_at, cost=0.0, blind=False):
    """(V[H+1, S], Q by (h, s, B)) when the lengths ``lengths_at(h)`` are on offer at step h."""
    values, q = np.zeros((mdp.horizon + 1, mdp.n_states)), {}
    for h, s in itertools.product(reversed(range(mdp.horizon)), range(mdp.n_states)):
        for B in lengths_at(h):
            paths = (p * best_path(w, s, values[h + B]) for p, w in windows(mdp, h, [s], B))
            q[h, s, B] = sum(paths) - cost * B
        options = [q[h, s, B] for B in lengths_at(h)]
        for a in range(mdp.n_actions * blind):
            moves = [(p, *row[s][a]) for p, row in rows(mdp, h, [s])]
            options.append(sum(p * (reward + values[h + 1, to]) for p, reward, to in moves))
        values[h, s] = max(options)
    return values, q


def adaptive(mdp, lookahead, cost=0.0):
    return batching(mdp, lambda h: range(1, min(lookahead, mdp.horizon - h) + 1), cost, blind=True)


def rolling(mdp, lookahead, agent=None):
    """The exact expected return of a deterministic agent with a rolling window, or the optimum."""

    @functools.cache
    def value(h, frozen):
        window = [dict(row) for row in frozen]
        ((s, moves),) = window[0].items()
        if agent:
            moves = [moves[agent.act(observation(mdp, lookahead, h, s, window))]]
        return max(reward + expected(h + 1, target, window[1:]) for reward, target in moves)

    def expected(h, s, known):
        if h == mdp.horizon:
            return 0.0
        states, kept = [s], []
        for row in known:
            kept.append({state: row[state] for state in states})
            states = reached(kept[-1])
        unseen = min(lookahead, mdp.horizon - h) - len(kept)
        return sum(
            chance * value(h, tuple(tuple(row.items()) for row in kept + more))
            for chance, more in windows(mdp, h + len(kept), states, unseen)
        )

    return sum(p * expected(0, s, []) for s, p in enumerate(mdp.initial) if p)


def observation(mdp, lookahead, h, s, window):
    shape = lookahead, min(mdp.n_states, mdp.n_actions ** (lookahead - 1)), mdp.n_actions
    states, rewards, next_states = np.full(shape[:2], -1), np.zeros(shape), np.full(shape, -1)
    for b, row in enumerate(window):
        for w, (state, moves) in enumerate(row.items()):
            states[b, w] = state
            rewards[b, w], next_states[b, w] = zip(*moves, strict=True)
    position = {"state": s, "step": h, "remaining": len(window)}
    return position | {"states": states, "rewards": rewards, "next_states": next_states}


def window_of(obs):
    """The rows that an observation shows."""
    shown = zip(obs["states"].tolist(), obs["rewards"], obs["next_states"], strict=True)
    window = [
        {
            s: tuple(zip(pay.tolist(), to.tolist(), strict=True))
            for s, pay, to in zip(*row, strict=True)
            if s >= 0
        }
        for row in shown
    ]
    return [row for row in window if row]


def optimistic_q(seen, S, H, lookahead, k, delta, scale):
    """AL-UCB's Q for episode k, from the paper's equations. `seen[h, s, B]` lists windows."""
    L = math.log(18 * S * H * lookahead * k**3 * (k + 1) / delta)
    V, Q = np.zeros((H + 1, S)), np.full((H, S, lookahead), np.nan)
    for h, s in itertools.product(reversed(range(H)), range(S)):
        for B in range(1, min(lookahead, H - h) + 1):
            Q[h, s, B - 1] = H - h
            if samples := [best_path(window, s, V[h + B]) for window in seen.get((h, s, B), [])]:
                n = len(samples)
                bonus = math.sqrt(8 * np.var(samples) * L / n) + 11 * H * L / n
                Q[h, s, B - 1] = min(np.mean(samples) + scale * bonus, H - h)
        V[h, s] = np.nanmax(Q[h, s])
    return Q


def noisy_rolling(mdp, errors, act=None):
    """The optimum under `errors` for one or two leads, or the exact return of ``act(obs)``.

    For a problem with one draw a step. The draws are listed as whole rows; a far forecast becomes
    the near one, and that the truth, unless each is redrawn.
    """
    everywhere, H = range(mdp.n_states), mdp.horizon
    draws = [list(rows(mdp, h, everywhere)) for h in range(H)]

    def redrawn(h, shown, chance):
        return [(chance * p + (1 - chance) * (i == shown), i) for i, (p, _) in enumerate(draws[h])]

    @functools.cache
    def value(h, s, shown):
        options = range(mdp.n_actions)
        if act:
            window, states = [], [s]
            for b, i in enumerate(shown):
                window.append({state: draws[h + b][i][1][state] for state in states})
                states = reached(window[-1])
            options = [act(observation(mdp, len(errors), h, s, window))]
        moves = (
            [(p, *draws[h][i][1][s][a]) for p, i in redrawn(h, shown[0], errors[0])]
            for a in options
        )
        return max(
            sum(p * (r + later(h + 1, to, shown[1:])) for p, r, to in each) for each in moves
        )

    @functools.cache
    def later(h, s, far):
        if h == H:
            return 0.0
        steps = [redrawn(t, None, 1) for t in range(h, min(h + len(errors), H))]
        if far:
            steps[0] = redrawn(h, far[0], 1 - (1 - errors[1]) / (1 - errors[0]))
        return sum(
            math.prod(p for p, _ in each) * value(h, s, tuple(i for _, i in each))
            for each in itertools.product(*steps)
        )

    return sum(p * later(0, s, ()) for s, p in enumerate(mdp.initial) if p)
