"""Check the reading of a table's times against what it left unused."""

import re

import numpy as np
import pandas as pd

from feeders.errors import InputError
from feeders.files.tables import Table
from feeders.files.times import DAY_MIN, is_time, parse_moment
from feeders.files.units import spaced
from feeders.files.zones import zones_in
from feeders.notes import note
from sim.scenarios.inputs.timeline import Stamps
from sim.scenarios.settings import DayKeys, LayoutKeys

ENDS = re.compile(r"\b(settlement ?date|ending|end|ende|bis|he)\b")
_DATE_AND_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")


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
