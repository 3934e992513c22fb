"""The operator: shows the policy what is known, and tells the drivers what it decides."""

from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from feeders.arrays import Floats, read_only
from policies.interface import UNSETTLED, Policy, Snapshot
from policies.rules import Answer, PolicyError, ask
from sim.day.operator.forecaster import Forecaster
from sim.day.operator.look_ahead import Assumptions, StationQueue
from sim.day.world.grid import GridMonitor
from sim.day.world.station import Station
from sim.day.world.vehicle import Report, Request
from sim.day.world.world import World, limits_of
from sim.measures.terms import prices_of

# No decision may depend on the machine, or on the price of leftover energy, which shows later ones.
_HIDDEN = ("seconds", "energy_debt", "total_cost")


class Controller:
    """One interval's dealings with the policy, from its control instant to the next."""

    def __init__(
        self,
        world: World,
        forecaster: Forecaster,
        grid: GridMonitor,
        name: str,
        k: int,
        last: dict[str, Any] | None,
        peak_mw: Floats,
    ) -> None:
        """`last` is the log's latest row. The interval's charging has begun."""
        self._world, self._name, self._k = world, name, k
        scenario, settings, out = world.scenario, world.scenario.settings, world.scenario.out(k)
        known = out.still(scenario.out(k + 1))
        equipment, minutes = scenario.equipment_in(k + 1, known), settings.interval_min
        self._assumed = [
            Assumptions((k + 1) * minutes, minutes, limits_of(equipment, j), *forecaster.usual)
            for j in range(len(world.stations))
        ]
        # The chargers as they will be at the next instant, if no more batteries are returned
        self._chargers_then = [station.chargers.copy() for station in world.stations]
        self._filled_then = [
            station.filled + len(chargers.advance_to((k + 1) * minutes))
            for station, chargers in zip(world.stations, self._chargers_then, strict=True)
        ]
        # New load is drawn from the next instant on or, if batteries start on return, from now on.
        if settings.starts_on_return:
            feeder = scenario.feeder_in(k + 1, out, span=2)
        else:
            feeder = scenario.feeder_in(k + 1, known)
        self._closed = sorted(out.stations)
        self._first_hour = settings.first_hour
        self._all_interval: dict[str, Any] = equipment.for_snapshot() | {
            "feeder": feeder.after(grid.flow_ahead(k, self._mean_mw_ahead)),
            "forecast": forecaster.at(k, known, self._chargers_then),
            "last_interval": last and {key: v for key, v in last.items() if key not in _HIDDEN},
            "closed": read_only([s.closed for s in world.stations], bool) if out.stations else None,
            "alpha": settings.alpha,
            "charge_rate_mw": settings.charge_rate_mw,
            "interval_h": settings.interval_min / 60,
            "options": settings.options,
            "prices": prices_of(settings),
            "peak_mw": read_only(peak_mw),
            "idle_per_h": settings.costs.idle_per_h,
            "abandoned_cost": settings.costs.abandoned,
            "patience_min": min(fleet.patience_min for fleet in world.fleets),
            "station_buses": scenario.station_buses,
            "station_position_km": scenario.station_position_km,
            "batteries": scenario.batteries,
            "bays": read_only([station.bays for station in settings.stations], int),
            "swap_min": read_only([station.swap_min for station in settings.stations]),
        }
        self._standing_rule: Policy | None = None
        self.due = world.close_finished()  # the requests that are open at the instant
        self._waiting = [request for request in self.due if not request.answer.triggered]
        self.asked_since: list[Request] = []  # those put to the standing rule
        self.charging: Answer | None = None  # the answer that says how to charge next
        self.status = ""  # the policy's at the instant, or that of a later answer that is unsettled
        self.work = {"rounds": 0, "messages": 0, "seconds": 0.0}  # of all answers
        self.metrics: dict[str, list[float]] = {}  # the values of all answers

    @cached_property
    def snapshot(self) -> Snapshot:
        """What the policy sees at the instant."""
        return self._snapshot(self._waiting, self._reports)

    @cached_property
    def _reports(self) -> list[Report]:
        return list(map(self._report, self._waiting))

    def decide(self, policy: Policy, default_rule: Policy | None) -> None:
        """Ask the policy, and act on its decision."""
        answer = self.charging = self._consult(policy, self.snapshot, self._name)
        self._advise(self._waiting, self._reports, answer)
        self.status, rule = answer.decision.status, answer.decision.standing_rule or default_rule
        self._standing_rule = rule() if isinstance(rule, type) else rule

    def hear(self, request: Request) -> None:
        """An EV asks between two instants."""
        if not self._standing_rule:
            return
        self.asked_since.append(request)
        name = f"{self._name} (its standing rule)"
        reports = [self._report(request)]
        answer = self._consult(self._standing_rule, self._snapshot([request], reports), name)
        self._advise([request], reports, answer)
        if answer.decision.status in UNSETTLED:
            self.status = answer.decision.status
        if answer.gives_orders and self._world.scenario.settings.decides_on_request:
            self.charging = answer

    def _consult(self, policy: Policy, snapshot: Snapshot, name: str) -> Answer:
        try:
            answer = ask(name, policy, snapshot)
        except PolicyError as error:
            interval = self._k - self._world.scenario.settings.warmup_intervals
            raise PolicyError(f"{error} (in interval {interval})") from error
        self.work["rounds"] += len(answer.decision.trace)
        self.work["messages"] += answer.decision.messages
        self.work["seconds"] += answer.seconds
        for key, value in answer.decision.metrics.items():
            self.metrics.setdefault(key, []).append(float(value))
        return answer

    def _advise(self, requests: list[Request], reports: list[Report], answer: Answer) -> None:
        for request, report, sent in zip(
            requests, reports, answer.assignment.tolist(), strict=True
        ):
            self._world.advise(request, report, sent, answer.decision.promised)

    def _report(self, request: Request) -> Report:
        """A closed station is infinitely far away."""
        report = request.ev.report()
        for j in self._closed:
            report.distance_km[j] = report.drive_min[j] = inf
        return report

    def _mean_mw_ahead(self) -> Floats:
        """Each station's mean load in this interval, as far as it can be foreseen."""
        mean_kw = []
        for station, chargers in zip(self._world.stations, self._chargers_then, strict=True):
            begun, ahead = station.chargers.interval, chargers.interval
            drawn_kw, _ = begun.mean(begun.drawing + ahead.drawing)
            mean_kw.append(drawn_kw - begun.mean(begun.feeding)[0])
        return np.array(mean_kw) / 1e3

    def _counts(self, station: Station) -> tuple[int, int, int, int]:
        """Its stock, the batteries that want power, and its EVs that are here and on their way."""
        unfilled = len(station.chargers)
        if not station.chargers.starts_on_return:  # those that fill before the instant are done
            unfilled -= self._filled_then[station.index] - station.filled
        charging = min(unfilled + len(station.bookings), station.size)
        return station.stock, charging, station.queue, station.on_the_way

    def _snapshot(self, requests: list[Request], reports: list[Report]) -> Snapshot:
        stations, now = self._world.stations, self._world.env.now
        stock, charging, queue, on_the_way = read_only(list(map(self._counts, stations)), int).T
        queues = [StationQueue.of(s, self._assumed[s.index], len(requests)) for s in stations]
        by_station = len(requests), len(stations)
        return Snapshot(
            stock=stock,
            charging=charging,
            ev_ids=tuple([request.ev.id for request in requests]),
            soc=np.array([report.soc for report in reports]),
            reach_km=np.array([report.reach_km for report in reports]),
            distance_km=np.array([r.distance_km for r in reports]).reshape(by_station),
            waited_min=read_only([now - request.asked_min for request in requests]),
            position_km=read_only([report.position_km for report in reports]).reshape(-1, 2),
            hour=self._first_hour + now / 60,
            queue=queue,
            on_the_way=on_the_way,
            drive_min=read_only([r.drive_min for r in reports]).reshape(by_station),
            _queues=tuple(queues),
            **self._all_interval,
        )
