"""Queueing formulas for a first guess at each station's size. Simulation has the last word."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats
from sim.scenarios.settings import Settings


class Size(NamedTuple):
    """One station's equipment."""

    batteries: int
    chargers: int
    bays: int


Design = tuple[Size, ...]


@dataclass(frozen=True, eq=False)
class Queue:
    """One station. Demand is taken as steady at its mean over the time that a battery is away."""

    per_min: Floats  # arrivals, by interval
    interval_min: float
    charge_min: float
    swap_min: float
    slack_min: float  # the wait after which a request is late or abandoned
    idle_min: float  # for which a returned battery may not yet charge

    @classmethod
    def of(
        cls,
        settings: Settings,
        j: int,
        asked_min: Floats,
        runs: int,
        soc: Floats,
        before_min: float,
    ) -> "Queue":
        """Station j, with these requests of so many runs. They come `before_min` after asking."""
        edges = (
            np.arange(settings.intervals - settings.warmup_intervals + 1) * settings.interval_min
        )
        charge_min = 60 * sum(
            share * float(curve.hours_to_fill(curve.full_kwh - soc * curve.battery_kwh).mean())
            for _, curve, share in settings.battery_kinds
        )
        slack_min = max(settings.service.late_after_min - before_min, 0.0)
        if settings.requests and settings.requests.patience_min is not None:
            slack_min = min(slack_min, settings.requests.patience_min)
        return cls(
            np.histogram(asked_min, edges)[0] / runs / settings.interval_min,
            settings.interval_min,
            charge_min,
            settings.stations[j].swap_min,
            slack_min,
            0.0 if settings.starts_on_return else settings.interval_min / 2,
        )

    @property
    def most_charging(self) -> float:
        """The batteries that want power at the busiest time."""
        return float(self._mean_over(self.charge_min).max() * self.charge_min)

    @cached_property
    def least(self) -> Size:
        """With fewer chargers or bays, work would pile up from one day to the next."""
        chargers, bays = (
            int(self.per_min.mean() * m) + 1 for m in (self.charge_min, self.swap_min)
        )
        return Size(chargers, chargers, bays)

    def missed(self, size: Size) -> float:
        """Requests a minute that wait too long, for a battery or for a bay."""
        away_min = self.swap_min + self.idle_min + self.charge_min
        rate = self._mean_over(away_min)
        load = rate * max(away_min - self.slack_min, self.interval_min / 2)
        no_battery = blocking(load, size.batteries, rate * self.charge_min / size.chargers)
        busy = self._mean_over(60.0) * self.swap_min
        lost = blocking(busy, size.bays, 0 * busy)
        waits = np.minimum(
            lost / np.maximum(1 - busy / size.bays * (1 - lost), 1e-9), 1
        )  # Erlang C
        # With swaps of fixed length, a queue clears twice as fast as with exponential ones.
        spare = 2 * np.maximum(size.bays - busy, 0) / max(self.swap_min, 1e-9)
        return float((self.per_min * (no_battery + waits * np.exp(-spare * self.slack_min))).mean())

    def missed_by_share(self, size: Size, shares: Floats) -> Floats:
        """Those of a whole run, if only a share of the requests came."""
        per_min = [replace(self, per_min=share * self.per_min).missed(size) for share in shares]
        return np.array(per_min) * len(self.per_min) * self.interval_min

    def step_up(self, size: Size) -> Size:
        """A bay more, if that should halve the misses; or else a tenth more of the others."""
        with_bay = size._replace(bays=size.bays + 1)
        if self.missed(with_bay) < self.missed(size) / 2:
            return with_bay
        return Size(ceil(1.1 * size.batteries), round(1.1 * size.chargers), size.bays)

    def _mean_over(self, minutes: float) -> Floats:
        width = min(max(ceil(minutes / self.interval_min), 1), len(self.per_min))
        return np.mean([np.roll(self.per_min, lag) for lag in range(width)], axis=0)


def blocking(load: Floats, places: int, utilisation: Floats) -> Floats:
    """The chance that all places are taken. It is Erlang B, unless the servers' `utilisation`
    makes a further place likelier to be taken than that formula has it."""
    chance = np.ones(len(load))
    for n in range(1, places + 1):
        odds = chance * np.maximum(load / n, utilisation)
        chance = odds / (1 + odds)
    return chance


def first_guess(
    queues: list[Queue], prices: tuple[float, ...], most: Design, target: float
) -> Design:
    """From the least, add what helps most for its price until the formulas meet the target."""
    missed = cache(lambda j, size: queues[j].missed(size))
    design = [Size(*map(min, queue.least, top)) for queue, top in zip(queues, most, strict=True)]
    allowed = target * sum(queue.per_min.mean() for queue in queues)
    while sum(map(missed, range(len(design)), design)) > allowed:
        options = []
        for j, size in enumerate(design):
            for added in ((1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 0, 1)):
                larger = Size(*(a + b for a, b in zip(size, added, strict=True)))
                if larger.chargers <= larger.batteries and np.less_equal(larger, most[j]).all():
                    options.append(
                        ((missed(j, size) - missed(j, larger)) / np.dot(added, prices), j, larger)
                    )
        if not options:
            break
        _, j, design[j] = max(options)
    return tuple(design)
