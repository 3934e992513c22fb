"""Forecasts for policies that plan. They come from the profiles and the past, never the draws."""

from math import ceil

import numpy as np

from feeders.arrays import Floats, read_only
from policies.interface import Forecast
from sim.day.world.chargers import Chargers
from sim.day.world.station import Station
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
        since_h = np.arange(len(scenario.profiles.load)) * self._hours
        clock = np.floor(settings.first_hour + since_h + 1e-9)
        _, self._hour_begins, self._hour = np.unique(clock, return_index=True, return_inverse=True)
        lead_h = np.arange(ceil(FULL_ERROR_AFTER_H / self._hours) + 1) * self._hours
        self._variance = settings.forecast.error**2 * np.minimum(lead_h / FULL_ERROR_AFTER_H, 1.0)
        news = draws.stream(Stream.FORECAST).normal(size=(len(self._hour_begins), 4, len(lead_h)))
        self._error = np.cumsum(news * np.sqrt(np.diff(self._variance, prepend=0.0)), axis=2)
        self._requests = np.sum([fleet.expected_requests for fleet in world.fleets], axis=0)
        self.usual = settings.charging_curve, _usual_kwh(world)  # a battery that is returned
        bays, swap_min = np.array([(s.bays, s.swap_min) for s in settings.stations]).T
        self._throughput = read_only(bays * settings.interval_min / np.maximum(swap_min, 1e-3))
        speed_kmh = scenario.geography.city.speed_kmh
        self._in_time_km = read_only(speed_kmh * (settings.interval_min - swap_min) / 60)
        self._solar_mw = read_only([station.solar_mw for station in settings.stations])
        self._asked_by: list[int] = []

    def at(self, k: int, out: Out, chargers_then: list[Chargers]) -> Forecast:
        """The outlook once interval k's charging has begun, if what is `out` stays so."""
        world, profiles = self._world, self._world.scenario.profiles
        price = world.scenario.substation_price
        ahead = slice(k + 1, k + 1 + self._horizon)
        hour = self._hour[ahead]
        lead = np.clip(self._hour_begins[hour] - (k + 1), 0, len(self._variance) - 1)
        errors = np.exp(self._error[hour, :, lead].T - self._variance[lead] / 2)
        stock, backlog_mwh = zip(*map(self._of_station, world.stations, chargers_then), strict=True)
        return Forecast(
            load_scale=read_only(profiles.load[ahead] * errors[0]),
            pv=read_only(profiles.pv[ahead] * errors[1]),
            price_per_mwh=None if price is None else read_only(price[ahead] * errors[2]),
            requests=read_only(self._expected_requests(k) * errors[3]),
            base_feeder=world.scenario.feeder_in(None, out),
            stock=read_only(stock, int),
            backlog_mwh=backlog_mwh,
            solar_mw=self._solar_mw,
            swap_mwh=self.usual[1] / 1e3,
            starts_on_return=world.scenario.settings.starts_on_return,
            throughput=self._throughput,
            in_time_km=self._in_time_km,
            charging_curve=self.usual[0],
            wear_per_mwh=world.scenario.settings.costs.wear_per_mwh,
        )

    def _of_station(self, station: Station, chargers_then: Chargers) -> tuple[int, Floats]:
        """At the next instant: its stock, and the MWh that each unfilled battery lacks."""
        stock = station.spare + len(station.chargers) - len(chargers_then)
        lacking_kwh = chargers_then.lacking_kwh() + [self.usual[1]] * len(station.bookings)
        return 0 if station.closed else max(stock, 0), read_only(np.array(lacking_kwh) / 1e3)

    def _expected_requests(self, k: int) -> Floats:
        if not any(fleet.follows_a_table for fleet in self._world.fleets):
            return self._requests[k : k + self._horizon]
        # A table is the future itself, so all that may be used is the recent rate.
        self._asked_by.append(len(self._world.requests))
        recent = self._asked_by[-1 - max(round(RECENT_H / self._hours), 1) :]
        return np.full(self._horizon, (recent[-1] - recent[0]) / max(len(recent) - 1, 1))


def _usual_kwh(world: World) -> float:
    """What a returned battery lacks, as a mean over the requests that the fleets expect."""
    settings, fleets = world.scenario.settings, [f for f in world.fleets if f.swap_kwh]
    weights = np.array([fleet.expected_requests.mean() for fleet in fleets])
    if not weights.any():
        below_soc = settings.fleet.swap_below_soc
        return fleets[0].swap_kwh if fleets else settings.usual_lacking_kwh(below_soc)
    return float(weights / weights.sum() @ [fleet.swap_kwh for fleet in fleets])
