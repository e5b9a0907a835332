from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from lookahead_gym import _checks
from lookahead_gym._storage import PathLike
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import check_size
from lookahead_gym.model.problem import PriceScene, Problem, Recordings


def battery(
    capacity: float = 4.0,
    power: float = 1.0,
    efficiency: float = 0.9,
    levels: int = 8,
    prices: PathLike | None = None,
    price_column: str | None = None,
    time_column: str | Sequence[str] | None = None,
    where: Any = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: float | str | None = None,
    replay: bool = False,
    holdout: float = 0.2,
    instance_seed: int = 0,
    stamped_at_end: bool | None = None,
) -> Problem:
    """Trade a battery through a day of hourly electricity prices.

    Without `prices` the prices are synthetic. The battery starts empty, and what it holds at
    midnight is worth nothing.

    - States: the energy stored and the last hour's price level, one of `levels`. The level carries
      the prices' correlation, so that steps are independent.
    - Actions: change the energy stored by −`power` to `power`, as far as `capacity` allows, in
      steps of their greatest common divisor. Without lookahead, before seeing the hour's price.
    - Rewards: the price times the energy sold, or minus that for energy bought. Each direction
      keeps the square root of the round-trip `efficiency`.
    - Noise: one draw an hour, the price, is shared by all states and actions.
    - Arguments: `prices` is a file to fit, read by `read_prices` with the arguments after it. The
      last `holdout` share of its whole days stays out of the fit, and `replay=True` plays those
      days in turn. `instance_seed` draws the synthetic history.
    """
    from lookahead_gym.prices import chain, days, reader

    stored, change = _energy_grid(capacity, power)
    one_way = _checks.number("efficiency", efficiency, 1e-6, 1) ** 0.5
    levels = _checks.integer("levels", levels, 1)
    check_size(days.HOURS, len(stored) * levels, len(change), levels)
    if prices is None:
        dates, history = days.synthetic_days(_checks.integer("instance_seed", instance_seed))
    else:
        formats: dict[str, Any] = {
            "day_first": day_first,
            "decimal": decimal,
            "missing": missing,
            "stamped_at_end": stamped_at_end,
        }
        read = reader.read_prices(str(prices), price_column, time_column, where, **formats)
        dates, history = days.whole_days(read)
    fitted = len(dates) - round(len(dates) * _checks.number("holdout", holdout, 0, 1))
    if fitted < 2 or (_checks.flag("replay", replay) and fitted == len(dates)):
        raise ValueError(
            f"with holdout={holdout}, {len(dates)} whole days of prices leave {fitted} to fit and "
            f"{len(dates) - fitted} to replay; a fit needs 2 days and a replay 1"
        )
    model = chain.PriceChain.fit(history[:fitted], levels)

    # State s holds stored[s // levels] after an hour at level s % levels.
    before = np.repeat(np.arange(len(stored)), levels)[:, None]
    after = np.clip(before + np.arange(len(change)) - len(change) // 2, 0, len(stored) - 1)
    gained = stored[after] - stored[before]
    sold = -np.where(gained > 0, gained / one_way, gained * one_way)

    def trade(price: np.ndarray, chance: np.ndarray) -> TabularMDP:
        """The problem in which outcome k of hour h in state s has this ``[h, s, k]``."""
        check_size(days.HOURS, *sold.shape, price.shape[-1])
        level = np.array([model.level(h, hourly) for h, hourly in enumerate(price)])
        rewards = sold[..., None] * price[:, :, None] + 0.0
        return TabularMDP(
            np.broadcast_to(chance[:, :, None], rewards.shape),
            after[..., None] * levels + level[:, :, None],
            rewards,
            days.HOURS,
            groups="step",
            state_names=[f"{energy:g} MWh L{i}" for energy in stored for i in range(levels)],
            action_names=[
                f"buy {x:g}" if x > 0 else f"sell {-x:g}" if x else "hold" for x in change
            ],
        )

    held_out = None
    if replay:
        real = history[fitted:].T[:, None]
        alike = np.full(real.shape, 1 / real.shape[-1])
        held_out = Recordings(trade(real, alike), tuple(dates[fitted:]))
    scene = PriceScene(sold, stored[before[:, 0]])
    price, chance = (np.tile(each, (1, len(stored), 1)) for each in (model.prices, model.probs))
    return Problem(trade(price, chance), scene, held_out)


def _energy_grid(capacity: float, power: float) -> tuple[np.ndarray, np.ndarray]:
    """The amounts that can be stored, and the changes that an hour can make."""
    capacity = _checks.number("capacity", capacity, 1e-9)
    power = min(_checks.number("power", power, 1e-9), capacity)
    ratio = Fraction(power / capacity).limit_denominator(1000)
    if abs(ratio - power / capacity) > 1e-9 * power / capacity:
        raise ValueError(
            f"power {power} and capacity {capacity} need a common step of at least a "
            "thousandth of the capacity"
        )
    step, most = capacity / ratio.denominator, ratio.numerator
    return step * np.arange(ratio.denominator + 1), step * np.arange(-most, most + 1)
