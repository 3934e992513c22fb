"""Dates and times of day as people write them."""

import re
from calendar import monthrange
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

DAY_MIN = 1440
_EPOCH = date(1970, 1, 1)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = re.compile(
    r"(?:^|[ t,]+)(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})([-/. ]?)(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY, _MONTH, _YEAR = (
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    r"(?P<month>[a-z]{3,9})",
    r"(?P<year>\d{4}|\d\d)",
)
_NAMED = [
    re.compile(r"[-/., ]+".join(order)) for order in ((_DAY, _MONTH, _YEAR), (_MONTH, _DAY, _YEAR))
]


class Moment(NamedTuple):
    """Days since 1970 if there is a date, minutes into the day, and any offset from UTC."""

    day: int | None
    minute: float
    offset_min: int | None = None


def day_number(day: date) -> int:
    """Days since 1970."""
    return day.toordinal() - _EPOCH.toordinal()


def shows_day_first(cells: Iterable[str]) -> bool | None:
    """Whether a column's dates put the day before the month; None if they leave it open."""
    shown = set()
    for cell in cells:
        if found := _YEAR_LAST.match(_WEEKDAY.sub("", cell.lower())):
            if int(found[1]) > 12 or found[2] == ".":
                shown.add(True)
            elif int(found[3]) > 12:
                shown.add(False)
    return shown.pop() if len(shown) == 1 else None


def parse_moment(cell: str, day_first: bool | None) -> Moment:
    """A date, a time of day or both. Raises ValueError with the cause."""
    text = _WEEKDAY.sub("", " ".join(cell.lower().split()))
    minute, offset = 0.0, None
    if clock := _CLOCK.search(text):
        text, minute, offset = text[: clock.start()], _minute(clock, cell), _offset(clock[5])
    return Moment(_day(text, cell, day_first) if text or not clock else None, minute, offset)


def _minute(clock: re.Match[str], cell: str) -> float:
    hour, minute = int(clock[1]), int(clock[2] or 0)
    second = float((clock[3] or "0").replace(",", "."))
    if minute > 59 or second > 60 or (clock[4] and hour > 12) or (clock.start() and hour > 24):
        raise ValueError(f"'{cell}' is not a time of day")
    if clock[4]:
        hour = hour % 12 + (12 if clock[4] == "p" else 0)
    return 60 * hour + minute + second / 60


def _offset(zone: str | None) -> int | None:
    if zone is None:
        return None
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if "-" in zone else 1) * (60 * int(digits[:2]) + int(digits[2:]))


def _day(text: str, cell: str, day_first: bool | None) -> int:
    named = next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None)
    if (found := _YEAR_FIRST.fullmatch(text)) and (found[2] or len(text) == 8):
        year, month, day = int(found[1]), int(found[3]), int(found[4])
    elif found := _YEAR_LAST.fullmatch(text):
        day, month, year = int(found[1]), int(found[3]), int(found[4])
        if day_first is None and day != month:
            raise ValueError(
                f"'{cell}' may put the day or the month first; set tables.day_first, "
                "or write dates as YYYY-MM-DD"
            )
        if not day_first:
            day, month = month, day
    elif named and named["month"][:3] in _MONTHS:
        day, month, year = (
            int(named["day"]),
            _MONTHS.index(named["month"][:3]) + 1,
            int(named["year"]),
        )
    else:
        raise ValueError(f"'{cell}' is not a date or time; write it as 2024-01-31 18:30 or 18:30")
    if year < 100:
        year += 2000 if year < 70 else 1900
    if not (1 <= month <= 12 and 1 <= day <= monthrange(year, month)[1]):
        raise ValueError(f"'{cell}' is not in the calendar")
    return day_number(date(year, month, day))
