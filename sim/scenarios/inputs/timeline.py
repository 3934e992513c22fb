"""The place of a table's times on the clock of the run."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.files.times import DAY_MIN, day_number
from feeders.files.zones import local_min, offsets_min
from sim.scenarios.settings import DayKeys


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times as a table writes them. `minute` is NaN where a row has none that can be read."""

    day: Floats | None  # since 1970, if there are dates
    minute: Floats
    offset_min: Floats  # from UTC, or NaN
    lasts_min: Floats  # of a range by the clock, or NaN
    zone: str | None  # for rows without an offset
    zone_is_given: bool  # by a key or the header, and not just the run's
    kind: str | None  # as the key `stamps`, if it is known
    numbered: bool  # whether the times are numbers of hours or periods
    problems: list[str]  # of the rows without a time

    @property
    def has_offsets(self) -> bool:
        """Whether any row has its own offset."""
        return not np.isnan(self.offset_min).all()

    @property
    def clock(self) -> Floats:
        """Minutes on the table's own clock, since 1970 if there are dates."""
        return self.minute if self.day is None else DAY_MIN * self.day + self.minute

    def into_period(self, length_min: float) -> float | Floats:
        """How long after the start of its period each time lies."""
        if self.kind == "within":
            return (self.minute + 1e-3) % length_min - 1e-3
        return length_min if self.kind == "end" else 0.0

    def earlier_by(self, minutes: float | Floats) -> "Stamps":
        """The same stamps, moved back on their own clock."""
        return replace(self, minute=self.minute - minutes)


def first_day(stamps: Stamps, day: DayKeys) -> int | None:
    """The day on which the run starts: `day.date`, or else the table's first date, if any."""
    if stamps.day is None or np.isnan(stamps.minute).all():
        return None
    if day.date:
        return day_number(day.date)
    if day.time_zone and (stamps.zone != day.time_zone or stamps.has_offsets):
        utc_min = np.nanmin(stamps.clock - _offsets(stamps, False))
        return int(local_min(day.time_zone, utc_min) // DAY_MIN)
    return int(stamps.day[~np.isnan(stamps.minute)].min())


def minutes_from_start(stamps: Stamps, day: DayKeys, in_order: bool = False) -> Floats:
    """Minutes that have passed since the warm-up began, or NaN for a time that does not exist.

    The run starts by the clock of `day.time_zone`, or else by the table's. If rows are `in_order`,
    the second of two equal times is the later one.
    """
    if stamps.day is None or (date := first_day(stamps, day)) is None:
        first = next(iter(stamps.offset_min[~np.isnan(stamps.offset_min)]), 0.0)
        return stamps.minute - np.nan_to_num(stamps.offset_min - first) - 60 * day.first_hour
    offset = _offsets(stamps, in_order)
    start = DAY_MIN * date + 60 * day.start_hour
    if zone := day.time_zone or (None if stamps.has_offsets else stamps.zone):
        at_start = offsets_min(zone, np.array([start, start - 60]))  # the start may be skipped
        start_offset = at_start[~np.isnan(at_start)][0]
    else:  # that of the nearest row, and of two such the earlier
        apart = np.where(np.isnan(offset), np.inf, np.abs(stamps.clock - start))
        start_offset = offset[np.lexsort((-offset, apart))[0]]
    since_midnight = stamps.minute - (offset - start_offset) + DAY_MIN * (stamps.day - date)
    return since_midnight - 60 * day.first_hour


def _offsets(stamps: Stamps, in_order: bool) -> Floats:
    clock, given = stamps.clock, ~np.isnan(stamps.offset_min)
    if stamps.zone is None or given.all():
        return np.where(given, stamps.offset_min, next(iter(stamps.offset_min[given]), 0.0))
    forwards = np.nansum(np.sign(np.diff(clock))) >= 0  # from row to row, even if the days go back
    repeated = pd.Series(clock).duplicated("first" if forwards else "last")
    earlier = ~repeated.to_numpy() if in_order else True
    return np.where(given, stamps.offset_min, offsets_min(stamps.zone, clock, earlier))
