"""Noticing a `past` that stopped long before the step that is being decided."""

import warnings

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.calendars import DAY
from lookahead_gym.histories.history import History

_USUAL_LAG = 3  # steps, or a day if that is longer


def is_up_to_date(history: History, column: int, missing: int) -> bool:
    """Whether an input's latest `missing` steps can be an ordinary lag. If not, it warns.

    Where steps with no row are filled, so can a run as long as any that the history has.
    """
    calendar = history.calendar
    usual = max(_USUAL_LAG, DAY // calendar.seconds if calendar and calendar.seconds else 0)
    if missing > usual and history.reading.fill is not None:
        others = np.flatnonzero(history.values[:, column] != history.reading.fill)
        usual = max(usual, int(np.diff(others).max(initial=1)))
    if missing <= usual:
        return True
    lag = checks.counted(missing, calendar.unit if calendar else "step")
    warnings.warn(
        f"past has no {history.columns[column]!r} for the {lag} before this step, so they are "
        f"taken as unknown; check that its source is up to date",
        stacklevel=5,
    )
    return False
