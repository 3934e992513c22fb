"""Evaluate a policy's decision for one interval, the same way for every policy."""

from dataclasses import dataclass
from math import isfinite, nan
from typing import Any

import numpy as np
import pandas as pd

from feeders.arrays import Floats, Ints
from feeders.network.limits import BINDING_COLUMNS, broken_limits, limits_reached, line_columns
from feeders.opf.dispatch import Dispatch
from policies.interface import WAIT, Decision, Policy, Snapshot
from policies.rules import ask, with_metrics


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """One interval under one policy. Costs are in $ for the interval; what has no value is NaN."""

    policy: str
    snapshot: Snapshot
    decision: Decision
    demand: Ints  # EVs sent to each station, served or not
    assignment: Ints  # each served EV's station, else WAIT
    load_mw: Floats
    grid: Dispatch
    seconds: float

    def __repr__(self) -> str:
        return (
            f"<Outcome of {self.policy}: {self.status}, objective ${self.objective:.4f}, "
            f"{self.unserved} of {len(self.assignment)} EVs unserved, VDV {self.vdv:.4g} p.u."
            f"{f' in {judge}' if (judge := self.snapshot.feeder.solved_by) else ''}>"
        )

    @property
    def status(self) -> str:
        """The grid's status if anything is wrong with it, else the policy's."""
        failed = self.decision.status == "solver_failure"
        return self.decision.status if self.grid.status == "ok" or failed else self.grid.status

    @property
    def in_opendss(self) -> bool:
        """Whether OpenDSS has judged it."""
        return self.snapshot.feeder.solved_by == "OpenDSS"

    @property
    def counts(self) -> Ints:
        """EVs served at each station."""
        return self.snapshot.counts(self.assignment)

    @property
    def unserved(self) -> int:
        """EVs that get no battery."""
        return int((self.assignment == WAIT).sum())

    @property
    def travel_km(self) -> float:
        """The distance of the served EVs."""
        served = np.flatnonzero(self.assignment != WAIT)
        return float(self.snapshot.distance_km[served, self.assignment[served]].sum())

    @property
    def generation_cost(self) -> float:
        """The cost of all power, base load included."""
        return self.grid.cost_per_h * self.snapshot.interval_h

    @property
    def objective(self) -> float:
        """Generation cost plus alpha times distance. It has no value beyond the generators'
        limits, nor where the policy's solvers failed."""
        if self.status in ("overloaded", "overvoltage", "solver_failure"):
            return nan
        return self.generation_cost + self.snapshot.alpha * self.travel_km

    @property
    def vdv(self) -> float:
        """Voltage drop violation, in p.u."""
        return self.grid.vdv

    @property
    def broken_limits(self) -> list[str]:
        """The worst breach of each kind of limit, in words."""
        return broken_limits(self.snapshot.feeder, self.grid.flow) if self.grid.flow else []

    @property
    def buses(self) -> pd.DataFrame:
        """Voltage, generation and station load by bus id."""
        feeder, flow = self.snapshot.feeder, self.grid.flow
        ids = feeder.network.bus_ids
        columns: dict[str, Any] = dict.fromkeys(("v_pu", "p_gen_mw", "q_gen_mvar"), nan)
        if flow is not None:
            columns["v_pu"] = flow.v_pu
            columns["p_gen_mw"] = np.bincount(feeder.generator_index, flow.p_gen_mw, len(ids))
            columns["q_gen_mvar"] = np.bincount(feeder.generator_index, flow.q_gen_mvar, len(ids))
        places = list(map(feeder.network.index, self.snapshot.station_buses))
        columns["station_mw"] = np.bincount(places, self.load_mw, len(ids))
        return pd.DataFrame(columns, index=pd.Index(ids, name="bus"))

    @property
    def stations(self) -> pd.DataFrame:
        """Each station's EVs, its load, and the marginal cost of a further MWh there."""
        price = self.grid.price_per_mwh
        columns = {
            "bus": self.snapshot.station_buses,
            "charging_mw": self.load_mw,
            "swaps": self.counts,
            "demand": self.demand,
            "stock": self.snapshot.stock - self.counts,
            "price_per_mwh": nan if price is None else price,
        }
        return pd.DataFrame(columns).rename_axis("station")

    @property
    def evs(self) -> pd.DataFrame:
        """Each EV's station, if it is served, beside its nearest one."""
        km, served = self.snapshot.distance_km, self.assignment != WAIT
        columns = {
            "station": pd.arrays.IntegerArray(self.assignment, ~served),
            "nearest_station": km.argmin(axis=1),
            "travel_km": np.where(served, km[np.arange(len(km)), self.assignment], nan),
            "nearest_km": km.min(axis=1),
        }
        return pd.DataFrame(columns, index=pd.Index(self.snapshot.ev_ids, name="ev", dtype=object))

    @property
    def lines(self) -> pd.DataFrame:
        """Each line's flow and loading. `cone_gap` is v l - |S|^2 in the convex program that
        gave the dispatch, in p.u. on 1 MVA."""
        feeder, flow, solved = self.snapshot.feeder, self.grid.flow, self.grid.optimum
        columns = line_columns(feeder, np.array([flow.flow_mva if flow else feeder.load_mw * nan]))
        grid = self.snapshot.grid
        gap = grid.cone_gaps(solved.optimum) if solved and grid.opf_is_exact else nan
        return pd.DataFrame(columns | {"cone_gap": gap})

    @property
    def binding(self) -> pd.DataFrame:
        """Each limit that is reached or passed: of the grid, and of a station's stock."""
        reached = limits_reached(self.snapshot.feeder, self.grid.flow) if self.grid.flow else []
        rows = [limit[:4] for limit in reached]
        for j, (served, stock) in enumerate(zip(self.counts, self.snapshot.stock, strict=True)):
            rows += [("stock", f"station {j}", served, stock)] if served == stock else []
        return pd.DataFrame(rows, columns=BINDING_COLUMNS)

    @property
    def trace(self) -> pd.DataFrame:
        """The policy's rounds: bounds for Benders, residuals for the distributed policies."""
        rounds = pd.RangeIndex(1, len(self.decision.trace) + 1, name="round")
        return pd.DataFrame(list(self.decision.trace), index=rounds)

    def figures(self) -> dict[str, Any]:
        """Every single-valued result."""
        bound = self.decision.lower_bound
        figures = {
            "status": self.status,
            "policy_status": self.decision.status,
            "objective": self.objective,
            "generation_cost": self.generation_cost,
            "travel_km": self.travel_km,
            "lower_bound": nan if bound is None else bound,
            "gap": nan if bound is None else max(self.objective - bound, 0.0),
            "relaxation_gap": self.grid.relaxation_gap_per_h * self.snapshot.interval_h,
            "unserved": self.unserved,
            "most_served": nan if self.decision.most_served is None else self.decision.most_served,
            **self.grid.figures(),
            "rounds": len(self.decision.trace),
            "messages": self.decision.messages,
            "seconds": self.seconds,
        }
        return with_metrics(self.policy, figures, self.decision.metrics)

    def to_json(self) -> dict[str, Any]:
        """What `swapsim solve --json` prints."""
        stations = [None if j == WAIT else j for j in self.assignment.tolist()]
        return _nulls(
            {
                "policy": self.policy,
                **self.figures(),
                **({"checked_in": judge} if (judge := self.snapshot.feeder.solved_by) else {}),
                "broken_limits": self.broken_limits,
                "price_per_mwh": self.stations["price_per_mwh"].tolist(),
                "binding": self.binding.to_dict("records"),
                "counts": self.counts.tolist(),
                "assignment": dict(zip(self.snapshot.ev_ids, stations, strict=True)),
                "buses": self.buses.rename(index=str).to_dict("index"),
                "trace": [dict(row) for row in self.decision.trace],
            }
        )


def evaluate(name: str, policy: Policy, snapshot: Snapshot) -> Outcome:
    """Ask the policy, let each station serve its emptiest EVs, and dispatch the grid."""
    answer = ask(name, policy, snapshot)
    served, queue = answer.assignment.copy(), snapshot.emptiest_first
    for station, stock in enumerate(snapshot.stock):
        served[queue[served[queue] == station][stock:]] = WAIT
    # `charge` is left out: with no later interval to pay for it, deferring would look free.
    load_mw = snapshot.load_mw(snapshot.counts(served))
    demand, grid = snapshot.counts(answer.assignment), snapshot.grid.dispatch(load_mw)
    return Outcome(name, snapshot, answer.decision, demand, served, load_mw, grid, answer.seconds)


def _nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _nulls(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_nulls(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not isfinite(value) else value
