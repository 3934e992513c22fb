"""The charging that a policy has put off."""

from itertools import count
from math import isnan

from sim.day.world.battery import Battery
from sim.day.world.world import World, limits_of


class DeferredCharging:
    """Beside each station, a copy of its chargers gets the same batteries, and puts off nothing."""

    def __init__(self, world: World) -> None:
        self._world, self._ids = world, count(-(10**9), -1)
        self._prompt = [station.chargers.copy() for station in world.stations]

    def end_interval(self, k: int) -> float:
        """Follow the interval that ends now. Returns the kWh that the stations' batteries lack
        beyond what they would."""
        world, equipment = self._world, self._world.scenario.equipment_in(k)
        for j, chargers in enumerate(self._prompt):
            chargers.begin_interval(world.env.now, limits_of(equipment, j))
        swaps = [r for r in world.open_requests if not isnan(r.swapped_min)]
        for request in sorted(swaps, key=lambda request: request.swapped_min):
            assert request.goal and request.battery_in
            chargers, curve = self._prompt[request.goal.index], request.battery_in.curve
            twin = Battery(next(self._ids), curve, request.returned_soc * curve.battery_kwh)
            chargers.advance_to(request.swapped_min)
            chargers.receive(twin, twin.kwh)
        for chargers in self._prompt:
            chargers.advance_to(world.env.now)
        lacking_kwh = sum(sum(station.chargers.lacking_kwh()) for station in world.stations)
        return max(lacking_kwh - sum(sum(c.lacking_kwh()) for c in self._prompt), 0.0)
