"""Each EV goes to the nearest station that has a battery left for it."""

import numpy as np

from policies.interface import WAIT, Decision, Snapshot


def nearest_available(snapshot: Snapshot) -> Decision:
    """EVs choose in order of priority. One that finds nothing in range waits."""
    left, assignment = snapshot.stock.copy(), np.full(len(snapshot.ev_ids), WAIT)
    for ev in snapshot.priority:
        choices = np.flatnonzero(snapshot.in_range[ev] & (left > 0))
        if len(choices):
            assignment[ev] = choices[snapshot.distance_km[ev, choices].argmin()]
            left[assignment[ev]] -= 1
    return Decision(assignment)
