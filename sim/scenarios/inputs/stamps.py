"""A table's times, from whichever columns hold them, as its layout states or its cells show."""

import re
from dataclasses import replace
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.columns import Column
from feeders.files.headers import UNNAMED
from feeders.files.layout import Layout, TableOptions
from feeders.files.tables import Table, read_table
from feeders.files.times import DAY_MIN, NO_YEAR, day_number, is_time, parse_moment
from feeders.files.units import MINUTES, NONE, spaced
from feeders.files.zones import zones_in
from feeders.notes import note
from sim.scenarios.inputs.timeline import Stamps
from sim.scenarios.settings import DayKeys, LayoutKeys, TablesKeys

TYPICAL_YEAR = 2001  # for dates with no year, in a run with no date
_DATES = ("date", "datum", "start_date", "delivery_date", "settlement_date")
_HOURS = ("hour", "hour_beginning", "hour_ending", "he", "hours", "delivery_hour")
_PERIODS = ("period", "settlement_period", "trading_period")
_TIME = Column(
    "time",
    "time",
    aliases=(
        *("timestamp", "datetime", "date_time", "departure_time", "request_time", "start_time"),
        *("pickup_time", "pickup_datetime", "tpep_pickup_datetime", "lpep_pickup_datetime"),
        *("trip_start_timestamp", "mtu", "datum_von", "anfang", "uhrzeit", "time_of_day"),
        *("datetime_beginning_ept", "datetime_beginning_utc", "interval_start", "period_start"),
        *("interval_end", "period_end", "utc_timestamp", "delivery_start", "local_time"),
    ),
    units=NONE | MINUTES | {"period": 1.0},
    implied=dict.fromkeys(_HOURS, "h")
    | {"minute": "min", "start": ""}
    | dict.fromkeys(_PERIODS, "period")
    | dict.fromkeys((*_DATES, "unnamed", "unnamed_0", "index_level_0", "from"), ""),
)
_PARTS = ("year", "month", "minute", "second", "subperiod")
END = Column("end", "time", ("to", "until", "end_time", "ende", "datum_bis"), required=False)
ENDS = re.compile(r"\b(settlement ?date|ending|end|ende|bis|he)\b")
_DATE_AND_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")


def read_timed(
    file: str, own: list[Column], keys: LayoutKeys, day: DayKeys, options: TableOptions, **more: Any
) -> tuple[Table, Stamps]:
    """A table with these columns beside its times. `more` are further fields of its `Layout`."""
    stated = keys.model_dump(
        include={"columns", "where", "sheets", "header_row"}, exclude_none=True
    )
    stated |= {"units": {"day": "d", **keys.units}, **more}
    if keys.period_min:
        stated["units"]["time"] = "period"
    columns = [
        replace(_TIME, form=keys.time_format),
        Column("date", "time", _DATES, NONE, False, implied={"unnamed": ""}, form=keys.date_format),
        Column("day", "time", units={"d": DAY_MIN}, implied={"day": "d"}, required=False),
        *(Column(part, "text", required=False) for part in _PARTS),
        *(replace(c, form=keys.time_format) if c is END else c for c in own),
    ]
    own_style = keys.model_dump(include=set(TablesKeys.model_fields), exclude_none=True)
    table = read_table(Path(file), columns, replace(options, **own_style), Layout(**stated), False)
    stamps = _stamps(table, keys, day)
    check_reading(table, stamps, keys, day)
    date_format = keys.date_format if "date" in table.headers else None
    table.reading.keys.update(time_format=keys.time_format, date_format=date_format)
    if not stamps.has_offsets:
        table.reading.keys["time_zone"] = stamps.zone
    return table, stamps


