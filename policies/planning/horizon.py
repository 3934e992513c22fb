"""The linear program with which `least-cost` and `lookahead` plan the coming hours.

Step 0 is the present interval, whose charging is settled. A battery's level is the charging time
that it still needs, and level 0 is full. In each step a battery idles, charges or feeds back, which
keeps, lowers or raises its level. One between two levels counts in part for each.

It minimises the sum of:
- generation, and a high penalty on load beyond the grid's limits
- detours, time in queues, and drivers who give up
- a short reserve of full batteries, at the detours or the wait that it is likely to cause
- one day's share of the demand charge
- a small share of the usual price for each hour that a MWh is put off
- what is still lacking at the end, at `price_afterwards`

The multiplier of a row of `_serve` is the station's price for one more EV.
"""

from dataclasses import dataclass
from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feeders.arrays import Bools, Floats, Ints
from feeders.conic.linear import LinearProgram
from policies.interface import HOURS_A_MONTH, Forecast, Snapshot
from policies.planning.grid_planes import GridPlanes, LoadPlane

MINIMISED_TERMS = (
    *("idle_cost", "distance_cost", "wear_cost", "abandoned_cost", "demand_cost", "unserved_cost"),
    *("co2_cost", "vdv_cost"),  # carbon is in the grid's costs, and a plan keeps the limits
)
"""Those of `snapshot.prices` that a plan takes into account. It warns of any other."""

DAYS_A_MONTH = HOURS_A_MONTH / 24  # a plan bears one day's share of the demand charge
BEYOND_GRID = 100.0  # what a MW more than the grid carries costs, in multiples of a usual MW

SOON_H = 1.5  # after a battery that starts now is full; a shortage until then concerns it

# A reserve has a band for each standard deviation of the demand while a battery charges. These are
# the normal distribution's mean tail in each band, and its probability there.
TAIL, PROBABILITY = np.array([0.32, 0.07, 0.01]), np.array([0.34, 0.14, 0.02])
USUAL_LEVELS = 8  # at most, for a battery as it is usually returned


@dataclass(frozen=True, eq=False)
class StepForecast:
    """What a plan expects. Step 0 is the present interval, whose charging is settled, and step 1
    the next. Arrays go by step, and then by station."""

    hours: Floats
    grids: list[GridPlanes]  # from step 1 on
    arrivals: Floats  # EVs, each at the station that it would choose without prices
    solar_mw: Floats
    detours: list[tuple[float, float]]  # shares of those that would go elsewhere, and for what $
    wait_per_h: float
    lost_cost: float  # of a driver who gives up; infinite if none does
    delay_per_h: float  # in usual prices of the energy that is lacking, so it waits for a reason


class Plan(NamedTuple):
    """By step and station."""

    charging_mw: Floats
    may_wait: Bools  # whether some batteries wait, although the station could charge them
    peak_mw: Floats  # the draw that the demand charge is planned for; infinite if there is none
    load_mw: Floats  # at the meter
    export_mw: Floats
    arrivals: Floats  # EVs
    price: Floats  # the $ that one more EV would cost, apart from its trip
    scarce: Bools  # by step alone: whether all stations together will soon be short of stock
    loses: Bools  # and whether drivers will soon give up

    def one_step_on(self) -> "Plan":
        """The rest of the plan, once its first step has passed."""
        rest: list[Any] = [by_step[1:] for by_step in self]
        return Plan(*rest)


