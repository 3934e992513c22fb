"""Each EV goes to its nearest station, whatever the stock or the grid."""

import numpy as np

from policies.interface import WAIT, Decision, Snapshot


def nearest(snapshot: Snapshot) -> Decision:
    """The paper's baseline. No battery is promised, so EVs may find a queue."""
    stations = snapshot.distance_km.argmin(axis=1)
    return Decision(np.where(snapshot.in_range.any(axis=1), stations, WAIT), promised=False)
