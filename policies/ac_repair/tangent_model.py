"""Rows for the master that describe the grid by tangents of the AC power flow.

A Benders cut sums up the whole grid in one row. Here each limit has its own row, and the
generators' outputs are variables, so that one power flow tells the master much more.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.network.powerflow import PowerFlow
from feeders.opf.tangents import Tangents, controllable, tangents_at
from policies.ac_repair.ac_cost import AcCost
from policies.benders.master import Master

RADIUS_EVS = 3  # limits further off than this at each station are left out until they are met
BINDS_WITHIN = 1e-5


class Linearisation(NamedTuple):
    """The tangents at a power flow, and the controllable generators' output in it."""

    tangents: Tangents
    p_mw: Floats


class TangentModel:
    """The tangents of convex limits hold everywhere, so those of all power flows are kept.

    The others hold only nearby. They are left out until one of them has kept the relaxation from
    being tight. Up to then the model `is_relaxation`, so the master's value is a lower bound.
    """

    def __init__(self, ac_cost: AcCost) -> None:
        self._ac_cost, self.subproblem = ac_cost, ac_cost.subproblem
        self._snapshot = snapshot = ac_cost.subproblem.snapshot
        self._units = controllable(snapshot.feeder)
        self._generators = [snapshot.feeder.generators[i] for i in self._units]
        limits = [(g.p_min_mw, g.p_max_mw) for g in self._generators]
        limits += [(g.q_min_mvar, g.q_max_mvar) for g in self._generators]
        most_mw = 1e2 * snapshot.grid.layout.base_mw
        self._low, self._high = np.clip(limits, -most_mw, most_mw).reshape(-1, 2).T
        self._points: dict[bytes, Linearisation] = {}  # by the loads and voltages
        self.is_relaxation = True
        self.loss_price_is_negative = False  # the cost is then not convex

    def add_convex_tangents(self, counts: Floats | Ints) -> Linearisation | None:
        """Linearise at the relaxation's dispatch: at these counts or, if they are too many, at the
        nearest loads that it can carry. None if there is no such power flow."""
        grid, load_mw = self._snapshot.grid, self._snapshot.load_mw(counts)
        if (solved := self.subproblem.optimum(counts)) is None:
            if (solved := self.subproblem.distance(counts)) is None:
                return None
            load_mw = load_mw - solved.shed_mw
        flow = grid.flow(load_mw, grid.output(solved.optimum))
        return self._linearised(load_mw, flow) if flow else None

    def linearise(self, counts: Floats | Ints) -> Linearisation | None:
        """Linearise at the AC dispatch of these counts, or likewise if they have none."""
        state = self._ac_cost.dispatch(counts)
        if state and state.flow and (state.status == "ok" or state.from_surplus):
            point: Linearisation | None = self._linearised(
                self._snapshot.load_mw(counts), state.flow
            )
        else:
            point = self.add_convex_tangents(counts)
        if state and point:
            rows = point.tangents
            self.loss_price_is_negative |= not rows.convex[0]
            if (
                self.loss_price_is_negative
                or (~rows.convex & (rows.value > -BINDS_WITHIN))[1:].any()
            ):
                self.is_relaxation = False
        return point

    def add_to(
        self,
        master: Master,
        here: Linearisation | None = None,
        soft: bool = False,
        margin_evs: float = 0.0,
    ) -> None:
        """Add the rows. The convex limits must hold with room for `margin_evs` more.

        The rows that hold only nearby are taken from `here`, if the model needs them. If `soft`,
        those limits may be broken at a penalty.
        """
        here = None if self.is_relaxation else here
        output = master.program.variables(len(self._low), low=self._low, high=self._high)
        costs = master.program.variables(len(self._units), low=-inf)
        for point in self._points.values():
            self._add_generator_costs(master, point, output, costs)
            if point is here or (point.tangents.convex[0] and not self.loss_price_is_negative):
                self._add_total_cost(master, point, output, costs)
            convex = point.tangents.convex
            self._add_limits(master, point, np.flatnonzero(convex), output, margin_evs=margin_evs)
            if point is here:
                self._add_limits(master, point, np.flatnonzero(~convex), output, soft=soft)

    def _linearised(self, load_mw: Floats, flow: PowerFlow) -> Linearisation:
        if (key := load_mw.tobytes() + flow.v_pu.tobytes()) not in self._points:
            stations = np.full(len(load_mw), RADIUS_EVS * self._snapshot.charge_rate_mw)
            radius = np.append(stations, self._high - self._low)
            rows = tangents_at(self._snapshot.grid, load_mw, flow, radius)
            self._points[key] = Linearisation(rows, flow.p_gen_mw[self._units])
        return self._points[key]

    def _add_generator_costs(
        self, master: Master, point: Linearisation, output: Ints, costs: Ints
    ) -> None:
        """Each generator's cost in $ an hour lies above its tangent."""
        pairs = list(zip(self._generators, point.p_mw, strict=True))
        marginal = np.array([g.marginal_cost(p) for g, p in pairs])
        at_zero = np.array([g.hourly_cost(p) for g, p in pairs]) - marginal * point.p_mw
        p_mw = output[: len(costs)]
        master.program.constrain(
            (np.eye(len(costs)), costs), (-np.diag(marginal), p_mw), low=at_zero
        )

    def _add_total_cost(
        self, master: Master, point: Linearisation, output: Ints, costs: Ints
    ) -> None:
        """Theta is at least the cost of the substations' tangent and of the generators."""
        hours = self._snapshot.interval_h
        constant, by_battery, by_output = self._in_batteries(point.tangents)
        fixed = sum(g.hourly_cost(g.p_min_mw) for g in self._snapshot.feeder.generators if g.fixed)
        master.bound_theta(
            hours * (constant[0] + fixed),
            hours * by_battery[0],
            (hours * by_output[:1], output),
            (np.full((1, len(costs)), hours), costs),
        )

    def _add_limits(
        self,
        master: Master,
        point: Linearisation,
        rows: Ints,
        output: Ints,
        soft: bool = False,
        margin_evs: float = 0.0,
    ) -> None:
        """The limits among these rows of the tangents."""
        rows = rows[rows > 0]
        constant, by_battery, by_output = (p[rows] for p in self._in_batteries(point.tangents))
        # Each row is scaled so that it counts in batteries, as far as batteries move it.
        steepest = np.abs(by_output).max(axis=1, initial=1e-6)
        size = np.maximum(np.abs(by_battery).max(axis=1), steepest / 1e3)
        terms = master.times_charging(by_battery / size[:, None])
        terms.append((by_output / size[:, None], output))
        if soft:
            weight = self._ac_cost.penalty_weight * self._snapshot.interval_h / master.unit
            breach = master.program.variables(
                len(rows), weight * point.tangents.penalty[rows] * size
            )
            terms.append((-np.eye(len(rows)), breach))
        master.program.constrain(*terms, high=-constant / size - margin_evs)

    def _in_batteries(self, rows: Tangents) -> tuple[Floats, Floats, Floats]:
        """The rows' constants, their slopes by y, and their slopes by the generators' output."""
        standing_mw = self._snapshot.load_mw(0)
        by_mw, by_output = np.hsplit(rows.slope, [len(standing_mw)])
        return rows.constant + by_mw @ standing_mw, by_mw * self._snapshot.charge_rate_mw, by_output