class Horizon:
    """One method for each group of constraints."""

    def __init__(self, snapshot: Snapshot, forecast: Forecast, ahead: StepForecast) -> None:
        assert forecast.charging_curve and snapshot.batteries is not None
        self.snapshot, self.forecast, self.ahead = snapshot, forecast, ahead
        self.batteries, self.efficiency = snapshot.batteries, forecast.charging_curve.efficiency
        self.levels, self.prices = Levels(forecast, snapshot.interval_h), snapshot.prices or {}
        prices = [grid.usual_price for grid in ahead.grids]
        self.usual_price = float(np.average(prices, weights=ahead.hours[1:]))
        # All else is measured in this price, so that a plan is the same in any currency.
        time_price = ahead.wait_per_h / self.levels.drawn_mwh
        self.unit = max(abs(self.usual_price), 0.01 * max(*map(abs, prices), time_price)) or 1.0
        # Serving an EV must be worth more than its energy, also if time and lost drivers are free.
        self.energy_cost = self.levels.drawn_mwh * self.unit
        self.wait_per_h = max(ahead.wait_per_h, self.energy_cost)
        self.wait_per_h += self.prices["unserved_cost"] / self.levels.usual_h
        self.peak_per_mw = 1e3 * self.prices["demand_cost"] / DAYS_A_MONTH
        # What is lacking at the end is charged afterwards. A peak cannot be taken back, so it is
        # raised only for what could not be charged cheaply then, spread over a day.
        spread_price = min(prices) + self.peak_per_mw / 24
        self.price_afterwards = spread_price if self.peak_per_mw else self.usual_price

        self.lp, self.shape = LinearProgram(), ahead.arrivals.shape
        self.arrivals = self._choose_stations()
        self._serve(self.arrivals)
        self._move_batteries()
        self._keep_a_reserve()
        self._meter_the_stations()
        self._price_the_grid()

    def solve(self) -> Plan:
        """The optimum."""
        values, duals = self.lp.solve_roughly(self.energy_cost)
        load_mw, values = values[self.load], values.clip(0)
        charging_mw = self.levels.mean_mw * values[self.on_chargers]
        export_mw = self.levels.feeding_mw * values[self.feeding].sum(axis=2)
        waiting = values[np.array([self.idle, *self.feeds])[:, :-1, :, 1:]].sum(axis=(0, 3))
        room = np.minimum(
            self.snapshot.equipment.chargers - values[self.on_chargers],
            (self.snapshot.equipment.max_mw - load_mw) / self.levels.mean_mw,
        )
        may_wait = (waiting > 0.5) & (room > 0.5)
        peak_mw = np.full(self.shape, values[self.peak] if self.peak_per_mw else inf)
        ends_h = self.ahead.hours.cumsum()
        ahead_h = ends_h - ends_h[:, None]
        soon = (ahead_h >= 0) & (ahead_h <= self.levels.usual_h + SOON_H)
        scarce = soon @ (values[self.short[:, 1]] > 0.5)  # below two standard deviations
        loses = soon @ values[self.lost].sum(axis=1) > 0.5
        price = duals[self.served_rows]
        return Plan(
            charging_mw,
            may_wait,
            peak_mw,
            load_mw,
            export_mw,
            values[self.arrivals],
            price,
            scarce,
            loses,
        )

    def _choose_stations(self) -> Ints:
        """EVs come to their own station, or make a detour to another."""
        lp, expected = self.lp, self.ahead.arrivals
        arrivals, total = lp.variables(self.shape), expected.sum(axis=1)
        detours = [
            (1, lp.variables(self.shape, cost, high=share * expected))
            for share, cost in self.ahead.detours
        ]
        lp.constrain(self.shape, (1, arrivals), *detours, low=expected)
        lp.constrain(total.shape, (1, arrivals), low=total, high=total)
        return arrivals

    def _serve(self, arrivals: Ints) -> None:
        """Those that arrive or were in the queue swap, stay in the queue, or give up."""
        lp, shape, hours, closed = self.lp, self.shape, self.ahead.hours, self.snapshot.closed
        in_bays = np.outer(hours / self.snapshot.interval_h, self.forecast.throughput)
        most = np.minimum(in_bays, 2 * self.ahead.arrivals.sum() + self.batteries)
        self.swaps = lp.variables(shape, high=most if closed is None else most * ~closed)

        queue_cost = self.wait_per_h * hours
        queue_cost[-1] += self.wait_per_h * self.levels.usual_h + 2 * self.energy_cost
        queue = lp.variables(shape, queue_cost[:, None])
        after_first = 1.0 * (np.arange(len(hours)) > 0)[:, None]
        lost_cost = max(self.ahead.lost_cost, 2 * self.energy_cost)
        self.lost = (
            lp.variables(shape, lost_cost) if lost_cost < inf else lp.variables(shape, high=0)
        )
        going = (1, self.swaps), (1, queue), (1, self.lost)
        coming = (-1, arrivals), (-after_first, np.roll(queue, 1, axis=0))
        # The backlog counts every expected EV's battery. Those beyond the station's own must wait.
        expected = np.array([len(lacking) for lacking in self.forecast.backlog_mwh])
        queued = (1 - after_first) * np.maximum(expected - self.batteries, 0)
        self.served_rows = lp.constrain(shape, *going, *coming, low=queued)

    def _move_batteries(self) -> None:
        """At each level, the batteries that begin a step are those that the step before left there.

        These variables have one more step than the plan, for what is left at its end.
        """
        lp, levels, level = self.lp, self.levels, self.levels.all
        steps, stations = self.shape
        shape = steps + 1, stations, len(level)
        units = np.array([0.0, *self.ahead.hours[1:], 0.0])[:, None, None] / levels.unit_h
        drop, rise = np.minimum(level, units), np.clip(levels.returned - level, 0, units)

        per_mwh = np.append(0.0, self.ahead.delay_per_h * self.unit * self.ahead.hours)
        per_mwh[-1] += self.price_afterwards
        lacking = per_mwh[:, None, None] * levels.level_mwh * level
        wear = self.forecast.wear_per_mwh * self.efficiency * levels.level_mwh * rise
        self.idle, charges = lp.variables(shape, lacking), lp.variables(shape, lacking)
        may_feed = self.snapshot.max_export_mw is not None
        self.feeds = [lp.variables(shape, lacking + wear)] if may_feed else []
        actions = [(self.idle, level + 0 * drop), (charges, level - drop)]
        actions += [(feeds, level + rise) for feeds in self.feeds]
        self.full = [(1, doing[1:, :, 0]) for doing, _ in actions]  # at each step's end

        # A swap takes a full battery and returns a spent one, which may charge at once.
        at_once = lp.variables(self.shape)
        lp.constrain(self.shape, (1, at_once), (-1, self.swaps), high=0)
        late_drops = [self._rest_of_step(hours) for hours in self.ahead.hours]
        spent = levels.shares(levels.returned)
        charged = np.array([levels.shares(levels.returned - d).mean(axis=0) for d in late_drops])

        start = self._first_levels()
        lp.constrain(start.shape, *((1, doing[0]) for doing, _ in actions), low=start, high=start)
        lp.constrain(
            (steps, stations, len(level)),
            *((-1, doing[1:]) for doing, _ in actions),
            *(
                (levels.shares(to[:-1]).swapaxes(2, 3), doing[:-1, :, None])
                for doing, to in actions
            ),
            (spent - levels.shares(0), self.swaps[..., None]),
            ((charged - spent)[:, None], at_once[..., None]),
            low=0,
            high=0,
        )

        per_unit = 1 / np.maximum(units[:-1], 1e-9)
        late_drop = np.array([drops.mean() for drops in late_drops])[:, None]
        self._use_chargers(
            charging=[(drop[:-1] * per_unit, charges[:-1]), (late_drop * per_unit[:, 0], at_once)],
            feeding=[(rise[:-1] * per_unit, feeds[:-1]) for feeds in self.feeds],
        )

    def _use_chargers(
        self, charging: list[tuple[Floats, Ints]], feeding: list[tuple[Floats, Ints]]
    ) -> None:
        """The terms add up to the mean number of batteries that charge, and that feed back."""
        lp, shape, equipment = self.lp, self.shape, self.snapshot.equipment
        self.on_chargers = lp.variables(shape, high=equipment.chargers)
        lp.constrain(shape, *charging, (-1, self.on_chargers), low=0, high=0)
        most = equipment.max_export_mw[:, None] / self.levels.feeding_mw
        self.feeding = lp.variables((*shape, len(feeding)), high=most)  # none, if none may
        if feeding:
            lp.constrain(shape, *feeding, (-1, self.feeding), low=0, high=0)
            lp.constrain(shape, (1, self.on_chargers), (1, self.feeding), high=equipment.chargers)

    def _keep_a_reserve(self) -> None:
        """Demand is random, so a small stock has a cost even if the mean demand is met. EVs wait
        if all stations run out, and make a detour if one does."""
        lp, hours, arrivals = self.lp, self.ahead.hours[:, None], self.ahead.arrivals
        variance = arrivals / hours * self.levels.usual_h

        deviation = np.sqrt(variance.sum(axis=1))
        cost = TAIL * self.wait_per_h * hours
        self.short = lp.variables(cost.shape, cost, high=deviation[:, None])
        lp.constrain(deviation.shape, *self.full, (1, self.short), low=len(TAIL) * deviation)

        deviation = np.sqrt(variance)
        detour_cost = max((cost for _, cost in self.ahead.detours), default=0.0)
        cost = PROBABILITY * (detour_cost * arrivals / np.maximum(deviation, 1))[..., None]
        short = lp.variables(cost.shape, cost, high=deviation[..., None])
        lp.constrain(deviation.shape, *self.full, (1, short), low=len(TAIL) * deviation)

    def _meter_the_stations(self) -> None:
        """A station's load is what it charges, less what it feeds back and what it uses of its own
        solar. The highest load sets its demand charge."""
        lp, shape, equipment, levels = self.lp, self.shape, self.snapshot.equipment, self.levels
        self.load = lp.variables(shape, low=-equipment.max_export_mw, high=equipment.max_mw)
        parts = [(levels.mean_mw, self.on_chargers), (-levels.feeding_mw, self.feeding)]
        if self.ahead.solar_mw.any():
            parts.append((-1.0, lp.variables(shape, high=self.ahead.solar_mw)))
        lp.constrain(shape, *parts, (-1, self.load), low=0, high=0)
        if self.peak_per_mw:
            assert self.snapshot.peak_mw is not None
            self.peak = lp.variables(shape[1:], self.peak_per_mw, low=self.snapshot.peak_mw)
            lp.constrain(self.load[1:].shape, (1, self.peak[None]), (-1, self.load[1:]), low=0)

    def _price_the_grid(self) -> None:
        """Each step's generation costs at least its planes, and its loads keep the limits."""
        hours, grids = self.ahead.hours[1:], self.ahead.grids
        generation = self.lp.variables(hours.shape, hours * self.unit, low=-inf)
        self._at_least(generation, [grid.added_costs() for grid in grids], self.unit)
        per_mwh = max(self.unit, self.wait_per_h / self.levels.mean_mw, self.peak_per_mw / 24)
        beyond = self.lp.variables(hours.shape, BEYOND_GRID * per_mwh * hours)
        self._at_least(beyond, [list(grid.limits) for grid in grids], 1.0)

    def _at_least(self, variables: Ints, planes: list[list[LoadPlane]], unit: float) -> None:
        """From step 1 on, each step's variable is at least its planes at that step's loads."""
        step = np.repeat(np.arange(len(planes)), [len(own) for own in planes])
        constants = np.array([plane.constant for own in planes for plane in own])
        slopes = np.reshape([plane.slope for own in planes for plane in own], (-1, self.shape[1]))
        terms = (1, variables[step]), (-slopes / unit, self.load[step + 1])
        self.lp.constrain(step.shape, *terms, low=constants / unit)

    def _first_levels(self) -> Floats:
        """Each station's batteries by level, once the present interval's charging is done."""
        backlog = zip(self.forecast.backlog_mwh, self.batteries, strict=True)
        start = np.array([self.levels.shares(self.levels.of(mwh[:n])).sum(0) for mwh, n in backlog])
        start[:, 0] += self.forecast.stock
        return start

    def _rest_of_step(self, hours: float) -> Floats:
        """The levels that a battery can drop in a step, by the interval in which it is returned."""
        interval_h = self.snapshot.interval_h
        later_h = interval_h * np.arange(round(hours / interval_h))
        later_h += interval_h / 2 * self.forecast.starts_on_return
        return np.minimum(later_h / self.levels.unit_h, self.levels.returned)


