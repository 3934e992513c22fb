"""Where taxis were and which streets they took, for maps and replays."""

from collections import Counter
from itertools import pairwise

import pandas as pd
from simpy.events import ProcessGenerator

from sim.city.plane import City
from sim.day.world.vehicle import Request
from sim.day.world.world import World

TRACKED_TAXIS = 150  # of those at work, and of those out for a swap
FRAMES_AN_INTERVAL = 3
SEGMENT = ["x1_km", "y1_km", "x2_km", "y2_km"]


class Positions:
    """Samples some of the taxis, from `start_min` on."""

    def __init__(self, world: World, start_min: float) -> None:
        self._rows: list[tuple[float, str, float, float, bool]] = []
        world.env.process(self._track(world, start_min))

    def table(self) -> pd.DataFrame:
        """The samples so far."""
        columns = ["minute", "ev", "x_km", "y_km", "needs_swap"]
        return pd.DataFrame(self._rows, columns=columns).round(3)

    def _track(self, world: World, start_min: float) -> ProcessGenerator:
        yield world.env.timeout(start_min)
        while True:
            minute = world.env.now - start_min
            shown = [*world.vehicles[:TRACKED_TAXIS], *world.out_of_service()[:TRACKED_TAXIS]]
            for taxi in dict.fromkeys(shown):
                x_km, y_km = taxi.position_at(world.env.now)
                self._rows.append((minute, taxi.id, x_km, y_km, taxi.request is not None))
            yield world.env.timeout(world.scenario.settings.interval_min / FRAMES_AN_INTERVAL)


def flow_table(city: City, requests: list[Request]) -> pd.DataFrame:
    """How many EVs drove each street, or each straight line, to each station."""
    used = Counter[tuple[float, ...]]()
    for request in requests:
        if request.booking and request.origin:
            station = request.booking.station
            path = city.path(request.origin, station.place)
            used.update((station.index, *a, *b) for a, b in pairwise(path))
    rows = [(*key, evs) for key, evs in used.items()]
    return pd.DataFrame(rows, columns=["station", *SEGMENT, "evs"]).round(4)


def streets_table(city: City) -> pd.DataFrame:
    """Every street, for maps."""
    return pd.DataFrame(city.streets(), columns=SEGMENT).round(4)
