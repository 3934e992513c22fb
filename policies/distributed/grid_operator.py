"""The party that owns the feeder. It hears station loads and answers with loads and prices."""

from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats
from feeders.opf.ac_grid import AcGrid


class Offer(NamedTuple):
    """The loads that the grid would like to serve, and its price in $/MWh at each station."""

    load_mw: Floats
    price: Floats


class GridOperator:
    """Knows the grid, and nothing of EVs or stock. `messages` counts both directions."""

    def __init__(self, grid: AcGrid) -> None:
        self._grid = grid
        self._price = np.zeros(len(grid.stations))
        self.messages = 0

    def open(self, standing_mw: Floats) -> Offer | None:
        """The marginal prices at the stations' present loads; None if those break a limit."""
        self.messages += 2
        tangent = self._grid.cost(standing_mw)
        if tangent is None:
            return None
        self._price = tangent.slope
        return Offer(standing_mw, self._price)

    def answer(self, wanted_mw: Floats, step: float) -> Offer:
        """Supply what pays best near the wanted loads, and move prices by the shortfall."""
        self.messages += 2
        supply_mw, self._price = self._grid.settle_near(wanted_mw, self._price, step)
        return Offer(supply_mw, self._price)

    def keeps_limits(self, load_mw: Floats) -> bool:
        """Whether approved loads hold in AC. They need not where generation must run."""
        return self._grid.carries(load_mw)

    def approve(self, wanted_mw: Floats, standing_mw: Floats) -> Floats | None:
        """None if the grid can carry these loads in AC, else the MW for each station to shed."""
        self.messages += 2
        return self._grid.load_to_shed(wanted_mw, standing_mw)
