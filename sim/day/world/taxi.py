"""A taxi: drive until low, ask, wait for a station, drive there, queue, swap, repeat."""

from collections.abc import Callable, Generator
from math import isnan
from typing import Any, NamedTuple, Protocol

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from feeders.arrays import Floats
from sim.city.plane import Place
from sim.day.world.itinerary import Itinerary
from sim.day.world.vehicle import Request, Vehicle
from sim.scenarios.scenario import Scenario

KEPT_RESERVE = 0.5  # of the charge at which it asks, by a taxi that works while it waits


class Work(Protocol):
    """Where a taxi's trips come from."""

    def next_trips(self, taxi: "Taxi") -> Generator[simpy.Event, Any, Itinerary]:
        """Wait until the taxi's next trip is known, or several, and offer them."""

    def trip_while_waiting(
        self, taxi: "Taxi", answer: simpy.Event
    ) -> Generator[simpy.Event, Any, Itinerary | None]:
        """The next trip, at the moment that it begins. None if the answer comes first, or if the
        taxi cannot safely take it."""

    def taken(self, trips: int) -> None:
        """The taxi takes the first so many of the trips that it was offered."""


class _Low(NamedTuple):
    """In which of its next trips a taxi gets low, and when."""

    trip: int
    minute: float


class Taxi(Vehicle):
    """A vehicle that works all day. `sim.day.world.taxi` has the rule for when it is low."""

    def live(
        self, work: Work, obeys: Callable[[], bool], operator: Callable[[Request], None]
    ) -> ProcessGenerator:
        """The taxi's day."""
        while True:
            yield from self._drive_until_low(work)
            request = self.ask(operator, obeys())
            yield from self._finish_trip(request)
            if self.scenario.settings.fleet.work_while_waiting:
                yield from self._work_until_answered(work, request)
            yield from self.get_swapped(request)

    def can_safely_drive(self, km: float, destination: Place) -> bool:
        """Whether it would then reach the nearest station with part of its reserve left."""
        stations = self.scenario.geography.stations
        onward_km = min(self.city.route(destination, station)[0] for station in stations)
        kept_km = KEPT_RESERVE * self._reserve_now_km(destination)
        return km + onward_km + kept_km <= self.reach_km

    def _drive_until_low(self, work: Work) -> ProcessGenerator:
        """Ends in the middle of a trip, at the moment that the taxi is low."""
        if self.reach_km <= self._reserve_now_km(self.destination):
            return
        low = None
        while not low:
            trips = yield from work.next_trips(self)
            low = self._first_low(trips)
            if low:
                trips = trips.first(low.trip + 1)
            work.taken(trips.trips)
            self.follow(trips)
            yield self.env.timeout((low.minute if low else trips.end_min) - self.env.now)

    def _first_low(self, trips: Itinerary) -> _Low | None:
        """When it would get low on these trips, if it would."""
        reserve_km = self._reserve_km(np.asarray(trips.start_min), np.asarray(trips.stops[1:]))
        spare_km = self.reach_km - reserve_km
        ends_low = np.asarray(trips.km)[1:] >= spare_km
        trip = int(ends_low.argmax())
        if not ends_low[trip]:
            return None
        low_km = spare_km if isinstance(spare_km, float) else spare_km.item(trip)
        return _Low(trip, trips.minute_in_trip(trip, low_km))

    def _work_until_answered(self, work: Work, request: Request) -> ProcessGenerator:
        while isnan(request.stranded_min) and not request.answer.triggered:
            trip = yield from work.trip_while_waiting(self, request.answer)
            if trip is None:
                return
            work.taken(1)
            self.follow(trip)
            yield from self._finish_trip(request)

    def _reserve_km(self, start_min: Floats, destinations: Floats) -> Floats | float:
        """The reach at which it asks, on each of these trips."""
        hour = (self.scenario.settings.first_hour + start_min / 60) % 24
        soc = threshold_soc(self.scenario, hour, destinations)
        return soc * self.battery.capacity_kwh / self.kwh_per_km

    def _reserve_now_km(self, destination: Place) -> float:
        reserve_km = self._reserve_km(np.array([self.env.now]), np.array([destination]))
        return reserve_km if isinstance(reserve_km, float) else reserve_km.item()


def threshold_soc(scenario: Scenario, hour: Floats, destinations: Floats) -> Floats | float:
    """The state of charge at which a taxi asks: one for each of its next trips, or one for all.

    Trip i begins at `hour[i]` of the day, from 0 to 24, and ends at the place `destinations[i]`.
    The taxi asks as soon as its charge is down to the threshold of the trip that it is on, and
    then finishes that trip. A taxi that has no trip yet is judged by the hour and its own place.

    A rule that keeps more charge in the evening would return
    `np.where(hour >= 17, 0.4, scenario.settings.fleet.swap_below_soc)`. The km from each
    destination to each station are
    `km_to_each(scenario.geography.city, destinations, scenario.geography.stations)`,
    with `km_to_each` from `sim.city.plane`.
    """
    return scenario.settings.fleet.swap_below_soc
