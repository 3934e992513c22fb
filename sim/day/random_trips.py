"""One taxi's trips to uniformly random places, from its own stream."""

from array import array
from collections.abc import Generator
from math import ceil, inf
from typing import Any

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from feeders.arrays import Floats
from sim.city.plane import City, Place
from sim.day.legs import KM, MINUTES, PAUSE, PLACE, Leg, Shift
from sim.day.taxi import Taxi

BATCH = 64  # trips; stored results depend on it
MINUTES_A_BATCH, MOST_BATCHES = 360, 3  # several are drawn at once if the day is long
SHORTEST_CYCLE_MIN = 0.1  # so that time passes even where trips have no length

_NO_TRIPS = np.zeros((0, 6))


class Demand:
    """By interval, the `odds` of driving against idling, and `until` which minute they last."""

    def __init__(self, share: Floats, step_min: float) -> None:
        self.step_min, self.end_min = step_min, len(share) * step_min
        self.odds: list[float] = (share / np.maximum(1 - share, 1e-9)).tolist()
        changes = np.append(np.flatnonzero(np.diff(share)) + 1, len(share))
        self.until: list[float] = np.repeat(
            step_min * changes, np.diff(changes, prepend=0)
        ).tolist()


class RandomTrips:
    """Before a trip the taxi idles for an exponential time, sized so that it drives for the share
    of each interval that the demand profile gives."""

    def __init__(self, city: City, rng: np.random.Generator, demand: Demand) -> None:
        self._city, self._rng, self._demand = city, rng, demand
        self._trips = _NO_TRIPS  # drawn and not yet driven

    def until_low(self, taxi: Taxi, spare_km: float) -> ProcessGenerator:
        """Between two swaps the taxi meets nobody, so all those trips are planned at once."""
        shift = self._plan(taxi.leg.destination, taxi.env.now, spare_km)
        self._trips = self._trips[len(shift.trips) :]
        return taxi.drive_shift(shift, spare_km)

    def leg_while_waiting(
        self, taxi: Taxi, answer: simpy.Event
    ) -> Generator[simpy.Event, Any, Leg | None]:
        """A trip that is not taken stays the next one, so all policies meet the same trips."""
        shift = self._plan(taxi.leg.destination, taxi.env.now, -inf)
        leg = shift.leg_at(inf)[1] if shift.start_min else None
        yield answer | taxi.env.timeout(leg.start_min - taxi.env.now) if leg else answer
        if not leg or answer.triggered or not taxi.can_safely_drive(leg.km, leg.destination):
            return None
        self._trips = self._trips[1:]
        return leg

    def _plan(self, place: Place, now: float, spare_km: float) -> Shift:
        """The trips up to the one in which `spare_km` run out, or to the end of the profile."""
        if len(trips := self._trips):  # only the first depends on where the taxi is
            first = tuple(trips[0, PLACE].tolist())
            trips[0, KM], trips[0, MINUTES] = self._city.route(place, first)
        else:
            trips = self._draw(place, now)
        starts = array("d")
        while True:
            km_so_far = trips[:, KM].cumsum()
            low_in = int(km_so_far.searchsorted(spare_km))
            now = self._time(trips[len(starts) : low_in + 1], now, starts)
            if now == inf or low_in < len(trips):
                return Shift(place, trips[: len(starts)], starts, km_so_far, ends_low=now < inf)
            trips = self._draw(trips[-1, PLACE], now)

    def _time(self, trips: Floats, now: float, starts: "array[float]") -> float:
        """Add these trips' starts. Returns when they are over; infinite if the profile is first."""
        demand, odds, until = self._demand, 0.0, now
        for minutes, pause in zip(*trips[:, MINUTES:].T.tolist(), strict=True):
            # A pause is in minutes of driving, and passes at the odds of each interval.
            pause *= minutes if minutes > SHORTEST_CYCLE_MIN else SHORTEST_CYCLE_MIN
            while pause >= odds * (until - now):
                if now < until:
                    pause, now = pause - odds * (until - now), until
                if (k := int(now / demand.step_min + 1e-9)) >= len(demand.odds):
                    return inf
                odds, until = demand.odds[k], demand.until[k]
            idle_min = pause / odds
            if idle_min + minutes <= SHORTEST_CYCLE_MIN:
                idle_min = SHORTEST_CYCLE_MIN - minutes
            now += idle_min
            starts.append(now)
            now += minutes
        return now

    def _draw(self, place: Place | Floats, now: float) -> Floats:
        """Add trips, the first of them from this place. Returns all that are not yet driven."""
        batches = min(max(ceil((self._demand.end_min - now) / MINUTES_A_BATCH), 1), MOST_BATCHES)
        uniform, pauses = np.empty((batches, BATCH, 2)), np.empty((batches, BATCH))
        for batch in range(batches):
            self._rng.random(out=uniform[batch])
            self._rng.standard_exponential(out=pauses[batch])
        drawn = np.empty((1 + pauses.size, 6), order="F")
        drawn[0, PLACE], new = place, drawn[1:]
        new[:, PLACE] = self._city.random_places(uniform.reshape(-1, 2))
        new[:, KM], new[:, MINUTES] = self._city.tour(drawn[:, PLACE])
        new[:, PAUSE] = pauses.ravel()
        self._trips = np.concatenate([self._trips, new]) if len(self._trips) else new
        return self._trips
