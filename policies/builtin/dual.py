"""Each EV chooses from broadcast prices, and keeps its position and charge to itself."""

from collections.abc import Sequence
from math import inf

import numpy as np

from feeders.arrays import Floats, Ints
from policies.distributed.grid_operator import GridOperator, Offer
from policies.distributed.negotiation import negotiate
from policies.distributed.stations import Stations
from policies.interface import WAIT, Decision, Options, Snapshot

TOLERANCE_EVS = 1.0  # whole EVs choose, so loads cannot agree more closely
SPEED_UP, SLOW_DOWN = 1.3, 0.5


class Driver:
    """Knows what its own trip to each station would cost, and tells only its choice."""

    def __init__(self, travel_cost: Sequence[float]) -> None:
        self._travel_cost = travel_cost

    def choose(self, prices: Sequence[float]) -> int:
        """The cheapest station in range. An infinite price means closed."""
        totals = [trip + price for trip, price in zip(self._travel_cost, prices, strict=True)]
        return totals.index(best) if (best := min(totals)) < inf else WAIT


class Broadcaster:
    """The station operator: adds a premium where stock is short, and counts the choices."""

    def __init__(self, stations: Stations, drivers: Sequence[Driver]) -> None:
        self.stations, self._drivers = stations, drivers
        self.evs, self.messages = len(drivers), 0
        self.tolerance_evs = max(TOLERANCE_EVS, 1e-3 * self.evs) + 1e-6
        self._premium = np.zeros(len(stations.stock))  # $/MWh
        self._prices = np.zeros(len(stations.stock))  # $ a swap
        self._choices = np.full(self.evs, WAIT)
        self._counts = self._counts_before = 0 * stations.stock
        self._amiss = np.zeros(2 * len(stations.stock))

    def want(self, offer: Offer, step: float) -> Floats:
        """Broadcast prices. No charge is known, so those who asked first get the batteries."""
        stock = self.stations.stock
        self._prices = (offer.price + self._premium) * self.stations.swap_mwh
        prices = np.where(stock > 0, self._prices, inf).tolist()
        self._choices = np.array([driver.choose(prices) for driver in self._drivers], dtype=int)
        self._choices[np.flatnonzero(self._choices != WAIT)[stock.sum() :]] = WAIT
        self.messages += 1 + self.evs
        self._counts_before = self._counts
        self._counts = np.bincount(self._choices[self._choices != WAIT], minlength=len(stock))
        return self.stations.load_mw(self._counts)

    def review(self, short_mw: Floats, moved_mw: Floats, step: float) -> tuple[float, float, float]:
        """Move the premiums by the excess over stock, and shorten the step after an overshoot."""
        rate = self.stations.charge_rate_mw
        excess_mw = np.maximum((self._counts - self.stations.stock) * rate, -self._premium / step)
        self._premium = self._premium + step * excess_mw
        amiss, before = np.append(short_mw - short_mw.mean(), excess_mw), self._amiss
        self._amiss = amiss
        mismatch = float(np.abs(np.append(short_mw, excess_mw)).max())
        change = rate * float(np.abs(self._counts - self._counts_before).max())
        return mismatch, change, step * (SLOW_DOWN if amiss @ before < 0 else SPEED_UP)

    def book(self, quota: Ints) -> Ints:
        """Ask the latest comers at each overfull station to go elsewhere; failing that, to wait."""
        choices = self._choices.copy()
        room = quota - np.bincount(choices[choices != WAIT], minlength=len(quota))
        for may_wait in (False, True):
            for ev in np.flatnonzero(choices != WAIT)[::-1]:
                if room[choices[ev]] < 0:
                    self.messages += 2
                    other = self._drivers[ev].choose(np.where(room > 0, self._prices, inf).tolist())
                    if other != WAIT or may_wait:
                        room[choices[ev]] += 1
                        room[other] -= other != WAIT
                        choices[ev] = other
        return choices


def dual(snapshot: Snapshot, options: Options) -> Decision:
    """Hand each party its own data, and let them negotiate."""
    drivers = [Driver(costs) for costs in snapshot.travel_cost.tolist()]
    operator = Broadcaster(Stations.of(snapshot), drivers)
    return negotiate(GridOperator(snapshot.grid), operator, options.max_rounds)
