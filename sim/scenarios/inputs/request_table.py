"""A table of private cars' requests: a row for each, or counts by time and station."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import InputError
from feeders.files.columns import Column
from feeders.files.headers import Naming, check_named
from feeders.files.tables import Table, TableOptions, read_table
from feeders.files.units import NONE, PERCENT
from feeders.notes import note
from sim.scenarios.inputs.events import rows_in_run
from sim.scenarios.inputs.geography import Geography
from sim.scenarios.inputs.steps import read_steps
from sim.scenarios.inputs.timeline import TIME_COLUMNS, minutes_from_start, read_stamps
from sim.scenarios.settings import DayKeys, RequestsKeys, StationKeys, TimedTable


@dataclass(frozen=True, eq=False)
class RequestTable:
    """Each row's `counts` of requests come within `lasts_min` of its minute. A place or a charge
    that is not given is NaN."""

    minutes: Floats
    lasts_min: float
    counts: Ints
    places: Floats
    soc: Floats


def read_requests(
    requests: RequestsKeys,
    stations: list[StationKeys],
    day: DayKeys,
    geography: Geography,
    options: TableOptions,
) -> RequestTable:
    """A station goes by its name, or by its bus if it has none."""
    path, names = Path(requests.file or ""), [s.name or str(s.bus) for s in stations]
    timed = TimedTable(file=str(path), time_zone=requests.time_zone, where=requests.where)
    own = [
        Column("station", "text", ("station_id", "station_name"), required=False),
        Column("count", aliases=("requests", "swaps"), required=False, low=0, high=1e6),
        Column("soc", "share", ("charge",), NONE | PERCENT, False, 0, 1),
        *geography.columns("", required=False),
    ]
    check_named(path, "requests.columns", requests.columns, [*TIME_COLUMNS, *own])
    each = [
        Column(f"station {n}", aliases=(n,), required=False, low=0, high=1e6)
        for n in dict.fromkeys(names)
    ]
    table = read_table(
        path, [*TIME_COLUMNS, *own, *each], options, Naming(requests.columns), timed.where, False
    )
    found = [name for name in names if f"station {name}" in table.columns]
    if (found or "station" in table.columns) and len(set(names)) < len(names):
        raise InputError(f"{path}: to tell the stations apart, give each its own name")
    places = dict(zip(names, geography.stations, strict=True))
    if not found:
        return _by_row(table, requests, timed, day, geography, places)
    if missing := [name for name in names if name not in found]:
        note(f"{path}: there is no column for the station {', '.join(missing)}, so no requests")

    columns = [f"station {name}" for name in found]
    for column in columns:
        empty = (row for row, count in enumerate(table.columns[column]) if count is None)
        table.faults[column] = dict.fromkeys(empty, "a count is needed") | table.faults[column]
    steps = read_steps(table, columns, timed, requests.stamps, day, "requests")
    rows, minutes = steps.until(day.simulated_min)
    counts = _whole(table, table.numbers(*columns)[rows], rows).ravel()
    at = np.tile([places[name] for name in found], (len(rows), 1))
    return RequestTable(
        minutes.repeat(len(found)), steps.step_min, counts, at, np.full(len(counts), np.nan)
    )


def _by_row(
    table: Table,
    requests: RequestsKeys,
    timed: TimedTable,
    day: DayKeys,
    geography: Geography,
    stations: dict[str, tuple[float, float, float]],
) -> RequestTable:
    position = [column.name for column in geography.columns("")]
    if not {"station", "count", *position} & table.columns.keys():
        spare = [t for t in table.header.titles if t and t not in table.headers.values()]
        note(
            f"{table.path}: each row is one request at a random place, since no column is a count, "
            f"a place or a station's name"
            + (f"; not used are {', '.join(spare[:10])}" if spare else "")
        )
    places, off = geography.locate(table, "")
    elsewhere = np.zeros(len(off), bool)
    if "station" in table.columns:
        elsewhere = np.array([name not in stations for name in table.columns["station"]], bool)
        places[~elsewhere] = [
            stations[n] for n in table.columns["station"] if n in stations
        ] or np.zeros((0, 3))
    lasts_min = 0.0
    if "count" in table.columns:
        if requests.stamps == "end":
            raise InputError(f"{table.path}: requests.stamps needs a column for each station")
        times = minutes_from_start(read_stamps(table, timed, day), day)
        gaps = np.diff(np.unique(times[~np.isnan(times)].round()))
        lasts_min = float(np.gcd.reduce(gaps.astype(int), initial=60))
    why = f"at none of the stations {', '.join(stations)}" if elsewhere.any() else geography.off_map
    needed = ["count", "soc", *position]
    rows, minutes = rows_in_run(table, timed, day, "rows", needed, off | elsewhere, why, lasts_min)
    counts, soc = table.numbers("count", "soc")[rows].T
    counts = _whole(table, np.nan_to_num(counts, nan=0 if lasts_min else 1), rows)
    return RequestTable(minutes, lasts_min, counts, places[rows], soc)


def _whole(table: Table, counts: Floats, rows: Ints) -> Ints:
    if len(broken := np.argwhere(counts % 1)):
        place = table.place(rows[broken[0, 0]])
        raise InputError(f"{place}: a count must be whole; for a rate, use requests.per_hour")
    return counts.astype(np.int64)
