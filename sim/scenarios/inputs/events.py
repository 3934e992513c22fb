"""The rows of a table of events, such as trips, that fall in the run and can be used."""

from math import ceil

import numpy as np

from feeders.arrays import Bools, Floats, Ints
from feeders.errors import InputError
from feeders.files.tables import Table
from feeders.files.times import DAY_MIN
from feeders.notes import note
from sim.scenarios.inputs.timeline import Stamps, first_day, minutes_from_start
from sim.scenarios.settings import DayKeys

MOST_UNREADABLE = 0.5  # of the rows; beyond this, the table is at fault
_OUTSIDE = "outside the hours of the run (see day.date, day.start_hour and day.hours)"


def rows_in_run(
    table: Table,
    stamps: Stamps,
    day: DayKeys,
    what: str,
    needed: list[str],
    off: Bools,
    off_map: str,
    lasts_min: float,
) -> tuple[Ints, Floats]:
    """The rows in order of time, and their minutes. A warning counts each kind that is left out:
    outside the run, without a time or the `needed` cells, or `off` the map."""
    only_dates = table.headers["time"] == table.headers.get("date") and not np.nansum(stamps.minute)
    if only_dates and len(table.lines) > 1:
        unused = ", ".join(table.unused())
        how = f"; name {table.key}.columns.time if one of {unused} has them" if unused else ""
        raise InputError(f"{table.path}: its dates have no times of day{how}")
    if lasts_min:
        table.reading.keys["stamps"] = stamps.kind or "start"
        stamps = stamps.earlier_by(stamps.into_period(lasts_min))
    table.reading.day = first_day(stamps, day)
    minutes = minutes_from_start(stamps, day)
    if (np.isnan(minutes) & ~np.isnan(stamps.minute)).any():  # in the hour that the clocks skip
        later = minutes_from_start(stamps.earlier_by(-60), day)
        minutes = np.where(np.isnan(minutes), later, minutes)
    rows, times = np.arange(count := len(minutes)), minutes
    if stamps.day is None:  # the days of the warm-up are like the table's first
        repeated = rows[minutes < DAY_MIN - 60 * day.first_hour]
        days = np.arange(1, ceil(-day.first_hour / 24) + 1)
        rows = np.append(rows, np.tile(repeated, len(days)))
        times = np.append(minutes, minutes[repeated] - DAY_MIN * days[:, None])
    in_time = ((times >= 0) | (times + lasts_min > 0)) & (times < day.simulated_min)
    during, untimed = np.bincount(rows[in_time], minlength=count) > 0, np.isnan(minutes)
    bad = np.zeros(count, bool)
    bad[[row for name in needed for row in table.faults.get(name, ())]] = True
    bad &= during
    usable = during & ~bad & ~off

    for unreadable, among, problems in [
        (untimed, count, stamps.problems),
        (bad, during.sum(), table.problems(needed, np.flatnonzero(bad).tolist())),
    ]:
        if unreadable.any():
            problems = problems or [f"{table.place(unreadable.argmax())}: this is no time"]
            if unreadable.sum() > MOST_UNREADABLE * among:
                raise InputError(*problems)
            note(f"{problems[0]}; {unreadable.sum():,} of {count:,} {what} are left out like this")
    for left_out, why in [(~during & ~untimed, _OUTSIDE), (during & ~bad & off, off_map)]:
        if left_out.any():
            first = table.place(left_out.argmax())
            message = f"{first}: {left_out.sum():,} of {count:,} {what}, this the first, lie {why}"
            if not usable.any() and (why == off_map or not during.any()):
                raise InputError(message)
            note(f"{message}; they are left out")
    kept = np.flatnonzero(in_time & usable[rows])
    kept = kept[np.argsort(times[kept], kind="stable")]
    return rows[kept], times[kept]
