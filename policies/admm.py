"""The grid operator and the station operator agree by ADMM, trading only loads and prices."""

import numpy as np

from feeders.model import Floats, Ints
from policies.distributed.grid_operator import GridOperator, Offer
from policies.distributed.stations import Stations, runs_away
from policies.exact.admission import admit
from policies.exact.prices import Market
from policies.exact.subproblem import Quadratic
from policies.exact.transport import cheapest_assignment
from policies.interface import WAIT, Decision, Options, Snapshot

TOLERANCE_EVS = 0.1
IMBALANCE = 4.0  # between the two residuals, before the step changes


class FleetOperator:
    """Owns the stations and knows the EVs, but nothing of the grid."""

    def __init__(self, stations: Stations, travel_cost: Floats, order: Ints) -> None:
        self._stations, self._cost, self._order = stations, travel_cost, order
        self._admitted = admit(np.isfinite(travel_cost), stations.stock, order)
        self._counts = self._prices = np.zeros(len(stations.stock))

    def want(self, offer: Offer, step: float) -> Floats:
        """The loads that minimise travel, power at the offer's prices, and distance from it."""
        stations = self._stations
        if len(self._admitted):
            pull = step * stations.charge_rate_mw * stations.swap_mwh * np.eye(len(offer.price))
            centre = (offer.load_mw - stations.standing_mw) / stations.charge_rate_mw
            model = Quadratic(centre, offer.price * stations.swap_mwh, pull)
            market = Market(self._cost[self._admitted], stations.stock)
            self._prices, self._counts = market.clear(model)
        return stations.load_mw(self._counts)

    def book(self, quota: Ints) -> Ints:
        """Whole EVs, in the agreed numbers unless that would serve fewer than the quotas allow."""
        agreed = np.minimum(quota, np.ceil(self._counts - 1e-6).astype(int))
        options = [
            cheapest_assignment(self._cost + self._prices, most, self._order)
            for most in (agreed, quota)
        ]
        return min(options, key=lambda assignment: (assignment == WAIT).sum())


def admm(snapshot: Snapshot, options: Options) -> Decision:
    """Hand each party its own data, and carry their messages."""
    stations, grid = Stations.of(snapshot), GridOperator(snapshot.grid)
    fleet = FleetOperator(stations, snapshot.travel_cost, snapshot.emptiest_first)
    offer = opening = grid.open(stations.standing_mw)
    if offer is None or opening is None:
        return Decision({}, status="infeasible", messages=grid.messages)

    evs = len(snapshot.ev_ids)
    tolerance_mw = stations.charge_rate_mw * max(TOLERANCE_EVS, 1e-4 * evs)
    step, trace, converged = stations.first_step(opening, evs), [], False
    while not converged and len(trace) < options.max_rounds and not runs_away(offer, opening):
        wanted_mw = fleet.want(offer, step)
        offer, before = grid.answer(wanted_mw, step), offer
        mismatch = float(np.abs(wanted_mw - offer.load_mw).max())
        change = float(np.abs(offer.load_mw - before.load_mw).max())
        trace.append({"mismatch_mw": mismatch, "change_mw": change, "step": step})
        converged = max(mismatch, change) <= tolerance_mw
        if mismatch > IMBALANCE * change:
            step *= 2
        elif change > IMBALANCE * mismatch:
            step /= 2

    assignment = stations.settle(fleet.book, grid)
    status = "feasible" if converged else "not_converged"
    return Decision(assignment, status=status, messages=grid.messages, trace=trace)
