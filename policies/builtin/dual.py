"""Each EV chooses from broadcast prices, and keeps its position and charge to itself."""

from collections import deque
from collections.abc import Sequence
from math import inf

import numpy as np

from feeders.arrays import Bools, Floats, Ints
from policies.distributed.grid_operator import GridOperator, Offer
from policies.distributed.negotiation import Stations, negotiate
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
        """Keep each choice while there is room. For every other EV, in the order of asking, others
        are asked to move along a chain of stations; it waits only if there is no such chain."""
        booked, room = np.full(self.evs, WAIT), quota.copy()
        for ev in np.flatnonzero(self._choices != WAIT):
            if room[self._choices[ev]] > 0:
                booked[ev] = self._choices[ev]
                room[booked[ev]] -= 1
        closed = quota <= 0  # full, and so is every station that their EVs could move to
        for ev in np.flatnonzero(booked == WAIT):
            if room.any():
                self._make_room(int(ev), booked, room, closed)
        return booked

    def _make_room(self, ev: int, booked: Ints, room: Ints, closed: Bools) -> None:
        mover: dict[int, int] = {}  # the EV that would take a place at each full station
        seen, asked = closed.copy(), deque([ev])
        while asked:
            other = asked.popleft()
            if (station := self._ask(other, room > 0)) != WAIT:
                room[station] -= 1
                while other != ev:
                    booked[other], station = station, int(booked[other])
                    other = mover[station]
                booked[ev] = station
                return
            while (full := self._ask(other, ~seen)) != WAIT:
                seen[full], mover[full] = True, other
                asked.extend(np.flatnonzero(booked == full)[::-1].tolist())
        closed |= seen

    def _ask(self, ev: int, offered: Bools) -> int:
        self.messages += 2
        return self._drivers[ev].choose(np.where(offered, self._prices, inf).tolist())


def dual(snapshot: Snapshot, options: Options) -> Decision:
    """Hand each party its own data, and let them negotiate."""
    drivers = [Driver(costs) for costs in snapshot.travel_cost.tolist()]
    operator = Broadcaster(Stations.of(snapshot), drivers)
    return negotiate(GridOperator(snapshot.grid), operator, options)
