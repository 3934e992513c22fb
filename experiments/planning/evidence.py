"""What trials have shown of each station's sizes, and which sizes to try next.

A station's missed requests depend mostly on its own equipment. So one trial tries a new size at
every station at once, and the best design may join sizes from different trials.
"""

from collections.abc import Iterator
from math import ceil

import numpy as np

from experiments.planning.formulas import Design, Size

STEP = 0.2  # of a count; how far a first step up or down goes
BIG_SHARE = 0.05  # of the allowed misses; a station that has fewer is not worth enlarging


class Evidence:
    """Sizes lie between `least` and `most`. Misses are shares of all stations' requests."""

    def __init__(self, prices: tuple[float, ...], least: Design, most: Design) -> None:
        self.prices, self.least, self.most = prices, least, most
        self._seen: list[dict[Size, float]] = [{} for _ in most]

    def cost(self, design: Design) -> float:
        """Of all its equipment."""
        return float(np.sum(design, axis=0) @ self.prices)

    def record(self, design: Design, missed: tuple[float, ...]) -> None:
        """A later trial of a size takes the place of an earlier one."""
        for seen, size, share in zip(self._seen, design, missed, strict=True):
            seen[size] = share

    def best(self, allowed: float) -> Design:
        """The cheapest design of tried sizes that misses no more than this, or else the least."""
        front: list[tuple[float, float, Design]] = [(0.0, 0.0, ())]
        for seen, top in zip(self._seen, self.most, strict=True):
            usable = {size: share for size, share in seen.items() if size.chargers <= top.chargers}
            usable = usable or {_within(size, top): share for size, share in seen.items()}
            joined = sorted(
                (cost + self.cost((size,)), missed + share, (*design, size))
                for cost, missed, design in front
                for size, share in usable.items()
            )
            front = []
            for option in joined:
                if not front or option[1] < front[-1][1] - 1e-12:
                    front.append(option)
        return next(
            (design for _, missed, design in front if missed <= allowed + 1e-12), front[-1][2]
        )

    def next_to_try(self, allowed: float) -> Design:
        """The best design, with an untried neighbour at each station that has one."""
        best = self.best(allowed)
        missed = [seen.get(size) for seen, size in zip(self._seen, best, strict=True)]
        short = sum(share or 0.0 for share in missed) > allowed + 1e-12
        design = []
        for j, (size, share) in enumerate(zip(best, missed, strict=True)):
            larger = (
                list(self._larger(j, size, short)) if (share or 0) > BIG_SHARE * allowed else []
            )
            options = [size, *larger] if short else [size, *self._smaller(j, size), *larger]
            design.append(next((option for option in options if option not in self._seen[j]), size))
        return tuple(design)

    def cut(self, design: Design, part: str, share: float) -> Design:
        """With this share less of a part at every station, rounded down."""
        i = Size._fields.index(part)
        return tuple(
            _with(size, i, max(size[i] - int(share * size[i]), min(least[i], size[i])))
            for size, least in zip(design, self.least, strict=True)
        )

    def _smaller(self, j: int, size: Size) -> list[Size]:
        """Halfway down to the next size that did worse, part by part; the greatest saving first."""
        options, seen = [], self._seen[j]
        for part, (count, least) in enumerate(zip(size, self.least[j], strict=True)):
            below = [
                other[part]
                for other in seen
                if other[part] < count and other == _with(size, part, other[part])
            ]
            floor = max(least - 1, count - 2 * ceil(STEP * count) if part == 0 else 0)
            if (middle := (max(below, default=floor) + count + 1) // 2) < count:
                options.append(_with(size, part, middle))
        return sorted(options, key=lambda option: self.cost((option,)))

    def _larger(self, j: int, size: Size, boldly: bool) -> Iterator[Size]:
        """If the target is far off, more of everything; the steps down will find what can go."""
        if boldly:
            for share in (STEP, 3 * STEP, 10 * STEP):
                more = (ceil(share * size.batteries), ceil(share * size.chargers), share > STEP)
                yield _within(Size(*(a + b for a, b in zip(size, more, strict=True))), self.most[j])
        else:
            yield _within(
                _with(size, 0, size.batteries + ceil(STEP / 2 * size.batteries)), self.most[j]
            )


def _with(size: Size, part: int, count: int) -> Size:
    batteries, chargers, bays = (count if i == part else n for i, n in enumerate(size))
    return Size(batteries, min(chargers, batteries), bays)


def _within(size: Size, top: Size) -> Size:
    return Size(*map(min, size, top))
