"""The policies that are blind to the grid."""

from dataclasses import replace

import numpy as np

from policies.assignment.transport import cheapest_assignment
from policies.interface import WAIT, Decision, Snapshot


def nearest(snapshot: Snapshot) -> Decision:
    """The paper's baseline: each EV's nearest station. No battery is promised, so it may queue."""
    stations = snapshot.distance_km.argmin(axis=1)
    return Decision(np.where(snapshot.in_range.any(axis=1), stations, WAIT), promised=False)


def unaided(snapshot: Snapshot) -> Decision:
    """`nearest`, without the wait for the next control instant."""
    return replace(nearest(snapshot), standing_rule=nearest)


def nearest_available(snapshot: Snapshot) -> Decision:
    """In order of priority, each EV takes the nearest free battery in range, or else waits."""
    left, assignment = snapshot.stock.tolist(), np.full(len(snapshot.ev_ids), WAIT)
    for ev in snapshot.priority.tolist():
        km, reach_km = snapshot.distance_km[ev].tolist(), snapshot.reach_km.item(ev)
        if choices := [j for j in range(len(left)) if km[j] <= reach_km and left[j] > 0]:
            assignment[ev] = station = min(choices, key=km.__getitem__)
            left[station] -= 1
    return Decision(assignment)


def informed(snapshot: Snapshot) -> Decision:
    """`nearest-available`, without the wait for the next control instant."""
    return replace(nearest_available(snapshot), standing_rule=nearest_available)


def min_distance(snapshot: Snapshot) -> Decision:
    """The least total distance, for the EVs that `benders` would serve on an unlimited grid."""
    km = np.where(snapshot.in_range, snapshot.distance_km, np.inf)
    return Decision(cheapest_assignment(km, snapshot.stock, snapshot.priority))
