"""Where things are, and how far apart: an open plane. `sim.city.roads` has the same methods."""

from dataclasses import dataclass
from itertools import pairwise
from math import dist, hypot
from typing import Protocol, TypeAlias

import numpy as np

from feeders.arrays import Floats

Point: TypeAlias = tuple[float, float]
Place: TypeAlias = tuple[float, float, float]
"""x and y in km, and the road node if there are roads. Arrays of places have these columns."""

EARTH_RADIUS_KM = 6371.0088


class City(Protocol):
    """What the simulation asks of a map."""

    speed_kmh: float

    def snap(self, xy_km: Floats) -> Floats:
        """The places nearest to these points."""

    def random_places(self, uniform: Floats) -> Floats:
        """One place for each pair of uniform draws."""

    def route(self, start: Place, end: Place) -> tuple[float, float]:
        """Kilometres and minutes."""

    def routes(self, starts: Floats, end: Place) -> tuple[Floats, Floats]:
        """Kilometres and minutes from many places."""

    def tour(self, stops: Floats) -> tuple[Floats, Floats]:
        """Kilometres and minutes from each of these places to the next."""

    def path(self, start: Place, end: Place) -> list[Point]:
        """The route's corners, x and y."""

    def streets(self) -> Floats:
        """Every street as x1, y1, x2, y2."""


@dataclass
class Plane:
    """Straight lines at one speed. Random places fill the rectangle at `corner_km`."""

    corner_km: Floats
    size_km: Floats
    speed_kmh: float

    def snap(self, xy_km: Floats) -> Floats:
        places = np.zeros((len(xy_km), 3))
        places[:, :2] = xy_km
        return places

    def random_places(self, uniform: Floats) -> Floats:
        return self.snap(self.corner_km + uniform * self.size_km)

    def route(self, start: Place, end: Place) -> tuple[float, float]:
        km = hypot(end[0] - start[0], end[1] - start[1])
        return km, km * 60 / self.speed_kmh

    def routes(self, starts: Floats, end: Place) -> tuple[Floats, Floats]:
        km = np.hypot(end[0] - starts[:, 0], end[1] - starts[:, 1])
        return km, km * 60 / self.speed_kmh

    def tour(self, stops: Floats) -> tuple[Floats, Floats]:
        steps = stops[1:] - stops[:-1]
        km = np.hypot(steps[:, 0], steps[:, 1])
        return km, km * 60 / self.speed_kmh

    def path(self, start: Place, end: Place) -> list[Point]:
        return [start[:2], end[:2]]

    def streets(self) -> Floats:
        return np.zeros((0, 4))


def as_place(row: Floats) -> Place:
    """One row of an array of places."""
    x_km, y_km, node = row.tolist()
    return x_km, y_km, node


def as_places(array: Floats) -> list[Place]:
    """Rows as tuples, which are faster one at a time."""
    return list(zip(*array.T.tolist(), strict=True))


def along(corners: list[Point], share: float) -> Point:
    """The point this share of the way along a path."""
    left = share * sum(dist(*ends) for ends in pairwise(corners))
    for a, b in pairwise(corners):
        if left < (length := dist(a, b)):
            return a[0] + (b[0] - a[0]) * left / length, a[1] + (b[1] - a[1]) * left / length
        left -= length
    return corners[-1]


def km_to_each(city: City, starts: Floats, ends: list[Place]) -> Floats:
    """The distance from each start to each end."""
    return np.column_stack([city.routes(starts, end)[0] for end in ends])


def project(lat_lon: Floats, centre: Floats) -> Floats:
    """Kilometres east and north of `centre`, in the azimuthal equidistant projection.

    Within 50 km of the centre, distances are those on the sphere to 0.002%.
    """
    lat, lat0 = np.radians(lat_lon[:, 0]), np.radians(centre[0])
    lon = np.radians(lat_lon[:, 1] - centre[1])
    east = np.cos(lat) * np.sin(lon)
    north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon)
    up = np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon)
    stretch = 1 / np.sinc(np.arctan2(np.hypot(east, north), up) / np.pi)
    return EARTH_RADIUS_KM * stretch[:, None] * np.column_stack([east, north])
