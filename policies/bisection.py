"""A search over whole numbers, such as for the most EVs that can be served."""

from collections.abc import Callable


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
