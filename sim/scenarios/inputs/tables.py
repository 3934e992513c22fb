"""The tables of stations, EVs and trips."""

from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError, suggestion
from feeders.files.columns import Column
from feeders.files.tables import TableOptions, read_table
from feeders.files.times import DAY_MIN
from feeders.formats.table_pair import bus_id
from feeders.notes import note
from sim.scenarios.inputs.geography import Geography
from sim.scenarios.inputs.timeline import TIME_COLUMNS, has_dates, minutes_from_start
from sim.scenarios.settings import Day, Settings, Station, Trips

_ORIGIN = ("origin", "o", "pickup", "start", "from", "orig", "src", "pu")
_DESTINATION = ("dest", "destination", "d", "dropoff", "end", "to", "dst", "do")


@dataclass(frozen=True, eq=False)
class EVs:
    """EVs at the start. One without a passenger has its own place as its destination."""

    ids: tuple[str, ...]
    places: Floats
    destinations: Floats
    soc: Floats
    range_km: Floats


@dataclass(frozen=True, eq=False)
class TripTable:
    """Trips in order of time, which is in minutes from the start of the warm-up."""

    minutes: Floats
    origins: Floats
    destinations: Floats


def read_stations(path: Path, options: TableOptions) -> dict[str, dict[str, Any]]:
    """Rows with the keys of `[[stations]]`, by their place in the file."""
    aliases = {"lat": ("latitude",), "lon": ("longitude", "lng"), "x_km": ("x",), "y_km": ("y",)}
    columns = [
        Column(
            key,
            "text" if key in ("bus", "name") else "number",
            aliases.get(key, ()),
            {},
            key == "bus",
        )
        for key in Station.model_fields
    ]
    rows = read_table(path, columns, options).records()
    return {place: row | {"bus": bus_id(row["bus"])} for place, row in rows}


def read_evs(path: Path, settings: Settings, geography: Geography, options: TableOptions) -> EVs:
    """The EVs that ask in a single interval, or the fleet at the start of a day."""
    percent = dict.fromkeys(("soc_pct", "soc_percent", "charge_pct", "state_of_charge_pct"), 0.01)
    columns = [
        Column("id", "text", ("ev", "ev_id", "vehicle_id", "vehicle"), unique=True),
        *geography.columns(""),
        Column(
            "soc", "share", ("charge", "state_of_charge", "initial_soc"), percent, low=0, high=1
        ),
        Column("range_km", aliases=("range",), required=settings.day is None, low=1e-6),
        *geography.columns("dest", "destination", required=False),
    ]
    table = read_table(path, columns, options)
    places, off = geography.locate(table, "")
    destinations, dest_off = geography.locate(table, "dest")
    empty = np.isnan(table.numbers(*(column.name for column in columns[-2:])))
    problems = [f"{table.place(i)}: {geography.off_map}" for i in np.flatnonzero(off | dest_off)]
    half = np.flatnonzero(empty[:, 0] != empty[:, 1])
    problems += [f"{table.place(i)}: a destination needs both of its coordinates" for i in half]
    if problems:
        raise InputError(*problems)
    if settings.day and not empty.all():
        note(f"{path}: a day starts with idle taxis, so destinations are not used")
    soc, range_km = table.numbers("soc", "range_km").T
    range_km = np.nan_to_num(range_km, nan=settings.fleet.battery_kwh / settings.fleet.kwh_per_km)
    destinations = np.where(empty[:, :1], places, destinations)
    return EVs(tuple(table.columns["id"]), places, destinations, soc, range_km)


def read_trips(trips: Trips, day: Day, geography: Geography, options: TableOptions) -> TripTable:
    """The trips that start during the run. Those off the map are left out, with a warning."""
    path = Path(trips.file)
    columns = [*TIME_COLUMNS, *geography.columns(*_ORIGIN), *geography.columns(*_DESTINATION)]
    names = [column.name for column in columns]
    for key in sorted(trips.columns.keys() - set(names)):
        raise InputError(f"{path}: trips.columns has no key {key}; {suggestion(key, names)}")
    table = read_table(path, columns, options, trips.columns)
    if not table.lines:
        note(f"{path}: there are no trips, so no taxi will move")
    minutes = minutes_from_start(table, day)
    origins, off = geography.locate(table, _ORIGIN[0])
    destinations, dest_off = geography.locate(table, _DESTINATION[0])

    rows, times = np.arange(len(minutes)), minutes
    if not has_dates(table):  # the days of the warm-up are like the table's first
        first_day = rows[minutes < DAY_MIN - 60 * day.first_hour]
        days = np.arange(1, ceil(-day.first_hour / 24) + 1)
        rows = np.append(rows, np.tile(first_day, len(days)))
        times = np.append(minutes, minutes[first_day] - DAY_MIN * days[:, None])
    in_time = (times >= 0) & (times < day.simulated_min)
    during = np.bincount(rows[in_time], minlength=len(minutes)) > 0
    outside = "outside the hours of the run (see day.date, day.start_hour and day.hours)"
    off = during & (off | dest_off)
    for left_out, why in [(~during, outside), (off, geography.off_map)]:
        if left_out.any():
            first = table.place(int(left_out.argmax()))
            message = (
                f"{first}: {left_out.sum():,} of {len(minutes):,} trips, this the first, lie {why}"
            )
            if not (during & ~off).any():
                raise InputError(message)
            note(f"{message}; they are left out")
    kept = np.flatnonzero(in_time & ~off[rows])
    if day.warmup_hours and not (times[kept] < 60 * day.warmup_hours).any():
        note(f"{path}: no trip lies in the warm-up, so taxis stand still in it (see day.date)")
    kept = kept[np.argsort(times[kept], kind="stable")]
    return TripTable(times[kept], origins[rows[kept]], destinations[rows[kept]])
