"""The least distance, with charging held to what the grid can carry."""

from dataclasses import replace

import numpy as np

from feeders.opf.redispatch import Redispatch
from policies.builtin.min_distance import min_distance
from policies.exact.charging_limits import most_charging
from policies.interface import Decision, Snapshot, begins_a_day


class Capped:
    """The grid has no say in where EVs go. Batteries that it cannot carry charge later."""

    def __init__(self) -> None:
        self._redispatch = Redispatch()

    def __call__(self, snapshot: Snapshot) -> Decision:
        if begins_a_day(snapshot):
            self._redispatch = Redispatch()
        decision = min_distance(snapshot)
        wanted = snapshot.charging + snapshot.counts(np.asarray(decision.assignment))
        return replace(decision, charge=most_charging(snapshot, wanted, earlier=self._redispatch))
