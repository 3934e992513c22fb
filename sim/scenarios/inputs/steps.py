"""The rows of a time series that a run can use: sound, each joining the next, and covering it."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from feeders.arrays import Bools, Floats, Ints, read_only
from feeders.errors import InputError
from feeders.files.tables import Table
from feeders.files.times import DAY_MIN, is_time
from feeders.files.zones import CHANGING, standard_time
from feeders.notes import note
from sim.scenarios.inputs.timeline import Stamps, first_day, minutes_from_start
from sim.scenarios.settings import DayKeys

_TIME_PARTS = re.compile(r"(?i)hour|hora|interval|period|quarter|minute|time(?!.?zone)|stunde|^h$")


class Steps(NamedTuple):
    """Row `rows[i]` holds from `edges[i]` to `edges[i + 1]`, in minutes on the run's clock. Before
    and after them, the rows repeat."""

    rows: Ints
    edges: Floats

    def until(self, end_min: float) -> "Steps":
        """Those that hold from minute 0 to this one."""
        span = self.edges[-1] - self.edges[0]
        laps = np.arange(-self.edges[0] // span, (end_min - self.edges[0]) // span + 1)
        edges = np.append(self.edges[:-1] + span * laps[:, None], self.edges[-1] + span * laps[-1])
        first, last = edges.searchsorted([1e-6, end_min - 1e-6])
        return Steps(np.tile(self.rows, len(laps))[first - 1 : last], edges[first - 1 : last + 1])

    def means(self, values: Floats, between: Floats) -> Floats:
        """The mean of the rows' values between each two of these minutes, which start at 0."""
        rows, edges = self.until(between[-1])
        area = np.append(0.0, np.cumsum(values[rows] * np.diff(edges)))
        return read_only(np.round(np.diff(np.interp(between, edges, area)) / np.diff(between), 9))


