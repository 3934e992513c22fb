"""The grid operator and the station operator agree by ADMM, trading only loads and prices."""

import numpy as np

from feeders.arrays import Floats, Ints
from policies.assignment.admission import admit
from policies.assignment.transport import cheapest_assignment
from policies.benders.prices import Market, Quadratic
from policies.distributed.grid_operator import GridOperator, Offer
from policies.distributed.negotiation import Stations, negotiate
from policies.interface import WAIT, Decision, Options, Snapshot

TOLERANCE_EVS = 0.1
IMBALANCE = 4.0  # between the two residuals, before the step changes


class FleetOperator:
    """Owns the stations and knows the EVs, but nothing of the grid."""

    def __init__(self, stations: Stations, travel_cost: Floats, order: Ints) -> None:
        self.stations, self._cost, self._order = stations, travel_cost, order
        self.evs, self.messages = len(order), 0
        self.tolerance_evs = max(TOLERANCE_EVS, 1e-4 * self.evs)
        self._admitted = admit(np.isfinite(travel_cost), stations.stock, order)
        self._counts = self._prices = np.zeros(len(stations.stock))

    def want(self, offer: Offer, step: float) -> Floats:
        """The loads that minimise travel, power at the offer's prices, and distance from it."""
        stations = self.stations
        if len(self._admitted):
            pull = step * stations.charge_rate_mw * stations.swap_mwh * np.eye(len(offer.price))
            centre = (offer.load_mw - stations.standing_mw) / stations.charge_rate_mw
            model = Quadratic(centre, offer.price * stations.swap_mwh, pull)
            market = Market(self._cost[self._admitted], stations.stock)
            self._prices, self._counts = market.clear(model)
        return stations.load_mw(self._counts)

    def review(self, short_mw: Floats, moved_mw: Floats, step: float) -> tuple[float, float, float]:
        """ADMM's two residuals, and a step that keeps them in balance."""
        mismatch, change = float(np.abs(short_mw).max()), float(np.abs(moved_mw).max())
        factor = (
            2.0 if mismatch > IMBALANCE * change else 0.5 if change > IMBALANCE * mismatch else 1.0
        )
        return mismatch, change, step * factor

    def book(self, quota: Ints) -> Ints:
        """Whole EVs, in the agreed numbers unless that would serve fewer than the quotas allow."""
        agreed = np.minimum(quota, np.ceil(self._counts - 1e-6).astype(int))
        options = [
            cheapest_assignment(self._cost + self._prices, most, self._order)
            for most in (agreed, quota)
        ]
        return min(options, key=lambda assignment: (assignment == WAIT).sum())


def admm(snapshot: Snapshot, options: Options) -> Decision:
    """Hand each party its own data, and let them negotiate."""
    fleet = FleetOperator(Stations.of(snapshot), snapshot.travel_cost, snapshot.priority)
    return negotiate(GridOperator(snapshot.grid), fleet, options)
