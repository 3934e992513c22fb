"""The linear program that plans swaps and charging over the coming hours.

In each step a battery idles, charges or feeds back, which keeps, lowers or raises its level.
docs/formulation.md states the program.
"""

from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np

from feeders.arrays import Bools, Floats, Ints
from policies.exact.linear import LinearProgram
from policies.interface import Forecast, Snapshot
from policies.planning.grid_planes import GridPlanes, LoadPlane
from policies.planning.levels import Levels

BEYOND_GRID = 100.0  # what a MW more than the grid carries costs, in multiples of a usual MW

SOON_H = 1.5  # after a battery that starts now is full; a shortage until then concerns it

# A reserve has a band for each standard deviation of the demand while a battery charges. These are
# the normal distribution's mean tail in each band, and its probability there.
TAIL, PROBABILITY = np.array([0.32, 0.07, 0.01]), np.array([0.34, 0.14, 0.02])


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a plan expects. Step 0 is the present interval, whose charging is settled, and step 1
    the next. Arrays go by step, and then by station."""

    hours: Floats
    grids: list[GridPlanes]  # from step 1 on
    arrivals: Floats  # EVs, each at the station that it would choose without prices
    detours: list[tuple[float, float]]  # shares of those that would go elsewhere, and for what $
    wait_per_h: float
    lost_cost: float  # of a driver who gives up; infinite if none does
    delay_per_mwh_h: float  # of the energy that batteries lack, so that charging waits for a reason


class Plan(NamedTuple):
    """By step and station."""

    charging: Floats  # batteries
    waiting: Floats  # unfilled batteries that do not charge
    load_mw: Floats  # less what is fed back
    export_mw: Floats
    price: Floats  # the $ that one more EV would cost, apart from its trip
    scarce: Bools  # by step alone: whether all stations together will soon be short of stock
    loses: Bools  # and whether drivers will soon give up

    def one_step_on(self) -> "Plan":
        """The rest of the plan, once its first step has passed."""
        rest: list[Any] = [by_step[1:] for by_step in self]
        return Plan(*rest)


class Horizon:
    """One method for each group of constraints."""

    def __init__(self, snapshot: Snapshot, forecast: Forecast, outlook: Outlook) -> None:
        assert forecast.charging_curve and snapshot.batteries is not None
        self.snapshot, self.forecast, self.outlook = snapshot, forecast, outlook
        self.batteries, self.efficiency = snapshot.batteries, forecast.charging_curve.efficiency
        most_mwh = max(lacking.max(initial=0.0) for lacking in forecast.backlog_mwh)
        self.levels = Levels(
            forecast.charging_curve, snapshot.interval_h, forecast.swap_mwh, most_mwh
        )
        prices = [grid.usual_price for grid in outlook.grids]
        self.usual_price = float(np.average(prices, weights=outlook.hours[1:]))
        # Serving an EV must be worth more than its energy, also if time and lost drivers are free.
        self.energy_cost = self.levels.drawn_mwh * max(abs(self.usual_price), 1.0)
        self.wait_per_h = max(outlook.wait_per_h, self.energy_cost)

        self.lp, self.shape = LinearProgram(), outlook.arrivals.shape
        self._serve(arrivals=self._choose_stations())
        self._move_batteries()
        self._keep_a_reserve()
        self._price_the_grid()

    def solve(self) -> Plan:
        """The optimum."""
        values, duals = self.lp.solve_roughly()
        values = values.clip(0)
        charging, export_mw = values[self.on_chargers], values[self.feeding].sum(axis=2)
        export_mw *= self.levels.feeding_mw
        waiting = values[np.array([self.idle, *self.feeds])[:, :-1, :, 1:]].sum(axis=(0, 3))
        load_mw = self.levels.mean_mw * charging - export_mw
        ends_h = self.outlook.hours.cumsum()
        ahead_h = ends_h - ends_h[:, None]
        soon = (ahead_h >= 0) & (ahead_h <= self.levels.usual_h + SOON_H)
        scarce = soon @ (values[self.short[:, 1]] > 0.5)  # below two standard deviations
        loses = soon @ values[self.lost].sum(axis=1) > 0.5
        price = duals[self.served_rows]
        return Plan(charging, waiting, load_mw, export_mw, price, scarce, loses)

    def _choose_stations(self) -> Ints:
        """EVs come to their own station, or make a detour to another."""
        lp, expected = self.lp, self.outlook.arrivals
        arrivals, total = lp.variables(self.shape), expected.sum(axis=1)
        detours = [
            (1, lp.variables(self.shape, cost, high=share * expected))
            for share, cost in self.outlook.detours
        ]
        lp.constrain(self.shape, (1, arrivals), *detours, low=expected)
        lp.constrain(total.shape, (1, arrivals), low=total, high=total)
        return arrivals

    def _serve(self, arrivals: Ints) -> None:
        """Those that arrive or were in the queue swap, stay in the queue, or give up."""
        lp, shape, hours, closed = self.lp, self.shape, self.outlook.hours, self.snapshot.closed
        in_bays = np.outer(hours / self.snapshot.interval_h, self.forecast.throughput)
        most = np.minimum(in_bays, 2 * self.outlook.arrivals.sum() + self.batteries)
        self.swaps = lp.variables(shape, high=most if closed is None else most * ~closed)

        queue_cost = self.wait_per_h * hours
        queue_cost[-1] += self.wait_per_h * self.levels.usual_h + 2 * self.energy_cost
        queue = lp.variables(shape, queue_cost[:, None])
        after_first = 1.0 * (np.arange(len(hours)) > 0)[:, None]
        lost_cost = max(self.outlook.lost_cost, 2 * self.energy_cost)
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
        units = np.array([0.0, *self.outlook.hours[1:], 0.0])[:, None, None] / levels.unit_h
        drop, rise = np.minimum(level, units), np.clip(levels.returned - level, 0, units)

        per_mwh = np.append(0.0, self.outlook.delay_per_mwh_h * self.outlook.hours)
        per_mwh[-1] += self.usual_price  # what is lacking at the end is charged afterwards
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
        late_drops = [self._rest_of_step(hours) for hours in self.outlook.hours]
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
        self.on_chargers = lp.variables(shape, high=equipment.charging_limit)
        lp.constrain(shape, *charging, (-1, self.on_chargers), low=0, high=0)
        most = equipment.max_export_mw[:, None] / self.levels.feeding_mw
        self.feeding = lp.variables((*shape, len(feeding)), high=most)  # none, if none may
        if feeding:
            lp.constrain(shape, *feeding, (-1, self.feeding), low=0, high=0)
            lp.constrain(shape, (1, self.on_chargers), (1, self.feeding), high=equipment.chargers)

    def _keep_a_reserve(self) -> None:
        """Demand is random, so a small stock has a cost even if the mean demand is met. EVs wait
        if all stations run out, and make a detour if one does."""
        lp, hours, arrivals = self.lp, self.outlook.hours[:, None], self.outlook.arrivals
        variance = arrivals / hours * self.levels.usual_h

        deviation = np.sqrt(variance.sum(axis=1))
        cost = TAIL * self.wait_per_h * hours
        self.short = lp.variables(cost.shape, cost, high=deviation[:, None])
        lp.constrain(deviation.shape, *self.full, (1, self.short), low=len(TAIL) * deviation)

        deviation = np.sqrt(variance)
        detour_cost = max((cost for _, cost in self.outlook.detours), default=0.0)
        cost = PROBABILITY * (detour_cost * arrivals / np.maximum(deviation, 1))[..., None]
        short = lp.variables(cost.shape, cost, high=deviation[..., None])
        lp.constrain(deviation.shape, *self.full, (1, short), low=len(TAIL) * deviation)

    def _price_the_grid(self) -> None:
        """Each step's generation costs at least its planes, and its peak keeps the limits."""
        hours, grids, levels = self.outlook.hours[1:], self.outlook.grids, self.levels
        generation = self.lp.variables(hours.shape, hours, low=-inf)
        self._at_least(generation, [grid.added_costs() for grid in grids], levels.mean_mw)
        penalty = BEYOND_GRID * max(abs(self.usual_price), self.wait_per_h / levels.charging_mw)
        beyond = self.lp.variables(hours.shape, penalty * hours)
        self._at_least(beyond, [list(grid.limits) for grid in grids], levels.charging_mw)

    def _at_least(self, variables: Ints, planes: list[list[LoadPlane]], battery_mw: float) -> None:
        """From step 1 on, each step's variable is at least its planes at that step's loads."""
        step = np.repeat(np.arange(len(planes)), [len(own) for own in planes])
        constants = [plane.constant for own in planes for plane in own]
        slopes = np.reshape([plane.slope for own in planes for plane in own], (-1, self.shape[1]))
        terms: list[tuple[Floats | int, Ints]] = [
            (1, variables[step]),
            (-battery_mw * slopes, self.on_chargers[step + 1]),
        ]
        if self.feeds:
            terms.append((self.levels.feeding_mw * slopes, self.feeding[step + 1, :, 0]))
        self.lp.constrain(step.shape, *terms, low=constants)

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
        return np.minimum(later_h / self.levels.unit_h, self.levels.returned)
