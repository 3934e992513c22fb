"""How stations were used in an interval: each of them, and all together."""

from math import isnan, nan
from typing import Any

import numpy as np

from sim.day.books.service import is_missed
from sim.day.world.grid import GridState
from sim.day.world.world import World


def station_use(world: World, grid: GridState, k: int) -> list[dict[str, Any]]:
    """A row for each station, at the end of interval k."""
    minutes, price = world.scenario.settings.interval_min, grid.at_mean.price_per_mwh
    swaps, bay_min = [0] * len(world.stations), [0.0] * len(world.stations)
    missed = [0] * len(world.stations)
    late_after_min = world.scenario.settings.service.late_after_min
    for r in world.open_requests:
        if is_missed(r, k * minutes, (k + 1) * minutes, late_after_min):
            km = [r.ev.city.route(r.ev.destination, s.place)[0] for s in world.stations]
            missed[r.goal.index if r.goal else km.index(min(km))] += 1
        if r.booking and r.booking.started_min is not None:
            j, done = r.booking.station.index, not isnan(r.swapped_min)
            swaps[j] += done
            bay_min[j] += (r.swapped_min if done else world.env.now) - max(
                r.booking.started_min, k * minutes
            )
    drawn_kw, drawing = zip(*(own.mean(own.drawing) for own in grid.charging), strict=True)
    fed_kw, feeding = zip(*(own.mean(own.feeding) for own in grid.charging), strict=True)
    peak_mw = grid.curve.load_mw.max(axis=0).clip(0).tolist()
    return [
        {
            "station": j,
            "bus": world.scenario.station_buses[j],
            "charging": len(grid.charging[j].batteries),
            "charging_mw": drawn_kw[j] / 1e3,
            "price_per_mwh": nan if price is None else price[j],
            "swaps": swaps[j],
            "stock": len(station.shelf.items),
            "promised": len(station.set_aside),
            "unfilled": len(station.chargers),
            "queue": station.queue,
            "export_mw": fed_kw[j] / 1e3,
            "peak_mw": peak_mw[j],
            "busy_chargers": drawing[j] + feeding[j],
            "busy_bays": bay_min[j] / minutes,
            "late_or_abandoned": missed[j],
            "closed": station.closed,
            "solar_mw": grid.solar_mw.item(j),
        }
        for j, station in enumerate(world.stations)
    ]


def use_in_all(
    world: World, grid: GridState, k: int, rows: list[dict[str, Any]]
) -> dict[str, float]:
    """Their totals, and the share of all chargers, bays and batteries that was in use."""

    def total(key: str) -> float:
        return float(sum(row[key] for row in rows))

    batteries = sum(station.size for station in world.stations)
    chargers = np.minimum(world.scenario.equipment_in(k).chargers, world.scenario.batteries).sum()
    return {
        "late_or_abandoned": int(total("late_or_abandoned")),
        "charging_mw": total("charging_mw"),
        "export_mw": total("export_mw"),
        "solar_mw": total("solar_mw"),
        "peak_mw": max(float(grid.curve.load_mw.sum(axis=1).max()), 0.0),
        "charger_use": total("busy_chargers") / (chargers or 1),
        "bay_use": total("busy_bays") / sum(station.bay_count for station in world.stations),
        "battery_use": (batteries - total("stock")) / (batteries or 1),
    }
