"""The scenario's map, and the way that its tables give positions on it."""

from dataclasses import dataclass

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.columns import Column
from feeders.files.tables import Table
from sim.city.plane import City, Place, Plane, as_places, project
from sim.scenarios.inputs.road_graph import read_roads
from sim.scenarios.settings import Settings
from sim.scenarios.source import Source

MARGIN_KM = 1.0  # of the default area, around the stations
TOO_FAR_KM = 300.0  # from the stations; such a latitude and longitude is a slip


@dataclass(frozen=True, eq=False)
class Geography:
    """`centre` is the latitude and longitude of (0, 0), or None if positions are given in km."""

    city: City
    centre: Floats | None
    stations: list[Place]
    max_snap_km: float

    def columns(self, *prefixes: str, required: bool = True) -> list[Column]:
        """The two columns of a position, headed by any of these prefixes."""
        axes: list[tuple[str, tuple[str, ...], float]]
        if self.centre is None:
            axes = [("x_km", ("x",), np.inf), ("y_km", ("y",), np.inf)]
        else:
            axes = [("lat", ("latitude",), 90), ("lon", ("longitude", "lng", "long"), 180)]
        columns = []
        for axis, words, most in axes:
            name, *aliases = (f"{p}_{w}".strip("_") for p in prefixes for w in (axis, *words))
            columns.append(Column(name, "number", tuple(aliases), {}, required, -most, most))
        return columns

    def locate(self, table: Table, prefix: str) -> tuple[Floats, np.ndarray]:
        """Each row's place, and whether it lies off the map. An empty position is NaN."""
        given = table.numbers(*(column.name for column in self.columns(prefix)))
        return self.place(given)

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
            return f"over {TOO_FAR_KM:g} km from the stations (are latitude and longitude swapped?)"
        return f"over city.max_snap_km = {self.max_snap_km:g} km from any usable road"


def read_geography(settings: Settings, source: Source) -> Geography:
    """The roads or the plane, with the stations on it."""
    in_km = settings.stations[0].lat is None
    given = np.array(
        [(s.x_km, s.y_km) if in_km else (s.lat, s.lon) for s in settings.stations], float
    )
    centre = None if in_km else given[0]
    wanted = settings.city
    city: City
    if wanted.roads:
        city = read_roads(wanted, centre)
    else:
        xy_km = given if centre is None else project(given, centre)
        around = np.ptp(xy_km, axis=0) + 2 * MARGIN_KM
        size = np.array([wanted.width_km or around[0], wanted.height_km or around[1]])
        city = Plane((xy_km.min(axis=0) + xy_km.max(axis=0) - size) / 2, size, wanted.speed_kmh)
    geography = Geography(city, centre, [], wanted.max_snap_km)
    places, off = geography.place(given)
    if off.any():
        stations = np.flatnonzero(off).tolist()
        raise InputError(*(f"{source.place('stations', j)}: {geography.off_map}" for j in stations))
    geography.stations.extend(as_places(places))
    return geography
