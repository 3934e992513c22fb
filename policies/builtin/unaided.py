"""What drivers do with no operator: head for the nearest station as soon as the trip ends."""

from dataclasses import replace

from policies.builtin.baselines import nearest
from policies.interface import Decision, Snapshot


def unaided(snapshot: Snapshot) -> Decision:
    """`nearest`, without the wait for the next control instant."""
    return replace(nearest(snapshot), standing_rule=nearest)