def _stamps(table: Table, keys: LayoutKeys, day: DayKeys) -> Stamps:
    """Join the columns that hold parts of a time."""
    name, unit = "time", table.units["time"]
    if (MINUTES.get(unit) == 60 or unit == "period") and (_moments(table, "date")[1] > 0).any():
        name, unit = "date", ""  # the number only repeats what the date has
    days, minute, offset, lasts = _moments(table, name)
    if (undated := np.isnan(days) & ~np.isnan(minute)).any():
        dates, later_min = _dates(table)
        days, minute = np.where(undated, dates, days), minute + later_min
    if dated := not np.isnan(days).all():
        days = _in_year(table, days, keys.year, day)
        minute = np.where(np.isnan(days), nan, minute)
    elif table.faults.get("date") and table.headers["date"] not in (UNNAMED, table.headers["time"]):
        name, minute = "date", minute * nan
    untimed = np.flatnonzero(np.isnan(minute)).tolist()
    problems = [
        problem.replace("its format", f"{table.key}.{column}_format")
        for column in dict.fromkeys([name, "date"][: 1 + undated.any()])
        for problem in table.problems([column], untimed)
    ] or [f"{table.place(row)}: this time has no date, but others do" for row in untimed]
    if len(untimed) == len(minute) > 0:
        raise InputError(*problems)

    if keys.stamps == "range" or _are_range_ends(minute, offset, dated):
        lasts, offset = np.where(np.isnan(lasts), -offset - minute, lasts), offset * nan
    if table.headers.get("end", table.headers[name]) != table.headers[name]:
        end_days, end_minute, *_ = _moments(table, "end")
        lasts = np.nan_to_num(end_days - days) * DAY_MIN + end_minute - minute
    lasts = np.where(lasts > 0, lasts, DAY_MIN - -lasts % DAY_MIN)  # on to the next day
    numbered = bool(unit and undated.any())
    numbered &= not any(":" in cell for cell in table.cells()[table.headers[name]])
    if numbered and np.isnan(lasts).all():
        minute = _from_numbers(table, days, minute, keys)
    zone = keys.time_zone or next(iter(zones_in(table.headers[name])), None)
    if not dated and day.date and day.time_zone and zone not in (None, day.time_zone):
        days, dated = np.full(len(minute), float(day_number(day.date))), True  # for the offset
    kind = keys.stamps or _kind(table, minute, lasts)
    in_doubt = not (keys.stamps or "period_min" in table.reading.keys or table.key == "trips")
    if kind == "end" and in_doubt:
        note(f"{table.path}: each time is read as the end of its period; see {table.key}.stamps")
    if kind == "range" and np.isnan(lasts).all():
        raise InputError(f"{table.path}: no time is a range; name {table.key}.columns.end")
    clock = days if dated else None, minute, offset, lasts
    return Stamps(*clock, zone or day.time_zone, bool(zone), kind, numbered, problems)


def _kind(table: Table, minute: Floats, lasts: Floats) -> str | None:
    """What a row's time says of its period, as far as the header and the cells tell."""
    header, clock = spaced(table.headers["time"]).lower(), np.unique(minute[~np.isnan(minute)])
    if not np.isnan(lasts).all():
        return "range"
    if re.search(r"\b(beginning|start|von|anfang)\b", header) or not len(clock):
        return "start"
    from_one = 0 < clock[0] <= np.diff(clock).min(initial=DAY_MIN) + 0.1 and DAY_MIN in clock
    numbers_from_one = table.reading.keys.get("period_min") and clock[0] > 0
    return "end" if ENDS.search(header) or from_one or numbers_from_one else None


