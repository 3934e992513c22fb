"""The operator's loop: start the chargers, call the policy, let an interval pass, and log it."""

from collections.abc import Callable

import numpy as np
from simpy.events import ProcessGenerator

from feeders.arrays import Ints
from feeders.opf.dispatch import dispatch
from feeders.opf.grid_cost import grid_of
from policies.interface import WAIT, Policy, Snapshot
from policies.rules import Answer, PolicyError, ask
from sim.city.plane import km_to_each
from sim.day.forecaster import Forecaster
from sim.day.recorder import Recorder
from sim.day.taxi import Request
from sim.day.world import World


class Controller:
    """Runs one policy in one world."""

    def __init__(self, world: World, name: str, policy: Policy, forecaster: Forecaster) -> None:
        self.world, self.name, self.policy, self.forecaster = world, name, policy, forecaster

    def run(self, recorder: Recorder, on_interval: Callable[[], object]) -> ProcessGenerator:
        """The whole day."""
        world, scenario = self.world, self.world.scenario
        step_min, rate_kw = scenario.settings.interval_min, scenario.settings.charge_rate_mw * 1e3
        caps: Ints | None = None
        yield from self._wait_until(0.0)
        for k in range(scenario.settings.intervals):
            most = [None] * len(world.stations) if caps is None else caps.tolist()
            started = [s.charge(rate_kw, step_min, most[s.index]) for s in world.stations]
            charging, kwh = np.array(started).T
            load_mw = kwh / 1e3 / (step_min / 60)
            grid = dispatch(grid_of(scenario.feeders[k], scenario.station_buses), load_mw)

            due = world.close_finished()
            answer = self._decide(k, [request for request in due if not request.answer.triggered])
            caps = answer.charge
            yield from self._wait_until((k + 1) * step_min)
            recorder.interval(k, due, answer, charging, load_mw, grid)
            on_interval()

    def _wait_until(self, minute: float) -> ProcessGenerator:
        """... and until all else that happens at that very instant has happened."""
        env = self.world.env
        yield env.timeout(minute - env.now)
        while env.peek() <= minute + 1e-9:
            yield env.timeout(env.peek() - env.now)

    def _decide(self, k: int, waiting: list[Request]) -> Answer:
        snapshot = self._snapshot(k, waiting)
        try:
            answer = ask(self.name, self.policy, snapshot)
        except PolicyError as error:
            raise PolicyError(f"{error} (in interval {k})") from error
        nearest, able = snapshot.distance_km.argmin(axis=1), snapshot.in_range.sum(axis=1) > 0
        for request, sent, near, can in zip(waiting, answer.assignment, nearest, able, strict=True):
            if sent != WAIT:
                request.advised = self.world.stations[sent].book(answer.decision.promised)
            # An EV that can reach no station tries for the nearest, and is recovered on the way.
            goal = sent if request.obeys and can else near
            if goal != WAIT:
                request.assigned_min = self.world.env.now
                request.assigned_at_km = request.taxi.odometer_km
                request.answer.succeed(self.world.stations[goal])
        return answer

    def _snapshot(self, k: int, waiting: list[Request]) -> Snapshot:
        scenario, stations = self.world.scenario, self.world.stations
        taxis, forecast = [request.taxi for request in waiting], self.forecaster.at(k)
        ends = np.array([taxi.leg.destination for taxi in taxis]).reshape(-1, 3)
        onward_km = km_to_each(scenario.geography.city, ends, scenario.geography.stations)
        return Snapshot(
            feeder=scenario.feeders[k + 1],
            alpha=scenario.settings.alpha,
            charge_rate_mw=scenario.settings.charge_rate_mw,
            interval_h=scenario.settings.interval_min / 60,
            station_buses=scenario.station_buses,
            stock=np.array([station.stock for station in stations]),
            charging=np.minimum([len(b) for b in forecast.backlog_mwh], scenario.batteries),
            ev_ids=tuple(taxi.id for taxi in taxis),
            soc=np.array([taxi.soc for taxi in taxis]),
            reach_km=np.array([taxi.reach_km for taxi in taxis]),
            distance_km=onward_km + np.array([taxi.leg_left_km for taxi in taxis])[:, None],
            forecast=forecast,
        )