def read_steps(table: Table, names: list[str], stamps: Stamps, day: DayKeys) -> Steps:
    """The longest stretch around the run in which the columns `names` are sound."""
    stamps = _without_filler(table, names, stamps)
    minutes = minutes_from_start(stamps, day)
    times = np.unique(minutes[~np.isnan(minutes)].round(3))
    if len(times) < (1 if stamps.kind == "range" else 2):
        raise InputError(f"{table.path}: a time series needs two times or more")
    first, last = times.searchsorted([0, day.simulated_min])
    gaps = np.sort(np.diff(times[max(first - 2, 0) : last + 3]))  # in and next to the run
    step = float(gaps[(len(gaps) - 1) // 2]) if len(gaps) else DAY_MIN
    kind = stamps.kind or _plainly_starts(table, stamps, minutes + 60 * day.first_hour, step)
    table.reading.keys["stamps"] = kind
    table.reading.day = first_day(stamps.earlier_by(stamps.into_period(step)), day)
    series = _Series(table, names, ~np.isnan(table.numbers(*names).sum(axis=1)), day, step)
    clock_is_known = stamps.zone or stamps.day is None or stamps.has_offsets
    steps = series.steps(stamps) if clock_is_known else _on_the_clock_that_fits(series, stamps)
    used = steps.until(day.simulated_min).rows
    untimed = np.flatnonzero(series.sound & np.isnan(stamps.minute))
    if len(among := untimed[(used.min() < untimed) & (untimed < used.max())]):
        note(f"{table.place(among[0])}: this row is left out, as its time cannot be read")
    return steps


def _without_filler(table: Table, names: list[str], stamps: Stamps) -> Stamps:
    """Half-hourly values may stand in a table of quarter hours. The rows between are left out."""
    filled = ~np.isnan(table.numbers(*names)).all(axis=1)
    strides = np.diff(np.flatnonzero(filled))
    if len(strides) < 3 or strides[0] == 1 or np.ptp(strides) or stamps.kind == "range":
        return stamps
    note(f"{table.path}: one row in {strides[0]} has a value, which is taken for all of them")
    return replace(stamps, minute=np.where(filled, stamps.minute, np.nan))


def _on_the_clock_that_fits(series: "_Series", stamps: Stamps) -> Steps:
    """With no zone stated, an hour that is skipped or repeated may be a change of the clocks. The
    best reading uses the most rows, and then has periods of one length."""
    table, run_min = series.table, series.day.simulated_min
    readings: dict[str | None, Steps] = {}
    failures = []

    def fit(zone: str | None) -> tuple[int, bool]:
        return len(readings[zone].rows), bool(np.ptp(np.diff(readings[zone].edges)) <= 1)

    for zone in (None, *CHANGING):
        try:
            readings[zone] = series.steps(replace(stamps, zone=zone))
        except InputError as error:
            failures.append(error)
        if zone in readings and fit(zone) == (len(table.lines), True):
            break
    if not readings:
        raise failures[0]
    table.reading.keys["time_zone"] = zone = max(readings, key=fit)
    edges = {name: steps.until(run_min).edges.tolist() for name, steps in readings.items()}
    if edges[zone] != edges.get(None):
        note(f"{table.path}: the clocks change during the run, as they do in {zone}")
    return readings[zone]


def _plainly_starts(table: Table, stamps: Stamps, on_run_clock: Floats, step: float) -> str:
    """Times that nothing explains start their periods, unless their pattern suggests otherwise."""
    key = f"{table.key}.stamps"
    past = [np.nanmedian((m + step / 50) % step) for m in (stamps.minute, on_run_clock)]
    if 60 % step == 0 and min(past) > step / 25:
        raise InputError(
            f"{table.path}: its times lie {past[0] - step / 50:g} min into periods of {step:g}; "
            f'set {key} to "within" if each value stands for that period, or to "start" or "end"'
        )
    first, last = np.nanmin(stamps.clock) % DAY_MIN, np.nanmax(stamps.clock) % DAY_MIN
    if abs(first - step) < 0.1 and last > 0.1 and not stamps.has_offsets:
        note(f"{table.path}: its first time is one step after midnight; see {key}")
    elif abs(first - step) < 0.1 and not stamps.has_offsets:
        raise InputError(
            f"{table.path}: its times run from one step after midnight to midnight, so they may "
            f'end their periods; set {key} to "end" or "start"'
        )
    return "start"


class _Series(NamedTuple):
    table: Table
    names: list[str]
    sound: Bools
    day: DayKeys
    step: float

    def steps(self, stamps: Stamps) -> Steps:
        minutes, ranges = self._starts(stamps), stamps.kind == "range"
        order = np.argsort(minutes, kind="stable")[: (~np.isnan(minutes)).sum()]
        times, slack = minutes[order], 1.0 if ranges else self.step / 50  # a range may end at :59
        lasts = stamps.lasts_min[order] if ranges else np.full(len(order), self.step)
        gaps, by_clock = np.diff(times), np.diff(stamps.clock[order])
        joined = np.abs(gaps - lasts[:-1]) <= slack
        if ranges:  # one that spans a change of the clocks
            joined |= (gaps != by_clock) & ((by_clock - lasts[:-1]) % DAY_MIN <= slack)
        ends = times + lasts + slack * ranges
        one_day = abs(times[-1] + lasts[-1] - times[0] - DAY_MIN) <= (slack if ranges else 0.5)
        begin, end = 1e-6, self.day.simulated_min - 1e-6
        if times[0] > begin or ends[-1] < end:
            if not one_day or (self.sound & np.isnan(stamps.minute)).sum() > 1:  # as of a total
                raise InputError(
                    self._uncovered(stamps, times[0], times[-1] + lasts[-1]), *stamps.problems[:1]
                )
            begin, end = times[0], times[-1] + 1e-6
        first = times.searchsorted(times[times.searchsorted(begin, "right") - 1])
        last = max(times.searchsorted(end) - 1, first)

        if len(twice := first + np.flatnonzero(gaps[first:last] <= slack)):
            raise InputError(self._repeated(order[np.abs(times - times[twice[0]]) <= slack]))
        if len(at := first + np.flatnonzero(~joined[first : last + (ends[last] < end)])):
            between = [self._gap(stamps, order[i], order[i + 1], gaps[i]) for i in at]
            raise InputError(*between, *stamps.problems[:1])
        if not self.sound[needed := order[first : last + 1]].all():
            rows = needed.tolist() if self.sound.any() else None
            raise InputError(*self.table.problems(self.names, rows))

        usable = self.sound[order] & np.append(True, gaps > slack) & np.append(gaps > slack, True)
        breaks = np.flatnonzero(~joined | ~usable[:-1] | ~usable[1:])  # between a row and the next
        first = breaks[breaks < first].max(initial=-1) + 1
        last = breaks[breaks >= last].min(initial=len(gaps))
        if ranges:
            whole_day = one_day and last - first == len(gaps)
            end = times[0] + DAY_MIN if whole_day else times[last] + lasts[last]
            return Steps(order[first : last + 1], np.append(times[first : last + 1], end))
        step = gaps[first:last].mean() if last > first else self.step
        step = round(float(step) * 600) / 600  # spreadsheets lose fractions of a second
        return Steps(order[first : last + 1], times[first] + step * np.arange(last - first + 2))

    def _starts(self, stamps: Stamps) -> Floats:
        """When each row's period begins. Across a change of the clocks, some publishers end a
        period by the clock on which it began, and others by the new one."""

        def minutes(before: float | Floats) -> Floats:
            return minutes_from_start(stamps.earlier_by(before), self.day, True)

        back = stamps.into_period(self.step)
        ways = [minutes(back)]
        if stamps.kind == "end":  # an offset is that of the end, so it means the new clock
            by_new_clock = minutes(0.0) - back
            ways = [by_new_clock] if stamps.has_offsets else [*ways, by_new_clock]
        counted = np.zeros(len(self.sound), bool)
        if stamps.numbered and stamps.day is not None:
            # Numbers that end at 23 or 25 hours count from midnight, whatever the clocks do.
            last = pd.Series(stamps.minute - back).groupby(stamps.day).transform("max") + self.step
            counted = np.isin(last - DAY_MIN, [-60, 60])
            counted &= (last > DAY_MIN).to_numpy() | (stamps.day < np.nanmax(stamps.day))
        if counted.any():
            midnight, following = minutes(stamps.minute), minutes(stamps.minute - DAY_MIN)
            passed = np.where(following - midnight == last, midnight + stamps.minute - back, np.nan)
            ways = [np.where(counted, passed, way) for way in ways]
        timed = self.sound & ~np.isnan(stamps.minute) & ~counted
        best = max(ways, key=lambda way: pd.Series(way[timed]).nunique())
        if (skipped := np.isnan(best) & timed).any():
            self._check_skipped(stamps, skipped, minutes(-60)[skipped])
        return best

    def _check_skipped(self, stamps: Stamps, skipped: Bools, minutes: Floats) -> None:
        """A row in the hour that the clocks skip is filler, or shows that they never change."""
        in_run = ((minutes >= 0) & (minutes < self.day.simulated_min)).any()
        clock = pd.Series(stamps.clock).dropna()
        unbroken = clock.isin(stamps.clock[skipped] + 60).any() and clock.is_unique
        if in_run or (unbroken and not stamps.zone_is_given):
            filler = "" if in_run else f', or to "{stamps.zone}" if this row is only filler'
            raise InputError(
                f"{self.table.place(skipped.argmax())}: the clocks of {stamps.zone} skip this "
                f"time; set {self.table.key}.time_zone to the table's own zone, such as "
                f'"{standard_time(stamps.zone or "UTC")}"{filler}'
            )

    def _uncovered(self, stamps: Stamps, begin: float, end: float) -> str:
        run = f"a run of {self.day.simulated_min / 60:g} h"
        run += ", its warm-up included" if self.day.warmup_hours else ""
        covers, see = f"covers {begin / 60:g} h to {end / 60:g} h of {run}", "day.start_hour"
        if stamps.day is not None:
            first, last = (_shown(stamps, at(stamps.clock)) for at in (np.nanmin, np.nanmax))
            covers = f"its times go from {first} to {last}, which does not cover {run}"
            see = "day.date and day.start_hour"
            if self.day.date and not first[:4] <= str(self.day.date.year) <= last[:4]:
                see = f"day.date, or set {self.table.key}.year = {self.day.date.year}"
        see = "day.hours" if end - begin < self.day.simulated_min else see
        return f"{self.table.path}: {covers}; see {see}, or give exactly one day to repeat"

    def _gap(self, stamps: Stamps, before: int, row: int, minutes: float) -> str:
        cause = f"{minutes:g} min after the time before it, but the step is {self.step:g} min"
        if stamps.kind == "range":
            end, start = stamps.clock[before] + stamps.lasts_min[before], stamps.clock[row]
            first, last = (_shown(stamps, time) for time in sorted([start, end]))
            cause = f"{'no range covers' if end < start else 'two ranges cover'} {first} to {last}"
        elif stamps.numbered and abs(minutes - self.step) >= DAY_MIN - 60:
            cause += f"; if the clocks change on this day, set {self.table.key}.time_zone"
        return f"{self.table.place(row)}: {cause}"

    def _repeated(self, rows: Ints) -> str:
        table, key = self.table, self.table.key
        start = f"{table.place(rows[1])}: this time is on line {table.lines[rows[0]]} too"
        differing = {
            t: list(dict.fromkeys(c)) for t, c in table.unused(rows).items() if len(set(c)) > 1
        }
        if not differing:
            return f"{start}; if the clocks change here, set {key}.time_zone"
        if parts := [t for t, c in differing.items() if _TIME_PARTS.search(t) or is_time(c[0])]:
            how = f"name it in {key}.columns, as the date, time, minute or subperiod"
            return f"{start}, and '{parts[0]}' is not read; {how}"
        named = (t for t, cells in differing.items() if re.search(r"[^\W\d]{2}", "".join(cells)))
        values = differing[title := next(named, next(iter(differing)))]
        return (
            f"{start}, with another {title} ({', '.join(values[:10])}); pick one with "
            f'{key}.where = {{ "{title}" = "{values[0]}" }}'
        )


def _shown(stamps: Stamps, clock_min: float) -> str:
    if not np.isfinite(clock_min):
        return "an end that is missing"
    time = str(np.datetime64(round(clock_min), "m")).replace("T", " ")
    return time[-5:] if stamps.day is None else time
