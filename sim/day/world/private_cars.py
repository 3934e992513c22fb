"""Private cars: each turns up once with a low battery, and swaps or gives up."""

from math import inf
from typing import NamedTuple

import numpy as np
from simpy.events import ProcessGenerator

from feeders.arrays import Floats
from sim.city.plane import Place, as_places
from sim.day.world.fleet import Fleet, Surroundings
from sim.day.world.vehicle import Vehicle
from sim.scenarios.randomness import Draws, Stream
from sim.scenarios.scenario import Scenario
from sim.scenarios.settings import Settings

JUST_IN_TIME_MIN = 1e-6  # what comes at the very end of a driver's patience still counts


def soc_range(settings: Settings) -> tuple[float, float]:
    """The least and the greatest charge with which a car asks."""
    soc = settings.requests.soc if settings.requests else None
    soc = settings.fleet.swap_below_soc if soc is None else soc
    return soc if isinstance(soc, tuple) else (soc, soc)


def patience_min(settings: Settings) -> float:
    """How long a car's driver waits for advice, and again at the station."""
    minutes = settings.requests.patience_min if settings.requests else None
    return inf if minutes is None else minutes + JUST_IN_TIME_MIN


class Car(NamedTuple):
    """When, where and with what charge a car turns up, and whether its driver takes advice."""

    minute: float
    place: Place
    soc: float
    obeys: bool


def cars_of(scenario: Scenario, draws: Draws) -> list[Car]:
    """All are drawn before the day begins, so every policy meets the same."""
    requests = scenario.settings.requests
    assert requests
    minutes, places, soc = _requests(scenario, requests.scale, draws.stream(Stream.REQUESTS))
    uniform = draws.stream(Stream.REQUESTS, 1).random((len(minutes), 4))
    anywhere = scenario.geography.city.random_places(uniform[:, :2])
    low, high = soc_range(scenario.settings)
    cars = map(
        Car,
        minutes.tolist(),
        as_places(np.where(np.isnan(places), anywhere, places)),
        np.where(np.isnan(soc), low + (high - low) * uniform[:, 2], soc).tolist(),
        (uniform[:, 3] >= scenario.settings.fleet.ignore_advice).tolist(),
    )
    return sorted(car for car in cars if car.minute >= 0)


class PrivateCars(Fleet):
    """Brings each car into the day at its minute."""

    def __init__(self, around: Surroundings) -> None:
        super().__init__(around)
        self._around, scenario, settings = around, around.scenario, around.scenario.settings
        if not (keys := settings.requests):
            return
        around.env.process(self._turn_up(cars_of(scenario, around.draws)))
        if (per_hour := scenario.profiles.per_hour) is not None:
            self.expected_requests = keys.scale * (settings.interval_min / 60) * per_hour
        self.swap_kwh = settings.usual_lacking_kwh(float(np.mean(soc_range(settings))))
        self.patience_min = inf if keys.patience_min is None else keys.patience_min
        self.follows_a_table = scenario.request_table is not None

    def _turn_up(self, cars: list[Car]) -> ProcessGenerator:
        env, scenario, draws, batteries, _ = self._around
        kinds = draws.stream(Stream.REQUESTS, 2).random(len(cars)).tolist()
        for number, (minute, place, soc, obeys) in enumerate(cars):
            yield env.timeout(max(minute - env.now, 0.0))
            name, battery = f"car{number + 1:03}", batteries.brought(soc, kinds[number])
            car = Vehicle(env, scenario, name, place, battery, scenario.settings.fleet.kwh_per_km)
            car.process = env.process(self._visit(car, obeys))

    def _visit(self, car: Vehicle, obeys: bool) -> ProcessGenerator:
        request = car.ask(self._around.operator, obeys)
        yield from car.get_swapped(request, patience_min(self._around.scenario.settings))


def _requests(
    scenario: Scenario, scale: float, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Each request's minute, and its place and charge or NaN."""
    settings = scenario.settings
    if table := scenario.request_table:
        counts = np.floor(scale * table.counts + rng.random(len(table.counts))).astype(int)
        rows = np.arange(len(counts)).repeat(counts)
        minutes = table.minutes[rows] + table.lasts_min * rng.random(len(rows))
        return minutes, table.places[rows], table.soc[rows]
    # A Poisson process of rate 1, on a clock that runs at the rate of requests.
    assert scenario.profiles.per_hour is not None
    edges_min = settings.interval_min * np.arange(settings.intervals + 1)
    each = scale * scenario.profiles.per_hour[: settings.intervals] * settings.interval_min / 60
    expected = np.append(0.0, each.cumsum())
    due = rng.exponential(size=int(expected[-1] + 10 * expected[-1] ** 0.5 + 50)).cumsum()
    minutes = np.interp(due[due < expected[-1]], expected, edges_min)
    return minutes, np.full((len(minutes), 3), np.nan), minutes * np.nan