def _from_numbers(table: Table, days: Floats, minute: Floats, keys: LayoutKeys) -> Floats:
    """The minutes since midnight, where the time is a number of hours or periods."""
    header, how = table.headers["time"], f"set {table.key}.period_min to the minutes in each"
    if table.units["time"] == "period":
        a_day = pd.Series(minute).groupby(days).max() + (np.nanmin(minute) == 0)
        whole = a_day.count() > 1 and a_day.median() in (24, 48, 96, 144, 288)
        if not (keys.period_min or whole):
            raise InputError(f"{table.path}: '{header}' numbers periods of unknown length; {how}")
        table.reading.keys["period_min"] = each = keys.period_min or DAY_MIN / int(a_day.median())
        return minute * each
    if not np.isnan(days).all() and np.nanmax(minute) > DAY_MIN + 60:  # it must run on by the date
        minute = minute - DAY_MIN * days
        minute -= np.nanmin(minute) // DAY_MIN * DAY_MIN
        if np.nanmax(minute) > DAY_MIN:
            raise InputError(f"{table.path}: '{header}' runs past its date; if in periods, {how}")
    if MINUTES[table.units["time"]] != 60:
        return minute
    if "subperiod" in table.columns:  # numbered from 1 within each hour
        number = _part(table, "subperiod")
        at_end = (keys.stamps or _kind(table, minute, minute * nan)) == "end"
        minute = minute + 60 / np.nanmax(number) * (number - (np.nanmax(number) if at_end else 1))
    return minute + _part(table, "minute", 0) + _part(table, "second", 0) / 60


def _moments(table: Table, name: str) -> Floats:
    """A column's days, minutes, offsets and lengths."""
    return table.columns[name].T if name in table.columns else np.full((4, len(table.lines)), nan)


def _part(table: Table, name: str, otherwise: float = nan) -> Floats:
    cells = pd.Series(table.columns.get(name, otherwise), range(len(table.lines)))
    return np.asarray(pd.to_numeric(cells, errors="coerce"), float)


def _dates(table: Table) -> tuple[Floats, Floats | float]:
    """The dates that other columns give, or the minutes that a count of days adds."""
    dates, (in_day, count_min, *_) = _moments(table, "date")[0], _moments(table, "day")
    if not np.isnan(dates).all() or np.isnan(count_min).all():
        return dates, 0.0
    if not np.isnan(in_day).all():
        return in_day, 0.0
    if "month" not in table.columns:
        return dates, count_min - np.nanmin(count_min)
    dates = _days(_part(table, "year", NO_YEAR), _part(table, "month"), count_min / DAY_MIN)
    if np.isnan(dates).all():
        raise InputError(f"{table.path}: the columns year, month and day must hold numbers")
    return dates, 0.0


def _days(year: Floats | int, month: Floats, day: Floats) -> Floats:
    """Days since 1970, or NaN for what is not in the calendar."""
    months = np.nan_to_num(12 * (year - 1970) + month - 1).astype(int).astype("datetime64[M]")
    first, following = ((months + n).astype("datetime64[D]").astype(float) for n in (0, 1))
    real = (year > 0) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(real, first + day - 1, nan)


def _in_year(table: Table, days: Floats, year: int | None, day: DayKeys) -> Floats:
    """Dates with no year, and those of a typical year, whose months come from various years, are
    put in the run's. A date centuries away, which stands for "none", is NaN."""
    dates = pd.Series(days.astype("datetime64[D]")).dt
    years = dates.year.groupby(dates.month).agg(["min", "max"])
    typical = len(years) == 12 and years["min"].equals(years["max"]) and np.ptp(years["min"]) > 1
    if year or typical or (years["max"] == NO_YEAR).all():
        table.reading.keys["year"] = year = year or (day.date.year if day.date else TYPICAL_YEAR)
        if typical:
            note(f"{table.path}: its months come from various years, and are read as of {year}")
        return _days(year, dates.month.to_numpy(float), dates.day.to_numpy(float))
    return np.where(dates.year.between(1700, 2250), days, nan)


def _are_range_ends(minute: Floats, offset: Floats, dated: bool) -> bool:
    """Whether cells such as 03:00-04:00 hold ranges. Offsets from UTC would vary far less."""
    known = ~np.isnan(offset + minute)
    starts, ends = np.unique(minute[known]), np.unique(offset[known])
    return len(starts) > dated and len(ends) > len(starts) / 2 and ends[0] < 0 >= ends[-1]


