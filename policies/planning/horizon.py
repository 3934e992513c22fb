"""The linear program behind `lookahead`: swaps, charging and stock over the coming intervals."""

from math import inf
from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats, Ints
from policies.exact.admission import admit
from policies.exact.linear import LinearProgram
from policies.exact.rounding import whole
from policies.exact.subproblem import Cut
from policies.interface import Forecast, Snapshot

# Penalties, in multiples of what one battery's usual interval of charging costs.
BEYOND_GRID = 1000.0  # a battery more than the grid can carry
TURNED_AWAY = 100.0  # an expected EV that finds no battery
LATE = 2.0  # an EV that will not have swapped by the end of its interval
BELOW_RESERVE = 1.0  # a battery short of the reserve, for one interval
DELAY = 1e-3  # a battery that idles for one interval, so that ties charge early

RESERVE_SIGMAS = 3.0  # of the demand that may come while one battery charges
BAY_USE = 0.5  # EVs take a while to arrive, so bays can serve this share of their throughput
DETOURS = ((0.3, 0.3), (0.7, 1.3))  # a share of a station's EVs, and its detour over the mean


def stages(snapshot: Snapshot, forecast: Forecast, lacking_mwh: Floats | float) -> Ints:
    """How many intervals of charging fill this much."""
    curve = forecast.charging_curve
    hours = (
        curve.hours_to_fill(1e3 * lacking_mwh) if curve else lacking_mwh / snapshot.charge_rate_mw
    )
    return np.maximum(np.ceil(hours / snapshot.interval_h - 1e-9), 1).astype(int)


class Plan(NamedTuple):
    """`counts` are the EVs for each station now. The others go by step and station: batteries that
    charge and that do not, the power fed back in multiples of the charging rate, and from step 1
    on what an EV costs there above the cheapest station."""

    counts: Ints
    charging: Floats
    waiting: Floats
    export: Floats
    prices: Floats


