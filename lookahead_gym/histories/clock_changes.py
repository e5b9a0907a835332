"""Recognising the hour that is repeated in autumn, or skipped in spring, from local times alone."""

import numpy as np

from lookahead_gym.histories.calendars import Calendar

HOUR = 3600
_MONTHS = (3, 4, 9, 10, 11)  # in which some country's clocks change


def clocks_go_back(times: np.ndarray, differs: np.ndarray) -> np.ndarray:
    """Which of these repeated times lie in the one hour that a day repeats as summer time ends.

    That is on a Sunday in most countries; on another night it takes two values to show it.
    """
    days = times.astype("datetime64[D]")
    first = times[days.searchsorted(days)]
    last = times[days.searchsorted(days, "right") - 1]
    alone = last - first < np.timedelta64(1, "h")
    is_seldom = len(np.unique(days)) <= 2 * len(np.unique(days.astype("datetime64[Y]")))
    return alone & _could_be_a_change(times, on_any_night=differs & is_seldom)


def _could_be_a_change(times: np.ndarray, on_any_night: np.ndarray | bool = False) -> np.ndarray:
    days = times.astype("datetime64[D]")
    month = times.astype("datetime64[M]").astype(int) % 12 + 1
    hour = (times.astype("datetime64[h]") - days).astype(int)
    is_sunday_night = np.is_busday(days, "Sun") & (hour <= 4)
    is_night = (hour <= 4) | (hour == 23)
    return (is_sunday_night | (on_any_night & is_night)) & np.isin(month, _MONTHS)


def second_pass(clock: np.ndarray) -> np.ndarray:
    """Which of a meter's rows belong to the second pass through the repeated hour.

    Each time in that hour has twice the usual number of rows, and the later half are meant.
    """
    order = clock.argsort(kind="stable")
    times, firsts, counts = np.unique(clock[order], return_index=True, return_counts=True)
    usual = int(np.median(counts))
    is_doubled = counts == 2 * usual
    doubled = times[is_doubled].view("datetime64[s]")
    is_doubled[is_doubled] = clocks_go_back(doubled, np.ones(len(doubled), bool))
    ranks = np.arange(len(clock)) - firsts.repeat(counts)
    found = np.empty(len(clock), bool)
    found[order] = is_doubled.repeat(counts) & (ranks >= usual)
    return found


def interval_starts(ends: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The starts of intervals of under a day, given their ends on the local clock.

    The interval that ends as the clocks change is often stamped in the new time, and starts in the
    old one.
    """
    starts = ends - lengths
    for i in np.flatnonzero((ends % HOUR == 0) & _could_be_a_change(ends.view("datetime64[s]"))):
        if lengths[i] >= HOUR:
            continue
        end = ends[i]
        nearby = ends[max(i - 64, 0) : i + 64]
        is_repeated = (nearby == end + lengths[i]).sum() == (nearby == end).sum() == 2
        if is_repeated and end in ends[max(i - 64, 0) : i]:
            starts[i] += HOUR
        elif i and ends[i - 1] == starts[i] - HOUR:
            starts[i] -= HOUR
    return starts


def slots_skipped(calendar: Calendar | None, slots: np.ndarray) -> np.ndarray:
    """For each two consecutive rows, the slots that a change of the clocks puts between them.

    It is negative where they go back, and 0 at an ordinary step or an ordinary gap.
    """
    gaps = np.diff(slots) - 1
    if calendar is None or not 0 < calendar.seconds <= HOUR:
        return np.zeros_like(gaps)
    skipped = np.minimum(gaps, 0)
    after = np.flatnonzero(gaps == HOUR // calendar.seconds) + 1
    times = calendar.starts(slots[after]).view("datetime64[s]")
    skipped[after[_could_be_a_change(times, on_any_night=True)] - 1] = HOUR // calendar.seconds
    return skipped


def in_real_order(calendar: Calendar, slots: np.ndarray) -> np.ndarray | slice:
    """The order in which sorted slots took place: a repeated hour's first pass, then its second."""
    is_again = np.append(False, np.diff(slots) == 0)
    if not is_again.any() or not 0 < calendar.seconds < HOUR:
        return slice(None)
    return np.lexsort((is_again, calendar.starts(slots) // HOUR))


def has_come_before(times: np.ndarray) -> np.ndarray:
    """Which times equal an earlier one, as those do after the clocks have gone back."""
    is_again = np.ones(len(times), bool)
    is_again[np.unique(times, return_index=True)[1]] = False
    return is_again