def check_reading(table: Table, stamps: Stamps, keys: LayoutKeys, day: DayKeys) -> None:
    """Raise `InputError` if the file gives cause for doubt, and no key has settled it."""
    path, key, header = table.path, table.key, table.headers["time"]
    cells = table.cells()[header]
    if cells and not keys.time_format and all(map(_DATE_AND_HOUR.fullmatch, cells)):
        raise InputError(f'{path}: {cells[0]} is no Unix time; set {key}.time_format = "%Y%m%d%H"')
    if "sheet" in table.columns and not keys.sheets:
        spans = pd.Series(stamps.clock).groupby(table.columns["sheet"]).agg(["min", "max"])
        spans = spans.sort_values("min")
        if (spans["min"] < spans["max"].shift()).any():
            names = ", ".join(spans.index)
            raise InputError(f"{path}: the sheets {names} overlap in time; choose in {key}.sheets")
    if stamps.day is None and day.time_zone and stamps.zone != day.time_zone:
        raise InputError(f"{path}: times in {stamps.zone} have no date, so set day.date")
    zones = [stamps.zone] if (stamps.offset_min != 0).any() else ["UTC"] * len(cells)
    if not (stamps.zone_is_given or stamps.has_offsets):
        zones = _zones_in_remarks(table, day)
        if "time" not in keys.columns and not getattr(keys, "time_column", None):
            _compare_other_times(table, stamps, day)
    if {"UTC", "GMT"} & set(zones) and not day.time_zone:
        note(f"{path}: its times are in UTC, and so is the run; or else set day.time_zone")


def _zones_in_remarks(table: Table, day: DayKeys) -> list[str | None]:
    """Times with no zone are taken for the run's, so nothing in the file may speak of another."""
    columns = [f"{t}: {c[0]}" for t, c in table.unused().items() if c and "zone" in t.lower()]
    remarks = [*table.header.above.split("\n"), *(c for c in columns if "time" in c.lower())]
    for text in [header := table.headers["time"], *remarks] if day.time_zone else ():
        sign = (
            r"\b[A-Z]{1,3}[STZ]\b" if text == header else r"\b([CEMP][SD]T|CET)\b|(?i:time ?zone)"
        )
        named = set(zones_in(text))
        if named - {day.time_zone} or (not named and re.search(sign, spaced(text))):
            raise InputError(
                f"{table.path}: '{text.strip()[:200]}' speaks of a zone; set {table.key}.time_zone "
                f"to that of the column '{header}'"
            )
    return [*zones_in(" ".join(remarks))]


def _compare_other_times(table: Table, stamps: Stamps, day: DayKeys) -> None:
    """Another column may have the dates that this one lacks, or the same times in another zone."""
    for title, cells in table.unused().items():
        words = spaced(title).lower()
        if ENDS.search(words) or re.search("utc|gmt|drop|arriv|^to$", words):
            continue
        if len(cells) < 2 or not all(map(is_time, cells)):
            continue
        for day_first in (True, False):
            try:
                other = np.array([parse_moment(cell, day_first) for cell in cells], float)
            except ValueError:
                continue
            apart = (other[:, 1] - stamps.minute[: len(cells)]) % DAY_MIN
            shifted = np.ptp(apart) == 0 and apart[0] > 0 and apart[0] % 30 == 0
            has_dates = stamps.day is None and day.date and not np.isnan(other[:, 0]).any()
            if has_dates or (shifted and not (other[:, 2] == 0).all()):
                name = "time" if ":" in cells[0] else "date"
                fault = "a date that is lacking in" if has_dates else "which disagrees with"
                raise InputError(
                    f"{table.place(0)}: '{title}' has {cells[0]}, {fault} the column "
                    f"'{table.headers['time']}'; name the one to use in {table.key}.columns.{name}"
                )
