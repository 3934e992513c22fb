"""Read a scenario and every file that it names."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from feeders.errors import InputError
from feeders.files.tables import TableOptions
from feeders.formats.any_format import feeder_files, load_feeder
from feeders.network.feeder import Feeder
from feeders.notes import collect_notes, note
from sim.scenarios.base_load import check_base_load
from sim.scenarios.inputs.geography import read_geography
from sim.scenarios.inputs.grid_changes import apply_changes
from sim.scenarios.inputs.profiles import read_profiles
from sim.scenarios.inputs.tables import read_evs, read_stations, read_trips
from sim.scenarios.scenario import Scenario
from sim.scenarios.settings import Settings, Tables
from sim.scenarios.source import Source, path_slots

T = TypeVar("T")
IN_MEMORY = "(in memory)"  # stands for a feeder that has no file


def load_scenario(scenario: str | Path, **overrides: Any) -> Scenario:
    """A built-in scenario or a TOML file, with any keys overridden: `evs=400`, or for a dotted
    key `**{"fleet.battery_kwh": 30}`. `feeder` may be a `Feeder` or a pandapower network.

    Raises `InputError` with all that is wrong, and logs a warning for all that is doubtful.
    """
    in_memory = None
    if isinstance(overrides.get("feeder"), Feeder | Mapping):
        in_memory, overrides["feeder"] = overrides["feeder"], IN_MEMORY
    with collect_notes() as notes:
        source = Source(scenario)
        settings, options, files = _settings(source, overrides)
        inputs = _inputs(source, settings, options, in_memory)
        files += feeder_files(settings.feeder) if in_memory is None else []
        digests = _digests(files, None if in_memory is None else inputs["feeder"])
        loaded = Scenario(settings, **inputs, digests=digests, warnings=notes)
        if over := np.flatnonzero(loaded.charged > loaded.batteries).tolist():
            cause = "more charged batteries than the station has"
            raise InputError(*(f"{source.place('stations', j, 'charged')}: {cause}" for j in over))
        check_base_load(loaded)
    for message in notes:
        note(message)
    return loaded


def _settings(
    source: Source, overrides: dict[str, Any]
) -> tuple[Settings, TableOptions, list[Path]]:
    """The checked keys, how to read tables, and the files that are named, the feeder's aside."""
    of_stations = {key: overrides[key] for key in overrides if key.startswith("stations.")}
    source.override({key: overrides[key] for key in overrides if key not in of_stations})
    tables = source.validate(Tables, source.keys.get("tables", {}), "tables")
    options = TableOptions(**tables.model_dump())
    files = [Path(table[key]) for table, key in path_slots(source.keys) if key != "feeder"]
    if isinstance(source.keys.get("stations"), str):
        rows = read_stations(Path(source.keys["stations"]), options)
        source.station_rows, source.keys["stations"] = list(rows), list(rows.values())
    source.override(of_stations)
    return source.validate(Settings, source.keys), options, files


def _inputs(
    source: Source, settings: Settings, options: TableOptions, in_memory: Feeder | Mapping | None
) -> dict[str, Any]:
    problems: list[str] = []

    def attempt(read: Callable[..., T], *arguments: Any) -> T | None:
        """Go on after a bad file, so that the others' problems are reported with its own."""
        try:
            return read(*arguments)
        except InputError as error:
            problems.extend(error.problems)
            return None

    def read_feeder() -> Feeder:
        given = settings.feeder if in_memory is None else in_memory
        if not isinstance(given, Feeder):
            given = load_feeder(given, per_phase=settings.grid.per_phase, tables=options)
        return apply_changes(given, settings, source)

    feeder, geography = attempt(read_feeder), attempt(read_geography, settings, source)
    inputs: dict[str, Any] = {
        "feeder": feeder,
        "geography": geography,
        "ev_table": None,
        "trips": None,
    }
    if feeder:
        inputs["profiles"] = attempt(read_profiles, settings, feeder, options)
    if geography and isinstance(settings.evs, str):
        inputs["ev_table"] = attempt(read_evs, Path(settings.evs), settings, geography, options)
    if geography and settings.trips:
        inputs["trips"] = attempt(read_trips, settings.trips, settings.day, geography, options)
    if problems:
        raise InputError(*problems)
    return inputs


def _digests(files: list[Path], feeder: Feeder | None) -> dict[str, str]:
    """SHA-256 by file name, and of a feeder that has no file."""
    hashes = {path.name: hashlib.sha256() for path in files}
    for path in dict.fromkeys(files):
        hashes[path.name].update(path.read_bytes())
    if feeder is not None:
        net = feeder.network
        hashes[IN_MEMORY] = hashlib.sha256(repr((net.bus_ids, feeder.generators)).encode())
        for part in [*vars(net).values(), feeder.load_mw, feeder.load_mvar]:
            if isinstance(part, np.ndarray):
                hashes[IN_MEMORY].update(part.tobytes())
    return {name: content.hexdigest() for name, content in hashes.items()}
