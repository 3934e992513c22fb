"""What a policy sees and what it answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from feeders.arrays import Bools, Floats, Ints, read_only
from feeders.engine import grid_of
from feeders.network.feeder import BusId, Feeder
from feeders.opf.ac_grid import AcGrid
from policies.charging_curve import ChargingCurve
from policies.equipment import Equipment

WAIT = -1
"""In an assignment, the station of an EV that gets none now.

Examples
--------
>>> import swapsim
>>> def serve_nobody(snapshot):
...     return swapsim.Decision([swapsim.WAIT] * len(snapshot.ev_ids))
>>> swapsim.solve("paper", serve_nobody, overrides={"evs": 10}).unserved
10
"""


UNSETTLED = ("time_limit", "not_converged", "solver_failure")
"""The statuses of a decision that its policy could not finish."""

HOURS_A_MONTH = 730  # for the demand charge


@dataclass(frozen=True)
class Options:
    """Settings of the built-in policies; docs/scenario.md explains each."""

    gap: float = 1e-4
    relative_gap: float = 0.0
    time_limit_s: float = 60.0
    on_grid_limit: Literal["wait", "serve"] = "wait"
    max_rounds: int = 200


class StationQueue(Protocol):
    """One station of a day, as it was when a snapshot was taken."""

    def wait_min(self, drive_min: float, /) -> float:
        """From the arrival of one more EV until it has a battery and a bay."""

    def with_one_more(self, drive_min: float, /) -> "StationQueue":
        """The same once another of the snapshot's EVs has been sent there."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """What a planner may expect. Entry 0 is the next interval, the one a decision's load lands in.

    At the next control instant each station will have `stock` free batteries, less those
    promised now, and unfilled ones that lack `backlog_mwh` each. `swap_mwh` is what a returned
    battery usually lacks. `requests` counts the EVs that will be new at each interval's start.
    `charging_curve` is that of the usual battery. Prices include that of carbon.
    """

    load_scale: Floats
    pv: Floats
    price_per_mwh: Floats | None
    requests: Floats
    base_feeder: Feeder
    stock: Ints
    backlog_mwh: tuple[Floats, ...]
    swap_mwh: float
    throughput: Floats  # swaps that each station's bays can do in an interval
    in_time_km: Floats  # how far an EV can drive to each and still swap within the interval
    charging_curve: ChargingCurve | None = None
    wear_per_mwh: float = 0.0  # on energy that is taken out of batteries to feed the grid
    solar_mw: Floats | None = None  # each station's own plant, which gives `pv` times this
    starts_on_return: bool = False  # whether a returned battery may charge before the next instant


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What a policy sees at one control instant. Its arrays are read-only.

    The attributes from `forecast` to `last_interval` are None in a single interval.

    Attributes
    ----------
    ev_ids : tuple of str
        The EVs that ask for a station. Arrays by EV are in this order.
    soc, reach_km : array by EV
        Its state of charge, from 0 to 1, and how far it can still drive.
    priority, emptiest_first : array of EV indices
        Two orders of service: the longest-waiting first and then the emptiest, or by charge alone.
    distance_km, in_range, travel_cost : array by EV and station
        The distance by way of the passenger's destination, whether the EV can drive that far, and
        `alpha` times the distance. The cost is infinite out of range.
    station_buses : tuple
        Each station's bus.
    stock : array by station
        The charged batteries that are free to give out. It leaves out those that EVs already on
        their way or in the queue will take.
    charging : array by station
        The batteries that will want power in the next interval whatever you decide. It counts
        those that EVs on their way will return. Where batteries start to charge on return, new load
        comes at once, so it also counts those that will be full before the next instant.
    alpha, charge_rate_mw, interval_h : float
        The weight on distance in $/km, the power that one battery draws, and the interval's length.
    feeder : Feeder
        The feeder with the base load and prices of the interval in which the new load is drawn.
        Where batteries start on return, it has the present base load if that is higher.
    chargers, max_mw, max_export_mw : array by station, or None
        Its equipment in that interval. Each is None if no station sets that key.
    solar_mw : array by station, or None
        What its own plant gives in that interval, or None if none gives any. `load_mw` and
        `charging_limit` leave it out, which is safe.
    charging_limit : array by station
        The most batteries that `chargers` and `max_mw` let it charge at the full rate.
    closed : array by station, or None
        Whether it is out of service now, or None if none is. A closed station has no stock and is
        infinitely far away.
    options : Options
        The scenario's `gap`, `relative_gap`, `time_limit_s`, `on_grid_limit` and `max_rounds`.
    forecast : Forecast
        The expected load, sun, prices and requests of the coming intervals.
    hour : float
        The time of day, which runs on past 24.
    waited_min, position_km : array by EV
        How long ago it asked, and where it is now.
    batteries, station_position_km : array by station
        All the batteries that it owns, and its place.
    queue, on_the_way : array by station
        The EVs that wait there, and those that were sent there and have not arrived. The second
        includes drivers who ignore the advice.
    idle_per_h, abandoned_cost, patience_min : float
        What the day is scored on: the $ of an idle hour and of a driver who gives up, and how long
        a driver waits for advice, and again at the station. That is infinite if none gives up.
    prices : dict
        The price of each term of the bill, in its key's unit, by the name of its column. So
        `prices["demand_cost"]` is `costs.demand_per_kw_month`.
    peak_mw : array by station
        Its highest mean draw in an interval so far, on which the demand charge is billed.
    bays, swap_min : array by station
        Its bays, and the minutes that a swap takes.
    drive_min : array by EV and station
        The minutes until it would arrive, by way of the passenger's destination.
    expected_wait_min : array by EV and station
        The minutes from its arrival until it would have a battery and a bay, if it alone is sent.
        EVs that were sent earlier keep their claim on batteries, and charging is taken to go on as
        fast as the station's equipment allows. A battery that is yet to be returned is taken to
        lack what is usual, so a wait for one of those is only an estimate.
    last_interval : dict
        The last row of `intervals`, once there is one. It lacks `seconds`, and also `energy_debt`
        and `total_cost`, which would give away later prices.

    Examples
    --------
    >>> import swapsim
    >>> snapshot = swapsim.Day("day").snapshot
    >>> print(snapshot.hour, snapshot.stock)
    0.0 [130  80  80  80]
    """

    feeder: Feeder  # with the base load and prices of the interval that the new load lands in
    alpha: float  # $/km
    charge_rate_mw: float
    interval_h: float
    station_buses: tuple[BusId, ...]
    stock: Ints  # charged batteries that nobody has a claim on
    charging: Ints  # batteries that will want power whatever is decided now
    ev_ids: tuple[str, ...]
    soc: Floats
    reach_km: Floats  # how far each EV can still drive
    distance_km: Floats  # by way of its passenger's destination; infinite to a closed station
    forecast: Forecast | None = None

    # What an operator knows in a day. Each is None in a single interval.
    waited_min: Floats | None = None  # since each EV asked
    position_km: Floats | None = None  # of each EV, east and north
    hour: float | None = None  # on the clock, running on past 24
    batteries: Ints | None = None  # all that each station owns
    queue: Ints | None = None  # EVs that stand at each station, and are not yet in a bay
    on_the_way: Ints | None = None  # EVs that each station expects
    station_position_km: Floats | None = None
    last_interval: Mapping[str, Any] | None = None  # its row of the log, once there is one

    # Each station's equipment in the interval that the new load lands in. None is no limit.
    chargers: Floats | None = None
    max_mw: Floats | None = None
    max_export_mw: Floats | None = None  # None if no station may feed back
    closed: Bools | None = None  # now; None if all are open

    options: Options = field(default_factory=Options)  # the scenario's
    # What a day is scored on. Each is None in a single interval.
    idle_per_h: float | None = None
    abandoned_cost: float | None = None
    patience_min: float | None = None  # infinite if drivers never give up
    drive_min: Floats | None = None
    bays: Ints | None = None
    swap_min: Floats | None = None
    _queues: tuple[StationQueue, ...] | None = field(default=None, repr=False)
    solar_mw: Floats | None = None  # None if no station's own plant gives any
    prices: Mapping[str, float] | None = None
    peak_mw: Floats | None = None

    def __post_init__(self) -> None:
        for name in ("stock", "charging", "soc", "reach_km", "distance_km"):
            kind = int if name in ("stock", "charging") else float
            object.__setattr__(self, name, read_only(getattr(self, name), kind))

    @cached_property
    def in_range(self) -> Bools:
        """Whether each EV can reach each station."""
        return read_only(self.distance_km <= self.reach_km[:, None], bool)

    @cached_property
    def travel_cost(self) -> Floats:
        """Alpha times the distance, and infinite out of range."""
        cost = np.full(self.distance_km.shape, np.inf)
        return read_only(np.multiply(self.alpha, self.distance_km, out=cost, where=self.in_range))

    @cached_property
    def expected_wait_min(self) -> Floats | None:
        """From each EV's arrival at each station until it would have a battery and a bay."""
        if self._queues is None or self.drive_min is None:
            return None
        waits = [
            [queue.wait_min(minutes) for queue, minutes in zip(self._queues, ev, strict=True)]
            for ev in self.drive_min.tolist()
        ]
        return read_only(waits).reshape(self.drive_min.shape)

    @cached_property
    def emptiest_first(self) -> Ints:
        """The EVs by rising charge, ties in their own order."""
        return read_only(np.argsort(self.soc, kind="stable"), int)

    @cached_property
    def priority(self) -> Ints:
        """The order in which to serve EVs: the longest-waiting first, and then the emptiest."""
        if self.waited_min is None or len(self.waited_min) != len(self.soc):
            return self.emptiest_first
        return read_only(np.lexsort((self.soc, -np.asarray(self.waited_min))), int)

    @property
    def grid(self) -> AcGrid:
        """The OPF as a function of the stations' loads."""
        return grid_of(self.feeder, self.station_buses)

    @cached_property
    def equipment(self) -> Equipment:
        """`chargers`, `max_mw`, `max_export_mw` and `solar_mw`, with a number for every station."""
        return Equipment.of(
            self.charge_rate_mw,
            len(self.stock),
            chargers=self.chargers,
            max_mw=self.max_mw,
            max_export_mw=self.max_export_mw,
            solar_mw=self.solar_mw,
        )

    @property
    def charging_limit(self) -> Floats:
        """The most that each station can draw, in batteries at the full rate."""
        return self.equipment.charging_limit

    def without_limits(self) -> "Snapshot":
        """The same instant, if every battery could charge at once."""
        unlimited = self.chargers is None and self.max_mw is None
        return self if unlimited else replace(self, chargers=None, max_mw=None)

    def load_mw(self, served: Floats | Ints | int) -> Floats:
        """Each station's load if it serves this many EVs."""
        return self.equipment.load_mw(self.charging + served)

    def only(self, evs: Ints) -> "Snapshot":
        """The same instant with just these EVs."""
        parts = {
            name: getattr(self, name)
            for name in ("soc", "reach_km", "distance_km", "drive_min", "waited_min", "position_km")
        }
        chosen: dict[str, Any] = {
            name: by_ev[evs] for name, by_ev in parts.items() if by_ev is not None
        }
        return replace(self, ev_ids=tuple(self.ev_ids[ev] for ev in evs), **chosen)

    def counts(self, assignment: Ints) -> Ints:
        """How many EVs an assignment sends to each station."""
        return np.bincount(assignment[assignment != WAIT], minlength=len(self.stock))


