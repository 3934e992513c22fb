"""A day's memory: refuse one that cannot fit, and spend little time on collecting garbage."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import inf
from pathlib import Path

from feeders.errors import InputError
from sim.scenarios.scenario import Scenario

BYTES_A_TAXI = 6_000  # at least; its swaps add to that as the day goes on
COLLECT_EVERY = 100_000  # new objects


def check_memory(scenario: Scenario) -> None:
    """Raises `InputError` if even the fleet at the start needs more than this process may use."""
    if (needed := scenario.evs * BYTES_A_TAXI) > (most := _most_bytes()):
        raise InputError(
            f"{scenario.settings.name}, evs: a day of {scenario.evs:,} taxis needs over "
            f"{needed / 1e9:.1f} GB, but this process may use {most / 1e9:.1f} GB; use fewer"
        )


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """A day's objects nearly all live until it ends. With 8,000 taxis, searching them for garbage
    at Python's usual rate takes a seventh of its time."""
    young, *older = gc.get_threshold()
    if raised := 0 < young < COLLECT_EVERY:
        gc.set_threshold(COLLECT_EVERY, *older)
    try:
        yield
    finally:
        if raised:
            gc.set_threshold(young, *older)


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
