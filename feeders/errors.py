"""The errors that every layer shares."""

import re
from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches

MOST_SHOWN = 50
MOST_ALIKE = 5  # more problems than this with one cause become one
_PARTICULARS = re.compile(r"'[^']*'|(?<=\bbus )\S+|(?<=\bnode )\S+|(?<=\bedge )\S+|-?\d[\d.,e+-]*")


class InputError(ValueError):
    """Raised for bad input. It is a `ValueError`.

    Parameters
    ----------
    *problems : str
        One message for each problem, which names the file, the place in it and the cause.

    Examples
    --------
    >>> import swapsim
    >>> try:
    ...     swapsim.load_scenario("paper", alpah=0.1)
    ... except swapsim.InputError as error:
    ...     print("did you mean 'alpha'?" in str(error))
    True
    """

    def __init__(self, *problems: str) -> None:
        self.problems = _folded(problems)
        super().__init__(*self.problems)

    def __str__(self) -> str:
        hidden = len(self.problems) - MOST_SHOWN
        rest = [f"... and {hidden} more"] if hidden > 0 else []
        return "\n".join([*self.problems[:MOST_SHOWN], *rest])


def _folded(problems: tuple[str, ...]) -> tuple[str, ...]:
    kinds = [_PARTICULARS.sub("", problem) for problem in problems]
    counts, kept = Counter(kinds), []
    for problem, kind in zip(problems, kinds, strict=True):
        if counts[kind] > MOST_ALIKE:
            kept.append(f"{problem} (and {counts.pop(kind) - 1:,} more like it)")
        elif counts[kind]:
            kept.append(problem)
    return tuple(kept)


class SolverError(RuntimeError):
    """No installed solver could settle a problem, one way or the other."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    names = list(known)
    close = get_close_matches(word.lower(), names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(names)}"
