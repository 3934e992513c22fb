"""Each EV goes to the nearest station that has a battery left for it."""

import numpy as np

from policies.interface import WAIT, Decision, Snapshot


def nearest_available(snapshot: Snapshot) -> Decision:
    """EVs choose in order of priority. One that finds nothing in range waits."""
    left, assignment = snapshot.stock.tolist(), np.full(len(snapshot.ev_ids), WAIT)
    for ev in snapshot.priority.tolist():
        km, reach_km = snapshot.distance_km[ev].tolist(), snapshot.reach_km.item(ev)
        if choices := [j for j in range(len(left)) if km[j] <= reach_km and left[j] > 0]:
            assignment[ev] = station = min(choices, key=km.__getitem__)
            left[station] -= 1
    return Decision(assignment)
