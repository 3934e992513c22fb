"""Warn of the user's keys that the rest of the scenario leaves without effect."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from sim.scenarios.readings import stated_layout
from sim.scenarios.scenario import Scenario
from sim.scenarios.settings import LayoutKeys, SeriesKeys, Settings
from sim.scenarios.source import Source

Unused: TypeAlias = Iterator[tuple[list[str], str]]  # dotted keys, and the reason
_IF_NOT_IN_READING = {
    "encoding": "the table is no text file",
    "date_format": "the table has no column of dates beside its times",
    "period_min": "the table's times are no numbers",
    "year": "the table has no dates",
    "time_zone": "the table's times have their own offsets from UTC",
    "stamps": "each row of the table is one trip or one request at its own time",
}


def note_unused(scenario: Scenario, source: Source) -> None:
    """Warn of each such key, with the reason."""
    for rules in (
        _of_stations,
        _of_batteries,
        _of_grid,
        _of_city,
        _of_demand,
        _of_tables,
        _of_timed_tables,
    ):
        for keys, reason in rules(scenario):
            source.note_unused(keys, reason)


def _of_stations(scenario: Scenario) -> Unused:
    settings = scenario.settings
    stations = enumerate(settings.stations)
    both = [j for j, s in stations if s.batteries is not None and s.batteries_per_ev is not None]
    yield [f"stations.{j}.batteries_per_ev" for j in both], "batteries is set too"
    if settings.day and settings.day.steady:
        yield ["stations.charged"], "with day.steady all batteries start empty"
    if not settings.day:
        yield ["stations.bays", "stations.swap_min"], "in a single interval all EVs swap at once"
        yield ["stations.max_export_mw"], "no station feeds back in a single interval"
        yield ["stations.solar_mw", "generators.co2_t_per_mwh"], "only a day has a bill"
    elif settings.profiles.co2 is None and not any(g.co2_t_per_mwh for g in settings.generators):
        yield ["costs.per_tonne_co2"], "neither profiles.co2 nor a generator's co2_t_per_mwh is set"


def _of_batteries(scenario: Scenario) -> Unused:
    settings = scenario.settings
    if all(kind.curve.points for kind in settings.battery_kinds):
        yield ["charging.taper_above_soc"], "every battery has a curve"
    if settings.packs and all(pack.curve for pack in settings.packs):
        yield ["charging.curve"], "every pack has its own curve"
    if settings.packs and not scenario.ev_table:
        yield ["fleet.battery_kwh"], "the packs give each battery its capacity"


def _of_grid(scenario: Scenario) -> Unused:
    settings, feeder = scenario.settings, scenario.feeder
    if np.isinf(feeder.network.limit_mva).all():
        yield ["grid.line_limit_scale"], "no line has a limit; set grid.line_limit_mva"
    if not (feeder.load_mw.any() or feeder.load_mvar.any()):
        yield ["load_scale", "profiles.load"], "the feeder has no load"
    last = {str(load.bus): i for i, load in enumerate(settings.loads)}
    for i, load in enumerate(settings.loads):
        if i != last[str(load.bus)]:
            yield [f"loads.{i}"], f"a later entry replaces the load at bus {load.bus}"
    buses = [None if entry.solar else str(entry.bus) for entry in settings.generators]
    for bus in [str(g.bus) for g in feeder.generators if g.substation and str(g.bus) in buses]:
        entry = f"generators.{buses.index(bus)}"
        if settings.profiles.price is not None:
            yield [f"{entry}.cost_per_mwh"], "profiles.price sets the substation's price"
        if settings.profiles.co2 is not None:
            yield [f"{entry}.co2_t_per_mwh"], "profiles.co2 sets the substation's emissions"


def _of_city(scenario: Scenario) -> Unused:
    settings, area = scenario.settings, ["city.width_km", "city.height_km"]
    if settings.city.roads:
        yield area, "random places lie on the roads"
    else:
        yield ["city.route", "city.max_snap_km"], "there are no city.roads"
        if not _draws_places(scenario):
            yield area, "no place is drawn at random"
    if not settings.day and not (settings.city.roads and settings.city.route == "fastest"):
        yield ["city.speed_kmh"], "a single interval counts distance, and not time"
    elif scenario.geography.streets_give_times:
        yield ["city.speed_kmh"], "every street gives its own time or speed"


def _draws_places(scenario: Scenario) -> bool:
    settings, table = scenario.settings, scenario.request_table
    random_trips = settings.day and not settings.trips
    of_evs = scenario.evs > 0 and (scenario.ev_table is None or random_trips)
    return bool(of_evs or (settings.requests and (table is None or np.isnan(table.places).any())))


def _of_demand(scenario: Scenario) -> Unused:
    settings, requests = scenario.settings, scenario.settings.requests
    if not scenario.evs:
        yield ["fleet.work_while_waiting", "profiles.demand", "trips"], "there are no taxis"
    if table := scenario.ev_table:
        usual_km = settings.fleet.battery_kwh / settings.fleet.kwh_per_km
        if not requests and (table.range_km != usual_km).all():
            yield ["fleet.kwh_per_km"], "the table of EVs gives each its range"
    if requests is None or requests.patience_min is None:
        yield ["costs.abandoned"], "no driver gives up without requests.patience_min"
    if not any(station.max_export_mw for station in settings.stations):
        yield ["costs.wear_per_mwh"], "no station has a max_export_mw, so none feeds back"


def _of_tables(scenario: Scenario) -> Unused:
    if not scenario.readings:
        yield (
            ["tables.encoding", "tables.decimal", "tables.day_first"],
            "the scenario reads no table",
        )
    elif not any(reading.keys["encoding"] for _, reading in scenario.readings):
        yield ["tables.encoding"], "no table is a text file"
    for key, reading in scenario.readings:
        if stated_layout(scenario.settings, key):
            for name, reason in _IF_NOT_IN_READING.items():
                if not reading.keys.get(name):
                    yield [f"{key}.{name}"], reason


def _of_timed_tables(scenario: Scenario) -> Unused:
    settings, requests = scenario.settings, scenario.settings.requests
    series = _series(settings)
    for key in [key for key in series if series[key].full]:
        yield [f"{key}.unit"], f"{key}.full scales the table, whatever its unit"
    if requests and not requests.file:
        keys = [f"requests.{key}" for key in (*LayoutKeys.model_fields, "hours_across")]
        yield keys, "it describes requests.file; a table in requests.per_hour has keys of its own"
    if not (series or settings.trips or scenario.request_table):
        yield ["day.date", "day.time_zone"], "the scenario reads no table of times"
    elif all(reading.day is None for _, reading in scenario.readings):
        yield ["day.date"], "no table has dates"


def _series(settings: Settings) -> dict[str, SeriesKeys]:
    given = {f"profiles.{name}": profile for name, profile in settings.profiles}
    given["requests.per_hour"] = settings.requests and settings.requests.per_hour
    return {key: value for key, value in given.items() if isinstance(value, SeriesKeys)}
