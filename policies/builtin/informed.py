"""What drivers do with an app that shows the stock: go at once to the nearest free battery."""

from dataclasses import replace

from policies.builtin.nearest_available import nearest_available
from policies.interface import Decision, Snapshot


def informed(snapshot: Snapshot) -> Decision:
    """`nearest-available`, without the wait for the next control instant."""
    return replace(nearest_available(snapshot), standing_rule=nearest_available)
