"""Forecasts for policies that plan. They come from the profiles and the past, never the draws."""

from math import ceil

import numpy as np

from feeders.arrays import Floats, read_only
from policies.interface import Forecast
from sim.day.world.private_cars import soc_range
from sim.day.world.world import World
from sim.scenarios.inputs.outages import Out
from sim.scenarios.randomness import Draws, Stream

FULL_ERROR_AFTER_H = 4.0
RECENT_H = 1.0


class Forecaster:
    """`forecast.error` is the relative standard deviation of load, sun, price and requests
    four hours ahead and beyond.

    Each clock hour has one error, a Brownian path in the time left until that hour begins. So
    each forecast revises the last by news of its own, and older ones add nothing to the latest.
    """

    def __init__(self, world: World, draws: Draws) -> None:
        scenario = world.scenario
        settings, self._world = scenario.settings, world
        self._hours = settings.interval_min / 60
        self._horizon = max(round(settings.forecast.hours / self._hours), 1)
        first_hour = settings.day.first_hour if settings.day else 0.0
        clock = np.floor(first_hour + np.arange(len(scenario.profiles.load)) * self._hours + 1e-9)
        _, self._hour_begins, self._hour = np.unique(clock, return_index=True, return_inverse=True)
        lead_h = np.arange(ceil(FULL_ERROR_AFTER_H / self._hours) + 1) * self._hours
        self._variance = settings.forecast.error**2 * np.minimum(lead_h / FULL_ERROR_AFTER_H, 1.0)
        news = draws.stream(Stream.FORECAST).normal(size=(len(self._hour_begins), 4, len(lead_h)))
        self._error = np.cumsum(news * np.sqrt(np.diff(self._variance, prepend=0.0)), axis=2)
        use_kw = scenario.geography.city.speed_kmh * sum(taxi.kwh_per_km for taxi in world.taxis)
        taxi_kwh = settings.fleet.battery_kwh * (1 - settings.fleet.swap_below_soc)
        self._requests = scenario.profiles.demand * use_kw * self._hours / taxi_kwh
        self._swap_kwh = taxi_kwh
        if settings.requests:
            per_hour = scenario.profiles.per_hour
            cars = settings.requests.scale * self._hours * (0.0 if per_hour is None else per_hour)
            share = np.mean(cars) / (np.mean(cars + self._requests) or 1.0) if use_kw else 1.0
            car_kwh = settings.fleet.battery_kwh * (1 - np.mean(soc_range(settings)))
            self._requests, self._swap_kwh = (
                self._requests + cars,
                float(taxi_kwh + share * (car_kwh - taxi_kwh)),
            )
        bays, swap_min = np.array([(s.bays, s.swap_min) for s in settings.stations]).T
        self._throughput = read_only(bays * settings.interval_min / np.maximum(swap_min, 1e-3))
        speed_kmh = scenario.geography.city.speed_kmh
        self._in_time_km = read_only(speed_kmh * (settings.interval_min - swap_min) / 60)
        self._curve = settings.charging_curve
        self._asked_by: list[int] = []

    def at(self, k: int, out: Out) -> Forecast:
        """The outlook once interval k's charging has begun, if what is `out` stays so."""
        world, profiles = self._world, self._world.scenario.profiles
        ahead = slice(k + 1, k + 1 + self._horizon)
        hour = self._hour[ahead]
        lead = np.clip(self._hour_begins[hour] - (k + 1), 0, len(self._variance) - 1)
        errors = np.exp(self._error[hour, :, lead].T - self._variance[lead] / 2)
        expected = [[self._swap_kwh] * len(station.bookings) for station in world.stations]
        lacking = [[battery.lacking_kwh for battery in s.unfilled] for s in world.stations]
        return Forecast(
            load_scale=read_only(profiles.load[ahead] * errors[0]),
            pv=read_only(profiles.pv[ahead] * errors[1]),
            price_per_mwh=None
            if profiles.price is None
            else read_only(profiles.price[ahead] * errors[2]),
            requests=read_only(self._expected_requests(k) * errors[3]),
            base_feeder=world.scenario.feeder_in(None, out),
            stock=read_only([station.stock_at_next_instant for station in world.stations], int),
            backlog_mwh=tuple(
                read_only(np.array(a + b) / 1e3) for a, b in zip(lacking, expected, strict=True)
            ),
            swap_mwh=self._swap_kwh / 1e3,
            throughput=self._throughput,
            in_time_km=self._in_time_km,
            charging_curve=self._curve,
            wear_per_mwh=world.scenario.settings.costs.wear_per_mwh,
        )

    def _expected_requests(self, k: int) -> Floats:
        if self._world.dispatcher is None and self._world.scenario.request_table is None:
            return self._requests[k : k + self._horizon]
        # A table is the future itself, so all that may be used is the recent rate.
        self._asked_by.append(len(self._world.requests))
        recent = self._asked_by[-1 - max(round(RECENT_H / self._hours), 1) :]
        return np.full(self._horizon, (recent[-1] - recent[0]) / max(len(recent) - 1, 1))
