"""A history's time zone, and converting instants to its local clock.

Times are in seconds since 1970: an instant counts them in UTC, and a clock reading in local time.
"""

import datetime
import functools
import warnings
import zoneinfo
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lookahead_gym._base import checks

_WEEK = 7 * 86400
_SAMPLED_WEEKS = 160  # at the end of a history, on which a zone is compared with its offsets
_ADVICE = 'fit with timezone=, such as timezone="Europe/Berlin", or give local times with no offset'


@dataclass(frozen=True)
class Zone:
    """A named zone or, where a history gives only UTC offsets, all the zones that fit those.

    Attributes:
        name: The IANA name, if it is known.
        offsets: Otherwise, the offsets that the history has, in seconds.
        span: The history's first and last instants.
        is_lenient: Whether it comes from a file that could not store a name. A time that is
            uncertain then gets a warning in place of a refusal, if it can be read as it is written.
    """

    name: str | None = None
    offsets: tuple[int, ...] = ()
    span: tuple[int, int] = (0, 0)
    is_lenient: bool = False

    @classmethod
    def of_offsets(cls, instants: np.ndarray, offsets: np.ndarray) -> Self:
        span = int(instants.min()), int(instants.max())
        return cls(offsets=tuple(np.unique(offsets).tolist()), span=span)

    @property
    def tzinfo(self) -> datetime.tzinfo | None:
        """The zone to show the history's own times in, unless several offsets leave it open."""
        if self.name:
            return zoneinfo.ZoneInfo(self.name)
        return _fixed(self.offsets[0]) if len(self.offsets) == 1 else None

    def clock(self, what: str, instants: np.ndarray, written: np.ndarray) -> np.ndarray:
        """The local clock at these instants, which were `written` with those offsets."""
        if (certain := self.certain_clock(instants)) is not None:
            return certain
        fitting = [each for each in self._candidates if (_offsets(each, instants) == written).all()]
        # Summer time that starts when a candidate's does is no coincidence. One offset that never
        # changes proves nothing: it may be UTC, or a neighbour's summer time.
        if any(_has_summer_time(each, int(instants[-1])) for each in fitting):
            return instants + written
        doubt = (
            f"the history gives UTC offsets but no time zone, so {what} has no certain local time"
        )
        if not (self.is_lenient and set(written.tolist()) <= set(self.offsets)):
            raise ValueError(f"{doubt}; {_ADVICE}")
        warnings.warn(f"{doubt}, and is read as it is written; {_ADVICE}", stacklevel=4)
        return instants + written

    def certain_clock(self, instants: np.ndarray) -> np.ndarray | None:
        """The local clock at these instants, or None if the possible zones disagree."""
        if not self._candidates:
            return None
        first, *others = self._candidates
        offsets = _offsets(first, instants)
        if any((_offsets(each, instants) != offsets).any() for each in others):
            return None
        return instants + offsets

    def instants(self, clock: np.ndarray) -> np.ndarray | None:
        """The instants of these clock readings, or None if the possible zones disagree.

        Of two equal readings in the hour that repeats, the first is the earlier.
        """
        found = [localised(clock, each).as_unit("s").asi8 for each in self._candidates]
        return found[0] if found and all((each == found[0]).all() for each in found) else None

    def exists(self, clock: np.ndarray) -> np.ndarray:
        """Which clock readings lie outside the hour that is skipped in spring."""
        index = _naive(clock)
        earlier = np.ones(len(clock), bool)
        skipped = [index.tz_localize(each, earlier, "NaT").isna() for each in self._candidates]
        return ~np.all(skipped, axis=0) if skipped else earlier

    @property
    def _candidates(self) -> list[datetime.tzinfo]:
        return [zoneinfo.ZoneInfo(self.name)] if self.name else _fitting(self.offsets, self.span)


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


def localised(clock: np.ndarray, tzinfo: datetime.tzinfo) -> Any:
    """Clock readings as a pandas index in a zone. A reading's first occurrence is the earlier."""
    index = _naive(clock)
    return index.tz_localize(tzinfo, ambiguous=~index.duplicated(), nonexistent="shift_forward")


def _naive(seconds: np.ndarray) -> Any:
    import pandas as pd

    return pd.DatetimeIndex(np.asarray(seconds, np.int64).view("datetime64[s]"))


def _fixed(offset: int) -> datetime.timezone:
    return datetime.timezone(datetime.timedelta(seconds=offset))


def _offsets(tzinfo: datetime.tzinfo, instants: np.ndarray) -> np.ndarray:
    if len(instants) < 200:  # where pandas' overhead would dominate
        return np.array([_offset(tzinfo, each) for each in instants.tolist()], np.int64)
    local = _naive(instants).tz_localize("UTC").tz_convert(tzinfo).tz_localize(None)
    return local.as_unit("s").asi8 - instants


def _offset(tzinfo: datetime.tzinfo, instant: int) -> int:
    utc = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(seconds=instant)
    return int((utc.astimezone(tzinfo).utcoffset() or datetime.timedelta()).total_seconds())


def _has_summer_time(tzinfo: datetime.tzinfo, instant: int) -> bool:
    return len({_offset(tzinfo, instant + weeks * _WEEK) for weeks in range(-26, 26, 4)}) > 1


@functools.lru_cache(maxsize=16)
def _fitting(offsets: tuple[int, ...], span: tuple[int, int]) -> list[datetime.tzinfo]:
    """The zones that have no other offset during `span`, and all of these by a year later."""
    first, last = span
    during = [first, *range(last, first, -_WEEK)[:_SAMPLED_WEEKS]]
    later = range(last, last + 53 * _WEEK, _WEEK)
    found: list[datetime.tzinfo] = [_fixed(offsets[0])] if len(offsets) == 1 else []
    for name in sorted(zoneinfo.available_timezones()):
        zone = zoneinfo.ZoneInfo(name)
        if any(_offset(zone, each) not in offsets for each in during):
            continue
        if {_offset(zone, each) for each in (*during, *later)} >= set(offsets):
            found.append(zone)
    return found
