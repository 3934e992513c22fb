"""One station's part of the linear program. Equation numbers are those of `sim.hindsight`."""

from collections.abc import Callable
from math import ceil, floor
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from feeders.arrays import Floats, Ints
from policies.charging_curve import ChargingCurve
from sim.day.world.private_cars import Car
from sim.day.world.vehicle import REACH_WITHIN_KM
from sim.day.world.world import first_socs
from sim.scenarios.scenario import Scenario

SAME_INSTANT_MIN = 1e-9


class Visits(NamedTuple):
    """For each car that can come to one station, how it would arrive if it set out at once."""

    car: Ints
    drive_min: Floats
    arrival_min: Floats
    km: Floats
    lacking_kwh: Floats


def visits_to(j: int, cars: list[Car], scenario: Scenario) -> Visits:
    """A car that can reach no station is stranded on its way to the nearest, and recovered."""
    fleet, city = scenario.settings.fleet, scenario.geography.city
    rows = []
    for i, car in enumerate(cars):
        km, minutes = city.route(car.place, scenario.geography.stations[j])
        reach_km = car.soc * fleet.battery_kwh / fleet.kwh_per_km
        if km > reach_km + REACH_WITHIN_KM:
            if any(city.route(car.place, other)[0] < km for other in scenario.geography.stations):
                continue
            km, minutes = reach_km, minutes * reach_km / km + fleet.recovery_min
        lacking_kwh = (1 - car.soc) * fleet.battery_kwh + km * fleet.kwh_per_km
        rows.append((i, minutes, car.minute + minutes, km, lacking_kwh))
    number, *others = np.reshape(rows, (-1, len(Visits._fields))).T
    return Visits(number.astype(int), *others)


class StationModel:
    """The variables of station j, and one method for each equation. Every time is rounded in
    favour of the run, so that whatever a real run does is feasible here and costs no more."""

    def __init__(self, scenario: Scenario, j: int, visits: Visits) -> None:
        self.settings = settings = scenario.settings
        self.keys, self.visits = settings.stations[j], visits
        self.interval_h = settings.interval_min / 60
        self.slot_min = settings.interval_min / settings.slots_per_interval
        self.levels = WholeLevels(settings.charging_curve, self.interval_h)
        intervals, slots = settings.intervals, settings.intervals * settings.slots_per_interval

        first_kwh = (1 - first_socs(scenario, j)) * settings.fleet.battery_kwh
        self.first_stock, self.first_lacking_kwh = (first_kwh == 0).sum(), first_kwh[first_kwh > 0]
        limits = [scenario.equipment_in(k).charging_limit[j] for k in range(intervals)]
        self.charging_limit = np.minimum(limits, len(first_kwh))
        # Power that a tapering battery leaves goes to the next, so more of them can then charge.
        slowest = min(kw for _, kw in settings.charging_curve.steps) / (
            1e3 * settings.charge_rate_mw
        )
        chargers = np.inf if self.keys.chargers is None else self.keys.chargers
        self.at_work = np.minimum(np.ceil(self.charging_limit / slowest), chargers)

        # By visit: the car begins its swap in the slot in which it arrives, or in a later one
        self.at_once = cp.Variable(len(visits.car), nonneg=True)
        self.later = cp.Variable(len(visits.car), nonneg=True)
        # By slot: the cars that wait all through it, and the swaps begun by its end
        self.queue = cp.Variable(slots, nonneg=True)
        self.begun = cp.Variable(slots)
        # By interval and level from 1: the batteries that stay at the level, and that drop from it
        self.staying = cp.Variable((intervals, self.levels.top), nonneg=True)
        self.dropping = cp.Variable((intervals, self.levels.top), nonneg=True)
        # By interval: the mean load, and at its end the batteries filled so far and what all lack
        self.load_mw = cp.Variable(intervals, nonneg=True)
        self.filled = cp.Variable(intervals)
        self.lacking_mwh = cp.Variable(intervals)

        self.served = self.at_once + self.later
        self.arrival_slot = np.floor(visits.arrival_min / self.slot_min).astype(int)
        swapped_min = visits.arrival_min + self.keys.swap_min - SAME_INSTANT_MIN
        self.return_interval = np.ceil(swapped_min / settings.interval_min).astype(int)

    def constraints(self) -> list[cp.Constraint]:
        """All of its equations."""
        return [
            *self.queue_balance(),
            *self.bays(),
            self.stock(),
            *self.level_balance(),
            self.chargers(),
            self.batteries_at_hand(),
            *self.energy_balance(),
            self.connection(),
        ]

    def cost(self, leftover_price: float) -> cp.Expression:
        """(1): idle time, empty distance, and the station's part of the energy debt."""
        settings, visits = self.settings, self.visits
        to_next_slot_min = (self.arrival_slot + 1) * self.slot_min - visits.arrival_min
        idle_min = (visits.drive_min + self.keys.swap_min) @ self.served
        idle_min += to_next_slot_min @ self.later + self.slot_min * cp.sum(self.queue)
        debt_mwh = visits.lacking_kwh / 1e3 @ self.served - cp.sum(self._stored_mwh())
        return (
            settings.costs.idle_per_h * idle_min / 60
            + settings.alpha * visits.km @ self.served
            + leftover_price * debt_mwh
        )

    def queue_balance(self) -> list[cp.Constraint]:
        """(3): a car that cannot begin at once joins the queue, and leaves it when it begins."""
        slots = self.queue.size
        at_once = sums(self.arrival_slot, slots) @ self.at_once
        joining = sums(self.arrival_slot + 1, slots) @ self.later
        leaving = self.begun - earlier(self.begun) - at_once
        return [self.queue == earlier(self.queue) + joining - leaving, leaving >= 0]

    def bays(self) -> list[cp.Constraint]:
        """(4): within the length of one swap, each bay begins at most one."""
        window = floor(self.keys.swap_min / self.slot_min)
        return [self.begun - earlier(self.begun, window) <= self.keys.bays] if window else []

    def stock(self) -> cp.Constraint:
        """(5): each swap takes a full battery."""
        nearly_full = cp.cumsum(self._returned()[:, 0])
        interval = np.arange(self.begun.size) // self.settings.slots_per_interval
        return self.begun <= self.first_stock + (self.filled + nearly_full)[interval]

    def level_balance(self) -> list[cp.Constraint]:
        """(6): in an interval a battery stays at its level or drops to the next."""
        return [
            self.staying + self.dropping == earlier(self._unfilled()) + self._returned()[:, 1:],
            self.filled == earlier(self.filled) + self.dropping[:, 0],
        ]

    def chargers(self) -> cp.Constraint:
        """(7): to drop a level takes a charger for an interval."""
        return cp.sum(self.dropping, axis=1) <= self.at_work

    def batteries_at_hand(self) -> cp.Constraint:
        """(8): the station charges no more batteries than cars have handed over."""
        instant_min = self.settings.interval_min * np.arange(self.filled.size)
        last_slot = (instant_min - self.keys.swap_min + SAME_INSTANT_MIN) // self.slot_min
        handed_over = sums(last_slot.astype(int), self.begun.size).T @ self.begun
        charged = earlier(self.filled) + cp.sum(self.dropping, axis=1)
        return charged <= len(self.first_lacking_kwh) + handed_over

    def energy_balance(self) -> list[cp.Constraint]:
        """(9): what the batteries lack follows the load, and agrees with their levels."""
        returned_mwh = self._arriving(lambda lacking_kwh: lacking_kwh[:, None] / 1e3)[:, 0]
        return [
            self.lacking_mwh == earlier(self.lacking_mwh) + returned_mwh - self._stored_mwh(),
            self.lacking_mwh >= self._unfilled() @ self.levels.least_kwh[1:] / 1e3,
            self.lacking_mwh <= self._unfilled() @ self.levels.most_kwh[1:] / 1e3,
        ]

    def connection(self) -> cp.Constraint:
        """(10)."""
        return self.load_mw <= self.most_mw

    @property
    def most_mw(self) -> Floats:
        """The most that the station can draw in each interval."""
        return self.settings.charge_rate_mw * self.charging_limit

    def _stored_mwh(self) -> cp.Expression:
        return self.settings.charging.efficiency * self.interval_h * self.load_mw

    def _unfilled(self) -> cp.Expression:
        """By interval and level from 1, the batteries at its end."""
        return self.staying + self.dropping @ sparse.eye_array(self.levels.top, k=-1)

    def _returned(self) -> cp.Expression:
        """By interval and level from 0, the batteries that can first charge in it."""
        return self._arriving(self.levels.mix)

    def _arriving(self, amounts: Callable[[Floats], Floats]) -> cp.Expression:
        """By interval, some `amounts` of each battery, summed over those that can first charge in
        it. The batteries that are not full at the start belong to the first."""
        intervals, of_cars = self.filled.size, amounts(self.visits.lacking_kwh)
        by_interval = sums(self.return_interval, intervals)
        columns = [(by_interval * amount) @ self.served for amount in of_cars.T]
        first = np.zeros((intervals, len(columns)))
        first[0] = amounts(self.first_lacking_kwh).sum(axis=0)
        return cp.vstack(columns).T + first


