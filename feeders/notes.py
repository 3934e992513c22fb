"""Warnings about input: what was assumed, left out or already out of limits."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(message: str) -> None:
    """Tell the user: through `collect_notes` if someone is collecting, else as a log warning."""
    collected = _collected.get()
    if collected is None:
        logging.getLogger("swapsim").warning("warning: %s", message)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Gather the notes made inside the block, in place of showing them."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
