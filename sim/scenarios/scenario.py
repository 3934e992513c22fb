"""A scenario with all its inputs read and checked."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from math import ceil, inf
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feeders.arrays import Floats, Ints, read_only
from feeders.engine import engine_for, grid_of
from feeders.files.layout import Reading
from feeders.network.feeder import BusId, Feeder, Generator
from feeders.network.limits import Limit
from feeders.opf.dispatch import Dispatch
from policies.equipment import Equipment
from sim.scenarios.inputs.geography import Geography
from sim.scenarios.inputs.outages import Out
from sim.scenarios.inputs.profiles import Profiles
from sim.scenarios.inputs.request_table import RequestTable
from sim.scenarios.inputs.tables import EVs, TripTable
from sim.scenarios.settings import Settings
from sim.scenarios.source import path_slots


class Recipe(NamedTuple):
    """What loads a scenario again in any folder: its keys, and then overrides of its stations'."""

    keys: dict[str, Any]
    of_stations: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A feeder, its stations and their demand, read and checked. `load_scenario` makes one.

    Attributes
    ----------
    evs : int
        The number of EVs. In a day these are the taxis.
    batteries : array of int
        The number of batteries that each station owns.
    station_names : list of str
        What tables and figures call each station.
    feeder : Feeder
        The feeder, before `load_scale` and the profiles are applied.
    warnings : list of str
        What was doubtful in the input.

    Examples
    --------
    >>> import swapsim
    >>> scenario = swapsim.load_scenario("day")
    >>> print(scenario.evs, scenario.station_names[0], scenario.batteries)
    800 bus 5 [130  80  80  80]
    """

    settings: Settings
    feeder: Feeder
    geography: Geography
    profiles: Profiles
    ev_table: EVs | None
    trips: TripTable | None
    digests: dict[str, str]  # SHA-256 of each input
    warnings: list[str]
    request_table: RequestTable | None = None
    outages: list[Out] = field(default_factory=list)  # by interval
    readings: list[tuple[str, Reading]] = field(default_factory=list)  # of each table, by its key
    tolerated: list[Limit] = field(default_factory=list)  # the existing violations, if they are
    built: tuple[int, ...] | None = None  # each station's index among all, if `build` picks some
    recipe: Recipe | None = field(default=None, init=False)  # so a changed copy has none

    def __repr__(self) -> str:
        day = self.settings.day
        return (
            f"<Scenario {self.settings.name}: {f'{day.hours:g} h' if day else 'one interval'}, "
            f"{self.evs:,} EVs, {len(self.batteries)} stations, {len(self.feeder.load_mw)} buses>"
        )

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
    def station_names(self) -> list[str]:
        """What every table and figure calls each station. Equal names get their index added."""
        names = [s.name or f"bus {s.bus}" for s in self.settings.stations]
        return [name if names.count(name) == 1 else f"{name} ({j})" for j, name in enumerate(names)]

    @cached_property
    def station_position_km(self) -> Floats:
        """Each station's place, east and north."""
        return read_only([place[:2] for place in self.geography.stations])

    @cached_property
    def batteries(self) -> Ints:
        """Each station's batteries, M."""
        stations = self.settings.stations
        by_fleet = [ceil((s.batteries_per_ev or 0) * self.evs - 1e-9) for s in stations]
        pairs = zip(stations, by_fleet, strict=True)
        return read_only([share if s.batteries is None else s.batteries for s, share in pairs], int)

    @cached_property
    def charged(self) -> Ints:
        """Each station's charged batteries at the start, m."""
        pairs = zip(self.settings.stations, self.batteries, strict=True)
        return np.array([total if s.charged is None else s.charged for s, total in pairs])

    def equipment_in(self, k: int, out: Out | None = None) -> Equipment:
        """The stations' limits in interval k. `out` replaces the outages that it really has."""
        stations, closed = self.settings.stations, (self.out(k) if out is None else out).stations
        chargers = [inf if s.chargers is None else s.chargers for s in stations]
        max_mw = np.array([inf if s.max_mw is None else s.max_mw for s in stations])
        max_mw[list(closed)] = 0.0
        max_export_mw = np.minimum([s.max_export_mw for s in stations], max_mw)
        solar_mw = self.profiles.pv[k] * np.array([s.solar_mw for s in stations])
        solar_mw[list(closed)] = 0.0
        return Equipment(
            self.settings.charge_rate_mw,
            read_only(chargers),
            read_only(max_mw),
            read_only(max_export_mw),
            read_only(solar_mw),
        )

    def out(self, k: int) -> Out:
        """What is out in interval k."""
        return self.outages[k] if self.outages else Out()

    @cached_property
    def _feeders(self) -> dict[tuple, Feeder]:
        return {}

    def feeder_in(self, k: int | None, out: Out, span: int = 1) -> Feeder:
        """The feeder in interval k, or before the profiles. Equal ones are one object.

        It has the most load and the least sun of the `span` intervals that end with k.
        """
        level: tuple = ()
        if k is not None:
            profiles, both = self.profiles, slice(k + 1 - span, k + 1)
            price = None if profiles.price is None else float(profiles.price[k])
            level = float(profiles.load[both].max()), float(profiles.pv[both].min()), price
        co2 = None if k is None or self.profiles.co2 is None else float(self.profiles.co2[k])
        if (key := (level, co2, out.generators)) not in self._feeders:
            working = self.feeder.without(out.generators)
            self._feeders[key] = self._with_carbon(working.at(*level) if level else working, co2)
        return self._feeders[key]

    def _with_carbon(self, feeder: Feeder, bought_t_per_mwh: float | None) -> Feeder:
        """Each generator's cost includes its emissions' price, so that every dispatch sees it."""
        if bought_t_per_mwh is None and not self.settings.costs.per_tonne_co2:
            return feeder

        def priced(g: Generator) -> Generator:
            co2 = (
                bought_t_per_mwh
                if g.substation and bought_t_per_mwh is not None
                else g.co2_t_per_mwh
            )
            cost = g.cost_per_mwh + self.settings.costs.per_tonne_co2 * co2
            return replace(g, co2_t_per_mwh=co2, cost_per_mwh=cost)

        return replace(feeder, generators=tuple(map(priced, feeder.generators)))

    @cached_property
    def substation_price(self) -> Floats | None:
        """The $/MWh by interval, carbon included. None if no profile changes it."""
        price, co2, per_tonne = (
            self.profiles.price,
            self.profiles.co2,
            self.settings.costs.per_tonne_co2,
        )
        if price is None and (co2 is None or not per_tonne):
            return None
        usual = next(g for g in self.feeder.generators if g.substation)
        carbon = per_tonne * (usual.co2_t_per_mwh if co2 is None else co2)
        return read_only((usual.cost_per_mwh if price is None else price) + carbon)

    @cached_property
    def feeders(self) -> list[Feeder]:
        """The feeder in each interval and the one after the last."""
        return [self.feeder_in(k, self.out(k)) for k in range(self.settings.intervals + 1)]

    @cached_property
    def base_states(self) -> list[Dispatch]:
        """The grid in each interval with no battery charging."""
        engine, idle = engine_for(self.feeder), np.zeros(len(self.station_buses))

        @cache
        def state_of(feeder: Feeder) -> Dispatch:
            grid = grid_of(feeder, self.station_buses)
            grid.prepare(self.settings.on_grid_limit == "serve")
            return engine.dispatch(grid, idle)

        states, flow = [], None
        for feeder in self.feeders[:-1]:
            states.append(state_of(feeder.after(flow)))
            flow = states[-1].flow or flow
        return states

    def station_key(self, j: int, key: str) -> str:
        """The override that sets a key of station j."""
        return f"stations.{self.built[j] if self.built else j}.{key}"

    def tolerated_limits(self) -> list[dict[str, Any]]:
        """Those that `grid.existing_violations` has moved, for a manifest."""
        names = "limit", "where", "worst", "bound", "moved_to"
        return [dict(zip(names, (*x[:4], x.tolerated), strict=True)) for x in self.tolerated]

    def describe(self) -> dict[str, Any]:
        """Every key with its value, for a manifest. Files go by name; `digests` pins them."""
        keys = self.settings.model_dump(mode="json", fallback=repr)
        for table, key in path_slots(keys):
            table[key] = Path(table[key]).name
        return keys
