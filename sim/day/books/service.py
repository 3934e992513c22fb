"""How requests were served: a row for each, and what they add to an interval."""

from collections.abc import Callable
from math import isnan, nan
from typing import Any

import pandas as pd

from sim.day.world.vehicle import Request

_COLUMNS: dict[str, Callable[[Request], Any]] = {
    "ev": lambda r: r.ev.id,
    "station": lambda r: r.goal.index if r.goal else None,
    "advised_station": lambda r: r.advised.station.index if r.advised else None,
    "nearest_station": lambda r: r.nearest,
    "asked_min": lambda r: r.asked_min,
    "stopped_min": lambda r: r.stopped_min,
    "assigned_min": lambda r: r.assigned_min,
    "arrived_min": lambda r: r.booking.arrived_min if r.booking else None,
    "started_min": lambda r: r.booking.started_min if r.booking else None,
    "swapped_min": lambda r: r.swapped_min,
    "abandoned_min": lambda r: r.abandoned_min,
    "travel_km": lambda r: r.travel_km,
    "empty_km": lambda r: r.empty_km,
    "asked_soc": lambda r: r.soc,
    "returned_soc": lambda r: r.returned_soc,
    "stranded": lambda r: not isnan(r.stranded_min),
    "unserved": lambda r: r.unserved,
    "battery_in": lambda r: r.battery_in.id if r.battery_in else None,
    "battery_out": lambda r: r.battery_out.id if r.battery_out else None,
}
_KINDS = {"ev": "object", "stranded": "bool", "unserved": "bool"} | {
    key: "Int64" for key in _COLUMNS if "station" in key or "battery" in key
}


def request_table(requests: list[Request], start_min: float, now_min: float) -> pd.DataFrame:
    """Times count from `start_min`. A wait that has not ended lasts until `now_min`."""
    table = pd.DataFrame(
        {
            name: pd.Series(list(map(value, requests)), dtype=_KINDS.get(name, "float64"))
            for name, value in _COLUMNS.items()
        }
    )
    otherwise = table["abandoned_min"].fillna(now_min)
    until = table["started_min"].fillna(otherwise)
    waits = {
        "wait_min": until - table["asked_min"],
        "queue_min": (until - table["arrived_min"]).fillna(0.0),
        "idle_min": (table["swapped_min"].fillna(otherwise) - table["stopped_min"]).fillna(0.0),
    }
    table[[name for name in table if name.endswith("_min")]] -= start_min
    return table.assign(**waits)


def is_missed(r: Request, from_min: float, to_min: float, late_after_min: float) -> bool:
    """Whether it became late between these instants, or gave up without having been late."""
    late_min, until = r.stopped_min + late_after_min, to_min if isnan(r.ended_min) else r.ended_min
    return from_min - 1e-9 <= late_min if late_min < until - 1e-9 else not isnan(r.abandoned_min)


def service_figures(
    requests: list[Request], from_min: float, to_min: float, late_after_min: float
) -> dict[str, float]:
    """What happened between these two instants to the requests that were open in that time."""
    after = from_min + 1e-9 if from_min else -1.0  # the very first instant has no interval before
    idle_min = undecided_min = empty_km = 0.0
    late = 0
    for r in requests:
        if not isnan(r.stopped_min):
            until = to_min if isnan(r.ended_min) else r.ended_min
            since = max(r.stopped_min, from_min)
            idle_min += until - since
            undecided_min += max((r.assigned_min if r.answer.triggered else until) - since, 0.0)
            late += from_min - 1e-9 <= r.stopped_min + late_after_min < until - 1e-9
        if r.booking and (r.booking.arrived_min or 0.0) > after:
            empty_km += r.empty_km - r.earlier_empty_km
    done = [r for r in requests if not isnan(r.swapped_min)]
    waits = [(r.booking.started_min or 0.0) - r.asked_min for r in done if r.booking]
    return {
        "idle_hours": idle_min / 60,
        "decision_wait_hours": undecided_min / 60,
        "empty_km": empty_km,
        "late_evs": late,
        "abandoned": sum(not isnan(r.abandoned_min) for r in requests),
        "in_time": sum(r.swapped_min - 1e-9 <= r.stopped_min + late_after_min for r in done),
        "swaps": len(done),
        "stranded": sum(r.stranded_min > after for r in requests),
        "mean_wait_min": sum(waits) / len(waits) if waits else nan,
        "travel_km": float(sum(r.travel_km for r in done)),
    }
