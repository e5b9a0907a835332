"""How far ahead each exogenous input is known when a step is decided."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.calendars import DAY
from lookahead_gym.histories.history import History
from lookahead_gym.systems.control.knowledge import Reach

_OneNotice = int | str | datetime.time | None
NoticeArgument = _OneNotice | Sequence[_OneNotice] | Mapping[str, _OneNotice]


def by_input(what: str, given: Mapping[Any, Any], history: History) -> dict[int, Any]:
    """Convert a dict by input name to one by input number.

    A battery's only input can also be called "price".
    """
    numbers = {name: c for c, name in enumerate(history.columns)}
    if history.reading.of_prices:
        numbers["price"] = 0
    is_nameless = len(numbers) == 1 and history.columns[0] in ("input", "value")
    if is_nameless and len(given) == 1:
        return dict(enumerate(given.values()))
    return {
        numbers[checks.choice(f"input in {what}", str(name), numbers)]: each
        for name, each in given.items()
    }


class Notice:
    """The notice of each input, in `given`: a number of steps, a time such as "13:00", or None."""

    def __init__(self, notice: Any, history: History) -> None:
        self._calendar = history.calendar
        # The fewest steps that each input's real forecasts show, or 0 if it has none.
        self._leads = np.array([0 if each is None else each.shape[1] for each in history.forecasts])
        count = len(history.columns)
        if isinstance(notice, Mapping):
            named = by_input("notice", notice, history)
            notice = [named.get(c) for c in range(count)]
        elif not isinstance(notice, list | tuple) or len(notice) != count:
            notice = [notice] * count
        self.given = [self._checked(each) for each in notice]
        steps_in_a_week = self._calendar.per_week if self._calendar else 0
        self._over_a_week = self.steps(np.arange(max(steps_in_a_week, 1)))

    def steps(self, slots: np.ndarray) -> np.ndarray:
        """How many values of each input are known at each slot, ``[slots, inputs]``.

        The count includes the slot's own value.
        """
        found = np.zeros((len(slots), len(self.given)), np.int64)
        for c, each in enumerate(self.given):
            if isinstance(each, str) and self._calendar:
                hours, minutes = map(int, each.split(":"))
                day, time = np.divmod(self._calendar.starts(slots), DAY)
                days_known = np.where(time >= 3600 * hours + 60 * minutes, 2, 1)
                end = (day + days_known) * DAY
                found[:, c] = self._calendar.slots(end + self._calendar.offset) - slots
            else:
                found[:, c] = each or 0
        return found

    def reaches(self, slot: int, to_end: int) -> list[Reach]:
        """How far each input may be looked at from a slot, with `to_end` left in its period."""
        counts = self.steps(np.array([slot]))[0].tolist()
        return [
            Reach(notice=count, is_by_clock=isinstance(given, str), to_end=to_end)
            for count, given in zip(counts, self.given, strict=True)
        ]

    def usual(self, c: int, otherwise: int) -> int:
        """Roughly how many steps of an input later decisions will know."""
        given = self.given[c]
        if isinstance(given, str) and self._calendar:
            return DAY // self._calendar.seconds
        return otherwise if given is None else int(given)

    @property
    def is_seen(self) -> np.ndarray:
        """Which inputs are known before a step's action is chosen."""
        return np.array([bool(each) for each in self.given])

    def informers(self, otherwise: Sequence[int]) -> tuple[tuple[int, ...], ...]:
        """For each input, the others that are known further ahead than it at every step.

        An input with no notice is known for as many steps as `otherwise` says. One with no
        forecasts of its own is also informed by those that are known as far, and forecast further.
        """
        known = np.where([each is None for each in self.given], otherwise, self._over_a_week)
        is_further: Any = (known[:, None, :] > known[:, :, None]).all(axis=0)
        shown = np.where(self._leads > 0, np.maximum(known, self._leads), 0)
        is_forecast_further = (shown[:, None, :] > known[:, :, None]).all(axis=0)
        is_no_nearer = (known[:, None, :] >= known[:, :, None]).all(axis=0)
        is_further |= is_forecast_further & is_no_nearer & (self._leads == 0)[:, None]
        return tuple(tuple(np.flatnonzero(row).tolist()) for row in is_further)

    def _checked(self, notice: Any) -> int | str | None:
        if isinstance(notice, datetime.time):
            notice = f"{notice:%H:%M}"
        if notice is None:
            return None
        if not isinstance(notice, str):
            return checks.integer("notice", notice, 0, limits.MOST_LOOKAHEAD)
        if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", notice):
            raise ValueError(
                f'notice is a number of steps or a time of day such as "13:00", not {notice!r}'
            )
        if not self._calendar or not self._calendar.per_week:
            raise ValueError(
                f"notice={notice!r} needs a dated history with steps of a day or less; give a "
                "number of steps"
            )
        return notice
