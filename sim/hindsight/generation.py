"""Planes under the generation cost of each interval, as a function of the stations' loads."""

import numpy as np

from feeders.arrays import Floats
from feeders.engine import grid_of
from feeders.errors import SolverError
from feeders.network.feeder import Feeder
from feeders.opf.grid_cost import Tangent
from policies.planning.grid_planes import LoadPlane
from sim.scenarios.scenario import Scenario

SHARES = (1.0, 0.75, 0.5, 0.25)  # of loads that are tried in turn, until the grid carries them


class GenerationCost:
    """Tangents of the relaxed OPF without lower voltage limits, in $ an hour. A run may break
    those limits, and `total_cost` does not price that. Equal feeders share their planes."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._planes: dict[Feeder, dict[bytes, LoadPlane]] = {
            feeder: {} for feeder in scenario.feeders
        }
        self._latest: Tangent | None = None  # from which the next solve starts

    def planes(self, k: int) -> list[LoadPlane]:
        """Those of interval k."""
        return list(self._planes[self._scenario.feeders[k]].values())

    def at(self, k: int, load_mw: Floats) -> float:
        """The height of the highest of them."""
        return max(plane.constant + float(plane.slope @ load_mw) for plane in self.planes(k))

    def touch(self, k: int, load_mw: Floats) -> None:
        """Add the tangent at these loads or, if the grid cannot carry them, at smaller ones."""
        feeder = self._scenario.feeders[k]
        grid, planes = grid_of(feeder, self._scenario.station_buses), self._planes[feeder]
        for share in SHARES:
            point = np.round(share * load_mw, 6)
            if point.tobytes() in planes:
                return
            try:
                tangent = grid.cost_without_v_min(point, near=self._latest)
            except SolverError:  # a plane less only loosens the bound
                continue
            if tangent:
                self._latest, planes[point.tobytes()] = tangent, LoadPlane.of(tangent)
                return
