"""What happened to each battery."""

from collections import Counter
from operator import sub

import pandas as pd

from sim.day.world.battery import Battery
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
