"""Dates and times of day as people write them."""

import re
from calendar import monthrange
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

DAY_MIN = 1440
_EPOCH = date(1970, 1, 1)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# Abbreviations that mean one offset the world over, in hours.
_ZONES_H = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
}
_ZONES_H |= {
    "eet": 2,
    "eest": 3,
    "est": -5,
    "edt": -4,
    "pst": -8,
    "pdt": -7,
    "aest": 10,
    "aedt": 11,
}
_CLOCK = re.compile(
    r"(?:^|[ t,]+)(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))\s*(?:([ap])\.?m\.?)?"
    rf"\s*\(?({'|'.join(_ZONES_H)}|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?\)?$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.0+)?")
_RANGE_END = re.compile(r"(?<=[\dm)tz])(?: ?\u2013 ?| - | to )(?=.*\d:\d\d).*")
_PUBLISHED_DAY_FIRST = {"mtu": True, "datetime_beginning": False}  # ENTSO-E and PJM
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


def shows_day_first(cells: Iterable[str], header: str) -> bool | None:
    """Whether a column puts the day before the month; None if it leaves that open."""
    shown = set()
    for cell in cells:
        if not cell[:4].isdigit() and (found := _YEAR_LAST.match(_WEEKDAY.sub("", cell.lower()))):
            if int(found[1]) > 12 or found[2] == ".":
                shown.add(True)
            elif int(found[3]) > 12:
                shown.add(False)
    shown = shown or {v for k, v in _PUBLISHED_DAY_FIRST.items() if header.lower().startswith(k)}
    return shown.pop() if len(shown) == 1 else None


@lru_cache(maxsize=100_000)  # a day's seconds
def parse_moment(cell: str, day_first: bool | None) -> Moment:
    """A date, a time of day or both; of a range, its start. Raises ValueError with the cause."""
    if _ISO.fullmatch(cell):  # the common form, quickly
        minute = 60 * int(cell[11:13]) + int(cell[14:16]) + int(cell[17:19]) / 60
        return Moment(_day(cell[:10], day_first), minute)
    text = _WEEKDAY.sub("", " ".join(cell.lower().split()))
    if (end := _RANGE_END.search(text)) and ":" in text[: end.start()]:
        text = text[: end.start()]
    text, minute, offset = text.replace(" - ", " "), 0.0, None
    if clock := _CLOCK.search(text):
        text, minute, offset = text[: clock.start()], _minute(clock, cell), _offset(clock[5])
    return Moment(_day(text, day_first) if text or not clock else None, minute, offset)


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
    if zone in _ZONES_H:
        return 60 * _ZONES_H[zone]
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if "-" in zone else 1) * (60 * int(digits[:2]) + int(digits[2:]))


@lru_cache(maxsize=4096)
def _day(text: str, day_first: bool | None) -> int:
    named = next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None)
    if (found := _YEAR_FIRST.fullmatch(text)) and (found[2] or len(text) == 8):
        year, month, day = int(found[1]), int(found[3]), int(found[4])
    elif found := _YEAR_LAST.fullmatch(text):
        day, month, year = int(found[1]), int(found[3]), int(found[4])
        if day_first is None and day != month:
            raise ValueError(
                f"'{text}' may put the day or the month first; set tables.day_first, "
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
        raise ValueError(f"'{text}' is not a date or time; write it as 2024-01-31 18:30 or 18:30")
    if year < 100:
        year += 2000 if year < 70 else 1900
    if not (1 <= month <= 12 and 1 <= day <= monthrange(year, month)[1]):
        raise ValueError(f"'{text}' is not in the calendar")
    return day_number(date(year, month, day))
