"""One taxi's trips to uniformly random places, from its own stream."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import chain
from math import inf
from typing import Any

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from feeders.arrays import Floats
from sim.city.plane import City, Place
from sim.day.legs import Leg, Shift
from sim.day.taxi import Taxi

BATCH = 64
SHORTEST_CYCLE_MIN = 0.1  # so that time passes even where trips have no length


class RandomTrips:
    """Before a trip the taxi idles for an exponential time, sized so that it drives for the share
    of each interval that the demand profile gives."""

    def __init__(
        self, city: City, rng: np.random.Generator, odds: list[float], step_min: float
    ) -> None:
        self._city, self._rng, self._odds, self._step_min = city, rng, odds, step_min
        # Drawn and not yet driven: the destination, the pause, and the way from the trip before.
        self._trips = np.zeros((0, 6))

    @staticmethod
    def odds(demand: Floats) -> list[float]:
        """Time driving over time idle, by interval."""
        return [share / max(1 - share, 1e-9) for share in demand.tolist()]

    def until_low(self, taxi: Taxi, spare_km: float) -> ProcessGenerator:
        """Between two swaps the taxi meets nobody, so all those trips are planned at once."""
        shift = self._plan(taxi.leg.destination, taxi.env.now, spare_km)
        self._trips = self._trips[len(shift.km) :]
        yield from taxi.drive_shift(shift, spare_km)

    def leg_while_waiting(
        self, taxi: Taxi, answer: simpy.Event
    ) -> Generator[simpy.Event, Any, Leg | None]:
        """A trip that is not taken stays the next one, so all policies meet the same trips."""
        shift = self._plan(taxi.leg.destination, taxi.env.now, -inf)
        leg = shift.leg_at(inf)[1] if shift.km else None
        yield answer | taxi.env.timeout(leg.start_min - taxi.env.now) if leg else answer
        if not leg or answer.triggered or not taxi.can_safely_drive(leg.km, leg.destination):
            return None
        self._trips = self._trips[1:]
        return leg

    def _plan(self, place: Place, now: float, spare_km: float) -> Shift:
        """The trips up to the one in which `spare_km` run out, or to the end of the profile."""
        shift, odds, end = Shift(place, self._trips, [], [], [], ends_low=False), 0.0, now
        for pause, km, minutes in chain.from_iterable(self._batches(place)):
            # A pause is in minutes of driving, and passes at the odds of each interval.
            pause *= minutes if minutes > SHORTEST_CYCLE_MIN else SHORTEST_CYCLE_MIN
            while pause >= odds * (end - now):
                if now < end:
                    pause, now = pause - odds * (end - now), end
                if (k := int(now / self._step_min + 1e-9)) >= len(self._odds):
                    shift.destinations = self._trips
                    return shift
                odds, end = self._odds[k], (k + 1) * self._step_min
            idle_min = pause / odds
            now += (
                idle_min
                if idle_min + minutes > SHORTEST_CYCLE_MIN
                else SHORTEST_CYCLE_MIN - minutes
            )
            shift.start_min.append(now)
            shift.km.append(km)
            shift.minutes.append(minutes)
            if spare_km <= km:
                break
            spare_km, now = spare_km - km, now + minutes
        shift.destinations, shift.ends_low = self._trips, True
        return shift

    def _batches(self, place: Place) -> Iterator[Iterable[Sequence[float]]]:
        """Each coming trip's pause, km and minutes. Only the first depends on where the taxi is."""
        if len(self._trips):
            first = self._trips[0].tolist()
            yield [[first[3], *self._city.route(place, tuple(first[:3]))]]
            yield zip(*self._trips[1:, 3:].T.tolist(), strict=True)
        while True:
            batch = np.empty((BATCH + 1, 6))
            batch[0, :3] = self._trips[-1, :3] if len(self._trips) else place
            batch[1:, :3] = self._city.random_places(self._rng.random((BATCH, 2)))
            batch[1:, 3] = self._rng.exponential(size=BATCH)
            batch[1:, 4], batch[1:, 5] = self._city.tour(batch[:, :3])
            self._trips = np.concatenate([self._trips, batch[1:]])
            yield zip(*batch[1:, 3:].T.tolist(), strict=True)
