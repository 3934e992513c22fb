"""The feeder as its stations see it: what their loads cost, and how much of them it can carry."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feeders.arrays import Floats
from feeders.conic.compiled import ConeProgram, Optimum
from feeders.errors import SolverError
from feeders.network.feeder import BusId, Feeder
from feeders.network.powerflow import PowerFlow, phasors, sweep
from feeders.opf import distflow
from feeders.opf.distflow import Goal
from feeders.opf.layout import OpfLayout, dispatchable, layout_of, parameters_of

UNLIMITED = 1e2  # times the feeder's size
ACCURATE_MW = 1e-6  # a solution that misses by more than this proves no feasibility


@dataclass(frozen=True, eq=False)
class Tangent:
    """A convex function of the station loads, at `load_mw`. It nowhere falls below the plane
    through `bound` with this `slope` per MW; `bound` is `value` less the solver's tolerance."""

    load_mw: Floats
    optimum: Optimum
    scale: float
    offset: float = 0.0

    @property
    def value(self) -> float:
        """The function's value."""
        return self.scale * self.optimum.value + self.offset

    @property
    def bound(self) -> float:
        """The plane's height."""
        return min(self.scale * self.optimum.bound + self.offset, self.value)

    @cached_property
    def slope(self) -> Floats:
        """The gradient, per MW."""
        return self.scale * self.optimum.slope("station_mw")

    @property
    def shed_mw(self) -> Floats:
        """What each station sheds, in an answer of a program that sheds load."""
        return self.scale * self.optimum["shed"]

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats]:
        return self.optimum.derivatives("station_mw")

    @property
    def curvature(self) -> Floats:
        """An estimate of the Hessian, for guessing only."""
        return self.scale * np.nan_to_num(self._derivatives[1])

    def squared_voltages(self) -> tuple[Floats, Floats]:
        """Each bus's |V|^2, and an estimate of its change with each station's MW."""
        return self.optimum["v"], self._derivatives[0][self.optimum.program.columns["v"]]