class Horizon:
    """Step t holds the swaps decided t instants from now, and the charging in the interval after.

    `cuts` outline the grid's cost at each step. `share` is how EVs split by nearest station, and
    `detour_km` how much further their second nearest lies on average.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        forecast: Forecast,
        cuts: list[list[Cut]],
        share: Floats,
        detour_km: float,
    ) -> None:
        self.snapshot, self.forecast, self.share = snapshot, forecast, share
        self.steps = len(cuts), len(snapshot.stock)
        self.fresh = int(stages(snapshot, forecast, forecast.swap_mwh))
        slopes = [cut.slope.mean() for these in cuts for cut in these[:3] if not cut.feasibility]
        self.usual = max(float(np.mean(slopes)) if slopes else 0.0, 1e-9)  # $ a battery and step

        self.lp = LinearProgram()
        self.swaps = self.lp.variables(self.steps)
        self.charging = self.lp.variables(self.steps, high=snapshot.charging_limit)
        # Batteries that feed back, by their stage from 0, which is full. Each loses one stage.
        self.efficiency = forecast.charging_curve.efficiency if forecast.charging_curve else 1.0
        self.feeding = self._feeding()
        self._present_evs()
        self._expected_evs(snapshot.alpha * detour_km)
        self._bays()
        self._stock(filled=self._batteries())
        self._grid(cuts)

    def trip_cost(self, snapshot: Snapshot) -> Floats:
        """The travel cost, and more for a drive that is too long to swap within the interval."""
        late = snapshot.distance_km > self.forecast.in_time_km
        return snapshot.travel_cost + LATE * self.usual * late

    def solve(self) -> Plan:
        """The optimum."""
        values, prices = self.lp.solve_roughly()
        values = values.clip(0)
        counts = np.minimum(whole(values[self.swaps[0]]), self.snapshot.stock)
        feeding = values[self.feeding].sum(axis=2)
        waiting, export = values[self.idle].sum(axis=2) + feeding, self.efficiency**2 * feeding
        return Plan(counts, values[self.charging], waiting, export, prices[self.nearest_rows])

    def _feeding(self) -> Ints:
        """They need chargers, and wear. Where no station may feed back, there are no stages."""
        lp, snapshot = self.lp, self.snapshot
        if snapshot.max_export_mw is None:
            return lp.variables((*self.steps, 0))
        stage_mwh = self.efficiency * snapshot.charge_rate_mw * snapshot.interval_h
        last = np.arange(self.steps[0])[:, None, None] == self.steps[0] - 1
        afterwards = self.usual * last * np.arange(1, self.fresh + 1)
        cost = self.forecast.wear_per_mwh * stage_mwh + 2 * DELAY * self.usual + afterwards
        feeding = lp.variables((*self.steps, self.fresh), cost)
        most = snapshot.max_export_mw / snapshot.charge_rate_mw
        lp.constrain(self.steps, (self.efficiency**2, feeding), high=most)
        if snapshot.chargers is not None:
            lp.constrain(self.steps, (1, feeding), (1, self.charging), high=snapshot.chargers)
        return feeding

    def _present_evs(self) -> None:
        """All that can be matched are served: charging can always wait."""
        lp, snapshot, stations = self.lp, self.snapshot, self.steps[1:]
        cost = self.trip_cost(snapshot)[admit(snapshot.in_range, snapshot.stock, snapshot.priority)]
        u = lp.variables(
            cost.shape, np.nan_to_num(cost, posinf=0), high=np.where(cost < inf, inf, 0)
        )
        lp.constrain((len(cost),), (1, u), low=1, high=1)
        lp.constrain(stations, (1, u.T), (-1, self.swaps[0]), low=0, high=0)
        lp.constrain(stations, (1, self.swaps[0]), high=snapshot.stock)

    def _expected_evs(self, detour_cost: float) -> None:
        """Later EVs go to their nearest station, or take a detour."""
        lp, expected, later = self.lp, self.forecast.requests[:-1], self.swaps[1:]
        natural = np.outer(expected, self.share)
        moved = [
            lp.variables(later.shape, detour_cost * more, 0, part * natural)
            for part, more in DETOURS
        ]
        missed = lp.variables(expected.shape, TURNED_AWAY * self.usual)
        self.nearest_rows = lp.constrain(
            later.shape, (1, later), *((1, part) for part in moved), low=natural
        )
        lp.constrain(expected.shape, (1, later), (1, missed), low=expected, high=expected)

    def _bays(self) -> None:
        late = self.lp.variables(self.steps, LATE * self.usual)
        most = np.minimum(
            np.floor(BAY_USE * self.forecast.throughput),
            len(self.snapshot.ev_ids) + self.forecast.requests.max(),
        )
        self.lp.constrain(self.steps, (1, self.swaps), (-1, late), high=most)

    def _batteries(self) -> Ints:
        """A battery has a stage for each interval of charging that it still needs. In each step
        it idles, or charges and moves down one. Returns those that charge for the last time."""
        lp, backlog = (
            self.lp,
            [stages(self.snapshot, self.forecast, mwh) for mwh in self.forecast.backlog_mwh],
        )
        depth = max(self.fresh, *(int(needs.max(initial=0)) for needs in backlog))
        shape, stage = (*self.steps, depth), np.arange(1, depth + 1)
        step = np.arange(self.steps[0])[:, None, None]

        # What is left at the horizon is charged afterwards, at the usual price.
        afterwards = self.usual * (step == step.max())
        busy = lp.variables(shape, afterwards * (stage - 1))
        idle = self.idle = lp.variables(shape, afterwards * stage + DELAY * self.usual)
        waiting = (step == 0) * np.array([np.bincount(n - 1, minlength=depth) for n in backlog])
        feeding = []
        if self.feeding.size:
            leaving, arriving = (self.feeding[..., s % self.fresh] for s in (stage, stage - 1))
            feeding.append((1.0 * (stage < self.fresh), leaving))
            feeding.append(
                (-1.0 * (step > 0) * (stage <= self.fresh), np.roll(arriving, 1, axis=0))
            )
        lp.constrain(
            shape,
            *feeding,
            (1, busy),
            (1, idle),
            (-1.0 * (step > 0), np.roll(idle, 1, axis=0)),
            (-1.0 * (step > 0) * (stage < depth), np.roll(busy, (1, -1), axis=(0, 2))),
            (-1.0 * (stage == self.fresh), self.swaps[..., None]),
            low=waiting,
            high=waiting,
        )
        lp.constrain(self.steps, (1, busy), (-1, self.charging), low=0, high=0)
        return busy[..., 0]

    def _stock(self, filled: Ints) -> None:
        """Stock just after each instant's promises. What fills in step t is there at t + 2."""
        lp, step = self.lp, np.arange(self.steps[0])[:, None]
        stock, short = (
            lp.variables(self.steps),
            lp.variables(self.steps, BELOW_RESERVE * self.usual),
        )
        start = (step == 0) * np.maximum(self.forecast.stock, self.snapshot.stock)
        lp.constrain(
            self.steps,
            (1, stock),
            (1, self.swaps),
            (1, self.feeding[..., :1]),
            (-1.0 * (step > 0), np.roll(stock, 1, axis=0)),
            (-1.0 * (step > 1), np.roll(filled, 2, axis=0)),
            low=start,
            high=start,
        )
        reserve = RESERVE_SIGMAS * np.sqrt(
            np.outer(self.forecast.requests, self.share) * self.fresh
        )
        lp.constrain(self.steps, (1, stock), (1, short), low=reserve)

    def _grid(self, cuts: list[list[Cut]]) -> None:
        """Costs are taken above each step's first cut, which keeps the numbers small."""
        lp, every = self.lp, [cut for these in cuts for cut in these]
        first = [next((c.constant for c in these if not c.feasibility), None) for these in cuts]
        generation = lp.variables((len(cuts),), 1.0, low=[0 if c is None else -inf for c in first])
        beyond = lp.variables((len(cuts),), BEYOND_GRID * self.usual)
        when = np.repeat(np.arange(len(cuts)), [len(these) for these in cuts])
        limit = np.array([cut.feasibility for cut in every])
        floor = np.where(limit, 0.0, np.array(first, dtype=float)[when])
        slopes, feeding = np.array([cut.slope for cut in every]), self.feeding[when]
        relief = np.repeat(self.efficiency**2 * slopes, feeding.shape[2], axis=1)
        lp.constrain(
            when.shape,
            (1, np.where(limit, beyond[when], generation[when])),
            (-slopes, self.charging[when]),
            (relief, feeding.reshape(relief.shape)),
            low=np.array([cut.constant for cut in every]) - floor,
        )
