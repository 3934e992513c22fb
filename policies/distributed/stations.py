"""The station operator's own data."""

from dataclasses import dataclass

from feeders.arrays import Floats, Ints
from policies.interface import Snapshot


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
