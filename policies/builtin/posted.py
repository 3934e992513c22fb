"""Post a price and a quota for each station from the OPF, and let drivers choose at once."""

from dataclasses import replace

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.engine import engine_for
from feeders.opf.ac_grid import GridEngine
from policies.assignment.charging_limits import most_charging
from policies.interface import WAIT, Decision, Snapshot, begins_a_day

MARGIN_SIGMAS = 4.0  # of a station's expected arrivals, for which room on the grid is sought


class PostedOffer:
    """The standing rule. Each driver takes the station with the least distance plus price,
    counted in km, among those that have a battery and some of their quota left.

    A driver for whom no quota is left still gets a battery; the spent one waits to be charged.
    """

    def __init__(self, price_km: Floats, quota: Ints) -> None:
        self.price_km, self.quota = price_km.tolist(), quota.tolist()
        self._held: set[int] = set()  # stations, for EVs that found no battery

    def __call__(self, snapshot: Snapshot) -> Decision:
        stock, assignment = snapshot.stock.tolist(), np.full(len(snapshot.ev_ids), WAIT)
        for ev in snapshot.priority.tolist():
            if len(self._held) == len(stock):
                break
            km, reach_km = snapshot.distance_km[ev].tolist(), snapshot.reach_km.item(ev)
            in_range = [j for j in range(len(stock)) if km[j] <= reach_km]
            available = [j for j in in_range if stock[j] > 0 and j not in self._held]
            if choices := [j for j in available if self.quota[j] > 0] or available:
                assignment[ev] = j = min((km[j] + self.price_km[j], j) for j in choices)[1]
                stock[j] -= 1
                self.quota[j] -= 1
            else:  # batteries that fill before the next instant must not go to later comers
                self._held.update(in_range)
        return Decision(assignment)


class Posted:
    """The policy. It learns which stations drivers are nearest to as the day goes on."""

    def __init__(self) -> None:
        self._nearest: Ints | int = 1
        self._engine: GridEngine | None = None

    def __call__(self, snapshot: Snapshot) -> Decision:
        if self._engine is None or begins_a_day(snapshot):
            self._nearest, self._engine = 1, engine_for(snapshot.feeder)
        present = self._count(snapshot)
        coming = snapshot.forecast.requests[0] if snapshot.forecast else 0.0
        if snapshot.forecast and snapshot.forecast.starts_on_return:
            coming *= 2  # those of the next interval then charge in it too
        expected = present + coming * self._nearest / np.sum(self._nearest)
        room = np.ceil(expected + MARGIN_SIGMAS * np.sqrt(expected + 1)).astype(int)
        stock = snapshot.forecast.stock if snapshot.forecast else snapshot.stock
        wanted = snapshot.charging + np.minimum(room, np.maximum(stock, snapshot.stock))
        charge = most_charging(snapshot, wanted, snapshot.charging, self._engine)

        likely_mw = np.minimum(snapshot.load_mw(expected), snapshot.charge_rate_mw * charge)
        marginal = self._engine.dispatch(snapshot.grid, likely_mw).price_per_mwh
        swap_mwh = snapshot.charge_rate_mw * snapshot.interval_h
        price = 0 * likely_mw if marginal is None else marginal * swap_mwh
        offer = PostedOffer(price / max(snapshot.alpha, 1e-9), charge - snapshot.charging)

        def standing_rule(asking: Snapshot) -> Decision:
            self._count(asking)
            return offer(asking)

        return replace(offer(snapshot), charge=charge, standing_rule=standing_rule)

    def _count(self, snapshot: Snapshot) -> Ints:
        nearest = snapshot.counts(snapshot.distance_km.argmin(axis=1))
        self._nearest = self._nearest + nearest
        return nearest
