"""The visits to a station that a day's cars could make."""

from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats, Ints
from sim.day.world.private_cars import Car
from sim.day.world.vehicle import REACH_WITHIN_KM
from sim.scenarios.scenario import Scenario


class Visits(NamedTuple):
    """For each car that can come to one station, how it would arrive if it set out at once."""

    car: Ints
    drive_min: Floats
    arrival_min: Floats
    km: Floats
    lacking_kwh: Floats


def visits_to(j: int, cars: list[Car], scenario: Scenario) -> Visits:
    """A car that can reach no station is stranded on its way to the nearest, and recovered."""
    fleet, city = scenario.settings.fleet, scenario.geography.city
    rows = []
    for i, car in enumerate(cars):
        km, minutes = city.route(car.place, scenario.geography.stations[j])
        reach_km = car.soc * fleet.battery_kwh / fleet.kwh_per_km
        if km > reach_km + REACH_WITHIN_KM:
            if any(city.route(car.place, other)[0] < km for other in scenario.geography.stations):
                continue
            km, minutes = reach_km, minutes * reach_km / km + fleet.recovery_min
        lacking_kwh = (1 - car.soc) * fleet.battery_kwh + km * fleet.kwh_per_km
        rows.append((i, minutes, car.minute + minutes, km, lacking_kwh))
    number, *others = np.reshape(rows, (-1, len(Visits._fields))).T
    return Visits(number.astype(int), *others)
