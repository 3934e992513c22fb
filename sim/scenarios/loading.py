"""Read a scenario and every file that it names."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from feeders.errors import InputError, suggestion
from feeders.files.layout import TableOptions
from feeders.formats.any_format import feeder_files, in_phases, load_feeder
from feeders.network.feeder import Feeder
from feeders.notes import collect_notes, note
from sim.scenarios.base_load import check_base_load, with_violations_tolerated
from sim.scenarios.inputs.geography import read_geography
from sim.scenarios.inputs.grid_changes import apply_changes
from sim.scenarios.inputs.outages import read_outages
from sim.scenarios.inputs.profiles import read_profiles
from sim.scenarios.inputs.request_table import read_requests
from sim.scenarios.inputs.steady import as_tables_cover, repeated_in_warmup
from sim.scenarios.inputs.tables import read_evs, read_stations, read_trips
from sim.scenarios.precedence import followed_by
from sim.scenarios.scenario import Recipe, Scenario
from sim.scenarios.settings import Settings, TablesKeys
from sim.scenarios.sizes import check_sizes
from sim.scenarios.source import BUILT_IN, IN_MEMORY, Source, is_feeder, path_slots
from sim.scenarios.unused import note_unused

T = TypeVar("T")
ScenarioLike: TypeAlias = str | Path | Mapping[str, Any] | Scenario


def load_scenario(scenario: ScenarioLike, **overrides: Any) -> Scenario:
    """Read a scenario and the files that it names, and check them.

    Parameters
    ----------
    scenario : str, Path, dict or Scenario
        A built-in name, a TOML file, a dict of keys or a loaded scenario. In a dict, a DataFrame
        may stand for any table, and a `Feeder` or a pandapower network for the feeder.
    **overrides
        Scenario keys to change: `evs=400`, or for a dotted key `**{"fleet.battery_kwh": 30}`.

    Returns
    -------
    Scenario
        Ready to run. Whatever was doubtful is in its `warnings`.

    Raises
    ------
    InputError
        If the input is wrong. It lists the problems.

    Examples
    --------
    >>> import swapsim
    >>> swapsim.load_scenario("day", evs=200, **{"day.hours": 4})
    <Scenario day: 4 h, 200 EVs, 4 stations, 56 buses>
    """
    if isinstance(scenario, Scenario):
        return _reload(scenario, overrides) if overrides else scenario
    with collect_notes(show=True) as notes:
        source = Source(scenario)
        dotted = {}  # a dict's dotted keys are set first
        if isinstance(scenario, Mapping):
            dotted = {key: value for key, value in scenario.items() if "." in str(key)}
        (earlier, earlier_of_stations), (later, of_stations) = _split(dotted), _split(overrides)
        source.override(earlier)
        source.override(later)
        of_stations = followed_by(earlier_of_stations, of_stations)
        recipe, objects = Recipe(source.portable_keys(), of_stations), source.take_objects()
        files = [Path(table[key]) for table, key in path_slots(source.keys) if key != "feeder"]
        settings, options = _settings(source, of_stations, objects)
        inputs = _inputs(source, settings, options, objects.get(IN_MEMORY))
        if IN_MEMORY in objects:
            objects[IN_MEMORY] = inputs["feeder"]
        elif isinstance(settings.feeder, str):
            files += feeder_files(settings.feeder, inputs["feeder"])
        loaded = Scenario(settings, **inputs, digests=_digests(files, objects), warnings=notes)
        if over := np.flatnonzero(loaded.charged > loaded.batteries).tolist():
            cause = "more charged batteries than the station has"
            raise InputError(*(f"{source.place('stations', j, 'charged')}: {cause}" for j in over))
        note_unused(loaded, source)
        if settings.build:
            loaded = _only_built(loaded, settings.build, source)
        check_sizes(loaded)
        if settings.grid.existing_violations == "tolerate":
            loaded = with_violations_tolerated(loaded)
        check_base_load(loaded)
        object.__setattr__(loaded, "recipe", recipe)
    return loaded


def as_scenario(source: Any, **overrides: Any) -> Scenario:
    """A scenario as it is, or a feeder as one with no EV and an empty station at its source."""
    if isinstance(source, str | Path):
        is_scenario = source in BUILT_IN or Path(source).suffix.lower() == ".toml"
    else:
        is_scenario = not (is_feeder(source) or (isinstance(source, Mapping) and "buses" in source))
    if is_scenario:
        return load_scenario(source, **overrides)
    feeder = source if isinstance(source, Feeder) else load_feeder(source)
    supply = next(g for g in feeder.generators if g.substation)
    keys = {
        "name": feeder.name,
        "feeder": feeder,
        "evs": 0,
        "stations": [{"bus": supply.bus, "x_km": 0, "y_km": 0, "batteries": 0}],
        "generators": [{"bus": supply.bus, "cost_per_mwh": supply.cost_per_mwh}],
    }
    return load_scenario(keys, **overrides)


def recipe_of(scenario: Scenario) -> Recipe:
    """What loads a scenario again."""
    if scenario.recipe is None:
        raise InputError(
            f"{scenario.settings.name}: this Scenario was changed after loading, so it cannot be "
            "loaded again; make the change with load_scenario(scenario, key=value)"
        )
    return scenario.recipe


def _reload(scenario: Scenario, overrides: dict[str, Any]) -> Scenario:
    keys, of_stations = recipe_of(scenario)
    return load_scenario(keys, **followed_by(of_stations, overrides))


def _split(overrides: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of the stations come second. They wait until a table of stations has been read."""
    of_stations = {key: overrides[key] for key in overrides if key.startswith("stations.")}
    return {key: overrides[key] for key in overrides if key not in of_stations}, of_stations


