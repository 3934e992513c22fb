"""Refuse a day that is too large, before any of it is simulated. The keys have their own limits."""

import os
import sys
from contextlib import suppress
from math import inf
from pathlib import Path

from feeders.errors import InputError
from feeders.sizes import check_size
from sim.scenarios.scenario import Scenario

BYTES_A_TAXI, BYTES_A_CAR, BYTES_A_BATTERY = 6_000, 2_000, 100  # at least


def check_sizes(scenario: Scenario) -> None:
    """Raises `InputError` beyond the limits of `feeders.sizes`, or beyond this process's memory."""
    settings, name = scenario.settings, scenario.settings.name
    if not settings.day:
        return
    cars = _expected_cars(scenario)
    check_size(f"{name}, requests", "requests of private cars", cars)
    if settings.hindsight:
        place, stations = f"{name}, day.hindsight", len(settings.stations)
        check_size(place, "pairs of a car and a station in the bound", cars * stations)
        curve, interval_h = settings.charging_curve, settings.interval_min / 60
        levels = float(curve.hours_to_fill(curve.battery_kwh)) / interval_h
        steps = settings.intervals * (levels + settings.slots_per_interval)
        check_size(place, "variables of the bound with hindsight", 2 * stations * steps)
    batteries = int(scenario.batteries.sum())
    needed = scenario.evs * BYTES_A_TAXI + cars * BYTES_A_CAR + batteries * BYTES_A_BATTERY
    if needed > (most := _most_bytes()):
        raise InputError(
            f"{name}: a day of {scenario.evs:,} taxis, {cars:,.0f} cars and {batteries:,} "
            f"batteries needs over {needed / 1e9:.1f} GB; this process may use {most / 1e9:.1f} GB"
        )


def _expected_cars(scenario: Scenario) -> float:
    settings, per_hour = scenario.settings, scenario.profiles.per_hour
    scale = settings.requests.scale if settings.requests else 0.0
    if scenario.request_table:
        return scale * float(scenario.request_table.counts.sum())
    by_interval = 0.0 if per_hour is None else per_hour[: settings.intervals].sum()
    return scale * float(by_interval) * settings.interval_min / 60


def _most_bytes() -> float:
    limits = [inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            limits += [soft for soft in resource.getrlimit(kind)[:1] if soft > 0]
        with suppress(OSError, ValueError):  # a container's
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
