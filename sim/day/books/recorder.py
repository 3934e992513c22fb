"""Watches a day and writes its log. sim/measures/table.py says what each measure means."""

from collections import Counter
from math import isnan
from typing import Any

import pandas as pd

from feeders.network.powerflow import PowerFlow
from policies.rules import with_metrics
from sim.day.books.accounts import Accounts, in_and_out_mwh
from sim.day.books.grid_log import grid_tables
from sim.day.books.grid_state import GridState
from sim.day.books.log import DayLog
from sim.day.books.service import request_table, service_figures
from sim.day.books.station_log import station_use, use_in_all
from sim.day.books.tracks import Positions, flow_table
from sim.day.operator.controller import Controller
from sim.day.world.vehicle import Request
from sim.day.world.world import World


class Recorder:
    """With `detail` it also keeps what maps and replays need. The warm-up's intervals have
    negative numbers, and stay out of the log."""

    def __init__(self, world: World, policy: str, detail: bool) -> None:
        self._world, self._policy, self._settings = world, policy, world.scenario.settings
        self._start_min = self._settings.warmup_intervals * self._settings.interval_min
        self._intervals: list[dict[str, Any]] = []
        self._stations: list[dict[str, Any]] = []
        self._flows: list[PowerFlow | None] = []
        self._metrics = Counter[str]()  # how many values each has had
        self._positions = Positions(world, self._start_min) if detail else None
        self._carried = 0  # requests that a policy has seen, and that are still open
        self._unserved: set[Request] = set()  # those that have been counted
        self._trips: dict[str, int] = {}
        self._stored_kwh, self._taken_kwh = world.stored_kwh(), 0.0
        self._accounts = Accounts(world)

    def interval(self, k: int, controller: Controller, grid: GridState) -> dict[str, Any]:
        """Log the kth simulated interval at its end, and return its row."""
        settings, number = self._settings, k - self._settings.warmup_intervals
        start_hour = settings.day.start_hour if settings.day else 0
        when = {"interval": number, "hour": start_hour + number * settings.interval_min / 60}
        use = station_use(self._world, grid, k)
        row = (
            self._service(k, controller) | self._power(k, grid) | use_in_all(self._world, grid, use)
        )
        row |= self._fleet(k, row)
        row = when | self._accounts.costs(k, row) | row
        row |= {
            "status": grid.status,
            "broken_limits": grid.broken_limits,
            "policy_status": controller.status,
            **controller.work,
        }
        row = with_metrics(self._policy, row, {k: sum(v) for k, v in controller.metrics.items()})
        if number >= 0:
            self._intervals.append(row)
            for key, values in controller.metrics.items():
                count = len(values) if settings.decides_on_request else 1
                self._metrics[key] += 0 if isnan(row[key]) else count
            self._stations += [when | station for station in use]
            if self._positions:
                self._flows.append(grid.at_mean.flow)
        return row

    def log(self) -> DayLog:
        """The log so far."""
        world, times = self._world, (self._start_min, self._world.env.now)
        first_min = self._start_min + 1e-9 if self._start_min else -1.0
        swapped = [r for r in world.requests if r.swapped_min > first_min]
        abandoned = [r for r in world.requests if r.abandoned_min > first_min]
        waiting = [r for r in world.open_requests if isnan(r.ended_min)]
        tables = {
            "intervals": pd.DataFrame(self._intervals),
            "stations": pd.DataFrame(self._stations),
            "swaps": request_table(swapped, *times),
            "waiting": request_table(waiting, *times),
            "abandoned": request_table(abandoned, *times),
        }
        if self._positions:
            tables |= grid_tables(
                world.scenario.feeders[self._settings.warmup_intervals :], self._flows
            )
            tables["positions"] = self._positions.table()
            tables["flows"] = flow_table(world.scenario.geography.city, swapped + waiting)
        for table in tables.values():
            table.insert(0, "policy", self._policy)
        interval_h, price = self._settings.interval_min / 60, self._accounts.leftover_price
        return DayLog(tables, interval_h, price, dict(self._metrics))

    def _service(self, k: int, controller: Controller) -> dict[str, Any]:
        step_min, late_min = self._settings.interval_min, self._settings.service.late_after_min
        figures = service_figures(
            self._world.open_requests, k * step_min, (k + 1) * step_min, late_min
        )
        seen = controller.due + controller.asked_since
        if figures["abandoned"]:  # some may have given up before any policy saw them
            gone = (r for r in self._world.open_requests if not isnan(r.abandoned_min))
            seen = list(dict.fromkeys([*seen, *gone]))
        requests, self._carried = len(seen) - self._carried, sum(isnan(r.ended_min) for r in seen)
        unserved = sum(isnan(r.swapped_min) for r in controller.due)
        counted = self._unserved
        self._unserved = {r for r in self._world.open_requests if r.unserved}
        return figures | {
            "requests": requests,
            "unserved": unserved,
            "unserved_requests": len(self._unserved - counted),
        }

    def _power(self, k: int, grid: GridState) -> dict[str, Any]:
        scenario, hours = self._world.scenario, self._settings.interval_min / 60
        figures = grid.at_mean.figures()
        return {
            "vdv_hours": grid.course.vdv_hours,
            "peak_vdv": grid.course.peak_vdv,
            "worst_voltage_pu": grid.worst_voltage_pu,
            **figures,
            "overvoltage_hours": figures["overvoltage"] * hours,
            "relaxation_gap": grid.at_mean.relaxation_gap_per_h * hours,
            "base_load_mw": scenario.feeders[k].load_mw.sum(),
            "generation_cost": grid.at_mean.cost_per_h * hours,
            "base_cost": scenario.base_states[k].cost_per_h * hours,
        }

    def _fleet(self, k: int, row: dict[str, Any]) -> dict[str, float]:
        """The energy in all batteries now, and what the fleet did in the interval."""
        world, driven_kwh = self._world, self._world.meter.kwh(k)
        if world.cars:
            driven_kwh += world.cars.taken_kwh - self._taken_kwh
            self._taken_kwh = world.cars.taken_kwh
        stored_mwh, taken_mwh = in_and_out_mwh(self._settings, row)
        self._stored_kwh += 1e3 * (stored_mwh - taken_mwh) - driven_kwh
        before, self._trips = self._trips, dict(world.dispatcher.counts if world.dispatcher else {})
        trips = {key: total - before.get(key, 0) for key, total in self._trips.items()}
        return {"stored_kwh": self._stored_kwh, "driven_kwh": driven_kwh} | trips
