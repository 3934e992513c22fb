"""The rounds that `admm` and `dual` share, from the opening prices to an approved assignment."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import SolverError
from policies.counts import whole_cutback
from policies.deadline import Deadline
from policies.distributed.grid_operator import GridOperator, Offer
from policies.interface import WAIT, Decision, Options, Snapshot

RUNAWAY = 100  # prices this many times the opening ones mean that supply cannot meet demand


@dataclass(frozen=True, eq=False)
class Stations:
    """What the station operator knows of its own stations."""

    stock: Ints
    standing_mw: Floats
    charge_rate_mw: float
    interval_h: float

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Stations":
        """That part of a snapshot."""
        return cls(
            snapshot.stock, snapshot.load_mw(0), snapshot.charge_rate_mw, snapshot.interval_h
        )

    @property
    def swap_mwh(self) -> float:
        """The energy that one swap adds to the interval."""
        return self.charge_rate_mw * self.interval_h

    def load_mw(self, counts: Floats | Ints) -> Floats:
        """The loads with this many swaps."""
        return self.standing_mw + self.charge_rate_mw * counts


class StationOperator(Protocol):
    """The grid operator's counterpart."""

    stations: Stations
    evs: int
    tolerance_evs: float
    messages: int  # to and from EVs

    def want(self, offer: Offer, step: float) -> Floats:
        """The station loads that it asks for."""

    def review(self, short_mw: Floats, moved_mw: Floats, step: float) -> tuple[float, float, float]:
        """From how far the new offer falls short and has moved: the round's mismatch and change
        in MW, and the next step."""

    def book(self, quota: Ints) -> Ints:
        """An assignment with at most so many EVs at each station."""


def negotiate(grid: GridOperator, operator: StationOperator, options: Options) -> Decision:
    """Carry the messages. The step is in $/MWh for each MW of mismatch."""
    stations, deadline = operator.stations, Deadline(options.time_limit_s)
    if (offer := grid.open(stations.standing_mw)) is None:
        return Decision({}, status="infeasible", messages=grid.messages)
    usual_price = max(float(np.abs(offer.price).max()), 1.0)
    step = usual_price / (stations.charge_rate_mw * max(operator.evs, 1))
    trace: list[dict[str, float]] = []
    status = "not_converged"
    with suppress(SolverError):  # at absurd prices; the loads can still be settled below
        while len(trace) < options.max_rounds and np.abs(offer.price).max() < RUNAWAY * usual_price:
            if trace and not deadline.allows_more():
                break
            wanted_mw = operator.want(offer, step)
            offer, before = grid.answer(wanted_mw, step), offer
            mismatch, change, step = operator.review(
                wanted_mw - offer.load_mw, offer.load_mw - before.load_mw, step
            )
            trace.append({"mismatch_mw": mismatch, "change_mw": change})
            if max(mismatch, change) <= stations.charge_rate_mw * operator.tolerance_evs:
                status = "feasible"
                break
    assignment, cut_back = _settle(grid, operator, deadline)
    counts = np.bincount(assignment[assignment != WAIT], minlength=len(stations.stock))
    if deadline.reached:
        status = "time_limit"
    elif cut_back or not grid.keeps_limits(stations.load_mw(counts)):
        status = "not_converged"  # what was agreed did not hold for whole EVs, or in AC
    return Decision(
        assignment, status=status, messages=grid.messages + operator.messages, trace=trace
    )


def _settle(grid: GridOperator, operator: StationOperator, deadline: Deadline) -> tuple[Ints, bool]:
    """Book EVs within quotas, and lower the quotas until the grid approves the loads. If that
    leaves EVs out, raise them again one at a time. Also says whether any are left out."""
    stations = operator.stations

    def book(quota: Ints) -> tuple[Ints, Ints, Floats | None]:
        assignment = operator.book(quota)
        counts = np.bincount(assignment[assignment != WAIT], minlength=len(quota))
        return assignment, counts, grid.approve(stations.load_mw(counts), stations.standing_mw)

    quota = stations.stock
    assignment, counts, shed_mw = book(quota)
    wanted = counts.sum()
    while shed_mw is not None and counts.any():
        fewer = whole_cutback(shed_mw / stations.charge_rate_mw, counts)
        quota = np.where(fewer, counts - fewer, quota)
        assignment, counts, shed_mw = book(quota)

    untried = deque(np.flatnonzero(counts < stations.stock).tolist())
    while counts.sum() < wanted and untried and deadline.allows_more():
        station = untried.popleft()
        more, more_counts, shed_mw = book(counts + (np.arange(len(counts)) == station))
        if shed_mw is None and more_counts.sum() > counts.sum():
            assignment, counts = more, more_counts
            untried.extend([station] if counts[station] < stations.stock[station] else [])
    return assignment, bool(counts.sum() < wanted)