def begins_a_day(snapshot: Snapshot) -> bool:
    """Whether a policy that is used again should forget what an earlier day taught it."""
    return snapshot.hour is not None and snapshot.last_interval is None


@dataclass(frozen=True, eq=False)
class Decision:
    """A policy's answer: where each EV goes, and how the stations charge.

    Parameters
    ----------
    assignment : list or dict
        A station index for each EV, as a list in the snapshot's order or a dict by EV id. None,
        `WAIT` or a missing id makes an EV wait.
    promised : bool
        Whether a charged battery is set aside for each EV, so that the stock may not be exceeded.
        Otherwise the EVs take their chance in the queue.
    charge : list of int, optional
        The most batteries that each station charges in the next interval, fullest first. By
        default all charge. Where batteries start on return, it is the most that charge at once. A
        single interval ignores it, since putting off would look free there.
    status : str
        What the policy says of its answer, which is logged as `policy_status`.
    lower_bound : float, optional
        A proved bound on the objective, for the EVs that are served.
    messages : int
        The number of messages that a distributed method sent.
    trace : list of dict
        A row of figures for each round of an iterative method.
    standing_rule : callable, optional
        A policy that answers each EV that asks before the next control instant. Without one,
        those EVs wait for that instant.
    metrics : dict
        Numbers of your own, by name, which are logged as columns.
    most_served : int, optional
        A proved bound on how many EVs could be served.
    export_mw : list of float, optional
        The power that each station feeds back in the next interval. Without `charge`, a station
        that feeds back charges nothing.
    charge_mw : list of float, optional
        The most power that each station's chargers draw at any moment of the next interval.
        `charge` still caps their number. A single interval ignores it too.

    Examples
    --------
    >>> import swapsim
    >>> def all_to_the_first(snapshot):
    ...     return swapsim.Decision([0] * len(snapshot.ev_ids))
    >>> print(swapsim.solve("paper", all_to_the_first, overrides={"evs": 10}).counts)
    [10  0  0  0]
    """

    assignment: Sequence[int | None] | Mapping[str, int | None] | Ints
    promised: bool = True
    charge: Sequence[int] | Ints | None = None
    status: str = "feasible"
    lower_bound: float | None = None
    messages: int = 0
    trace: Sequence[Mapping[str, float]] = field(default=())  # one row of figures a round
    standing_rule: "Policy | None" = None
    metrics: Mapping[str, float] = field(default_factory=dict)  # logged as columns
    most_served: int | None = None  # a proved bound on how many EVs could be served
    export_mw: Sequence[float] | Floats | None = None
    charge_mw: Sequence[float] | Floats | None = None


Policy: TypeAlias = Callable[[Snapshot], Decision]
