"""A battery that trades at a price, as a system."""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.systems.dynamics.step_function import BaseSystem, Dynamics, StepOutcomes
from lookahead_gym.systems.system import System

_MOST_PARTS = 40  # of the capacity, on a grid that is chosen for the user


class Battery(System):
    def __init__(self, dynamics: "BatteryDynamics") -> None:
        BaseSystem.__init__(self, dynamics)


class BatteryDynamics(Dynamics):
    """States are the energy stored, and actions the change in it.

    The step function is also written for arrays, so that a fine grid stays quick.
    """

    def __init__(
        self,
        stored: np.ndarray,
        change: np.ndarray,
        efficiency: float,
        cycle_cost: float,
        charge: float,
        capacity: float,
    ) -> None:
        self._capacity = capacity
        before = np.arange(len(stored))[:, None]
        shifts = np.arange(len(change)) - len(change) // 2
        self._after = np.clip(before + shifts, 0, len(stored) - 1).astype(np.int32)
        gained = stored[self._after] - stored[before]
        one_way = efficiency**0.5
        self.sold = -np.where(gained > 0, gained / one_way, gained * one_way)
        self.wear = cycle_cost * np.maximum(-gained, 0)
        nearest = int(np.abs(stored - charge).argmin())
        if not math.isclose(stored[nearest], charge, rel_tol=1e-9, abs_tol=1e-12):
            warnings.warn(
                f"initial_charge={charge:g} is put on the grid, at {stored[nearest]:g}",
                stacklevel=2,
            )
        states, actions = ([float(f"{x:.12g}") for x in each] for each in (stored, change))
        super().__init__(self._trade, states, actions, states[nearest])

    def _trade(self, energy: float, change: float, price: float) -> tuple[float, float]:
        pair = self.states.numbers[energy], self.actions.numbers[change]
        return self.states.items[self._after[pair]], self.sold[pair] * price - self.wear[pair] + 0.0

    def outcomes(
        self, inputs: Any, steps: np.ndarray, states: Any = None, actions: Any = None
    ) -> StepOutcomes:
        if states is not None or actions is not None:
            return super().outcomes(inputs, steps, states, actions)
        rewards = np.multiply.outer(inputs, self.sold.T, order="C") - self.wear.T + 0.0
        return StepOutcomes(
            self._after.T[None].repeat(len(inputs), axis=0), np.ascontiguousarray(rewards)
        )

    def state(self, given: Any) -> float:
        """A meter's reading is rarely on the grid, so it stands for the nearest point."""
        energy = checks.number("the energy stored", given, 0, self._capacity)
        if (index := self.states.find(energy)) is None:
            index = min(round(energy / self.states.items[1]), len(self.states) - 1)
            warnings.warn(
                f"the energy stored, {energy:g}, is taken as {self.states.items[index]:g}, the "
                "nearest point of the grid; energy_step= makes that finer",
                stacklevel=3,
            )
        return self.states.items[index]

    def names(self, levels: int) -> dict[str, Any]:
        changes: Sequence[Any] = self.actions.items
        return {
            "state_names": [
                f"{energy:g} MWh L{i}" for energy in self.states.items for i in range(levels)
            ],
            "action_names": list(map(_trade_name, changes)),
        }


def _trade_name(change: float) -> str:
    if change == 0:
        return "hold"
    return f"buy {change:g}" if change > 0 else f"sell {-change:g}"


def energy_grid(
    capacity: float, most: float, spacing: float | None, most_pairs: int
) -> tuple[np.ndarray, np.ndarray]:
    """The amounts that can be stored, and the changes of up to `most` that a step can make.

    The grid is exact if that needs no more than `most_pairs` pairs of them. Otherwise neither
    limit is ever exceeded, and a warning says what the grid keeps of them.
    """
    most = min(most, capacity)
    if spacing is None:
        ratio = Fraction(most / capacity).limit_denominator(1000)
        parts = ratio.denominator
        largest_shift = ratio.numerator
        if (
            abs(ratio - most / capacity) > 1e-9 * most / capacity
            or (parts + 1) * (2 * largest_shift + 1) > most_pairs
        ):
            counts = np.arange(1, max(_MOST_PARTS, math.ceil(capacity / most)) + 1)
            kept = np.floor(counts * most / capacity + 1e-9) / counts
            parts = int(counts[(kept >= min(kept.max(), 0.99 * most / capacity)).argmax()])
            largest_shift = math.floor(parts * most / capacity + 1e-9)
        spacing = capacity / parts
    else:
        spacing = checks.number("energy_step", spacing, capacity / 10**5, most)
        parts = math.floor(capacity / spacing + 1e-9)
        largest_shift = math.floor(most / spacing + 1e-9)
    if not np.allclose([parts * spacing, largest_shift * spacing], [capacity, most], 1e-8, 0):
        warnings.warn(
            f"on a grid of {spacing:g}, the battery holds {parts * spacing:g} of "
            f"{capacity:g} and moves "
            f"{largest_shift * spacing:g} of {most:g} per step; energy_step= sets the grid",
            stacklevel=2,
        )
    return spacing * np.arange(parts + 1), spacing * np.arange(-largest_shift, largest_shift + 1)


def synthetic_prices(seed: int, days: int) -> np.ndarray:
    """Hourly ``[days, 24]``: two daily peaks around 70, with persistent noise and some jumps."""
    rng = np.random.default_rng(seed)
    hour = np.arange(24)
    shape = 60 + 25 * np.exp(-((hour - 8) ** 2) / 5) + 45 * np.exp(-((hour - 19) ** 2) / 6)
    shocks = 12 * rng.standard_t(4, days * 24)
    noise = np.zeros(days * 24)
    for t in range(1, len(noise)):
        noise[t] = 0.88 * noise[t - 1] + shocks[t]
    return shape + noise.reshape(days, 24)
