"""The paper's objective over the coming hours: plan the charging, and assign at each instant."""

import numpy as np

from policies.assignment.transport import cheapest_assignment
from policies.builtin.benders import Benders
from policies.interface import Decision, Options, Snapshot, begins_a_day
from policies.planning.planner import Planner


class Lookahead:
    """As under `benders`, EVs wait for the control instant and are promised a battery."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._planner: Planner | None = None

    def __call__(self, snapshot: Snapshot) -> Decision:
        forecast = snapshot.forecast
        if forecast is None:  # a single interval has no future to plan for
            return Benders(self._options)(snapshot)
        if self._planner is None or begins_a_day(snapshot):
            self._planner = Planner(snapshot)
        self._planner.demand.observe(snapshot.travel_cost)
        requests = np.append(len(snapshot.ev_ids), forecast.requests)
        plan = self._planner.plan(snapshot, requests)
        cost = snapshot.travel_cost + plan.price[0]
        assignment = cheapest_assignment(cost, snapshot.stock, snapshot.priority)
        coming = forecast.requests[0] * forecast.starts_on_return
        orders = self._planner.orders(snapshot, plan, snapshot.counts(assignment), coming)
        return Decision(assignment, **orders)
