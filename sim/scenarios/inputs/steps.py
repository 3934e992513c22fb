"""The rows of a time series that a run can use: sound, evenly spaced, and covering it."""

import re
from dataclasses import replace
from math import ceil, floor
from typing import NamedTuple

import numpy as np
import pandas as pd

from feeders.arrays import Bools, Floats, Ints
from feeders.errors import InputError
from feeders.files.sheets import as_text
from feeders.files.tables import Table
from feeders.files.times import DAY_MIN
from feeders.files.units import header_words
from feeders.files.zones import CHANGING, standard_time
from feeders.notes import note
from sim.scenarios.inputs.timeline import Stamps, earlier_by, minutes_from_start, read_stamps
from sim.scenarios.settings import DayKeys, TimedTable

_ENDS = re.compile(r"\b(settlementdate|ending|end|ende|bis|he)\b")
_TIME_PARTS = re.compile(r"(?i)hour|hora|interval|period|quarter|minute|time(?!.?zone)|stunde|^h$")
_STARTS = re.compile(r"\b(beginning|start|von|anfang)\b")


class Steps(NamedTuple):
    """Row `rows[i]` holds from `start_min + i * step_min` on the run's clock, for one step."""

    rows: Ints
    start_min: float
    step_min: float

    def until(self, end_min: float) -> tuple[Ints, Floats]:
        """The rows that hold from minute 0 to this one, over and over, and when each begins."""
        first, last = (np.array([0, end_min]) - self.start_min) / self.step_min
        numbers = np.arange(floor(first + 1e-9), ceil(last - 1e-9))
        return self.rows[numbers % len(self.rows)], self.start_min + numbers * self.step_min


def read_steps(
    table: Table, names: list[str], timed: TimedTable, ends: str | None, day: DayKeys, key: str
) -> Steps:
    """The longest stretch around the run in which the columns `names` are sound.

    `ends` is the scenario's word on the stamps, and `key` the table's place in the scenario.
    """
    stamps = read_stamps(table, timed, day)
    series = _Series(
        table, names, day, key, _usual_step(table, minutes_from_start(stamps, day), day)
    )
    at_end = ends == "end" if ends else _stamps_end(table, stamps, series.step, key)
    if at_end and table.units["time"] == "h" and stamps.day is not None:
        stamps = _without_counted_hours(table, stamps, stamps.day)
    if stamps.zone or stamps.day is None or not np.isnan(stamps.offset_min).all():
        return series.steps(stamps, at_end)

    # With no zone stated, an hour that is skipped or repeated may be a change of the clocks.
    readings: dict[str | None, Steps] = {}
    failures = []
    for zone in (None, *CHANGING):
        try:
            readings[zone] = series.steps(replace(stamps, zone=zone), at_end)
        except InputError as error:
            failures.append(error)
        if zone in readings and len(readings[zone].rows) == len(table.lines):
            break
    if not readings:
        raise failures[0]
    zone = max(readings, key=lambda zone: len(readings[zone].rows))
    if None not in readings:
        note(f"{table.path}: the clocks change during the run, as they do in {zone}")
    return readings[zone]


