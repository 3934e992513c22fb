"""What stations can draw from the grid and feed back to it."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feeders.arrays import Floats, read_only


@dataclass(frozen=True, eq=False)
class Equipment:
    """The stations' limits in one interval, by station. An infinite limit is no limit.

    The simulation's chargers, the policies and the planning commands all take a station's load
    and limits from here.
    """

    charge_rate_mw: float  # of one battery
    chargers: Floats
    max_mw: Floats  # the connection to the grid; 0 while the station is closed
    max_export_mw: Floats
    solar_mw: Floats  # behind the meter, so chargers may draw it beyond `max_mw`

    @cached_property
    def charging_limit(self) -> Floats:
        """The most that each station can draw, in batteries at the full rate."""
        connected = (self.max_mw / self.charge_rate_mw).round(9)
        return read_only(np.minimum(self.chargers, connected))

    def load_mw(self, batteries: ArrayLike) -> Floats:
        """Each station's load if so many batteries want power."""
        return self.charge_rate_mw * np.minimum(batteries, self.charging_limit)

    @classmethod
    def of(cls, charge_rate_mw: float, stations: int, **limits: Floats | None) -> "Equipment":
        """From limits as a `Snapshot` shows them, where None stands for the default."""
        given = {
            name: np.full(stations, default) if limits[name] is None else limits[name]
            for name, default in DEFAULTS.items()
        }
        return cls(charge_rate_mw, **{name: read_only(limit) for name, limit in given.items()})

    def for_snapshot(self) -> dict[str, Any]:
        """The limits as a `Snapshot` shows them."""
        return {
            name: None if (getattr(self, name) == default).all() else getattr(self, name)
            for name, default in DEFAULTS.items()
        }


DEFAULTS = {"chargers": inf, "max_mw": inf, "max_export_mw": 0.0, "solar_mw": 0.0}