class Levels:
    """The unit is one interval, or more if a usual battery would need too many."""

    def __init__(self, forecast: Forecast, interval_h: float) -> None:
        curve = forecast.charging_curve
        assert curve
        self._curve, self._interval_h, usual_mwh = curve, interval_h, forecast.swap_mwh
        most_mwh = max(lacking.max(initial=0.0) for lacking in forecast.backlog_mwh)
        self.usual_h = max(float(self._charging_h(usual_mwh)), interval_h)
        self.unit_h = max(interval_h, self.usual_h / USUAL_LEVELS)
        self.returned = self.usual_h / self.unit_h  # the level of a usual battery
        self.all = np.arange(ceil(max(self.returned, float(self.of(most_mwh))) - 1e-9) + 1)

        # A battery is full part of the way through its last interval, so its mean power over
        # whole intervals is less than its power while it charges.
        self.drawn_mwh = max(usual_mwh / curve.efficiency, 1e-9)
        self.mean_mw = self.drawn_mwh / self.usual_h
        self.feeding_mw = curve.efficiency**2 * self.mean_mw
        self.level_mwh = self.mean_mw * self.unit_h  # drawn from the grid, to drop one level

    def of(self, lacking_mwh: ArrayLike) -> Floats:
        """The levels of batteries that lack this much."""
        return self._charging_h(lacking_mwh) / self.unit_h

    def shares(self, level: ArrayLike) -> Floats:
        """A battery split between the two nearest whole levels, along a new last axis."""
        return np.maximum(1 - np.abs(np.asarray(level)[..., None] - self.all), 0.0)

    def _charging_h(self, lacking_mwh: ArrayLike) -> Floats:
        hours = self._curve.hours_to_fill(1e3 * np.asarray(lacking_mwh))
        return self._interval_h * np.ceil(hours / self._interval_h - 1e-9)
