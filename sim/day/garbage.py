"""Spend little of a day's time on collecting garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

COLLECT_EVERY = 100_000  # new objects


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