def _usual_step(table: Table, minutes: Floats, day: DayKeys) -> float:
    """The step between the rows in and next to the run."""
    times = np.unique(minutes[~np.isnan(minutes)].round(3))
    if len(times) < 2:
        raise InputError(f"{table.path}: a time series needs two times or more")
    first, last = times.searchsorted([0, day.simulated_min])
    gaps = np.sort(np.diff(times[max(first - 2, 0) : last + 3]))
    return float(gaps[(len(gaps) - 1) // 2])


def _stamps_end(table: Table, stamps: Stamps, step: float, key: str) -> bool:
    """Whether each stamp ends its period, as far as the table shows."""
    header = " ".join(header_words(table.headers["time"]))
    if _STARTS.search(header):
        return False
    minute = stamps.minute[~np.isnan(stamps.minute)]
    clock = minute if stamps.day is None else (DAY_MIN * stamps.day + stamps.minute)
    first, last = np.nanmin(clock) % DAY_MIN, np.nanmax(clock) % DAY_MIN
    if _ENDS.search(header) or (minute.min() > 0 and (minute == DAY_MIN).any() and first == step):
        note(f"{table.path}: each time is read as the end of its period; see {key}.stamps")
        return True
    if abs(first - step) < 0.1 and np.isnan(stamps.offset_min).all():
        if last > 0.1:
            note(f"{table.path}: its first time is one step after midnight; see {key}.stamps")
            return False
        raise InputError(
            f"{table.path}: its times run from one step after midnight to midnight, so they may "
            f'end their periods; set {key}.stamps to "end" or "start"'
        )
    return False


def _without_counted_hours(table: Table, stamps: Stamps, day: Floats) -> Stamps:
    """Some markets count the hours of a day on which the clocks change from 1 to 23 or 25. Those
    are not the clock's hours, so such a day is not used."""
    hours = pd.Series(stamps.minute / 60).groupby(day)
    last, count = hours.transform("max"), hours.transform("count")
    odd = (last == 25) | ((last == 23) & (count == 23) & (day < np.nanmax(day)))
    if not odd.any():
        return stamps
    cause = "this day's hours are counted across a change of the clocks; write them as clock times"
    problems = [f"{table.place(odd.argmax())}: {cause}", *stamps.problems]
    return replace(stamps, minute=np.where(odd, np.nan, stamps.minute), problems=problems)


class _Series(NamedTuple):
    table: Table
    names: list[str]
    day: DayKeys
    key: str
    step: float

    def steps(self, stamps: Stamps, at_end: bool) -> Steps:
        sound = ~np.isnan(self.table.numbers(*self.names).sum(axis=1))
        minutes = self._starts(stamps, at_end, sound)
        order = np.argsort(minutes, kind="stable")[: (~np.isnan(minutes)).sum()]
        times, slack = minutes[order], self.step / 50
        one_day = abs(times[-1] + self.step - times[0] - DAY_MIN) < 0.5
        begin, end = (times[0], times[0] + DAY_MIN) if one_day else (0, self.day.simulated_min)
        first = max(times.searchsorted(begin + 1e-6, "right") - 1, 0)
        first = times.searchsorted(times[first])
        last = max(times.searchsorted(end - 1e-6) - 1, first)
        if times[0] > begin + 1e-6 or times[-1] + self.step < end - 1e-6 - one_day:
            raise InputError(self._uncovered(times), *stamps.problems[:1])

        gaps = np.diff(times)
        if len(twice := first + np.flatnonzero(gaps[first:last] <= slack)):
            raise InputError(self._repeated(order[np.abs(times - times[twice[0]]) <= slack]))
        odd = np.abs(gaps - self.step) > slack
        cut_short = times[last] + self.step < end - 1e-6 - one_day
        if len(at := first + np.flatnonzero(odd[first : last + cut_short])):
            between = [self._gap(order[i + 1], gaps[i]) for i in at]
            raise InputError(*between, *stamps.problems[:1])
        needed = order[first : last + 1]
        if not sound[needed].all():
            raise InputError(*self.table.problems(self.names, needed.tolist()))

        usable = sound[order] & np.append(True, gaps > slack) & np.append(gaps > slack, True)
        breaks = np.flatnonzero(odd | ~usable[:-1] | ~usable[1:])  # between a row and the next
        first = breaks[breaks < first].max(initial=-1) + 1
        last = breaks[breaks >= last].min(initial=len(gaps))
        step = gaps[first:last].mean() if last > first else self.step
        # Spreadsheets lose fractions of a second.
        return Steps(order[first : last + 1], times[first], round(float(step) * 600) / 600)

    def _starts(self, stamps: Stamps, at_end: bool, sound: Bools) -> Floats:
        """When each row's period begins. Across a change of the clocks, some publishers end a
        period by the clock on which it began, and others by the new one."""
        back = self.step * at_end
        for before, after in dict.fromkeys([(back, 0.0), (0.0, back)]):
            minutes = minutes_from_start(earlier_by(stamps, before), self.day, True) - after
            if not (skipped := np.isnan(minutes) & ~np.isnan(stamps.minute) & sound).any():
                return minutes
        raise InputError(
            f"{self.table.place(skipped.argmax())}: the clocks of {stamps.zone} skip this time; "
            f"set {self.key}.time_zone to the table's own zone, such as "
            f'"{standard_time(stamps.zone or "UTC")}"'
        )

    def _uncovered(self, times: Floats) -> str:
        warmup = ", its warm-up included" if self.day.warmup_hours else ""
        return (
            f"{self.table.path}: covers {times[0] / 60:g} h to {(times[-1] + self.step) / 60:g} h "
            f"of a run of {self.day.simulated_min / 60:g} h{warmup}; see day.date, or give the "
            "whole run or exactly one day to repeat"
        )

    def _gap(self, row: int, minutes: float) -> str:
        cause = f"{minutes:g} min after the time before it, but the step is {self.step:g} min"
        return f"{self.table.place(row)}: {cause}"

    def _repeated(self, rows: Ints) -> str:
        start = f"{self.table.place(rows[1])}: this time is on line {self.table.lines[rows[0]]} too"
        differing = {
            title: list(dict.fromkeys(map(as_text, cells)))
            for title, cells in self.table.cells(rows).items()
            if len(set(cells)) > 1 and title not in self.table.headers.values()
        }
        if not differing:
            return f"{start}; if the clocks change here, set {self.key}.time_zone"
        parts = [title for title in differing if _TIME_PARTS.search(title)]
        if parts:
            return f"{start}, and '{parts[0]}' is not read; join the time into one column"
        named = (t for t, cells in differing.items() if re.search(r"[^\W\d]{2}", "".join(cells)))
        values = differing[title := next(named, next(iter(differing)))]
        return (
            f"{start}, with another {title} ({', '.join(values[:10])}); pick one with "
            f'{self.key}.where = {{ "{title}" = "{values[0]}" }}'
        )