class Grid:
    """The relaxed OPF of one feeder as a function of the loads at its stations, in $ an hour.

    Any question may raise `SolverError`.
    """

    def __init__(self, feeder: Feeder, station_buses: Sequence[BusId]) -> None:
        self.feeder, self.station_buses = feeder, tuple(station_buses)

    @cached_property
    def stations(self) -> tuple[int, ...]:
        """The position of each station's bus."""
        return tuple(map(self.feeder.network.index, self.station_buses))

    @cached_property
    def layout(self) -> OpfLayout:
        """What fixes the programs' matrices."""
        return layout_of(self.feeder, self.stations)

    @cached_property
    def impedance(self) -> Floats:
        """Of each line, in p.u. of the layout's base."""
        net = self.feeder.network
        return np.hypot(net.r_pu, net.x_pu)[net.parent >= 0] * self.layout.base_mw

    @cached_property
    def strength(self) -> Floats:
        """A rough share of load for each station: more where less resistance lies on the way."""
        net = self.feeder.network
        ohms = np.array([net.r_pu[net.path(bus)].sum() for bus in self.stations])
        return 1 / (ohms + ohms.mean() / 10 + 1e-12)

    def prepare(self, beyond_limits: bool = False) -> None:
        """Compile the usual programs now, so that no policy is timed with that."""
        beyond = (Goal.LEAST_VIOLATION, Goal.DISTANCE_TO_FLOW) if beyond_limits else ()
        for goal in (Goal.COST, Goal.DISTANCE, *beyond):
            self._program(goal)

    def cost(
        self, load_mw: Floats, goal: Goal = Goal.COST, near: Tangent | None = None
    ) -> Tangent | None:
        """The least generation cost (with the goal's penalties), or None if there is none.

        An earlier answer `near` this one saves time.
        """
        # On barely infeasible programs, solvers stall or give an answer that misses slightly.
        try:
            optimum = self._run(goal, near, station_mw=load_mw)
        except SolverError:
            if self._is_beyond(load_mw, goal):
                return None
            raise
        if optimum and optimum.infeasibility * self.layout.base_mw > ACCURATE_MW:
            optimum = optimum.refined() or (None if self._is_beyond(load_mw, goal) else optimum)
        return self._priced(load_mw, optimum)

    def cost_without_v_min(
        self, load_mw: Floats, goal: Goal = Goal.COST, near: Tangent | None = None
    ) -> Tangent | None:
        """The same without the lower voltage limits. Its plane lies under `cost` too."""
        return self._priced(
            load_mw, self._run(goal, near, station_mw=load_mw, drop_v_min=self._parameters["v_min"])
        )

    def follow(
        self, near: Tangent, load_mw: Floats, goal: Goal, without_v_min: bool
    ) -> Tangent | None:
        """Either cost if it is within quick reach of `near`; None proves nothing."""
        program, shift = self._program(goal)
        shift = shift + program.shift(
            {"station_mw": load_mw, "drop_v_min": without_v_min * self._parameters["v_min"]}
        )
        return self._priced(load_mw, program.solve(shift, near.optimum, only_near=True))

    def distance(
        self,
        load_mw: Floats,
        floor_mw: Floats | None = None,
        goal: Goal = Goal.COST,
        near: Tangent | None = None,
    ) -> Tangent | None:
        """The least total MW by which these loads must move for `goal` to have a solution.

        With `floor_mw` no load may move below that. None if no such move helps.
        An earlier answer `near` this one saves time.
        """
        base = self.layout.base_mw
        room = load_mw + UNLIMITED * base if floor_mw is None else load_mw - floor_mw
        kind = Goal.DISTANCE if goal is Goal.COST else Goal.DISTANCE_TO_FLOW
        optimum = self._run(kind, near, station_mw=load_mw, room_mw=room)
        return None if optimum is None else Tangent(load_mw, optimum, base)

    def settle_near(
        self, target_mw: Floats, price: Floats, stiffness: float
    ) -> tuple[Floats, Floats]:
        """The feasible loads that minimise cost - price @ load + stiffness / 2 * |load - target|^2,
        and the marginal cost there. The norm weighs a miss in the total load most."""
        base = self.layout.base_mw
        earning = price / self.layout.base_price
        pull = np.array([stiffness / 2 * base**2 / self.layout.base_cost])
        optimum = self._run(Goal.COST_NEAR_TARGET, station_mw=target_mw, earning=earning, pull=pull)
        if optimum is None:
            raise SolverError("no station loads keep the grid's limits")
        miss = base * optimum["shed"]
        return target_mw - miss, price + stiffness * (miss + distflow.TOTAL_WEIGHT * miss.sum())

    def by_bus(self, station_mw: Floats) -> Floats:
        """The stations' loads at each bus."""
        return np.bincount(self.stations, station_mw, len(self.feeder.load_mw)).astype(float)

    def output(self, optimum: Optimum) -> np.ndarray:
        """Each generator's p + jq in a solution, in MW and Mvar."""
        output = np.array([complex(g.p_min_mw, g.q_min_mvar) for g in self.feeder.generators])
        chosen = optimum["p_gen"] + 1j * optimum["q_gen"]
        output[dispatchable(self.feeder)] = self.layout.base_mw * chosen
        return output

    def flow(self, station_mw: Floats, output: np.ndarray) -> PowerFlow | None:
        """The AC power flow with these loads and this output of the generators."""
        return sweep(self.feeder, self.by_bus(station_mw), output)

    def flow_at(self, station_mw: Floats, optimum: Optimum) -> PowerFlow | None:
        """The same with a solution's output. If that is tight, the first sweep confirms it."""
        start = None
        if self.is_tight(optimum):
            p_mw, q_mvar = self.layout.base_mw * optimum["P"], self.layout.base_mw * optimum["Q"]
            start = phasors(self.feeder.network, optimum["v"], p_mw, q_mvar)
        return sweep(self.feeder, self.by_bus(station_mw), self.output(optimum), start)

    def keeps_v_min(self, optimum: Optimum) -> bool:
        """Whether a solution keeps the lower voltage limits."""
        net = self.feeder.network
        return bool(((optimum["v"] >= net.v_min_pu**2) | (net.parent < 0)).all())

    def is_tight(self, optimum: Optimum) -> bool:
        """Whether a solution satisfies the AC equations, so that it needs no power flow."""
        sent = self._v_sent(optimum)
        current = (optimum["P"] ** 2 + optimum["Q"] ** 2) / sent
        wasted = self.impedance @ np.abs(optimum["l"] - current) + optimum.infeasibility
        return bool(wasted * self.layout.base_mw < ACCURATE_MW)

    def cone_gaps(self, optimum: Optimum) -> Floats:
        """v l - |S|^2 for each line, in p.u. on 1 MVA."""
        sent = self._v_sent(optimum)
        return self.layout.base_mw**2 * (
            sent * optimum["l"] - optimum["P"] ** 2 - optimum["Q"] ** 2
        )

    def _v_sent(self, optimum: Optimum) -> Floats:
        """|V|^2 at the start of each line, beyond its tap."""
        net, fed = self.feeder.network, self.feeder.network.parent >= 0
        return net.tap[fed] ** -2.0 * optimum["v"][net.parent[fed]]

    @cached_property
    def _fixed_cost(self) -> float:
        return sum(g.hourly_cost(g.p_min_mw if g.fixed else 0) for g in self.feeder.generators)

    @cached_property
    def _parameters(self) -> dict[str, Floats]:
        return parameters_of(self.feeder)

    @cached_property
    def _programs(self) -> dict[Goal, tuple[ConeProgram, Floats]]:
        return {}

    def _is_beyond(self, load_mw: Floats, goal: Goal) -> bool:
        """The distance program always has room, so it settles whether loads are feasible."""
        distance = self.distance(load_mw, goal=goal)
        return distance is not None and bool(np.abs(distance.slope).max() > 1e-3)

    def _priced(self, load_mw: Floats, optimum: Optimum | None) -> Tangent | None:
        if optimum is None:
            return None
        return Tangent(load_mw, optimum, self.layout.base_cost, self._fixed_cost)

    def _run(self, goal: Goal, near: Tangent | None = None, **values: Floats) -> Optimum | None:
        program, shift = self._program(goal)
        return program.solve(shift + program.shift(values), near.optimum if near else None)

    def _program(self, goal: Goal) -> tuple[ConeProgram, Floats]:
        if goal not in self._programs:
            program = distflow.program(self.layout, goal)
            self._programs[goal] = program, program.shift(self._parameters)
        return self._programs[goal]
