"""A history's time zone, and converting instants to its local clock.

Times are in seconds since 1970: an instant counts them in UTC, and a clock reading in local time.
"""

import bisect
import datetime
import functools
import statistics
import warnings
import zoneinfo
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.histories.calendars import WEEK

_ERA = 52 * WEEK  # changes of the clocks are looked up, and remembered, for this long at a time
_ERAS = -400, 400  # since 1970; no clock changes outside them
_EPOCH = datetime.datetime(1970, 1, 1)
_SAMPLED_WEEKS = 160  # at the end of a history, on which a zone is compared with its offsets
_ADVICE = 'fit with timezone=, such as timezone="Europe/Berlin", or give local times with no offset'


class Changes(NamedTuple):
    """The `instants` at which a clock is put forward or back, and its offsets from UTC.

    ``offsets[i]`` holds until ``instants[i]``, and the last one from then on.
    """

    instants: np.ndarray
    offsets: np.ndarray

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, np.int64), np.zeros(1, np.int64))

    @property
    def old_ends(self) -> np.ndarray:
        """What the clock reads at each change, before it is changed."""
        return self.instants + self.offsets[:-1]

    @property
    def new_starts(self) -> np.ndarray:
        """And after."""
        return self.instants + self.offsets[1:]

    def clock(self, instants: np.ndarray) -> np.ndarray:
        return instants + self.offsets[self.instants.searchsorted(instants, "right")]

    def first_instants(self, clock: np.ndarray) -> np.ndarray:
        """When the clock first reads these times or, if it skips one, jumps past it."""
        if not len(self.instants):
            return clock - self.offsets[0]
        passed = self.old_ends.searchsorted(clock, "right")
        earliest = np.append(np.iinfo(np.int64).min, self.instants)
        return np.maximum(clock - self.offsets[passed], earliest[passed])

    def last_instants(self, clock: np.ndarray) -> np.ndarray:
        """As `first_instants`, but in an hour that repeats, the second time."""
        later = clock - self.offsets[self.new_starts.searchsorted(clock, "right")]
        return np.where(self.exists(clock), later, self.first_instants(clock))

    def exists(self, clock: np.ndarray) -> np.ndarray:
        """Which readings lie outside the hours that are skipped."""
        return self.clock(self.first_instants(clock)) == clock

    def between(self, first: int, last: int) -> "Changes":
        start, stop = self.instants.searchsorted([first, last], "right")
        return Changes(self.instants[start:stop], self.offsets[start : stop + 1])

    @property
    def key(self) -> tuple[bytes, bytes]:
        """Equal for equal changes."""
        return self.instants.tobytes(), self.offsets.tobytes()


