"""Refuse a day that cannot fit in memory."""

import os
import sys
from contextlib import suppress
from math import inf
from pathlib import Path

from feeders.errors import InputError
from sim.scenarios.scenario import Scenario

BYTES_A_TAXI = 6_000  # at least; its swaps add to that as the day goes on


def check_memory(scenario: Scenario) -> None:
    """Raises `InputError` if even the fleet at the start needs more than this process may use."""
    if (needed := scenario.evs * BYTES_A_TAXI) > (most := _most_bytes()):
        raise InputError(
            f"{scenario.settings.name}, evs: a day of {scenario.evs:,} taxis needs over "
            f"{needed / 1e9:.1f} GB, but this process may use {most / 1e9:.1f} GB; use fewer"
        )


def _most_bytes() -> float:
    limits = [inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            limits += [soft for soft in resource.getrlimit(kind)[:1] if soft > 0]
        with suppress(OSError, ValueError):  # a container's
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
