"""The charging that a policy has put off."""

from math import isnan
from operator import attrgetter

from sim.day.world.chargers import FULL_WITHIN_KWH, Battery
from sim.day.world.world import World


class PutOff:
    """Keeps a twin of each battery that the stations get back, and charges the twins at once."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._twins = [
            [self._twin(battery.kwh) for battery in station.unfilled] for station in world.stations
        ]

    def end_interval(self) -> float:
        """Follow the interval that ends now. Returns the kWh that the stations' batteries lack
        beyond what their twins lack."""
        settings, stations = self._world.scenario.settings, self._world.stations
        for station, twins in zip(stations, self._twins, strict=True):
            twins.sort(key=attrgetter("kwh"), reverse=True)
            station.chargers.charge(twins, settings.interval_min)
            twins[:] = [twin for twin in twins if twin.lacking_kwh > FULL_WITHIN_KWH]
        for request in self._world.open_requests:
            if request.goal and not isnan(request.swapped_min):
                returned = self._twin(request.returned_soc * settings.fleet.battery_kwh)
                self._twins[request.goal.index].append(returned)
        lacking_kwh = sum(b.lacking_kwh for station in stations for b in station.unfilled)
        return max(lacking_kwh - sum(b.lacking_kwh for twins in self._twins for b in twins), 0.0)

    def _twin(self, kwh: float) -> Battery:
        return Battery(0, self._world.scenario.settings.fleet.battery_kwh, kwh)
