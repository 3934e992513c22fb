"""Time zones: by name, from a header, and their offsets from UTC on the local clock."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from feeders.arrays import Bools, Floats
from feeders.files.times import DAY_MIN
from feeders.files.units import header_words, spaced

# One for each common way to change the clocks.
CHANGING = (
    *("Europe/Brussels", "Europe/London", "Europe/Helsinki"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)
_IN_HEADERS = {"cest": CHANGING[0], "west": CHANGING[1], "eest": CHANGING[2], "ept": CHANGING[3]}
_IN_HEADERS["settlementdate"] = "UTC+10:00"  # AEMO's market time
_NAMED = re.compile(r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)/[\w/-]+")
_FIXED = re.compile(r"(?:utc|gmt)?(?:([-+])(\d\d?)(?::?([0-5]\d))?)?", re.IGNORECASE)


def time_zone(name: str) -> tzinfo:
    """A zone such as Europe/Berlin or UTC-05:00. Raises ValueError."""
    try:
        if not (name and (fixed := _FIXED.fullmatch(name))):
            return ZoneInfo(name)
        offset = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    except (KeyError, OSError, ValueError):
        if not available_timezones():
            raise ValueError("this system has no time zones; run pip install tzdata") from None
        raise ValueError("not a time zone such as Europe/Berlin, UTC or UTC-05:00") from None


def zones_in(text: str) -> list[str]:
    """The zones that a comment, or a header such as "MTU (CET/CEST)", names."""
    named = [name for name in _NAMED.findall(text) if name in available_timezones()]
    words = spaced(text).upper().replace("UNIVERSAL TIME", "UTC")
    fixed = re.findall(r"(?:UTC|GMT)(?:[-+][01]?\d(?::[0-5]\d)?)?(?![A-Z])", words)
    return named + fixed + [_IN_HEADERS[w] for w in header_words(text) if w in _IN_HEADERS]


def offsets_min(zone: str, clock_min: Floats, earlier: Bools | bool = True) -> Floats:
    """The offset at each local time, given in minutes since 1970. It is NaN for a time that the
    clocks skip; of one that they repeat, `earlier` says which is meant."""
    days, day = np.unique(clock_min // DAY_MIN, return_inverse=True)
    at_start, at_end = (_looked_up(zone, DAY_MIN * (days + n), True) for n in (0, 1))
    offsets, changing = at_start[day], (at_start != at_end)[day]  # a look-up is slow
    earlier = np.broadcast_to(earlier, len(day))[changing]
    offsets[changing] = _looked_up(zone, clock_min[changing], earlier)
    return offsets


def _looked_up(zone: str, clock_min: Floats, earlier: Bools | bool) -> Floats:
    local = pd.DatetimeIndex((clock_min * 60).round().astype("datetime64[s]"))
    utc = local.tz_localize(time_zone(zone), earlier, "NaT").tz_convert(None)
    return np.asarray((local - utc).total_seconds() / 60)


def standard_time(zone: str) -> str:
    """The zone's offset in winter, as a zone of its own."""
    winter = min(
        datetime(2025, month, 1, tzinfo=time_zone(zone)).utcoffset() or timedelta()
        for month in (1, 7)
    )
    return str(timezone(winter))


def local_min(zone: str, utc_min: float) -> float:
    """The local clock at a time in UTC, both in minutes since 1970."""
    offset = datetime.fromtimestamp(60 * utc_min, time_zone(zone)).utcoffset() or timedelta()
    return utc_min + offset.total_seconds() / 60