def _settings(
    source: Source, of_stations: dict[str, Any], objects: dict[str, Any]
) -> tuple[Settings, TableOptions]:
    """The checked keys, and how to read tables."""
    tables = source.validate(TablesKeys, source.keys.get("tables", {}), "tables")
    frames = {name: table for name, table in objects.items() if name != IN_MEMORY}
    options = TableOptions(**tables.model_dump(), frames=frames)
    if isinstance(source.keys.get("stations"), str):
        rows = read_stations(Path(source.keys["stations"]), options)
        source.station_rows, source.keys["stations"] = list(rows), list(rows.values())
    source.override(of_stations)
    return source.validate(Settings, source.keys), options


def _inputs(
    source: Source, settings: Settings, options: TableOptions, in_memory: Feeder | Mapping | None
) -> dict[str, Any]:
    problems: list[str] = []
    covered = as_tables_cover(settings)

    def attempt(read: Callable[..., T], *arguments: Any) -> T | None:
        """Go on after a bad file, so that the others' problems are reported with its own."""
        try:
            return read(*arguments)
        except InputError as error:
            problems.extend(error.problems)
            return None

    def read_feeder() -> Feeder:
        named = (
            settings.feeder if isinstance(settings.feeder, str) else settings.feeder.model_dump()
        )
        given = named if in_memory is None else in_memory
        if isinstance(given, Feeder):
            given = in_phases(given, settings.grid.per_phase)
        else:
            given = load_feeder(given, per_phase=settings.grid.per_phase, tables=options)
        return apply_changes(given, settings, source)

    feeder, geography = attempt(read_feeder), attempt(read_geography, settings, source)
    inputs: dict[str, Any] = {
        "feeder": feeder,
        "geography": geography,
        "ev_table": None,
        "trips": None,
        "request_table": None,
        "readings": options.readings,
    }
    if feeder:
        inputs["profiles"] = attempt(read_profiles, covered, feeder, options)
        inputs["outages"] = attempt(read_outages, settings, feeder, source)
    if geography and isinstance(settings.evs, str):
        inputs["ev_table"] = attempt(read_evs, Path(settings.evs), settings, geography, options)
    if geography and settings.trips:
        inputs["trips"] = attempt(read_trips, settings.trips, covered.day, geography, options)
    if geography and settings.requests and settings.requests.file:
        given = settings.requests, settings.stations, covered.day
        inputs["request_table"] = attempt(read_requests, *given, geography, options)
    if (
        settings.day
        and any(s.max_export_mw for s in settings.stations)
        and "wear_per_mwh" not in settings.costs.model_fields_set
    ):
        note("stations may feed back, and costs.wear_per_mwh is not set, so wear is free")
    if feeder and settings.day:
        _note_doubts_of_the_bill(settings, feeder)
    if problems:
        raise InputError(*problems)
    return inputs if covered is settings else repeated_in_warmup(inputs, settings)


