"""Batteries, each with its own capacity and curve, and which of them a station hands out."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate, count

from policies.charging_curve import ChargingCurve
from sim.scenarios.settings import Settings

FULL_WITHIN_KWH = 1e-9


@dataclass(slots=True, eq=False)
class Battery:
    """One pack. It moves between EVs and stations, and keeps count of what stations do to it."""

    id: int
    curve: ChargingCurve
    kwh: float
    kind: str = ""
    charged_kwh: float = 0.0
    fed_kwh: float = 0.0  # taken out of it for the grid
    full_min: float = 0.0  # on a shelf, before its present stay there

    @property
    def capacity_kwh(self) -> float:
        """What it holds at a state of charge of 1."""
        return self.curve.battery_kwh

    @property
    def lacking_kwh(self) -> float:
        """What would fill it."""
        return max(self.curve.full_kwh - self.kwh, 0.0)

    def charge_to(self, kwh: float) -> None:
        """Note what a charger has brought it to, up or down."""
        if kwh > self.kwh:
            self.charged_kwh += kwh - self.kwh
        else:
            self.fed_kwh += self.kwh - kwh
        self.kwh = kwh


def hand_out(shelf: list[Battery]) -> Battery:
    """Which of a station's full batteries the next EV gets. They are in the order in which they
    became full, and there is at least one."""
    return shelf[0]


class Batteries:
    """Makes a day's batteries, of the scenario's kinds and in their shares."""

    def __init__(self, settings: Settings) -> None:
        self._packs, self._ids, self._visitors = settings.battery_kinds, count(), count(-1, -1)

    def owned(self, socs: list[float]) -> list[Battery]:
        """Those of one station or fleet. The kinds take turns, so that any number of batteries
        comes as near to the shares as it can, and a larger number adds to a smaller."""
        batteries, made = [], [0] * len(self._packs)
        for soc in socs:
            turn = max(range(len(made)), key=lambda i: self._packs[i].share / (made[i] + 0.5))
            made[turn] += 1
            batteries.append(self._new(next(self._ids), turn, soc))
        return batteries

    def brought(self, soc: float, uniform: float) -> Battery:
        """One that a visitor brings. Its kind follows a uniform draw, and its id is negative."""
        bounds = list(accumulate(pack.share for pack in self._packs[:-1]))
        return self._new(next(self._visitors), bisect_right(bounds, uniform), soc)

    def _new(self, id: int, kind: int, soc: float) -> Battery:
        name, curve, _ = self._packs[kind]
        return Battery(id, curve, soc * curve.battery_kwh, name)
