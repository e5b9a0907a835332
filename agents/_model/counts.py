"""How often each state-action pair has had each outcome, in memory of a fixed size."""

from typing import NamedTuple

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.layout import Layout
from lookahead_gym.model.window import Window, row_size

NONE = -1
# Of a state-action pair. A further reward joins the nearest that leads to the same state.
_MOST_OUTCOMES = 256
_SNAPSHOT_ENTRIES = 2**18


class OutcomeCounts(NamedTuple):
    """Counts by state-action pair, which has the flat index s·A + a.

    A snapshot is one step of one window. Its pairs were drawn together, so snapshots show which
    pairs share a draw. The latest are kept in `scenes`, a ring buffer of (snapshot, step, pair,
    outcome). The fields' names are keys of the saved format.
    """

    targets: np.ndarray  # [pairs, K], NONE where unused
    rewards: np.ndarray  # [pairs, K]
    counts: np.ndarray  # [period + 1, pairs, K]; the last row sums the others
    stamps: np.ndarray  # [segment's steps, S], the last segment in which a state's step was counted
    scenes: np.ndarray  # [entries, 4]
    written: np.ndarray  # how many entries and snapshots there have been
    starts: np.ndarray  # [S], of episodes


def latest_snapshots(tally: OutcomeCounts) -> np.ndarray:
    """The ring's entries, the oldest first."""
    ring = tally.scenes
    written = int(tally.written[0])
    return np.roll(ring, -written, axis=0) if written > len(ring) else ring[:written]