def _only_built(scenario: Scenario, build: list[str], source: Source) -> Scenario:
    """With only these stations. All have shaped the city and its demand, which stay as they are."""
    names, stations = scenario.station_names, scenario.settings.stations
    build = [
        f"bus {name}" if name not in names and f"bus {name}" in names else name for name in build
    ]
    if unknown := [name for name in build if name not in names]:
        hint = suggestion(unknown[0], names)
        raise InputError(f"{source.place('build')}: there is no station {unknown[0]}; {hint}")
    built = tuple(j for j, name in enumerate(names) if name in build)
    for j in set(range(len(names))) - set(built):
        for key in (key for key in source.overridden if key.startswith(f"stations.{j}.")):
            note(f"{source.label}, override {key}: it has no effect, as {names[j]} is not built")
    kept = [stations[j].model_copy(update={"name": names[j]}) for j in built]
    return replace(
        scenario,
        settings=scenario.settings.model_copy(update={"stations": kept}),
        geography=replace(
            scenario.geography, stations=[scenario.geography.stations[j] for j in built]
        ),
        outages=[
            out._replace(stations=frozenset(k for k, j in enumerate(built) if j in out.stations))
            for out in scenario.outages
        ],
        digests=scenario.digests
        | {"(all stations)": hashlib.sha256(repr(stations).encode()).hexdigest()},
        built=built,
    )


def _digests(files: list[Path], objects: dict[str, Any]) -> dict[str, str]:
    """SHA-256 by file name, and of what has no file."""
    hashes = {path.name: hashlib.sha256() for path in files}
    for path in dict.fromkeys(files):
        hashes[path.name].update(path.read_bytes())
    digests = {name: content.hexdigest() for name, content in hashes.items()}
    return digests | {name: digest_of(value) for name, value in objects.items()}


def digest_of(value: Any) -> str:
    """SHA-256 of a feeder or a table in memory."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return hashlib.sha256(value.to_csv().encode()).hexdigest()
    if not isinstance(value, Feeder):
        with collect_notes():
            value = load_feeder(value)
    return hashlib.sha256(b"".join(value.content())).hexdigest()


def _note_doubts_of_the_bill(settings: Settings, feeder: Feeder) -> None:
    has_solar = any(station.solar_mw for station in settings.stations)
    if has_solar and "pv" not in settings.profiles.model_fields_set:
        note("stations have solar_mw, and profiles.pv is not set, so the sun shines day and night")
    local = [
        g for g in feeder.generators if not (g.substation or g.solar) and g.p_min_mw < g.p_max_mw
    ]
    stated = {str(entry.bus) for entry in settings.generators if entry.co2_t_per_mwh is not None}
    unstated = [str(g.bus) for g in local if str(g.bus) not in stated]
    if settings.profiles.co2 is not None and unstated:
        note(f"generation at bus {', '.join(unstated)} has no co2_t_per_mwh, and so emits nothing")
    exports = any(g.substation and g.p_min_mw < 0 for g in feeder.generators)
    if settings.costs.per_tonne_co2 and exports and local:
        note(
            "a substation may export, and the dispatch then values that power with its carbon "
            "price, although the bill gives no credit; set its p_min_mw to 0 if it cannot"
        )