def sums(row: Ints, rows: int) -> sparse.csr_array:
    """The matrix that adds each element to its row. Those beyond the rows are left out."""
    kept = np.flatnonzero((row >= 0) & (row < rows))
    return sparse.csr_array((np.ones(len(kept)), (row[kept], kept)), shape=(rows, len(row)))


def earlier(series: cp.Expression, steps: int = 1) -> cp.Expression:
    """The series as it was so many steps before, and 0 before it began."""
    length = series.shape[0]
    return sums(np.arange(length) + steps, length) @ series


class WholeLevels:
    """The whole levels, from 0 for a full battery to `top` for an empty one.

    A battery of level 2.3 counts as 0.7 batteries of level 2 and 0.3 of level 3. What it lacks is
    then at most that mix of `most_kwh`, and at least that mix of `least_kwh`. The two differ only
    because charging tapers.
    """

    def __init__(self, curve: ChargingCurve, interval_h: float) -> None:
        self._curve, self._interval_h = curve, interval_h
        self.top = ceil(self.of(curve.battery_kwh))
        whole = np.arange(self.top + 1)
        # Lacking energy is a convex function of the level, which bends where the power changes.
        bends_kwh = np.array([curve.battery_kwh - top_kwh for top_kwh, _ in curve.steps[::-1]])
        knots_kwh = np.append(bends_kwh, curve.battery_kwh + curve.rate_kw * interval_h)
        self.most_kwh = np.interp(whole, self.of(knots_kwh), knots_kwh)
        # So a mix overstates it most at a bend. Only the part that is not at level 0 can undo that.
        mix = self.mix(bends_kwh[1:])
        excess_kwh = (mix @ self.most_kwh - bends_kwh[1:]) / (1 - mix[:, 0])
        self.least_kwh = self.most_kwh - excess_kwh.max(initial=0.0) * (whole > 0)

    def of(self, lacking_kwh: ArrayLike) -> Floats:
        """The level of each battery, as a real number."""
        return self._curve.hours_to_fill(lacking_kwh) / self._interval_h

    def mix(self, lacking_kwh: Floats) -> Floats:
        """By battery and whole level, the share of the battery that counts at that level."""
        return np.maximum(1 - np.abs(self.of(lacking_kwh)[:, None] - np.arange(self.top + 1)), 0.0)