@dataclass(frozen=True)
class Zone:
    """A named zone or, where a history gives only UTC offsets, all the zones that fit those.

    Attributes:
        name: The IANA name, if it is known.
        offsets: Otherwise, the offsets that the history has, in seconds.
        span: The history's first and last instants.
        is_lenient: Whether it comes from a file that could not store a name. A time that is
            uncertain then gets a warning in place of a refusal, if it can be read as it is written.
        is_implied: Whether no time says so, as Unix times do not say that they are UTC. Its times
            are then shown without it.
    """

    name: str | None = None
    offsets: tuple[int, ...] = ()
    span: tuple[int, int] = (0, 0)
    is_lenient: bool = False
    is_implied: bool = False

    @classmethod
    def of_offsets(cls, instants: np.ndarray, offsets: np.ndarray) -> Self:
        span = int(instants.min()), int(instants.max())
        return cls(offsets=tuple(np.unique(offsets).tolist()), span=span)

    @property
    def tzinfo(self) -> datetime.tzinfo | None:
        """The zone to show the history's own times in, unless several offsets leave it open."""
        if self.name:
            return None if self.is_implied else zoneinfo.ZoneInfo(self.name)
        return _fixed(self.offsets[0]) if len(self.offsets) == 1 else None

    def changes(self, first: int, last: int) -> Changes | None:
        """Those of the clocks between two instants, or None if the possible zones disagree."""
        possible = _possible_changes(self, first // _ERA, last // _ERA)
        distinct = {own.key: own for own in (each.between(first, last) for each in possible)}
        return next(iter(distinct.values())) if len(distinct) == 1 else None

    def clock(self, what: str, instants: np.ndarray, written: np.ndarray) -> np.ndarray:
        """The local clock at these instants, which were `written` with those offsets."""
        first = int(instants.min())
        last = int(instants.max())
        # A year more shows which zones have summer time.
        possible = _possible_changes(self, first // _ERA, last // _ERA + 1)
        clocks = [each.clock(instants) for each in possible]
        if clocks and all((each == clocks[0]).all() for each in clocks):
            return clocks[0]
        # Summer time that starts when a candidate's does is no coincidence. One offset that never
        # changes proves nothing: it may be UTC, or a neighbour's summer time.
        for changes, clock in zip(possible, clocks, strict=True):
            if len(changes.instants) > 1 and (clock == instants + written).all():
                return clock
        doubt = (
            f"the history gives UTC offsets but no time zone, so {what} has no certain local time"
        )
        if not (self.is_lenient and set(written.tolist()) <= set(self.offsets)):
            raise ValueError(f"{doubt}; {_ADVICE}")
        warnings.warn(f"{doubt}, and is read as it is written; {_ADVICE}", stacklevel=4)
        return instants + written


def zone_name(tzinfo: Any) -> str | None:
    """The IANA name of a `zoneinfo` or pytz zone. A fixed offset other than UTC has none."""
    if tzinfo is not None and str(tzinfo) in ("UTC", "tzutc()"):
        return "UTC"
    return getattr(tzinfo, "key", None) or getattr(tzinfo, "zone", None)


def checked_name(timezone: Any) -> str:
    """The argument `timezone`, as a name that `zoneinfo` knows."""
    name = timezone if isinstance(timezone, str) else zone_name(timezone)
    try:
        return zoneinfo.ZoneInfo(name or "?").key
    except (KeyError, ValueError, OSError):
        near = checks.suggest(str(timezone), sorted(zoneinfo.available_timezones()))
        advice = near if "did you mean" in near else 'it is a name such as "Europe/Berlin"'
        raise ValueError(f"timezone={timezone!r} is not a known time zone; {advice}") from None


def change_between(before: int, after: int, offsets: tuple[int, int]) -> int:
    """When most zones that have these offsets at these two instants go from one to the other."""
    found = [
        _change_within(zone, before, after)
        for zone in _all_zones()
        if _offset(zone, before) == offsets[0] and _offset(zone, after) == offsets[1]
    ]
    return statistics.mode(found) if found else after


def changes_somewhere(start: int, jump: int) -> bool:
    """Whether any zone's clocks skip the hour from this reading or, if `jump` < 0, repeat it."""
    if not _ERAS[0] < start // _ERA < _ERAS[1]:
        return False
    readings = [_EPOCH + datetime.timedelta(seconds=start + more) for more in (0, abs(jump) - 1)]
    pairs = [(each, each.replace(fold=1)) for each in readings]
    wanted = datetime.timedelta(seconds=jump)
    return any(
        all(zone.utcoffset(late) - zone.utcoffset(early) == wanted for early, late in pairs)  # type: ignore[operator]
        for zone in _all_zones()
    )


@functools.lru_cache(maxsize=64)
def _possible_changes(zone: Zone, first_era: int, last_era: int) -> list[Changes]:
    """The different ways in which the zones that it can be change their clocks in these eras."""
    candidates = [zoneinfo.ZoneInfo(zone.name)] if zone.name else _fitting(zone.offsets, zone.span)
    first, last = np.clip([first_era, last_era], *_ERAS).tolist()
    found = {}
    for each in candidates:
        instants = [when for era in range(first, last + 1) for when in _changes_in(each, era)]
        offsets = [_offset(each, when) for when in (first * _ERA, *instants)]
        changes = Changes(np.array(instants, np.int64), np.array(offsets, np.int64))
        found[changes.key] = changes
    return list(found.values())


@functools.lru_cache(maxsize=2**14)
def _changes_in(tzinfo: datetime.tzinfo, era: int) -> list[int]:
    weeks = range(era * _ERA, (era + 1) * _ERA + 1, WEEK)
    offsets = [_offset(tzinfo, each) for each in weeks]
    return [
        _change_within(tzinfo, week, week + WEEK)
        for week, old, new in zip(weeks, offsets, offsets[1:], strict=False)
        if old != new
    ]


def _change_within(tzinfo: datetime.tzinfo, before: int, after: int) -> int:
    """The first instant with another offset than at `before`."""
    old = _offset(tzinfo, before)
    instants = range(before, after + 1)
    return before + bisect.bisect(instants, False, key=lambda each: _offset(tzinfo, each) != old)


@functools.cache
def _all_zones() -> list[zoneinfo.ZoneInfo]:
    return list(map(zoneinfo.ZoneInfo, sorted(zoneinfo.available_timezones())))


def _fixed(offset: int) -> datetime.timezone:
    return datetime.timezone(datetime.timedelta(seconds=offset))


def _offset(tzinfo: datetime.tzinfo, instant: int) -> int:
    instant = min(max(instant, _ERAS[0] * _ERA), _ERAS[1] * _ERA)
    utc = _EPOCH.replace(tzinfo=datetime.UTC) + datetime.timedelta(seconds=instant)
    return int((utc.astimezone(tzinfo).utcoffset() or datetime.timedelta()).total_seconds())


@functools.lru_cache(maxsize=16)
def _fitting(offsets: tuple[int, ...], span: tuple[int, int]) -> list[datetime.tzinfo]:
    """The zones that have no other offset during `span`, and all of these by a year later."""
    first, last = span
    during = [first, *range(last, first, -WEEK)[:_SAMPLED_WEEKS]]
    later = range(last, last + 53 * WEEK, WEEK)
    found: list[datetime.tzinfo] = [_fixed(offsets[0])] if len(offsets) == 1 else []
    for zone in _all_zones():
        if any(_offset(zone, each) not in offsets for each in during):
            continue
        if {_offset(zone, each) for each in (*during, *later)} >= set(offsets):
            found.append(zone)
    return found
