"""Which stations and generators are out in each interval."""

from math import ceil, floor
from typing import NamedTuple

from feeders.errors import InputError
from feeders.network.feeder import BusId, Feeder
from feeders.notes import note
from sim.scenarios.settings import OutageKeys, Settings
from sim.scenarios.source import Source


class Out(NamedTuple):
    """Stations by their index, and generators by their bus."""

    stations: frozenset[int] = frozenset()
    generators: frozenset[BusId] = frozenset()

    def still(self, later: "Out") -> "Out":
        """What is out now and later: all that an operator knows of the later time."""
        return Out(self.stations & later.stations, self.generators & later.generators)


def read_outages(settings: Settings, feeder: Feeder, source: Source) -> list[Out]:
    """For each interval and the one after the last. An outage takes whole intervals."""
    out = [Out()] * (settings.intervals + 1)
    for i, outage in enumerate(settings.outages):
        assert settings.day
        place = source.place("outages", i)
        first, last = (
            round((hour - settings.day.first_hour) * 60 / settings.interval_min, 6)
            for hour in (outage.from_hour, outage.to_hour)
        )
        if last <= 0 or first >= settings.intervals:
            note(f"{place}: it lies outside the run; hours are on the clock, and run on past 24")
        elif first % 1 or last % 1:
            note(f"{place}: it is widened to whole intervals of {settings.interval_min:g} min")
        struck = _struck(outage, settings, feeder, place)
        for k in range(max(floor(first), 0), min(ceil(last), len(out))):
            out[k] = Out(out[k].stations | struck.stations, out[k].generators | struck.generators)
    return out


def _struck(outage: OutageKeys, settings: Settings, feeder: Feeder, place: str) -> Out:
    if outage.generator is not None:
        buses = {str(g.bus): g.bus for g in feeder.generators if not g.substation}
        net, bus = feeder.network, str(outage.generator)
        if (bus := str(net.bus_ids[net.index(bus)]) if bus in net else bus) not in buses:
            have = f"there are some at bus {', '.join(buses)}" if buses else "the feeder has none"
            raise InputError(f"{place}: no generator but a substation is at bus {bus}; {have}")
        return Out(generators=frozenset([buses[bus]]))
    wanted, stations = str(outage.station), list(enumerate(settings.stations))
    found = [j for j, s in stations if s.name == wanted]
    found = found or [j for j, s in stations if wanted in (str(s.bus), f"bus {s.bus}")]
    if len(found) != 1:
        names = ", ".join(s.name or str(s.bus) for _, s in stations)
        raise InputError(f"{place}: name one station by its name or its bus; there are {names}")
    return Out(stations=frozenset(found))