class Counts:
    def __init__(self, layout: Layout, segment_length: int) -> None:
        self._layout = layout
        H = layout.period
        S = layout.n_states
        pairs = layout.n_states * layout.n_actions
        limits.LEARNER.check(2 * (H + 1) * pairs, "the learner", "use fewer states or steps")
        self._most = int(np.clip(limits.LEARNER.most // (4 * (H + 1) * pairs), 2, _MOST_OUTCOMES))
        self.tally = OutcomeCounts(
            targets=np.full((pairs, 1), NONE, np.int32),
            rewards=np.zeros((pairs, 1)),
            counts=np.zeros((H + 1, pairs, 1), np.int32),
            stamps=np.zeros((segment_length, S), np.int64),
            scenes=np.zeros((_SNAPSHOT_ENTRIES, 4), np.int32),
            written=np.zeros(2, np.int64),
            starts=np.zeros(S, np.int64),
        )

    def add_window(self, window: Window, h: int, stamp: int) -> None:
        """Count a window's outcomes, with each state and step counted once per segment.

        Whether a state is in a window depends only on earlier steps, so every row is an unbiased
        sample.
        """
        if self._layout.partial:
            last = self._layout.n_states - 1
            checks.index_array("the observation's states", window.states, -1, last)
            checks.index_array("the observation's next_states", window.next_states, -1, last)
        while not _add_window(self.tally, window, h, stamp, self._most, self._layout.partial):
            self._widen()

    def add_move(self, h: int, s: int, a: int, target: int, reward: float) -> None:
        pair = s * self._layout.n_actions + a
        step = h % self._layout.period
        while _add(self.tally, step, pair, target, reward, self._most) == NONE:
            self._widen()

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        """Take the counts from a file, checking every index."""
        H = self._layout.period
        S = self._layout.n_states
        old = self.tally
        next_states = checks.index_array("targets", arrays["targets"], NONE, S - 1)
        next_states = next_states.reshape(len(old.targets), -1)
        counts = checks.index_array("counts", arrays["counts"], 0, 2**31 - 1)
        new = OutcomeCounts(
            next_states,
            checks.float_array("rewards", arrays["rewards"]).reshape(next_states.shape).copy(),
            counts.reshape(H + 1, *next_states.shape),
            *(
                arrays[name].astype(own.dtype).reshape(own.shape)
                for name, own in list(old._asdict().items())[3:]
            ),
        )
        within = (new.scenes[:, 1:] >= 0) & (new.scenes[:, 1:] < (H, *next_states.shape))
        if not within.all() or new.written.min() < 0 or new.counts[:, next_states == NONE].any():
            raise ValueError("its counts do not fit together")
        self.tally = new

    def _widen(self) -> None:
        next_states, rewards, counts, *rest = self.tally
        limits.LEARNER.check(2 * counts.size, "the learner", "use fewer states or steps")
        room = (0, 0), (0, next_states.shape[1])
        self.tally = OutcomeCounts(
            np.pad(next_states, room, constant_values=NONE),
            np.pad(rewards, room),
            np.pad(counts, ((0, 0), *room)),
            *rest,
        )


@kernel
def outcome_of(tally: OutcomeCounts, pair: int, next_state: int, reward: float) -> int:
    """The pair's known outcome with this next state and the nearest reward, or NONE."""
    nearest = NONE
    distance = np.inf
    for k in range(tally.targets.shape[1]):
        if tally.targets[pair, k] == NONE or distance == 0:
            break
        if tally.targets[pair, k] == next_state and abs(tally.rewards[pair, k] - reward) < distance:
            nearest = k
            distance = abs(tally.rewards[pair, k] - reward)
    return nearest


@kernel
def _add(tally: OutcomeCounts, h: int, pair: int, next_state: int, reward: float, most: int) -> int:
    """Count an outcome and return its number, or NONE if there is no room for it."""
    k = outcome_of(tally, pair, next_state, reward)
    if k == NONE or tally.rewards[pair, k] != reward:
        free = 0
        while free < tally.targets.shape[1] and tally.targets[pair, free] != NONE:
            free += 1
        if k != NONE and free >= most:
            samples = tally.counts[-1, pair, k] + 1
            tally.rewards[pair, k] += (reward - tally.rewards[pair, k]) / samples
        elif free == tally.targets.shape[1]:
            return NONE
        else:
            k = free
            tally.targets[pair, free] = next_state
            tally.rewards[pair, free] = reward
    tally.counts[h, pair, k] += 1
    tally.counts[-1, pair, k] += 1
    return k


@kernel
def _add_window(
    tally: OutcomeCounts, window: Window, h: int, segment: int, most: int, in_part: bool
) -> bool:
    """Count a window, or return False if the arrays may be too narrow. Calling it again is safe."""
    states, rewards, next_states = window
    n_actions = rewards.shape[2]
    scenes = tally.scenes
    written = tally.written
    for b in range(len(states)):
        stamps = tally.stamps[(h + b) % len(tally.stamps)]
        stamp = segment + (h + b) // len(tally.stamps)
        if in_part:
            size = len(stamps) if states[b, 0] >= 0 else 0
        else:
            size = row_size(window, b, len(stamps))
        for w in range(size):  # first, so that a snapshot is never cut in two
            if stamps[states[b, w]] == stamp:
                continue
            for a in range(n_actions):
                pair = states[b, w] * n_actions + a
                if tally.targets[pair, -1] != NONE and next_states[b, w, a] >= 0:
                    k = outcome_of(tally, pair, next_states[b, w, a], rewards[b, w, a])
                    if k == NONE or (
                        tally.rewards[pair, k] != rewards[b, w, a] and tally.targets.shape[1] < most
                    ):
                        return False
        before = written[0]
        step = (h + b) % (len(tally.counts) - 1)
        for w in range(size):
            if stamps[states[b, w]] == stamp:
                continue
            for a in range(n_actions):
                if next_states[b, w, a] < 0:
                    continue
                pair = states[b, w] * n_actions + a
                k = _add(tally, step, pair, next_states[b, w, a], rewards[b, w, a], most)
                if tally.targets.shape[1] > 1 and tally.targets[pair, 1] != NONE:  # it is random
                    entry = scenes[written[0] % len(scenes)]
                    entry[0] = written[1] % 2**30
                    entry[1] = step
                    entry[2] = pair
                    entry[3] = k
                    written[0] += 1
            stamps[states[b, w]] = stamp
        if written[0] > before:
            written[1] += 1
    return True
