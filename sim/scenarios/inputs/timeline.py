"""A table's times on the clock of the run."""

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.columns import Column
from feeders.files.tables import Table
from feeders.files.times import DAY_MIN, day_number
from sim.scenarios.settings import Day

TIME_COLUMNS = [
    Column(
        "time",
        "time",
        aliases=(
            *("timestamp", "datetime", "date_time", "departure_time", "request_time", "start_time"),
            *("pickup_time", "pickup_datetime", "tpep_pickup_datetime", "lpep_pickup_datetime"),
            "trip_start_timestamp",
        ),
        units={"time_h": 60, "hour": 60, "time_min": 1, "minute": 1, "time_s": 1 / 60},
        last_resort="date",
    ),
    Column("date", "time", required=False),
]


def minutes_from_start(table: Table, day: Day) -> Floats:
    """Minutes since the warm-up began. The start is on `day.date` or the table's first date.

    Times are read as the local clock. If their offsets from UTC differ, the first row's holds.
    """
    times = table.columns["time"]
    dates = table.columns.get("date", [None] * len(times))
    days = [d.day if t.day is None and d else t.day for t, d in zip(times, dates, strict=True)]
    dated = [number for number in days if number is not None]
    if 0 < len(dated) < len(days):
        raise InputError(f"{table.place(days.index(None))}: this time has no date, but others do")
    minutes = np.array([time.minute for time in times], dtype=float)
    offsets = np.array([time.offset_min for time in times], dtype=float)
    if len(known := offsets[~np.isnan(offsets)]):
        minutes -= np.nan_to_num(offsets - known[0])
    if dated:
        minutes += DAY_MIN * (np.array(dated) - (day_number(day.date) if day.date else min(dated)))
    return minutes - 60 * day.first_hour


def has_dates(table: Table) -> bool:
    """Whether its times are more than times of day."""
    moments = [*table.columns["time"][:1], *table.columns.get("date", [])[:1]]
    return any(moment and moment.day is not None for moment in moments)
