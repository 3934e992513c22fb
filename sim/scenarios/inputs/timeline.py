"""A table's times, from whichever columns hold them, and their place on the clock of the run."""

import re
from dataclasses import dataclass, replace
from math import nan

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.columns import Column
from feeders.files.headers import UNNAMED
from feeders.files.tables import Table
from feeders.files.times import DAY_MIN, day_number
from feeders.files.units import MINUTES, NONE
from feeders.files.zones import local_min, offsets_min, zone_in
from feeders.notes import note
from sim.scenarios.settings import DayKeys, TimedTable

TYPICAL_YEAR = 2001  # for months and days with no year
_DATES = ("date", "datum", "start_date", "delivery_date")
_HOURS = ("hour", "hour_beginning", "hour_ending", "he", "hours", "delivery_hour")
TIME_COLUMNS = [
    Column(
        "time",
        "time",
        aliases=(
            *("timestamp", "datetime", "date_time", "departure_time", "request_time", "start_time"),
            *("pickup_time", "pickup_datetime", "tpep_pickup_datetime", "lpep_pickup_datetime"),
            *("trip_start_timestamp", "mtu", "datum_von", "anfang", "uhrzeit", "time_of_day"),
            *("datetime_beginning_ept", "datetime_beginning_utc", "settlementdate"),
            *("interval_start", "period_start", "interval_end", "period_end", "utc_timestamp"),
            *("delivery_start",),
        ),
        units=NONE | MINUTES,
        implied=dict.fromkeys(_HOURS, "h") | {"minute": "min"},
        last_resort=("start", *_DATES, "unnamed", "unnamed_0", "index_level_0"),
    ),
    Column("date", "time", _DATES, required=False, last_resort=("unnamed",)),
    Column("day", "time", units={"d": DAY_MIN}, implied={"day": "d"}, required=False),
    *(Column(part, "text", required=False) for part in ("year", "month", "minute", "second")),
]


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times as a table writes them. `minute` is NaN where a row has none that can be read."""

    day: Floats | None  # since 1970, if there are dates
    minute: Floats
    offset_min: Floats  # from UTC, or NaN
    zone: str | None  # for rows without an offset
    problems: list[str]  # of the rows without a time


def read_stamps(table: Table, timed: TimedTable, day: DayKeys) -> Stamps:
    """Join the columns that hold parts of a time."""
    used, (days, minute, offset) = ["time"], _moments(table, "time")
    if MINUTES.get(table.units["time"]) == 60:
        if (_moments(table, "date")[1] > 0).any():  # the hour only repeats what the date has
            used, (days, minute, offset) = ["date"], _moments(table, "date")
        else:
            minute = minute + _part(table, "minute", 0) + _part(table, "second", 0) / 60
    if (undated := np.isnan(days) & ~np.isnan(minute)).any():
        dates, later_min = _dates(table, day)
        days, minute = np.where(undated, dates, days), minute + later_min
        used.append("date")
    dated = not np.isnan(days).all()
    if not dated and table.headers.get("date", UNNAMED) != UNNAMED and table.faults["date"]:
        raise InputError(*table.problems(["date"]))
    undated = np.isnan(days) & ~np.isnan(minute) & dated
    minute = np.where(undated, nan, minute)
    problems = table.problems(used, np.flatnonzero(np.isnan(minute)).tolist()) or [
        f"{table.place(row)}: this time has no date, but others do"
        for row in np.flatnonzero(undated)
    ]
    if np.isnan(minute).all() and table.lines:
        raise InputError(*problems or [f"{table.path}: no row has a time"])
    if _are_range_ends(minute, offset):
        offset = offset * nan
    zone = timed.time_zone or zone_in(table.headers["time"])
    if day.time_zone and np.isnan(offset).all():
        if zone is None and re.search(
            r"\b[A-Z]{1,3}[STZ]\b", table.headers["time"].replace("_", " ")
        ):
            raise InputError(
                f"{table.path}: set the table's time_zone for '{table.headers['time']}'"
            )
        if not dated and zone not in (None, day.time_zone):
            raise InputError(
                f"{table.path}: times in {zone} need dates to be put on the run's clock"
            )
    in_utc = zone in ("UTC", "GMT") or (len(offset) and (offset == 0).all())
    if in_utc and not day.time_zone:
        note(f"{table.path}: its times are in UTC, and so is the run; or else set day.time_zone")
    return Stamps(days if dated else None, minute, offset, zone or day.time_zone, problems)


def minutes_from_start(stamps: Stamps, day: DayKeys, in_order: bool = False) -> Floats:
    """Minutes that have passed since the warm-up began, or NaN for a time that does not exist.

    The run starts on `day.date` or the table's first date, by the clock of `day.time_zone` or
    else the table's. If rows are `in_order`, the second of two equal times is the later one.
    """
    known = ~np.isnan(stamps.minute)
    if stamps.day is None or not known.any():
        first = next(iter(stamps.offset_min[~np.isnan(stamps.offset_min)]), 0.0)
        return stamps.minute - np.nan_to_num(stamps.offset_min - first) - 60 * day.first_hour
    clock = DAY_MIN * stamps.day + stamps.minute
    offset = _offsets(stamps, clock, in_order)
    if day.date:
        date = day_number(day.date)
    elif day.time_zone and (stamps.zone != day.time_zone or _has_offsets(stamps)):
        date = int(local_min(day.time_zone, np.nanmin(clock - offset)) // DAY_MIN)
    else:
        date = int(stamps.day[known].min())
    start = DAY_MIN * date + 60 * day.start_hour
    if zone := day.time_zone or (None if _has_offsets(stamps) else stamps.zone):
        at_start = offsets_min(zone, np.array([start, start - 60]))  # the start may be skipped
        start_offset = at_start[~np.isnan(at_start)][0]
    else:
        start_offset = offset[np.nanargmin(np.abs(clock - start) + 0 * offset)]
    since_midnight = stamps.minute - (offset - start_offset) + DAY_MIN * (stamps.day - date)
    return since_midnight - 60 * day.first_hour


def earlier_by(stamps: Stamps, minutes: float) -> Stamps:
    """The same stamps, moved back on their own clock."""
    return replace(stamps, minute=stamps.minute - minutes)


def _has_offsets(stamps: Stamps) -> bool:
    return not np.isnan(stamps.offset_min).all()


def _offsets(stamps: Stamps, clock: Floats, in_order: bool) -> Floats:
    given = ~np.isnan(stamps.offset_min)
    if stamps.zone is None or given.all():
        return np.where(given, stamps.offset_min, next(iter(stamps.offset_min[given]), 0.0))
    known = clock[~np.isnan(clock)]
    repeated = pd.Series(clock).duplicated("first" if known[0] <= known[-1] else "last")
    earlier = ~repeated.to_numpy() if in_order else True
    return np.where(given, stamps.offset_min, offsets_min(stamps.zone, clock, earlier))


def _moments(table: Table, name: str) -> Floats:
    """A column's days, minutes and offsets."""
    moments = table.columns.get(name) or [None] * len(table.lines)
    parts = [[moment and moment[i] for moment in moments] for i in range(3)]
    return np.array(parts, dtype=float).reshape(3, -1)


