"""Whole numbers of EVs: rounding to them, and searching among them."""

from collections.abc import Callable

import numpy as np

from feeders.arrays import Floats, Ints


def whole(counts: Floats | Ints) -> Ints:
    """The nearest whole counts with the same sum."""
    rounded = np.floor(counts + 1e-9).astype(np.int64)
    short = round(float(counts.sum() - rounded.sum()))
    rounded[np.argsort(rounded - counts, kind="stable")[:short]] += 1
    return rounded


def whole_cutback(shed: Floats, counts: Ints) -> Ints:
    """Whole numbers to take off `counts` that cover `shed`; at least one, so that loops end."""
    fewer = np.clip(np.ceil(shed - 1e-3), 0, counts).astype(np.int64)
    if not fewer.any():
        fewer[np.where(counts, shed, -np.inf).argmax()] = 1
    return fewer


def largest(holds: Callable[[int], bool], known: int, most: int) -> int:
    """The largest number up to `most` for which something holds, or else `known`.

    The answer is usually near `most`, so it steps down from there ever further, and then bisects.
    """
    step = 0
    while known < most:
        number = max(most - step, (known + most + 1) // 2)
        if holds(number):
            known = number
        else:
            most, step = number - 1, 2 * step + 1
    return known
