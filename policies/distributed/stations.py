"""The stations' side of a negotiation: from prices to an assignment that the grid approves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feeders.model import Floats, Ints
from policies.distributed.grid_operator import GridOperator, Offer
from policies.exact.rounding import whole_cutback
from policies.interface import WAIT, Snapshot

RUNAWAY = 100  # prices this many times the opening ones mean that supply cannot meet demand


@dataclass(frozen=True, eq=False)
class Stations:
    """What the station operator knows of its own stations."""

    stock: Ints
    standing_mw: Floats
    charge_rate_mw: float
    interval_h: float

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Stations":
        """That part of a snapshot."""
        return cls(
            snapshot.stock, snapshot.load_mw(0), snapshot.charge_rate_mw, snapshot.interval_h
        )

    @property
    def swap_mwh(self) -> float:
        """The energy that one swap adds to the interval."""
        return self.charge_rate_mw * self.interval_h

    def load_mw(self, counts: Floats | Ints) -> Floats:
        """The loads with this many swaps."""
        return self.standing_mw + self.charge_rate_mw * counts

    def first_step(self, opening: Offer, evs: int) -> float:
        """A price step, in $/MWh per MW, at which the whole load would move prices by their size."""
        return _size(opening) / (self.charge_rate_mw * max(evs, 1))

    def settle(self, book: Callable[[Ints], Ints], grid: GridOperator) -> Ints:
        """Book EVs within quotas, and lower the quotas until the grid approves the loads."""
        quota = self.stock
        while True:
            assignment = book(quota)
            counts = np.bincount(assignment[assignment != WAIT], minlength=len(quota))
            shed_mw = grid.approve(self.load_mw(counts), self.standing_mw)
            if shed_mw is None or not counts.any():
                return assignment
            fewer = whole_cutback(shed_mw / self.charge_rate_mw, counts)
            quota = np.where(fewer, counts - fewer, quota)


def runs_away(offer: Offer, opening: Offer) -> bool:
    """Whether prices have left all reason, so that more rounds would not help."""
    return _size(offer) > RUNAWAY * _size(opening)


def _size(offer: Offer) -> float:
    return max(float(np.abs(offer.price).max()), 1.0)
