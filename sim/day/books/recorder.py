"""Watches a day and writes its log. sim/measures/table.py says what each measure means."""

from collections import Counter
from dataclasses import dataclass
from math import isnan, nan
from typing import Any

import numpy as np
import pandas as pd

from feeders.network.feeder import Feeder
from feeders.network.powerflow import PowerFlow
from feeders.opf.dispatch import Dispatch
from policies.rules import with_metrics
from sim.day.books.accounts import Accounts, bill, in_and_out_mwh
from sim.day.books.battery_log import BatteryLog, EnergyMeter
from sim.day.books.grid_log import dispatch_table, grid_tables
from sim.day.books.service import request_table, service_figures
from sim.day.books.settlement import settle
from sim.day.books.station_log import station_use, use_in_all
from sim.day.books.tracks import Positions, flow_table
from sim.day.operator.controller import Controller
from sim.day.world.grid import GridState
from sim.day.world.vehicle import Request
from sim.day.world.world import World
from sim.measures.measure import DayTables
from sim.measures.table import MEASURES


@dataclass(frozen=True, eq=False)
class DayLog(DayTables):
    """A day's tables, and for each of the policy's own metrics how many values its mean is of."""

    values_of: dict[str, int]

    @property
    def metrics(self) -> list[str]:
        """Their names."""
        return list(self.values_of)

    def figures(self) -> dict[str, Any]:
        """The summary. Each of the policy's own metrics has its sum and its mean in it."""
        logged = [*self.intervals]
        logged += [] if self.hindsight_cost is None else ["hindsight_cost", "regret"]
        summary = {
            name: measure.of_day(self)
            for name, measure in MEASURES.items()
            if measure.day and (name in logged or not measure.optional)
        }
        sums = self.intervals[self.metrics].sum(min_count=1)
        for metrics in (sums, (sums / list(self.values_of.values())).add_suffix("_mean")):
            summary = with_metrics(self.intervals["policy"].iloc[0], summary, dict(metrics))
        return summary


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
        self.peak_mw = np.zeros(len(world.stations))  # each station's highest mean draw so far
        self._counts: dict[str, int] = {}
        self._meter, self._batteries = EnergyMeter(world), BatteryLog(world)
        self._stored_kwh = self._meter.stored_kwh()
        self._at_the_end: dict[str, pd.DataFrame] | None = None
        self._accounts = Accounts(world, self._stored_kwh)

    def interval(self, k: int, controller: Controller, grid: GridState) -> dict[str, Any]:
        """Log the kth simulated interval at its end, and return its row."""
        settings, number = self._settings, k - self._settings.warmup_intervals
        start_hour = settings.day.start_hour if settings.day else 0
        when = {"interval": number, "hour": start_hour + number * settings.interval_min / 60}
        use = station_use(self._world, grid, k)
        row = (
            self._service(k, controller)
            | self._power(k, grid)
            | use_in_all(self._world, grid, k, use)
        )
        row |= self._fleet(row)
        energy_debt = self._accounts.energy_debt(k, row)
        open_cost = self._settle(row) if k + 1 == settings.intervals else 0.0
        row = when | bill(row, settings, energy_debt, open_cost) | row
        row |= {
            "status": grid.status,
            "broken_limits": grid.broken_limits,
            "policy_status": controller.status,
            **controller.work,
        }
        row = with_metrics(self._policy, row, {k: sum(v) for k, v in controller.metrics.items()})
        if number == -1:
            self._batteries, self.peak_mw = BatteryLog(self._world), 0 * self.peak_mw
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
        tables = {
            "intervals": pd.DataFrame(self._intervals),
            "stations": pd.DataFrame(self._stations),
        }
        tables |= self._at_the_end or self._world_tables()
        if self._positions:
            feeders = self._world.scenario.feeders[self._settings.warmup_intervals :]
            tables |= grid_tables(feeders, self._flows)
            tables["dispatch"] = dispatch_table(feeders[0], self._flows)
        tables = {name: t.assign(policy=self._policy)[["policy", *t]] for name, t in tables.items()}
        interval_h, price = self._settings.interval_min / 60, self._accounts.leftover_price
        return DayLog(tables, interval_h, price, dict(self._metrics))

    def _world_tables(self) -> dict[str, pd.DataFrame]:
        """The requests, the batteries and the vehicles' ways, up to now."""
        world, times = self._world, (self._start_min, self._world.env.now)
        first_min = self._start_min + 1e-9 if self._start_min else -1.0
        swapped = [r for r in world.requests if r.swapped_min > first_min]
        abandoned = [r for r in world.requests if r.abandoned_min > first_min]
        waiting = [r for r in world.open_requests if isnan(r.ended_min)]
        tables = {
            "swaps": request_table(swapped, *times),
            "waiting": request_table(waiting, *times),
            "abandoned": request_table(abandoned, *times),
            "batteries": self._batteries.table(swapped),
        }
        if self._positions:
            tables["positions"] = self._positions.table()
            tables["flows"] = flow_table(world.scenario.geography.city, swapped + waiting)
        return tables

    def _settle(self, last_row: dict[str, Any]) -> float:
        """The last interval bears the open requests. Returns their cost, and adds those that go
        unserved to its row."""
        self._at_the_end, waiting = self._world_tables(), self._world.close_finished()
        open_cost = settle(self._world, self._accounts.leftover_price)
        last_row["unserved_requests"] += len({r for r in waiting if r.unserved} - self._unserved)
        self._at_the_end["waiting"]["unserved"] = np.array([r.unserved for r in waiting], bool)
        return open_cost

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
        figures, per_tonne = grid.at_mean.figures(), self._settings.costs.per_tonne_co2
        generation_cost, co2_t = self._generation(grid.feeder, grid.at_mean)
        base_generation_cost, base_co2_t = self._generation(grid.feeder, scenario.base_states[k])
        before_mw, self.peak_mw = self.peak_mw, np.maximum(self.peak_mw, grid.curve.mean_mw)
        return {
            "vdv_hours": grid.course.vdv_hours,
            "peak_vdv": grid.course.peak_vdv,
            "worst_voltage_pu": grid.worst_voltage_pu,
            **figures,
            "overvoltage_hours": figures["overvoltage"] * hours,
            "relaxation_gap": grid.at_mean.relaxation_gap_per_h * hours,
            "base_load_mw": scenario.feeders[k].load_mw.sum(),
            "generation_cost": generation_cost,
            "base_cost": base_generation_cost + per_tonne * base_co2_t,
            "co2_t": co2_t,
            "bought_co2_t_per_mwh": next(
                g.co2_t_per_mwh for g in grid.feeder.generators if g.substation
            ),
            "base_co2_t": base_co2_t,
            "base_co2_cost": per_tonne and per_tonne * base_co2_t,
            "summed_peaks_kw": 1e3 * float((self.peak_mw - before_mw).sum()),
        }

    def _generation(self, feeder: Feeder, state: Dispatch) -> tuple[float, float]:
        """An interval's $ and tonnes of CO2. The feeder's costs include the price of carbon, which
        the bill has as a term of its own."""
        if state.flow is None:
            return nan, nan
        hours, p_mw = self._settings.interval_min / 60, state.flow.p_gen_mw
        t_per_mwh = np.array([generator.co2_t_per_mwh for generator in feeder.generators])
        carbon_per_h = self._settings.costs.per_tonne_co2 * float(t_per_mwh @ p_mw)
        return (state.cost_per_h - carbon_per_h) * hours, float(t_per_mwh @ p_mw.clip(0)) * hours

    def _fleet(self, row: dict[str, Any]) -> dict[str, float]:
        """The energy in all batteries now, and what the fleets did in the interval. What the
        batteries lack of what the chargers put in was driven, or carried off."""
        before_kwh, self._stored_kwh = self._stored_kwh, self._meter.stored_kwh()
        stored_mwh, taken_mwh = in_and_out_mwh(self._settings, row)
        driven_kwh = round(before_kwh + 1e3 * (stored_mwh - taken_mwh) - self._stored_kwh, 7) + 0.0
        before = self._counts
        self._counts = {k: n for fleet in self._world.fleets for k, n in fleet.counts().items()}
        counts = {key: total - before.get(key, 0) for key, total in self._counts.items()}
        return {"stored_kwh": self._stored_kwh, "driven_kwh": driven_kwh} | counts
