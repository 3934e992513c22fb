"""A scenario with all its inputs read and checked."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from feeders.dispatch import Dispatch, dispatch
from feeders.errors import InputError
from feeders.files.tables import TableOptions
from feeders.grid import grid_of
from feeders.load import feeder_files, load_feeder
from feeders.model import BusId, Feeder, Ints
from feeders.notes import collect_notes, note
from sim.inputs.geography import Geography, read_geography
from sim.inputs.grid_changes import apply_changes, base_load_warning
from sim.inputs.profiles import Profiles, read_profiles
from sim.inputs.settings import Settings, Tables
from sim.inputs.source import Source, path_slots
from sim.inputs.tables import EVs, TripTable, read_evs, read_stations, read_trips

T = TypeVar("T")
IN_MEMORY = "(in memory)"  # stands for a feeder that has no file


@dataclass(frozen=True, eq=False)
class Scenario:
    """Ready to run. `feeder` is before `load_scale` and the profiles; `feeders` is after."""

    settings: Settings
    feeder: Feeder
    geography: Geography
    profiles: Profiles
    ev_table: EVs | None
    trips: TripTable | None
    digests: dict[str, str]  # SHA-256 of each input
    warnings: list[str]

    @property
    def evs(self) -> int:
        """The number of EVs."""
        return len(self.ev_table.ids) if self.ev_table else int(self.settings.evs)

    @cached_property
    def station_buses(self) -> tuple[BusId, ...]:
        """Each station's bus."""
        net = self.feeder.network
        return tuple(net.bus_ids[net.index(station.bus)] for station in self.settings.stations)

    @cached_property
    def batteries(self) -> Ints:
        """Each station's batteries, M."""
        stations = self.settings.stations
        by_fleet = [ceil((s.batteries_per_ev or 0) * self.evs - 1e-9) for s in stations]
        pairs = zip(stations, by_fleet, strict=True)
        return np.array([share if s.batteries is None else s.batteries for s, share in pairs])

    @cached_property
    def charged(self) -> Ints:
        """Each station's charged batteries at the start, m."""
        pairs = zip(self.settings.stations, self.batteries, strict=True)
        return np.array([total if s.charged is None else s.charged for s, total in pairs])

    @cached_property
    def feeders(self) -> list[Feeder]:
        """The feeder in each interval and the one after the last. Equal ones are one object."""
        load, pv, price = self.profiles.load, self.profiles.pv, self.profiles.price
        levels = [
            (float(load[k]), float(pv[k]), None if price is None else float(price[k]))
            for k in range(self.settings.intervals + 1)
        ]
        distinct = {level: self.feeder.at(*level) for level in levels}
        return [distinct[level] for level in levels]

    @cached_property
    def base_states(self) -> list[Dispatch]:
        """The grid in each interval with no battery charging."""
        feeders, idle = self.feeders[:-1], np.zeros(len(self.station_buses))
        states = {}
        for feeder in dict.fromkeys(feeders):
            (grid := grid_of(feeder, self.station_buses)).prepare()
            states[feeder] = dispatch(grid, idle)
        return [states[feeder] for feeder in feeders]

    def describe(self) -> dict[str, Any]:
        """Every key with its value, for a manifest. Files go by name; `digests` pins them."""
        keys = self.settings.model_dump(mode="json")
        for table, key in path_slots(keys):
            table[key] = Path(table[key]).name
        return keys


def load_scenario(scenario: str | Path, **overrides: Any) -> Scenario:
    """A built-in scenario or a TOML file, with any keys overridden: `evs=400`, or for a dotted
    key `**{"fleet.battery_kwh": 30}`. `feeder` may be a `Feeder` or a pandapower network.

    Raises `InputError` with all that is wrong, and logs a warning for all that is doubtful.
    """
    with collect_notes() as notes:
        loaded = _load(Source(scenario), overrides, notes)
        _check_base_load(loaded)
    for message in notes:
        note(message)
    return loaded


def _load(source: Source, overrides: dict[str, Any], notes: list[str]) -> Scenario:
    in_memory = (
        overrides.get("feeder") if isinstance(overrides.get("feeder"), Feeder | Mapping) else None
    )
    if in_memory is not None:
        overrides = overrides | {"feeder": IN_MEMORY}
    for key, value in overrides.items():
        if not key.startswith("stations."):
            source.override(key, value)
    options = TableOptions(
        **source.validate(Tables, source.keys.get("tables", {}), "tables").model_dump()
    )
    paths = [Path(table[key]) for table, key in path_slots(source.keys) if key != "feeder"]
    if isinstance(source.keys.get("stations"), str):
        rows = read_stations(Path(source.keys["stations"]), options)
        source.station_rows, source.keys["stations"] = list(rows), list(rows.values())
    for key, value in overrides.items():
        if key.startswith("stations."):
            source.override(key, value)
    settings = source.validate(Settings, source.keys)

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
    profiles = feeder and attempt(read_profiles, settings, feeder, options)
    evs = trips = None
    if geography and isinstance(settings.evs, str):
        evs = attempt(read_evs, Path(settings.evs), settings, geography, options)
    if geography and settings.trips:
        trips = attempt(read_trips, settings.trips, settings.day, geography, options)
    if problems or not (feeder and geography and profiles):
        raise InputError(*problems)

    paths += feeder_files(settings.feeder) if in_memory is None else []
    digests = {
        path.name: _digest(*(p.read_bytes() for p in paths if p.name == path.name))
        for path in paths
    }
    if in_memory is not None:
        parts = [
            *vars(feeder.network).values(),
            feeder.load_mw,
            feeder.load_mvar,
            feeder.generators,
        ]
        digests["feeder"] = _digest(
            *(p.tobytes() if isinstance(p, np.ndarray) else repr(p).encode() for p in parts)
        )
    loaded = Scenario(settings, feeder, geography, profiles, evs, trips, digests, notes)
    if len(over := np.flatnonzero(loaded.charged > loaded.batteries).tolist()):
        cause = "more charged batteries than the station has"
        raise InputError(*(f"{source.place('stations', j, 'charged')}: {cause}" for j in over))
    return loaded


def _digest(*contents: bytes) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()


def _check_base_load(scenario: Scenario) -> None:
    states, settings = scenario.base_states, scenario.settings
    if bad := [k for k, state in enumerate(states) if state.status != "ok"]:
        worst = max(bad, key=lambda k: scenario.profiles.load[k])
        when = (
            f" in {len(bad)} of {len(states)} intervals (here interval {worst})"
            if settings.day
            else ""
        )
        note(base_load_warning(scenario.feeders[worst], states[worst], f"base load alone{when}"))
    elif (charging := scenario.batteries - scenario.charged).any():
        feeder = scenario.feeders[0]
        state = dispatch(
            grid_of(feeder, scenario.station_buses), charging * settings.charge_rate_mw
        )
        if state.status != "ok":
            note(base_load_warning(feeder, state, "base load with the batteries now charging"))
