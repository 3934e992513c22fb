"""Dates and times of day, in a stated format or as people write them."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from math import nan
from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats

DAY_MIN = 1440
NO_YEAR = 1004  # stands in for a year that is not written; it has a 29 February
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# Abbreviations that mean one offset the world over, by that offset in hours.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "aest": 10, "aedt": 11, "edt": -4, "est": -5, "pdt": -7, "pst": -8}
_CLOCK = re.compile(
    r"(?:^|(?: at)?[ ,]+|t)(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r"\s*(?:([ap])\.?m\.?)?"
    rf"\s*\(?({'|'.join(_ZONES)}|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?\)?(?= \d{{4}}$|$)"
)
_ISO = re.compile(r"(\d{4}-\d\d-\d\d[ T]\d\d:\d\d(?::[0-5]\d(?:\.0+)?)?)(Z|[-+]\d\d:\d\d)?")
_COMPACT = re.compile(r"^((?:19|20)\d{6})[:t_ ]?(\d\d)(\d\d)(\d\d)?(?!\d)")
# 03:00-04:00 is not split here, as only its whole column can tell it from an offset from UTC.
_UNTIL = r" ?[\u2013~] ?| - | to |-(?=\d:)|(?<=m)-|/(?=\d{4}-)"
_RANGE = re.compile(rf"(.*?(?::\d\d|[ap]m).*?)(?:{_UNTIL})(.+)")
_PUBLISHED_DAY_FIRST = {"mtu": True, "datetime_beginning": False}  # ENTSO-E and PJM
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(st|nd|rd|th)\b")
_DATES = [
    re.compile(r"(?P<year>\d{4}) (?P<month>\d\d?|[a-z]{3,9}) (?P<day>\d\d?)"),
    re.compile(r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"),
    re.compile(r"(?P<month>[a-z]{3,9}) (?P<day>\d\d?)(?: (?P<year>\d{4}|\d\d))?"),
    re.compile(r"(?P<day>\d\d?) (?P<month>\d\d?|[a-z]{3,9})(?: (?P<year>\d{4}|\d\d))?"),
]


class Moment(NamedTuple):
    """Days since 1970 if there is a date, minutes into the day, and any offset from UTC. The start
    of a range also has the minutes to its end, by the clock."""

    day: int | None
    minute: float
    offset_min: float | None = None
    lasts_min: float | None = None


def day_number(day: date) -> int:
    """Days since 1970."""
    return day.toordinal() - date(1970, 1, 1).toordinal()


def shows_day_first(cells: Iterable[str], header: str) -> bool | None:
    """Whether a column puts the day before the month; None if it leaves that open."""
    shown = set()
    for start in {cell[:20] for cell in cells if not cell[:4].isdigit()}:
        if found := re.match(r"(?:[A-Za-z]+\W+)?(\d\d?)(?:[-/]|(\.)) ?(\d\d?)[-/. ]", start + " "):
            if int(found[1]) > 12 or found[2]:
                shown.add(True)
            elif int(found[3]) > 12:
                shown.add(False)
    shown = shown or {v for k, v in _PUBLISHED_DAY_FIRST.items() if header.lower().startswith(k)}
    return shown.pop() if len(shown) == 1 else None


def is_time(cell: object) -> bool:
    """Whether a cell is a date or a time of day, whatever its column."""
    for day_first in (True, False):
        with suppress(ValueError):
            if re.search(r"\d:\d|\w[-/. ]\w+[-/., ]+\d", str(cell)):
                return bool(parse_moment(str(cell), day_first))
    return False


def iso_moments(cells: Sequence[object]) -> Floats:
    """The commonest form, all at once: a row like a `Moment` for each cell, or NaN."""
    import pandas as pd

    clocks = np.full(len(cells), None)
    moments = np.full((len(cells), len(Moment._fields)), nan)
    for row, cell in enumerate(cells):
        if iso := _ISO.fullmatch(str(cell)):
            clocks[row], moments[row, 2] = iso[1], _offset(iso[2] and iso[2].lower())
    at = pd.to_datetime(clocks, format="ISO8601", errors="coerce")
    days = at.to_numpy().astype("datetime64[D]")  # pandas' own arithmetic ends in the year 2262
    moments[:, 0] = np.where(at.isna(), nan, days.astype(np.int64))
    moments[:, 1] = 60 * at.hour + at.minute + at.second / 60
    return moments


@lru_cache(maxsize=16)  # a range starts where the one before it ended
def parse_moment(cell: str, day_first: bool | None) -> Moment:
    """A date, a time of day, both, or a range of them. Raises ValueError with the cause."""
    text = " ".join(cell.lower().split())
    if ends := _RANGE.fullmatch(text):
        start, end = (parse_moment(part, day_first) for part in ends.groups())
        days = 0 if start.day is None or end.day is None else end.day - start.day
        offset = end.offset_min if start.offset_min is None else start.offset_min
        return Moment(start.day, start.minute, offset, DAY_MIN * days + end.minute - start.minute)
    text = _COMPACT.sub(lambda d: f"{d[1]} {d[2]}:{d[3]}:{d[4] or '00'}", text)
    if not (clock := _CLOCK.search(text)):
        return Moment(_day(text, day_first), 0.0)
    text = text[: clock.start()] + text[clock.end() :]
    return Moment(_day(text, day_first) if text else None, _minute(clock, cell), _offset(clock[5]))


def parse_as(cell: str, form: str) -> Moment:
    """A cell in a format of `strptime`, whose %H may also be 24. Raises ValueError."""
    year = "" if re.search("%[Yy]", form) else f"{NO_YEAR} "
    for hour, later_min in (("%H", 0), ("24", DAY_MIN)):
        with suppress(ValueError, re.error):
            at = datetime.strptime(year + cell, "%Y " * bool(year) + form.replace("%H", hour))
            day, offset = day_number(at) if re.search("%[dj]", form) else None, at.utcoffset()
            minute = later_min + 60 * at.hour + at.minute + at.second / 60
            return Moment(day, minute, None if offset is None else offset.total_seconds() / 60)
    raise ValueError(f"'{cell}' does not fit the format {form}")


def _minute(clock: re.Match[str], cell: str) -> float:
    hour, minute = int(clock[1]), int(clock[2] or 0)
    second = float((clock[3] or "0").replace(",", "."))
    if minute > 59 or second > 60 or (clock[4] and hour > 12) or (clock.start() and hour > 24):
        raise ValueError(f"'{cell}' is not a time of day")
    if clock[4]:
        hour = hour % 12 + (12 if clock[4] == "p" else 0)
    return 60 * hour + minute + second / 60


@lru_cache
def _offset(zone: str | None) -> int | None:
    if zone and (digits := re.sub(r"\D", "", zone)):
        return (-1 if "-" in zone else 1) * (60 * int(digits[:2]) + int(digits[2:] or 0))
    return 60 * _ZONES[zone] if zone else None


@lru_cache(maxsize=4096)
def _day(text: str, day_first: bool | None) -> int:
    words = " ".join(re.findall(r"[^-/., ]+", _FILLER.sub("", text)))
    found = next(filter(None, (pattern.fullmatch(words) for pattern in _DATES)), None)
    if not found or not (found["month"].isdigit() or found["month"][:3] in _MONTHS):
        raise ValueError(f"'{text}' is not a date or time in a known form; set its format")
    day, name, year = int(found["day"]), found["month"], int(found["year"] or NO_YEAR)
    month = int(name) if name.isdigit() else _MONTHS.index(name[:3]) + 1
    if found.re is _DATES[-1] and name.isdigit() and day != month and not day_first:
        if day_first is None:
            raise ValueError(f"'{text}' may put the day or the month first; set tables.day_first")
        day, month = month, day
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return day_number(date(year, month, day))
    except ValueError:
        raise ValueError(f"'{text}' is not in the calendar") from None
