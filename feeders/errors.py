"""The errors that every layer shares."""

from collections.abc import Iterable
from difflib import get_close_matches

MOST_SHOWN = 50


class InputError(ValueError):
    """Bad input. Each of `problems` names a file, a place in it and the cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        hidden = len(self.problems) - MOST_SHOWN
        rest = [f"... and {hidden} more"] if hidden > 0 else []
        return "\n".join([*self.problems[:MOST_SHOWN], *rest])


class SolverError(RuntimeError):
    """No installed solver could settle a problem, one way or the other."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    names = list(known)
    close = get_close_matches(word.lower(), names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(names)}"
