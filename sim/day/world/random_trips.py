"""One taxi's trips to uniformly random places, from its own stream."""

from array import array
from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from feeders.arrays import Floats
from sim.city.plane import City, Place, as_place
from sim.day.world.itinerary import Itinerary
from sim.day.world.taxi import Taxi

BATCH = 64  # trips that are drawn at once; a seed's results depend on it
SHORTEST_CYCLE_MIN = 0.1  # so that time passes even where trips have no length

# The columns of a table of trips. The pause before a trip is relative to its minutes.
DESTINATION, KM, MINUTES, PAUSE = slice(0, 3), 3, 4, 5


class Demand:
    """Before a trip a taxi idles for an exponential time, sized so that it drives for the `share`
    of each interval that the demand profile gives."""

    def __init__(self, share: Floats, step_min: float) -> None:
        self._step_min = step_min
        self._odds: list[float] = (share / np.maximum(1 - share, 1e-9)).tolist()  # driving : idling

    def start_min(self, trips: Floats, now: float) -> list[float]:
        """When each of these trips begins, as far as the profile goes."""
        starts: list[float] = []
        odds, until = 0.0, now
        for minutes, pause in zip(*trips[:, MINUTES:].T.tolist(), strict=True):
            # A pause is in minutes of driving, and passes at the odds of each interval.
            pause *= minutes if minutes > SHORTEST_CYCLE_MIN else SHORTEST_CYCLE_MIN
            while pause >= odds * (until - now):
                if now < until:
                    pause, now = pause - odds * (until - now), until
                if (k := int(now / self._step_min + 1e-9)) >= len(self._odds):
                    return starts
                odds, until = self._odds[k], (k + 1) * self._step_min
            idle_min = pause / odds
            if idle_min + minutes <= SHORTEST_CYCLE_MIN:
                idle_min = SHORTEST_CYCLE_MIN - minutes
            now += idle_min
            starts.append(now)
            now += minutes
        return starts


class RandomTrips:
    """Between two swaps a taxi meets nobody, so it is offered many trips at once. One that it
    does not take stays the next, so all policies meet the same trips."""

    def __init__(self, city: City, rng: np.random.Generator, demand: Demand) -> None:
        self._city, self._rng, self._demand = city, rng, demand
        self._trips = np.zeros((0, 6))  # drawn and not yet taken

    def next_trips(self, taxi: Taxi) -> Generator[simpy.Event, Any, Itinerary]:
        trips = self._plan(taxi.destination, taxi.env.now, taxi.reach_km)
        if not trips.trips:
            yield taxi.env.event()  # there is no more work before the end
        return trips

    def trip_while_waiting(
        self, taxi: Taxi, answer: simpy.Event
    ) -> Generator[simpy.Event, Any, Itinerary | None]:
        trip = self._plan(taxi.destination, taxi.env.now, up_to_km=0.0)
        yield answer | taxi.env.timeout(trip.start_min[0] - taxi.env.now) if trip.trips else answer
        if answer.triggered or not taxi.can_safely_drive(trip.total_km, trip.destination):
            return None
        return trip

    def taken(self, trips: int) -> None:
        self._trips = self._trips[trips:]

    def _plan(self, origin: Place, now: float, up_to_km: float) -> Itinerary:
        """The next trips, up to the one that passes `up_to_km`. Empty once the profile is over."""
        if not len(self._trips):
            self._draw(origin)
        # The first trip begins wherever the taxi is, which may be a station.
        first = self._trips[0]
        first[KM], first[MINUTES] = self._city.route(origin, as_place(first[DESTINATION]))
        km = self._trips[:, KM].cumsum()
        if km[-1] < up_to_km and len(km) < BATCH:
            self._draw(origin)
            km = self._trips[:, KM].cumsum()
        trips = self._trips
        start_min = self._demand.start_min(trips[: km.searchsorted(up_to_km) + 1], now)
        count = len(start_min)
        stops = np.empty((count + 1, 3))
        stops[0], stops[1:] = origin, trips[:count, DESTINATION]
        km_so_far, minutes = (
            array("d", [0.0]) + _column(km[:count]),
            _column(trips[:count, MINUTES]),
        )
        return Itinerary(stops, km_so_far, array("d", start_min), minutes)

    def _draw(self, origin: Place) -> None:
        """Add a batch of trips, which go on from the last that was drawn."""
        last = self._trips[-1:, DESTINATION] if len(self._trips) else np.array([origin])
        new = np.empty((BATCH, 6))
        new[:, DESTINATION] = self._city.random_places(self._rng.random((BATCH, 2)))
        new[:, KM], new[:, MINUTES] = self._city.tour(np.concatenate([last, new[:, DESTINATION]]))
        new[:, PAUSE] = self._rng.standard_exponential(BATCH)
        self._trips = np.concatenate([self._trips, new])


def _column(values: Floats) -> array:
    """As small as a NumPy array, and as quick as a list to read one value at a time."""
    return array("d", values.tobytes())
