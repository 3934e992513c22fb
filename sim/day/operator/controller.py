"""The operator: shows the policy what is known, and tells the drivers what it decides."""

from functools import cached_property
from math import inf, isnan
from typing import Any

import numpy as np

from feeders.arrays import Floats, Ints, read_only
from feeders.network.powerflow import PowerFlow
from policies.interface import UNSETTLED, WAIT, Policy, Snapshot
from policies.queues import Refills
from policies.rules import Answer, PolicyError, ask
from sim.day.operator.forecaster import Forecaster
from sim.day.world.station import Station
from sim.day.world.vehicle import Request
from sim.day.world.world import World

# No decision may depend on the machine, or on the price of leftover energy, which shows later ones.
_HIDDEN = ("seconds", "energy_debt", "total_cost")


class Controller:
    """One interval's dealings with the policy, from its control instant to the next."""

    def __init__(
        self,
        world: World,
        forecaster: Forecaster,
        name: str,
        k: int,
        last: dict[str, Any] | None,
        flow: PowerFlow | None = None,
    ) -> None:
        """`last` is the log's latest row, and `flow` that of the charging which has now begun."""
        self._world, self._name, self._k = world, name, k
        scenario, out = world.scenario, world.scenario.out(k)
        known = out.still(scenario.out(k + 1))
        self._forecast = forecaster.at(k, known)
        self._feeder = scenario.feeder_in(k + 1, known).after(flow)
        equipment, settings = scenario.equipment_in(k + 1, known), scenario.settings
        next_instant_min = (k + 1) * settings.interval_min
        self._refills = [
            Refills(
                next_instant_min,
                lacking_kwh=1e3 * self._forecast.backlog_mwh[j][: station.size],
                usual_kwh=1e3 * self._forecast.swap_mwh,
                batteries=station.size,
                charging_limit=equipment.charging_limit.item(j),
                curve=settings.charging_curve,
            )
            for j, station in enumerate(world.stations)
        ]
        patience_min = settings.requests.patience_min if settings.requests else None
        self._all_interval: dict[str, Any] = equipment.for_snapshot() | {
            "idle_per_h": settings.costs.idle_per_h,
            "abandoned_cost": settings.costs.abandoned,
            "patience_min": inf if patience_min is None else patience_min,
            "bays": read_only([station.bays for station in settings.stations], int),
            "swap_min": read_only([station.swap_min for station in settings.stations]),
        }
        self._closed = read_only([s.closed for s in world.stations], bool) if out.stations else None
        self._last = last and {key: v for key, v in last.items() if key not in _HIDDEN}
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
        return self._snapshot(self._waiting)

    def decide(self, policy: Policy, default_rule: Policy | None) -> None:
        """Ask the policy, and act on its decision."""
        answer = self.charging = self._consult(policy, self.snapshot, self._waiting, self._name)
        self.status, rule = answer.decision.status, answer.decision.standing_rule or default_rule
        self._standing_rule = rule() if isinstance(rule, type) else rule

    def hear(self, request: Request) -> None:
        """An EV asks between two instants."""
        if not self._standing_rule:
            return
        self.asked_since.append(request)
        name = f"{self._name} (its standing rule)"
        answer = self._consult(self._standing_rule, self._snapshot([request]), [request], name)
        if answer.decision.status in UNSETTLED:
            self.status = answer.decision.status
        plans_charging = answer.charge is not None or answer.export_mw is not None
        if plans_charging and self._world.scenario.settings.decides_on_request:
            self.charging = answer

    def _consult(
        self, policy: Policy, snapshot: Snapshot, requests: list[Request], name: str
    ) -> Answer:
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
        self._send(requests, snapshot, answer.assignment, answer.decision.promised)
        return answer

    def _send(
        self, requests: list[Request], snapshot: Snapshot, assignment: Ints, promised: bool
    ) -> None:
        rows = snapshot.distance_km.tolist(), snapshot.reach_km.tolist(), assignment.tolist()
        assert snapshot.drive_min is not None
        for ev, (request, km, reach_km, sent) in enumerate(zip(requests, *rows, strict=True)):
            near = km.index(min(km))
            if sent == WAIT:
                request.held_back = True
            else:
                request.advised = self._world.stations[sent].book(
                    promised, snapshot.drive_min.item(ev, sent)
                )
            # An EV that can reach no station tries for the nearest, and is recovered on the way.
            goal = sent if (request.obeys and km[near] <= reach_km) or km[near] == inf else near
            if goal != WAIT:
                request.nearest = near
                request.assigned_min = self._world.env.now
                if isnan(request.assigned_at_km):
                    request.assigned_at_km = request.ev.odometer_at(self._world.env.now)
                request.answer.succeed(self._world.stations[goal])

    def _snapshot(self, requests: list[Request]) -> Snapshot:
        scenario, stations, now = self._world.scenario, self._world.stations, self._world.env.now
        reports = [request.ev.report() for request in requests]
        stock, charging, queue, on_the_way = read_only(
            [(s.stock, s.to_charge, s.queue, s.on_the_way) for s in stations], int
        ).T
        return Snapshot(
            feeder=self._feeder,
            alpha=scenario.settings.alpha,
            charge_rate_mw=scenario.settings.charge_rate_mw,
            interval_h=scenario.settings.interval_min / 60,
            station_buses=scenario.station_buses,
            stock=stock,
            charging=charging,
            ev_ids=tuple([request.ev.id for request in requests]),
            soc=read_only([report.soc for report in reports]),
            reach_km=read_only([report.reach_km for report in reports]),
            distance_km=self._to_open_stations([report.distance_km for report in reports]),
            forecast=self._forecast,
            waited_min=read_only([now - request.asked_min for request in requests]),
            position_km=read_only([report.position_km for report in reports]).reshape(-1, 2),
            hour=(scenario.settings.day.first_hour if scenario.settings.day else 0.0) + now / 60,
            batteries=scenario.batteries,
            queue=queue,
            on_the_way=on_the_way,
            station_position_km=scenario.station_position_km,
            last_interval=self._last,
            closed=self._closed,
            options=scenario.settings.options,
            drive_min=self._to_open_stations([report.drive_min for report in reports]),
            _queues=tuple(map(Station.queue_now, stations, self._refills)),
            **self._all_interval,
        )

    def _to_open_stations(self, by_ev: list[list[float]]) -> Floats:
        """The same by EV and station, and infinite where that is closed."""
        table = np.reshape(by_ev, (-1, len(self._world.stations)))
        return read_only(table if self._closed is None else np.where(self._closed, inf, table))
