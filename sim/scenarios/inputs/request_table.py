"""A table of private cars' requests: a row for each, or counts by time and station."""

from dataclasses import dataclass, replace

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import InputError
from feeders.files.columns import Column
from feeders.files.layout import TableOptions
from feeders.files.tables import Table
from feeders.files.units import NONE, PERCENT
from feeders.formats.table_pair import bus_id
from feeders.notes import note
from sim.scenarios.inputs.events import rows_in_run
from sim.scenarios.inputs.geography import Geography
from sim.scenarios.inputs.stamps import read_timed
from sim.scenarios.inputs.steps import read_steps
from sim.scenarios.inputs.timeline import Stamps, minutes_from_start
from sim.scenarios.settings import DayKeys, RequestsKeys, StationKeys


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
    names = [s.name or str(s.bus) for s in stations]
    counts = Column("count", aliases=("requests", "swaps"), required=False, low=0, high=1e6)
    percent = 'set requests.units.soc = "%"'
    own = [
        Column("station", "text", ("station_id", "station_name"), required=False),
        counts,
        Column("soc", "share", ("charge",), NONE | PERCENT, False, 0, 1, for_percent=percent),
        *geography.columns("", required=False),
        *(
            replace(counts, name=f"station {n}", aliases=(n,), filled=True)
            for n in dict.fromkeys(names)
        ),
    ]
    more = {"key": "requests", "hours_across": requests.hours_across}
    table, stamps = read_timed(requests.file or "", own, requests, day, options, **more)
    path = table.path
    found = [name for name in names if f"station {name}" in table.columns]
    if (found or "station" in table.columns) and len(set(names)) < len(names):
        raise InputError(f"{path}: to tell the stations apart, give each its own name")
    places = dict(zip(names, geography.stations, strict=True))
    if not found:
        return _by_row(table, stamps, day, geography, places)
    if missing := [name for name in names if name not in found]:
        note(f"{path}: there is no column for the station {', '.join(missing)}, so no requests")

    columns = [f"station {name}" for name in found]
    rows, edges = read_steps(table, columns, stamps, day).until(day.simulated_min)
    cars = _whole(table, table.numbers(*columns)[rows], rows).ravel()
    lasts_min = _one_length(table, np.diff(edges))
    at = np.tile([places[name] for name in found], (len(rows), 1))
    return RequestTable(
        edges[:-1].repeat(len(found)), lasts_min, cars, at, np.full(len(cars), np.nan)
    )


def _by_row(
    table: Table,
    stamps: Stamps,
    day: DayKeys,
    geography: Geography,
    stations: dict[str, tuple[float, float, float]],
) -> RequestTable:
    position = [column.name for column in geography.columns("")]
    times = minutes_from_start(stamps, day)
    gaps = np.diff(np.unique(times[~np.isnan(times)].round())).astype(int)
    if not {"station", "count", *position} & table.columns.keys():
        unused = table.unused()
        whole = [title for title, cells in unused.items() if all(map(str.isdigit, cells))]
        regular = len(gaps) > 2 and (gaps == gaps.min()).mean() > 0.9
        if whole and regular and "count" not in table.reading.keys["columns"]:
            raise InputError(
                f"{table.path}: {', '.join(whole[:10])} look like counts, but the stations are "
                f"{', '.join(stations)}; set stations.name to match, or name a column in "
                'requests.columns.count, or set that to "" if each row is one request'
            )
        note(
            f"{table.path}: each row is one request at a random place, since no column is a count, "
            f"a place or a station's name"
            + (f"; not used are {', '.join(list(unused)[:10])}" if unused else "")
        )
    places, off = geography.locate(table, "")
    why = geography.off_map
    if ids := table.columns.get("station"):
        ids = [name if name in stations else str(name and bus_id(name)) for name in ids]
        known = np.array([name in stations for name in ids])
        places[known] = np.reshape([stations[name] for name in ids if name in stations], (-1, 3))
        if others := list(dict.fromkeys(name for name in ids if name not in stations)):
            off, by_place = off | ~known, set(position) <= table.columns.keys()
            why = f"at {', '.join(others[:10])}, none of the stations {', '.join(stations)} (see "
            why += (
                'stations.name, or set requests.columns.station = "" to go by the positions)'
                if by_place
                else "stations.name)"
            )
    lasts_min, counted = table.reading.keys.get("period_min", 0.0), "count" in table.columns
    if counted and stamps.kind == "range":
        lasts_min = _one_length(table, stamps.lasts_min[~np.isnan(stamps.lasts_min)])
    elif counted and not lasts_min:
        lasts_min = float(np.gcd.reduce(gaps, initial=60))
    needed = ["count", "soc", *position]
    rows, minutes = rows_in_run(table, stamps, day, "rows", needed, off, why, lasts_min)
    counts, soc = table.numbers("count", "soc")[rows].T
    counts = _whole(table, np.nan_to_num(counts, nan=0 if counted else 1), rows)
    return RequestTable(minutes, lasts_min, counts, places[rows], soc)


def _one_length(table: Table, lengths_min: Floats) -> float:
    usual = float(np.median(lengths_min).round(6))
    if (np.abs(lengths_min - usual) > 1).any():
        raise InputError(f"{table.path}: counts need periods of one length, and these vary")
    return usual


def _whole(table: Table, counts: Floats, rows: Ints) -> Ints:
    if len(broken := np.argwhere(counts % 1)):
        place = table.place(rows[broken[0, 0]])
        raise InputError(f"{place}: a count must be whole; for a rate, use requests.per_hour")
    return counts.astype(np.int64)