def _part(table: Table, name: str, otherwise: float) -> Floats:
    if name not in table.columns:
        return np.full(len(table.lines), float(otherwise))
    return np.asarray(pd.to_numeric(pd.Series(table.columns[name]), errors="coerce"), float)


def _dates(table: Table, day: DayKeys) -> tuple[Floats, Floats | float]:
    """The dates that other columns give, or the minutes that a count of days adds."""
    dates, (in_day, count_min, _) = _moments(table, "date")[0], _moments(table, "day")
    if not np.isnan(dates).all() or np.isnan(count_min).all():
        return dates, 0.0
    if not np.isnan(in_day).all():
        return in_day, 0.0
    if "month" not in table.columns:
        return dates, count_min - np.nanmin(count_min)
    year = _part(table, "year", day.date.year if day.date else TYPICAL_YEAR)
    parts = {"year": year, "month": _part(table, "month", nan), "day": count_min / DAY_MIN}
    calendar = pd.to_datetime(pd.DataFrame(parts), errors="coerce")
    if calendar.isna().all():
        raise InputError(f"{table.path}: the columns year, month and day must hold numbers")
    return np.asarray((calendar - pd.Timestamp(0)).dt.days, float), 0.0


def _are_range_ends(minute: Floats, offset: Floats) -> bool:
    """Whether cells such as 03:00-04:00 hold ranges, and not offsets from UTC."""
    known = ~np.isnan(offset + minute)
    return len(set(offset[known])) > 1 and len(set((offset + minute)[known] % DAY_MIN)) == 1
