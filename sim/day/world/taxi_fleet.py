"""The taxis of a day, and where their trips come from."""

from functools import partial
from math import isnan
from typing import cast

import numpy as np

from sim.city.plane import as_places
from sim.day.world.dispatcher import Dispatcher
from sim.day.world.fleet import Fleet, Surroundings
from sim.day.world.random_trips import Demand, RandomTrips
from sim.day.world.taxi import Taxi
from sim.day.world.vehicle import Request
from sim.scenarios.randomness import Stream


class TaxiFleet(Fleet):
    """They drive random trips, or those of a table."""

    def __init__(self, around: Surroundings) -> None:
        env, scenario, draws, batteries, self._operator = around
        settings, city = scenario.settings, scenario.geography.city
        self._keys, evs = settings.fleet, draws.evs(scenario)
        self._requests: list[Request] = []
        self.vehicles = taxis = [
            Taxi(env, scenario, id, place, battery, self._keys.battery_kwh / range_km)
            for id, place, battery, range_km in zip(
                evs.ids,
                as_places(evs.places),
                batteries.owned(evs.soc.tolist()),
                evs.range_km.tolist(),
                strict=True,
            )
        ]
        self._dispatcher: Dispatcher | None = None
        if settings.trips:
            self._dispatcher = Dispatcher(env, city, taxis, settings.trips.max_pickup_min)
        demand = Demand(scenario.profiles.demand[: settings.intervals + 1], settings.interval_min)
        for i, taxi in enumerate(taxis):
            work = self._dispatcher or RandomTrips(city, draws.stream(Stream.TRIPS, i), demand)
            rng = draws.stream(Stream.OBEDIENCE, i) if self._keys.ignore_advice else None
            taxi.process = env.process(taxi.live(work, partial(self._obeys, rng), self._ask))
        if self._dispatcher and scenario.trips:
            env.process(self._dispatcher.replay(scenario.trips, self._not_working))

        swap_kwh = settings.usual_lacking_kwh(self._keys.swap_below_soc)
        use_kw = city.speed_kmh * sum(taxi.kwh_per_km for taxi in taxis)
        hours = settings.interval_min / 60
        self.expected_requests = scenario.profiles.demand * use_kw * hours / swap_kwh
        self.swap_kwh = swap_kwh if taxis else 0.0
        self.follows_a_table = self._dispatcher is not None

    def counts(self) -> dict[str, int]:
        return dict(self._dispatcher.counts) if self._dispatcher else {}

    def _ask(self, request: Request) -> None:
        self._requests.append(request)
        self._operator(request)

    def _obeys(self, rng: np.random.Generator | None) -> bool:
        return rng is None or rng.random() >= self._keys.ignore_advice

    def _not_working(self) -> list[Taxi]:
        """Those that have stopped, or will at the end of this trip."""
        self._requests = [r for r in self._requests if isnan(r.swapped_min)]
        stops = not self._keys.work_while_waiting
        return [
            cast(Taxi, r.ev)
            for r in self._requests
            if stops or r.answer.triggered or not isnan(r.stopped_min)
        ]
