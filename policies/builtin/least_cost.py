"""Aim at a day's total cost: plan the charging, price the stations, and answer each EV at once."""

from dataclasses import replace
from functools import cache
from math import inf

import numpy as np

from feeders.arrays import Floats, Ints
from policies.builtin.benders import Benders
from policies.interface import WAIT, Decision, Options, Snapshot, begins_a_day
from policies.planning.planner import Planner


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

        planned = plan.arrivals[0] / max(plan.arrivals[0].sum(), 1e-9)
        premium, sent = plan.price[0] - plan.price[0].min(), np.zeros(len(planned))

        def answer(asking: Snapshot) -> Decision:
            trip_cost = _trip_cost(asking)
            planner.demand.observe(trip_cost)
            # A price must not keep away those that the plan itself sends to a station.
            price = np.where(sent < planned * sent.sum(), 0.0, premium)
            # Where some drivers will give up in any case, a queue for batteries only adds waiting.
            to_instant_h = (snapshot.hour or 0.0) + snapshot.interval_h - (asking.hour or 0.0)
            stations = _cheapest(asking, trip_cost + price, not plan.loses[0], 60 * to_instant_h)
            sent[:] += asking.counts(stations)
            return Decision(stations, promised=False)

        # Where batteries start on return, those of the next interval's EVs charge in it too.
        coming = snapshot.forecast.requests[: 1 + snapshot.forecast.starts_on_return].sum()
        decision = answer(snapshot)
        orders = planner.orders(
            snapshot, plan, snapshot.counts(np.asarray(decision.assignment)), coming
        )
        return replace(decision, standing_rule=answer, **orders)


def _trip_cost(snapshot: Snapshot) -> Floats:
    """The $ of distance, driving and swapping at each station, and infinite out of range."""
    assert snapshot.drive_min is not None and snapshot.idle_per_h is not None
    minutes = np.where(snapshot.in_range, snapshot.drive_min, 0.0) + snapshot.swap_min
    return snapshot.travel_cost + snapshot.idle_per_h * minutes / 60


def _cheapest(snapshot: Snapshot, cost: Floats, may_queue: bool, to_instant_min: float) -> Ints:
    """Each EV in turn takes the least cost plus wait. It is held back if it would give up, or if it
    can as well set out at the next instant: a taxi may work until then."""
    assert snapshot._queues and snapshot.prices and snapshot.patience_min is not None
    assert snapshot.drive_min is not None and snapshot.waited_min is not None
    assignment = np.full(len(cost), WAIT)
    prices, patience_min = snapshot.prices, snapshot.patience_min
    queues, stock = list(snapshot._queues), snapshot.stock.tolist()
    ready_in_min = cache(lambda j, _stock: queues[j].wait_min(0.0))

    def offer(j: int, trip_cost: float, drive_min: float) -> tuple[float, float, int]:
        """The $, the wait and the station."""
        if trip_cost == inf or not (may_queue or stock[j] > 0):
            return inf, inf, j
        wait_min = ready_in_min(j, stock[j]) - drive_min if stock[j] <= 0 else 0.0
        if wait_min > 0:  # for a battery
            trip_cost += prices["unserved_cost"]
        else:
            wait_min = queues[j].wait_min(drive_min)
        will_do = wait_min <= patience_min and wait_min < inf
        return trip_cost + prices["idle_cost"] * wait_min / 60 if will_do else inf, wait_min, j

    for ev in snapshot.priority.tolist():
        drive_min = snapshot.drive_min[ev].tolist()
        least, wait_min, j = min(map(offer, range(len(stock)), cost[ev].tolist(), drive_min))
        can_hold = snapshot.waited_min[ev] + to_instant_min <= patience_min
        if least < inf and not (can_hold and stock[j] <= 0 and wait_min >= to_instant_min):
            assignment[ev] = j
            queues[j], stock[j] = queues[j].with_one_more(drive_min[j]), stock[j] - 1
    return assignment
