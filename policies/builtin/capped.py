"""The least distance, with charging held to what the grid can carry."""

from dataclasses import replace

import numpy as np

from feeders.engine import engine_for
from feeders.opf.ac_grid import GridEngine
from policies.assignment.charging_limits import most_charging
from policies.builtin.baselines import min_distance
from policies.interface import Decision, Snapshot, begins_a_day


class Capped:
    """The grid has no say in where EVs go. Batteries that it cannot carry charge later."""

    def __init__(self) -> None:
        self._engine: GridEngine | None = None

    def __call__(self, snapshot: Snapshot) -> Decision:
        if self._engine is None or begins_a_day(snapshot):
            self._engine = engine_for(snapshot.feeder)
        decision = min_distance(snapshot)
        wanted = snapshot.charging + snapshot.counts(np.asarray(decision.assignment))
        first = None
        if snapshot.forecast and snapshot.forecast.starts_on_return:  # later EVs add load too
            assert snapshot.batteries is not None
            first, wanted = wanted, snapshot.batteries
        return replace(decision, charge=most_charging(snapshot, wanted, first, self._engine))
