"""The scenario's map, and the way that its tables give positions on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.columns import Column
from feeders.files.tables import Table
from feeders.files.units import KM, NONE
from feeders.notes import note
from sim.city.plane import City, Place, Plane, as_places, project
from sim.scenarios.inputs.road_graph import read_roads
from sim.scenarios.settings import Settings
from sim.scenarios.source import Source

MARGIN_KM = 1.0  # of the default area, around the stations
TOO_FAR_KM = 300.0  # from the stations; such a position is a slip
_TOO_FAR = f"over {TOO_FAR_KM:g} km from the stations"
_IN_METRES = "if it is in metres, end the headers in _m"


@dataclass(frozen=True, eq=False)
class Geography:
    """`centre` is the latitude and longitude of (0, 0), or None if positions are given in km."""

    city: City
    centre: Floats | None
    stations: list[Place]
    max_snap_km: float
    streets_give_times: bool = False

    def columns(self, *prefixes: str, required: bool = True) -> list[Column]:
        """The two columns of a position, headed by any of these prefixes."""
        return position_columns(prefixes, in_km=self.centre is None, required=required)

    def locate(self, table: Table, prefix: str) -> tuple[Floats, np.ndarray]:
        """Each row's place, and whether it lies off the map. An empty position is NaN."""
        names = [column.name for column in self.columns(prefix)]
        places, off = self.place(given := table.numbers(*names))
        if self.centre is None and names[0] in table.units:
            stations = np.array(self.stations)[:, :2]
            far = np.hypot(*(given - given.clip(stations.min(axis=0), stations.max(axis=0))).T)
            if not table.units[names[0]]:
                off |= far > TOO_FAR_KM
                check_for_degrees(table, names[0], names[1], stations)
            elif (far > TOO_FAR_KM).any():
                note(f"{table.place(np.nanargmax(far))}: this lies {_TOO_FAR} ({_IN_METRES})")
        return places, off

    def place(self, given: Floats) -> tuple[Floats, np.ndarray]:
        """The same for an array of positions."""
        xy_km = given if self.centre is None else project(given, self.centre)
        known = ~np.isnan(xy_km).any(axis=1)
        places = np.full((len(given), 3), np.nan)
        places[known] = self.city.snap(xy_km[known])
        off = np.hypot(*(places[:, :2] - xy_km).T) > self.max_snap_km
        return places, off | ((self.centre is not None) & (np.hypot(*xy_km.T) > TOO_FAR_KM))

    @property
    def off_map(self) -> str:
        """What it means to lie off the map."""
        if isinstance(self.city, Plane):
            likely = _IN_METRES if self.centre is None else "are latitude and longitude swapped?"
            return f"{_TOO_FAR} ({likely})"
        return f"over city.max_snap_km = {self.max_snap_km:g} km from any usable road"


def position_columns(prefixes: Sequence[str], in_km: bool, required: bool) -> list[Column]:
    """x_km and y_km, or lat and lon, headed by any of these prefixes."""

    def column(own: str, words: list[str], **kind: Any) -> Column:
        aliases = tuple(f"{prefix}_{word}" for prefix in prefixes for word in words)
        return Column(
            f"{prefixes[0]}_{own}".strip("_"), "number", aliases, required=required, **kind
        )

    if in_km:
        return [column(f"{axis}_km", [axis], units=NONE | KM) for axis in "xy"]
    degrees = {"units": NONE | {"deg": 1.0}, "any_unit": True}
    return [
        column("lat", ["lat", "latitude", "centroid_latitude"], low=-90, high=90, **degrees),
        column(
            "lon",
            ["lon", "longitude", "lng", "long", "centroid_longitude"],
            low=-180,
            high=180,
            **degrees,
        ),
    ]


def check_for_degrees(table: Table, x: str, y: str, around_km: Floats | None = None) -> None:
    """Warn if positions with no unit lie as close together, and as far out, as degrees do."""
    given = table.numbers(x, y)
    given = given[~np.isnan(given).any(axis=1)]
    if len(given) and (np.abs(given) <= 180).all() and np.ptp(given, axis=0).max() < 1:
        beside = np.zeros((1, 2)) if around_km is None else around_km
        if np.hypot(*(beside - given[0]).T).min() > 10 and (
            len(given) > 1 or around_km is not None
        ):
            headers = f"'{table.headers[x]}' and '{table.headers[y]}'"
            note(f"{table.path}: {headers} are read as km; if in degrees, name them lon and lat")


def read_geography(settings: Settings, source: Source) -> Geography:
    """The roads or the plane, with the stations on it."""
    in_km = settings.stations[0].lat is None
    given = np.array(
        [(s.x_km, s.y_km) if in_km else (s.lat, s.lon) for s in settings.stations], float
    )
    centre = None if in_km else given[0]
    if in_km and (apart := np.ptp(given, axis=0).max()) > TOO_FAR_KM:
        note(f"{source.place('stations')}: they lie {apart:,.0f} km apart; are these metres?")
    wanted, timed = settings.city, False
    city: City
    if wanted.roads:
        city, timed = read_roads(wanted, centre)
    else:
        xy_km = given if centre is None else project(given, centre)
        around = np.ptp(xy_km, axis=0) + 2 * MARGIN_KM
        size = np.array([wanted.width_km or around[0], wanted.height_km or around[1]])
        city = Plane((xy_km.min(axis=0) + xy_km.max(axis=0) - size) / 2, size, wanted.speed_kmh)
    geography = Geography(city, centre, [], wanted.max_snap_km, timed)
    places, off = geography.place(given)
    if off.any():
        stations = np.flatnonzero(off).tolist()
        raise InputError(*(f"{source.place('stations', j)}: {geography.off_map}" for j in stations))
    geography.stations.extend(as_places(places))
    return geography
