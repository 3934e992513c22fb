"""What happened to each battery, and the energy in all of them."""

from collections import Counter
from operator import sub

import numpy as np
import pandas as pd

from sim.day.world.battery import Battery
from sim.day.world.itinerary import ARRIVED_WITHIN_MIN, Itinerary
from sim.day.world.vehicle import Request
from sim.day.world.world import World

_TOTALS = ["charged_kwh", "fed_kwh", "full_hours"]


class BatteryLog:
    """It counts from the moment at which it is made."""

    def __init__(self, world: World) -> None:
        self._world = world
        owned = [battery for station in world.stations for battery in station.batteries]
        self._at_start = self._totals(owned + [vehicle.battery for vehicle in world.vehicles])

    def table(self, swaps: list[Request]) -> pd.DataFrame:
        """A row for each battery that was there at the start, or was returned in these swaps."""
        returned = [request.battery_in for request in swaps if request.battery_in]
        now = self._totals([*self._at_start, *returned])
        handed_out = Counter(request.battery_out for request in swaps)
        rows = [
            (
                *(battery.id, battery.kind, battery.capacity_kwh, handed_out[battery]),
                *map(sub, totals, self._at_start.get(battery, (0.0, 0.0, 0.0))),
            )
            for battery, totals in now.items()
        ]
        return pd.DataFrame(rows, columns=["battery", "kind", "capacity_kwh", "swaps", *_TOTALS])

    def _totals(self, batteries: list[Battery]) -> dict[Battery, tuple[float, float, float]]:
        now = self._world.env.now
        since = {b: minute for s in self._world.stations for b, minute in s.full_since.items()}
        return {
            b: (b.charged_kwh, b.fed_kwh, (b.full_min + (now - since.get(b, now))) / 60)
            for b in batteries
        }


class EnergyMeter:
    """It gives the sum of `Vehicle.kwh_at`, for all vehicles at once. To that end it keeps their
    itineraries as tables, with a row for each vehicle and a column for each trip."""

    def __init__(self, world: World) -> None:
        self._world, vehicles = world, world.vehicles
        self._itineraries: list[Itinerary | None] = [None] * len(vehicles)
        self._kwh_per_km = np.array([vehicle.kwh_per_km for vehicle in vehicles])
        self._start_min, self._minutes, self._km = np.full((3, len(vehicles), 2), np.inf)

    def stored_kwh(self) -> float:
        """Now, at a control instant."""
        world = self._world
        for i, vehicle in enumerate(world.vehicles):
            if vehicle.itinerary is not self._itineraries[i]:
                self._enter(i, vehicle.itinerary)
        now, rows = world.env.now, np.arange(len(world.vehicles))
        trip = ((self._start_min <= now).sum(axis=1) - 1).clip(0)  # the last that has begun
        minutes = np.maximum(self._minutes[rows, trip], ARRIVED_WITHIN_MIN)
        share = ((now - self._start_min[rows, trip]) / minutes).clip(0, 1)
        driven_km = (1 - share) * self._km[rows, trip] + share * self._km[rows, trip + 1]
        kwh = [vehicle.battery.kwh for vehicle in world.vehicles] - driven_km * self._kwh_per_km
        in_stations = sum([battery.kwh for s in world.stations for battery in s.batteries])
        return in_stations + float(kwh.clip(0).sum())

    def _enter(self, i: int, itinerary: Itinerary) -> None:
        self._itineraries[i], n = itinerary, itinerary.trips
        if (more := n + 1 - self._km.shape[1]) > 0:
            tables, columns = (
                [self._start_min, self._minutes, self._km],
                [(0, 0), (0, 0), (0, more)],
            )
            self._start_min, self._minutes, self._km = np.pad(
                tables, columns, constant_values=np.inf
            )
        self._start_min[i, :n], self._start_min[i, n:] = itinerary.start_min, np.inf
        self._minutes[i, :n], self._km[i, : n + 1] = itinerary.minutes, itinerary.km
