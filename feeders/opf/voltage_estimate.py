"""The voltages of the cheapest dispatch over a range of station loads, from a few solves."""

from collections.abc import Callable

import numpy as np

from feeders.arrays import Floats
from feeders.opf.grid_cost import Tangent

STRAIGHT_WITHIN = 5e-4  # of |V|^2

Solve = Callable[[Floats, Tangent], Tangent | None]
"""The optimum at these loads, from one that is near."""


class VoltageEstimate:
    """|V|^2 for loads between those of two optima.

    A parabola serves if, at the buses that are below their limit, the top's tangent alone all but
    meets the bottom. Otherwise some generator reaches a limit on the way, and the range is split
    at the first load that is asked for.
    """

    def __init__(self, top: Tangent, bottom: Tangent, v_min_pu: Floats, solve: Solve) -> None:
        self._top, self._bottom, self._v_min_pu, self._solve = top, bottom, v_min_pu, solve
        self._v, self._slope = top.squared_voltages()
        span_mw = bottom.load_mw - top.load_mw
        self._bend = bottom.optimum["v"] - self._v - self._slope @ span_mw
        self._span_mw = span_mw.sum() or 1.0
        low = self._v < v_min_pu**2
        self._straight = np.abs(self._bend[low]).max(initial=0.0) <= STRAIGHT_WITHIN
        self._middle: Tangent | None = None
        self._halves: dict[bool, VoltageEstimate] = {}

    def at(self, load_mw: Floats) -> Floats | None:
        """None where there is no such optimum."""
        if self._straight:
            moved_mw = load_mw - self._top.load_mw
            share = moved_mw.sum() / self._span_mw
            return self._v + self._slope @ moved_mw + self._bend * share**2
        for end in (self._top, self._bottom):
            if (load_mw == end.load_mw).all():
                return end.optimum["v"]
        if middle := self._middle:
            upper = bool((load_mw >= middle.load_mw).all())
            if upper or (load_mw <= middle.load_mw).all():
                if upper not in self._halves:
                    ends = (self._top, middle) if upper else (middle, self._bottom)
                    self._halves[upper] = VoltageEstimate(*ends, self._v_min_pu, self._solve)
                return self._halves[upper].at(load_mw)
        solved = self._solve(load_mw, middle or self._top)
        self._middle = middle or solved
        return solved.optimum["v"] if solved else None
