"""Each EV chooses from broadcast prices, and keeps its position and charge to itself."""

from collections.abc import Sequence
from math import inf

import numpy as np

from feeders.model import Floats, Ints
from policies.distributed.grid_operator import GridOperator, Offer
from policies.distributed.stations import Stations, runs_away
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
        self._stations, self._drivers = stations, drivers
        self._premium = np.zeros(len(stations.stock))  # $/MWh
        self._prices = np.zeros(len(stations.stock))  # $ a swap
        self._choices = np.full(len(drivers), WAIT)
        self.messages = 0

    def poll(self, offer: Offer) -> Ints:
        """Broadcast prices. No charge is known, so those who asked first get the batteries."""
        stock = self._stations.stock
        self._prices = (offer.price + self._premium) * self._stations.swap_mwh
        prices = np.where(stock > 0, self._prices, inf).tolist()
        self._choices = np.array([driver.choose(prices) for driver in self._drivers], dtype=int)
        self._choices[np.flatnonzero(self._choices != WAIT)[stock.sum() :]] = WAIT
        self.messages += 1 + len(self._drivers)
        return np.bincount(self._choices[self._choices != WAIT], minlength=len(stock))

    def ration(self, counts: Ints, step: float) -> Floats:
        """Move the premiums by the excess over stock. Returns the MW that is still amiss."""
        excess_mw = (counts - self._stations.stock) * self._stations.charge_rate_mw
        before, self._premium = self._premium, np.maximum(self._premium + step * excess_mw, 0.0)
        return (self._premium - before) / step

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
    """Hand each party its own data, and carry their messages."""
    stations, grid = Stations.of(snapshot), GridOperator(snapshot.grid)
    operator = Broadcaster(stations, [Driver(row) for row in snapshot.travel_cost.tolist()])
    offer = opening = grid.open(stations.standing_mw)
    if offer is None or opening is None:
        return Decision({}, status="infeasible", messages=grid.messages)

    evs = len(snapshot.ev_ids)
    tolerance_mw = stations.charge_rate_mw * max(TOLERANCE_EVS, 1e-3 * evs) * (1 + 1e-9)
    step, trace, converged = stations.first_step(opening, evs), [], False
    wanted_mw, amiss = stations.standing_mw, np.zeros(2 * len(stations.stock))
    while not converged and len(trace) < options.max_rounds and not runs_away(offer, opening):
        counts = operator.poll(offer)
        wanted_mw, wanted_before = stations.load_mw(counts), wanted_mw
        offer = grid.answer(wanted_mw, step)
        short_mw = wanted_mw - offer.load_mw
        amiss, before = np.append(short_mw - short_mw.mean(), operator.ration(counts, step)), amiss
        mismatch = float(max(np.abs(short_mw).max(), np.abs(amiss).max()))
        change = float(np.abs(wanted_mw - wanted_before).max())
        trace.append({"mismatch_mw": mismatch, "change_mw": change, "step": step})
        converged = max(mismatch, change) <= tolerance_mw
        step *= SLOW_DOWN if amiss @ before < 0 else SPEED_UP  # overshot, or still on the way

    assignment = stations.settle(operator.book, grid)
    status = "feasible" if converged else "not_converged"
    messages = grid.messages + operator.messages
    return Decision(assignment, status=status, messages=messages, trace=trace)
