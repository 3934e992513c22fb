"""The one way to warn: of what was assumed, left out, unfinished or already out of limits."""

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
def collect_notes(show: bool = False) -> Iterator[list[str]]:
    """Gather the notes made inside the block, each once. They are passed on at its end if `show`
    is set, and also if it ends in an error, whose cause they may explain."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    except Exception:
        show = True
        raise
    finally:
        _collected.reset(token)
        for message in collected if show else ():
            note(message)
