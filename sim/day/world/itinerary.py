"""Where a vehicle drives and when. An itinerary never changes; a new one takes its place."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from feeders.arrays import Floats
from sim.city.plane import City, Place, Point, along, as_place

ARRIVED_WITHIN_MIN = 1e-9


class Itinerary(NamedTuple):
    """One trip or several. Trip i leads from stop i to stop i + 1 at a steady speed, and between
    two trips the vehicle stands."""

    stops: Floats | Sequence[Place]  # a place in each row
    km: Sequence[float]  # from the first stop to each stop
    start_min: Sequence[float]  # of each trip
    minutes: Sequence[float]  # that each trip takes
    via: Place | None = None  # where a single trip picks up its passenger

    @classmethod
    def trip(
        cls,
        origin: Place,
        destination: Place,
        start_min: float,
        km: float,
        minutes: float,
        via: Place | None = None,
    ) -> "Itinerary":
        """A single trip."""
        return cls((origin, destination), (0.0, km), (start_min,), (minutes,), via)

    @classmethod
    def standing(cls, place: Place) -> "Itinerary":
        """A trip that leads nowhere."""
        return cls.trip(place, place, start_min=0.0, km=0.0, minutes=0.0)

    @property
    def trips(self) -> int:
        """How many there are."""
        return len(self.start_min)

    @property
    def destination(self) -> Place:
        """The last stop."""
        return self._stop(-1)

    @property
    def total_km(self) -> float:
        """The length of all trips."""
        return self.km[-1]

    @property
    def end_min(self) -> float:
        """When the last trip is over."""
        return self.start_min[-1] + self.minutes[-1]

    def first(self, trips: int) -> "Itinerary":
        """The same, ended after so many trips."""
        stops, km = self.stops[: trips + 1], self.km[: trips + 1]
        return Itinerary(stops, km, self.start_min[:trips], self.minutes[:trips], self.via)

    def km_at(self, minute: float) -> float:
        """How far along it a vehicle is at this minute."""
        i = bisect_right(self.start_min, minute) - 1
        if i < 0:
            return 0.0
        driven_min, minutes = minute - self.start_min[i], self.minutes[i]
        if driven_min >= minutes - ARRIVED_WITHIN_MIN:
            return self.km[i + 1]
        before_km = self.km[i]
        return before_km + (self.km[i + 1] - before_km) * driven_min / minutes

    def minute_in_trip(self, i: int, km: float) -> float:
        """When trip i is this far along the itinerary. Its start, if it begins further on."""
        before_km, after_km = self.km[i], self.km[i + 1]
        if km <= before_km:
            return self.start_min[i]
        return self.start_min[i] + (km - before_km) / (after_km - before_km) * self.minutes[i]

    def point_at(self, km: float, city: City) -> Point:
        """The point that lies this far along it."""
        ahead = bisect_left(self.km, km)
        stop = self._stop(ahead)
        if km == self.km[ahead]:
            return stop[:2]
        origin, before_km = self._stop(ahead - 1), self.km[ahead - 1]
        if self.via:
            corners = city.path(origin, self.via) + city.path(self.via, stop)
        else:
            corners = city.path(origin, stop)
        return along(corners, (km - before_km) / (self.km[ahead] - before_km))

    def _stop(self, i: int) -> Place:
        return stop if isinstance(stop := self.stops[i], tuple) else as_place(stop)
