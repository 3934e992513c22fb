"""Watches a day and writes its log. docs/outputs.md explains every column."""

from collections import Counter
from itertools import pairwise
from math import isnan, nan
from typing import Any

import numpy as np
import pandas as pd
from simpy.events import ProcessGenerator

from feeders.arrays import Floats
from feeders.opf.dispatch import Dispatch
from policies.rules import Answer
from sim.day.log import DayLog
from sim.day.taxi import Request
from sim.day.world import World

TRACKED_TAXIS = 150  # of those at work, and of those out for a swap
FRAMES_AN_INTERVAL = 3
SEGMENT = ["x1_km", "y1_km", "x2_km", "y2_km"]
_REQUEST = [
    *(
        "ev",
        "station",
        "advised_station",
        "asked_min",
        "assigned_min",
        "arrived_min",
        "started_min",
    ),
    *("swapped_min", "wait_min", "queue_min", "travel_km", "asked_soc", "returned_soc", "stranded"),
]


class Recorder:
    """With `detail` it also keeps what maps and replays need."""

    def __init__(self, world: World, policy: str, detail: bool) -> None:
        self._world, self._policy, self._detail = world, policy, detail
        self._intervals: list[dict[str, Any]] = []
        self._stations: list[dict[str, Any]] = []
        self._voltages: list[Floats] = []
        self._positions: list[tuple[float, str, float, float, bool]] = []
        self._carried = 0  # requests still open from earlier intervals
        self._totals: dict[str, float] = {}
        self._start_kwh = world.stored_kwh()
        if detail:
            world.env.process(self._track())

    def interval(
        self,
        k: int,
        due: list[Request],
        answer: Answer,
        charging: Floats,
        load_mw: Floats,
        grid: Dispatch,
    ) -> None:
        """Log interval k at its end. `due` holds the requests that were open at its start."""
        world, scenario = self._world, self._world.scenario
        settings, hours = scenario.settings, scenario.settings.interval_min / 60
        done = [r for r in due if not isnan(r.swapped_min)]
        travel_km = sum(r.travel_km for r in done)
        when = {"interval": k, "hour": (settings.day.start_hour if settings.day else 0) + k * hours}
        start_min = k * settings.interval_min if k else -1.0
        self._intervals.append(
            when
            | {
                "requests": len(due) - self._carried,
                "swaps": len(done),
                "unserved": len(due) - len(done),
                "stranded": sum(r.stranded_min > start_min + 1e-9 for r in world.open_requests),
                "mean_wait_min": np.mean([self._wait_min(r) for r in done]) if done else nan,
                "travel_km": float(travel_km),
                "charging_mw": load_mw.sum(),
                "base_load_mw": scenario.feeders[k].load_mw.sum(),
                "generation_cost": grid.cost_per_h * hours,
                "base_cost": scenario.base_states[k].cost_per_h * hours,
                "objective": grid.cost_per_h * hours + settings.alpha * travel_km,
                **grid.figures(),
                **self._running_totals(),
                "status": grid.status,
                "policy_status": answer.decision.status,
                "rounds": len(answer.decision.trace),
                "messages": answer.decision.messages,
                "seconds": answer.seconds,
            }
        )
        self._carried = len(due) - len(done)
        swaps = Counter(r.booking.station.index for r in done if r.booking)
        for j, station in enumerate(world.stations):
            self._stations.append(
                when
                | {
                    "station": j,
                    "bus": scenario.station_buses[j],
                    "charging": int(charging[j]),
                    "charging_mw": load_mw[j],
                    "swaps": swaps[j],
                    "stock": len(station.shelf.items),
                    "promised": len(station.set_aside),
                    "unfilled": len(station.unfilled),
                    "queue": station.queue,
                }
            )
        if self._detail:
            self._voltages.append(grid.flow.v_pu if grid.flow else scenario.feeder.load_mw * nan)

    def finish(self) -> DayLog:
        """The log, once the day is over."""
        scenario, requests = self._world.scenario, self._world.requests
        tables = {
            "intervals": pd.DataFrame(self._intervals),
            "stations": pd.DataFrame(self._stations),
            "swaps": self._table([r for r in requests if not isnan(r.swapped_min)]),
            "waiting": self._table([r for r in requests if isnan(r.swapped_min)]),
        }
        if self._detail:
            buses = list(map(str, scenario.feeder.network.bus_ids))
            tables["voltages"] = pd.DataFrame(
                self._voltages, columns=[f"bus_{bus}" for bus in buses]
            )
            tables["voltages"].insert(0, "interval", range(len(self._voltages)))
            columns = ["minute", "ev", "x_km", "y_km", "needs_swap"]
            tables["positions"] = pd.DataFrame(self._positions, columns=columns).round(3)
            tables["flows"] = self._flows()
        for table in tables.values():
            table.insert(0, "policy", self._policy)
        prices = [state.dearest_per_mwh for state in scenario.base_states]
        prices += [
            g.cost_per_mwh for f in scenario.feeders[:-1] for g in f.generators if g.substation
        ]
        lacking_mwh = (self._start_kwh - self._intervals[-1]["stored_kwh"]) / 1e3
        return DayLog(tables, energy_debt=lacking_mwh * max(prices))

    def _running_totals(self) -> dict[str, float]:
        """The energy in all batteries now, and what the fleet did since the last call."""
        world = self._world
        totals: dict[str, float] = {
            "driven_kwh": sum(t.odometer_km * t.kwh_per_km for t in world.taxis)
        }
        totals |= world.dispatcher.counts if world.dispatcher else {}
        before, self._totals = self._totals, totals
        return {"stored_kwh": world.stored_kwh()} | {
            k: v - before.get(k, 0) for k, v in totals.items()
        }

    def _wait_min(self, request: Request) -> float:
        started = request.booking.started_min if request.booking else None
        return (self._world.env.now if started is None else started) - request.asked_min

    def _table(self, requests: list[Request]) -> pd.DataFrame:
        def row(r: Request) -> tuple:
            arrived, started = (
                (r.booking.arrived_min, r.booking.started_min) if r.booking else (None, None)
            )
            waited = self._wait_min(r)
            return (
                r.taxi.id,
                r.goal.index if r.goal else None,
                r.advised.station.index if r.advised else None,
                *(r.asked_min, r.assigned_min, arrived, started, r.swapped_min, waited),
                0.0 if arrived is None else r.asked_min + waited - arrived,
                *(r.travel_km, r.soc, r.returned_soc, not isnan(r.stranded_min)),
            )

        kinds = dict.fromkeys(_REQUEST, "float64")
        kinds |= {
            "ev": "object",
            "station": "Int64",
            "advised_station": "Int64",
            "stranded": "bool",
        }
        return pd.DataFrame(map(row, requests), columns=_REQUEST).astype(kinds)

    def _flows(self) -> pd.DataFrame:
        """How many EVs drove each street, or each straight line, to each station."""
        city, used = self._world.scenario.geography.city, Counter[tuple[float, ...]]()
        for r in self._world.requests:
            if r.booking and r.origin:
                station = r.booking.station
                used.update(
                    (station.index, *a, *b) for a, b in pairwise(city.path(r.origin, station.place))
                )
        rows = [(*key, evs) for key, evs in used.items()]
        return pd.DataFrame(rows, columns=["station", *SEGMENT, "evs"]).round(4)

    def _track(self) -> ProcessGenerator:
        env = self._world.env
        while True:
            shown = self._world.taxis[:TRACKED_TAXIS] + self._world.out_of_service()[:TRACKED_TAXIS]
            for taxi in dict.fromkeys(shown):
                self._positions.append(
                    (env.now, taxi.id, *taxi.position(), taxi.request is not None)
                )
            yield env.timeout(self._world.scenario.settings.interval_min / FRAMES_AN_INTERVAL)
