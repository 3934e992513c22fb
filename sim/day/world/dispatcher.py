"""A table of trips, replayed for the whole fleet."""

from collections.abc import Callable, Generator
from typing import Any, cast

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from sim.city.plane import City, Place, as_places
from sim.day.world.itinerary import Itinerary
from sim.day.world.taxi import Taxi
from sim.scenarios.inputs.tables import TripTable


class Dispatcher:
    """Gives each trip to the idle taxi that can get there soonest and has the charge for it.

    A trip that no such taxi can reach in time is lost. It is lost to swapping if a taxi that is
    out of service for a swap is that near, and would not still be busy with another lost trip.
    """

    def __init__(
        self, env: simpy.Environment, city: City, taxis: list[Taxi], most_min: float
    ) -> None:
        self._env, self._city, self._taxis, self._most_min = env, city, taxis, most_min
        self._number = {taxi: i for i, taxi in enumerate(taxis)}
        self._places = np.zeros((len(taxis), 3))
        self._reach_km = np.full(len(taxis), -1.0)  # negative while not idle
        self._calls: dict[int, simpy.Event] = {}
        self._spoken_for: dict[Taxi, float] = {}  # until when, by trips that it could have taken
        self.counts = dict.fromkeys(("trips", "trips_lost", "trips_lost_to_swaps"), 0)

    def next_trips(self, taxi: Taxi) -> Generator[simpy.Event, Any, Itinerary]:
        trip: Itinerary = yield self._call(taxi, taxi.reach_km)
        return trip

    def trip_while_waiting(
        self, taxi: Taxi, answer: simpy.Event
    ) -> Generator[simpy.Event, Any, Itinerary | None]:
        call = self._call(taxi, np.inf)  # it is asked about its charge when its turn comes
        yield call | answer
        self._reach_km[self._number[taxi]] = -1.0
        return cast(Itinerary | None, call.value) if call.triggered else None

    def taken(self, trips: int) -> None:
        """A taxi is offered only a trip that it will take, so there is nothing to keep."""

    def _call(self, taxi: Taxi, reach_km: float) -> simpy.Event:
        i = self._number[taxi]
        self._places[i], self._reach_km[i] = taxi.destination, reach_km
        self._calls[i] = self._env.event()
        return self._calls[i]

    def replay(self, trips: TripTable, asking: Callable[[], list[Taxi]]) -> ProcessGenerator:
        """Offer each trip at its time. `asking` lists the taxis that are out for a swap."""
        ends = as_places(trips.origins), as_places(trips.destinations)
        for minute, origin, destination in zip(trips.minutes.tolist(), *ends, strict=True):
            yield self._env.timeout(max(minute - self._env.now, 0.0))
            self.counts["trips"] += 1
            if not self._offer(origin, destination):
                self.counts["trips_lost"] += 1
                self.counts["trips_lost_to_swaps"] += self._could_have(
                    asking(), origin, destination
                )

    def _could_have(self, away: list[Taxi], origin: Place, destination: Place) -> bool:
        away = [taxi for taxi in away if self._spoken_for.get(taxi, 0.0) <= self._env.now]
        places = np.array([taxi.destination for taxi in away]).reshape(-1, 3)
        pickup_min = self._city.routes(places, origin)[1]
        if not away or pickup_min.min() > self._most_min:
            return False
        busy_min = pickup_min.min() + self._city.route(origin, destination)[1]
        self._spoken_for[away[pickup_min.argmin()]] = self._env.now + busy_min
        return True

    def _offer(self, origin: Place, destination: Place) -> bool:
        km, minutes = self._city.route(origin, destination)
        pickup_km, pickup_min = self._city.routes(self._places, origin)
        able = np.flatnonzero((pickup_km + km <= self._reach_km) & (pickup_min <= self._most_min))
        while len(able):
            i = int(able[pickup_min[able].argmin()])
            taxi, whole = self._taxis[i], (km + pickup_km.item(i), minutes + pickup_min.item(i))
            self._reach_km[i], able = -1.0, able[able != i]
            asked = taxi.request
            if asked and (
                asked.answer.triggered or not taxi.can_safely_drive(whole[0], destination)
            ):
                self._calls.pop(i).succeed(None)
            else:
                trip = Itinerary.trip(taxi.destination, destination, self._env.now, *whole, origin)
                self._calls.pop(i).succeed(trip)
                return True
        return False
