"""The tables of stations, EVs and trips."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.columns import Column
from feeders.files.layout import Layout, TableOptions
from feeders.files.tables import read_table
from feeders.files.units import KM, MINUTES, NONE, PERCENT, mega
from feeders.formats.table_pair import bus_id
from feeders.notes import note
from sim.scenarios.inputs.events import rows_in_run
from sim.scenarios.inputs.geography import Geography, check_for_degrees, position_columns
from sim.scenarios.inputs.stamps import read_timed
from sim.scenarios.settings import DayKeys, Settings, StationKeys, TripsKeys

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
    columns = [
        Column("bus", "text"),
        Column("name", "text", ("station_name", "site_name", "plot", "plot_name"), required=False),
        *position_columns([""], in_km=True, required=False),
        *position_columns([""], in_km=False, required=False),
        Column("swap_min", aliases=("swap_time",), units=MINUTES, required=False),
        *(
            Column(key, units=mega("w"), required=False)
            for key in ("max_mw", "max_export_mw", "solar_mw")
        ),
    ]
    named = {column.name for column in columns}
    columns += [Column(key, required=False) for key in StationKeys.model_fields if key not in named]
    meant = r"batter|charg|swap|bay|stock|slot|power|capacit|[km]w"
    table = read_table(path, columns, options, Layout(meant_for_us=meant))
    if table.units.get("x_km") == "" and "y_km" in table.units:
        check_for_degrees(table, "x_km", "y_km")
    return {place: row | {"bus": bus_id(row["bus"])} for place, row in table.records()}


def read_evs(path: Path, settings: Settings, geography: Geography, options: TableOptions) -> EVs:
    """The EVs that ask in a single interval, or the fleet at the start of a day."""
    columns = [
        Column("id", "text", ("ev", "ev_id", "vehicle_id", "vehicle"), unique=True),
        *geography.columns(""),
        Column(
            "soc",
            "share",
            ("charge", "state_of_charge", "initial_soc"),
            NONE | PERCENT,
            low=0,
            high=1,
        ),
        Column("range_km", units=NONE | KM, required=settings.day is None, low=1e-6),
        *geography.columns("dest", "destination", required=False),
    ]
    meant = r"batter|capacit|kwh|consum|speed|range|soc|dest"
    table = read_table(path, columns, options, Layout(meant_for_us=meant))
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


def read_trips(
    trips: TripsKeys, day: DayKeys, geography: Geography, options: TableOptions
) -> TripTable:
    """The trips that start during the run. Those that cannot be used are counted in a warning."""
    ends = [*geography.columns(*_ORIGIN), *geography.columns(*_DESTINATION)]
    columns = [replace(column, required=False, filled=True) for column in ends]
    table, stamps = read_timed(trips.file, columns, trips, day, options, key="trips")
    path, names = table.path, [column.name for column in columns]
    if missing := [name for name in names if name not in table.columns]:
        has = "none" if missing == names else f"no {', '.join(missing)}"
        could_help = len(unused := table.unused()) >= len(missing)
        how = f"; name them in trips.columns if they are among {', '.join(unused)}" * could_help
        cause = f"a trip needs the coordinates of both ends, and this table has {has}"
        raise InputError(f"{path}: {cause}{how}")
    if not table.lines:
        note(f"{path}: there are no trips, so no taxi will move")
    origins, off = geography.locate(table, _ORIGIN[0])
    destinations, dest_off = geography.locate(table, _DESTINATION[0])
    period_min = table.reading.keys.get("period_min", 0.0)
    rows, minutes = rows_in_run(
        table, stamps, day, "trips", names, off | dest_off, geography.off_map, period_min
    )
    if day.warmup_hours and not (minutes < 60 * day.warmup_hours).any():
        note(f"{path}: no trip lies in the warm-up, so taxis stand still in it (see day.date)")
    return TripTable(minutes.clip(0), origins[rows], destinations[rows])
