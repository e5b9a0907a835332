"""Adaptive video streaming over recorded bandwidth, by the rules of Pensieve's simulator.

It is a plain Gymnasium environment, which knows nothing of lookahead.
"""

import math
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

MBPS = 0.3, 0.75, 1.2, 1.85, 2.85, 4.3  # of each level
FIRST_LEVEL = 1
CHUNK_SECONDS = 4.0
ROUND_TRIP = 0.08  # seconds
PAYLOAD = 0.95  # the share of the bandwidth that carries the chunk
FULL_BUFFER = 60.0  # seconds
WAIT = 0.5  # seconds
STALL_PENALTY = 4.3  # for each second


class VideoStreaming(gym.Env):
    """Chooses each chunk's bitrate. It observes the buffer, the last level and the chunks left.

    Args:
        seconds: The times of a trace's rows, from 0.
        mbps: The bandwidth since the row before. The trace repeats.
        chunk_bytes: The size of each chunk at each level.
    """

    def __init__(self, seconds: np.ndarray, mbps: np.ndarray, chunk_bytes: np.ndarray) -> None:
        self.seconds = seconds
        self.bytes_per_second = PAYLOAD * mbps * 1e6 / 8
        self.chunk_bytes = chunk_bytes
        self.action_space = gym.spaces.Discrete(len(MBPS))
        highest = np.array([FULL_BUFFER, len(MBPS) - 1, len(chunk_bytes)])
        self.observation_space = gym.spaces.Box(0, highest, dtype=np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self.row = 1
        self.clock = 0.0
        self.buffer = 0.0
        self.chunk = 0
        self.level = FIRST_LEVEL
        return self.step(FIRST_LEVEL)[0], {}

    def step(self, action: int) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        delay = self._download(self.chunk_bytes[self.chunk, action]) + ROUND_TRIP
        stall = max(delay - self.buffer, 0.0)
        self.buffer = max(self.buffer - delay, 0.0) + CHUNK_SECONDS
        if self.buffer > FULL_BUFFER:
            wait = math.ceil((self.buffer - FULL_BUFFER) / WAIT) * WAIT
            self.buffer -= wait
            self._idle(wait)
        reward = MBPS[action] - STALL_PENALTY * stall - abs(MBPS[action] - MBPS[self.level])
        self.level = action
        self.chunk += 1
        left = len(self.chunk_bytes) - self.chunk
        return np.array([self.buffer, self.level, left]), reward, left == 0, False, {}

    def _download(self, size: float) -> float:
        """Move along the trace until these bytes have arrived, and return the seconds taken."""
        taken = 0.0
        while True:
            rate = self.bytes_per_second[self.row]
            duration = self.seconds[self.row] - self.clock
            if rate * duration > size:
                self.clock += size / rate
                return taken + size / rate
            size -= rate * duration
            taken += duration
            self._next_row()

    def _idle(self, seconds: float) -> None:
        while (duration := self.seconds[self.row] - self.clock) <= seconds:
            seconds -= duration
            self._next_row()
        self.clock += seconds

    def _next_row(self) -> None:
        self.clock = self.seconds[self.row]
        self.row += 1
        if self.row == len(self.seconds):
            self.row = 1
            self.clock = 0.0


def buffer_based(obs: np.ndarray) -> int:
    """The rule that picks a level from the buffer alone."""
    return int(np.clip((obs[0] - 5) // 2, 0, len(MBPS) - 1))


def videos(folder: Path) -> dict[str, VideoStreaming]:
    """An environment for each trace, by its name."""
    chunk_bytes = pd.read_csv(folder / "video_chunk_bytes.csv").to_numpy(float)
    traces = pd.read_csv(folder / "video_traces.csv.gz").groupby("trace")
    return {
        str(name): VideoStreaming(np.array(rows["seconds"]), np.array(rows["mbps"]), chunk_bytes)
        for name, rows in traces
    }
