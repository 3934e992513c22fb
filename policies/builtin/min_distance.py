"""The least total distance within stock and range, blind to the grid."""

import numpy as np

from policies.assignment.transport import cheapest_assignment
from policies.interface import Decision, Snapshot


def min_distance(snapshot: Snapshot) -> Decision:
    """Serves the same EVs as `benders` would on a grid without limits."""
    km = np.where(snapshot.in_range, snapshot.distance_km, np.inf)
    return Decision(cheapest_assignment(km, snapshot.stock, snapshot.priority))
