"""Aim at a day's total cost: plan the charging, price the stations, and answer each EV at once."""

from dataclasses import replace
from math import inf

import numpy as np

from feeders.arrays import Floats, Ints
from policies.builtin.benders import Benders
from policies.interface import WAIT, Decision, Options, Snapshot, begins_a_day
from policies.planning.planner import Planner

MARGIN_SIGMAS = 2.0  # of the EVs that will still come in this interval, whose batteries may charge


class LeastCost:
    """The policy. It sees only what any policy sees, and never learns when the run ends."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._planner: Planner | None = None

    def __call__(self, snapshot: Snapshot) -> Decision:
        if snapshot.forecast is None:  # a single interval has no time to save, and no future
            return Benders(self._options)(snapshot)
        if self._planner is None or begins_a_day(snapshot):
            self._planner = Planner(snapshot)
        planner, requests = self._planner, snapshot.forecast.requests.copy()
        requests[0] += len(snapshot.ev_ids)
        plan = planner.plan(snapshot, requests)

        def answer(asking: Snapshot) -> Decision:
            trip_cost = _trip_cost(asking)
            planner.demand.observe(trip_cost)
            # Where some drivers will give up in any case, a queue for batteries only adds waiting.
            stations = _cheapest(asking, trip_cost + plan.price[0], may_queue=not plan.loses[0])
            return Decision(stations, promised=False)

        coming = requests[0] * planner.demand.shares(snapshot.closed)
        coming *= 1 + snapshot.forecast.starts_on_return  # those of the next interval charge in it
        returned = np.ceil(coming + MARGIN_SIGMAS * np.sqrt(coming + 1)).astype(int)
        return replace(
            answer(snapshot),
            charge=planner.charge(snapshot, plan, most=snapshot.charging + returned),
            export_mw=planner.export_mw(snapshot, plan),
            standing_rule=answer,
        )


def _trip_cost(snapshot: Snapshot) -> Floats:
    """The $ of distance, driving and swapping at each station, and infinite out of range."""
    assert snapshot.drive_min is not None and snapshot.idle_per_h is not None
    minutes = np.where(snapshot.in_range, snapshot.drive_min, 0.0) + snapshot.swap_min
    return snapshot.travel_cost + snapshot.idle_per_h * minutes / 60


def _cheapest(snapshot: Snapshot, cost: Floats, may_queue: bool) -> Ints:
    """Each EV in turn takes the least cost plus wait. It is held back if it would give up."""
    assert snapshot.expected_wait_min is not None and snapshot.patience_min is not None
    assignment, sent = np.full(len(cost), WAIT), np.zeros(len(snapshot.stock), dtype=int)
    per_min = max((snapshot.idle_per_h or 0.0) / 60, 1e-9)
    for ev in snapshot.priority:
        wait_min = snapshot.expected_wait_min[ev] + _added_wait_min(snapshot, sent)
        will_do = (wait_min <= snapshot.patience_min) & (may_queue | (snapshot.stock > sent))
        total = np.where(will_do, cost[ev] + per_min * wait_min, inf)
        if total.min() < inf:
            assignment[ev] = station = total.argmin()
            sent[station] += 1
    return assignment


def _added_wait_min(snapshot: Snapshot, sent: Ints) -> Floats | float:
    """About how much longer an EV waits behind those that this same decision has sent."""
    if not sent.any():
        return 0.0
    assert snapshot.forecast and snapshot.batteries is not None
    assert snapshot.bays is not None and snapshot.swap_min is not None
    charge_min = 60 * snapshot.forecast.swap_mwh / snapshot.charge_rate_mw
    at_once = np.maximum(np.minimum(snapshot.batteries, snapshot.charging_limit), 1)
    beyond_stock = np.maximum(sent + 1 - np.maximum(snapshot.stock, 1), 0)
    return np.maximum(
        sent // snapshot.bays * snapshot.swap_min, beyond_stock * charge_min / at_once
    )
