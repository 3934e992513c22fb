"""A scenario's changes to its feeder."""

from dataclasses import replace
from typing import Any

import numpy as np

from feeders.arrays import read_only
from feeders.errors import InputError
from feeders.network.feeder import Feeder, Generator, Network
from feeders.network.topology import generator_problems
from feeders.notes import note
from sim.scenarios.settings import Settings
from sim.scenarios.source import Source


def apply_changes(feeder: Feeder, settings: Settings, source: Source) -> Feeder:
    """The feeder with the scenario's limits, loads and generators. Checks every bus id."""
    ids = feeder.network.bus_ids
    some = ", ".join(map(str, ids if len(ids) < 9 else [*ids[:3], "...", ids[-1]]))
    if unknown := [
        f"{source.place(key, i, 'bus')}: {feeder.name} has no bus {item.bus}; its buses are {some}"
        for key in ("stations", "generators", "loads")
        for i, item in enumerate(getattr(settings, key))
        if item.bus not in feeder.network
    ]:
        raise InputError(*unknown)
    if feeder.script:
        _check_scripted(feeder, settings, source)

    load_mw, load_mvar = feeder.load_mw.copy(), feeder.load_mvar.copy()
    for load in settings.loads:
        bus = feeder.network.index(load.bus)
        load_mw[bus], load_mvar[bus] = load.load_mw, load.load_mvar
    return replace(
        feeder,
        network=_with_limits(feeder.network, settings, source),
        load_mw=read_only(load_mw),
        load_mvar=read_only(load_mvar),
        generators=_generators(feeder, settings, source),
    )


def _check_scripted(feeder: Feeder, settings: Settings, source: Source) -> None:
    """The script alone defines the circuit. A scenario adds its stations, limits and prices."""
    net, problems = feeder.network, []
    for j, station in enumerate(settings.stations):
        path = net.path(net.index(station.bus))
        if (bus := path[feeder.takes_station[path].argmax()]) != path[0]:
            problems.append(
                f"{source.place('stations', j, 'bus')}: a station needs three phases, which bus "
                f"{station.bus} does not have; the nearest bus upstream with three is "
                f"{net.bus_ids[bus]}"
            )
    for i in range(len(settings.loads)):
        problems.append(
            f"{source.place('loads', i)}: write an OpenDSS feeder's loads in its script"
        )
    for i, entry in enumerate(settings.generators):
        if net.index(entry.bus) or entry.solar or entry.v_set_pu or i:
            problems.append(
                f"{source.place('generators', i)}: on an OpenDSS feeder one entry may set the cost "
                f"and limits of the source, at bus {net.bus_ids[0]}; write all else in the script"
            )
    if problems:
        raise InputError(*problems)
    assert feeder.script
    for kind, profile in [("load", "load"), ("pvsystem", "pv"), ("generator", ""), ("storage", "")]:
        given = profile in settings.profiles.model_fields_set
        if settings.day and kind in feeder.script.shaped and not given:
            note(
                f"{feeder.name}: the script's {kind} shapes are not followed, so each {kind} stays "
                f"as in the base case all day{f'; set profiles.{profile}' if profile else ''}"
            )
    if settings.profiles.price is None and not any(
        entry.cost_per_mwh is not None for entry in settings.generators
    ):
        note(
            f"{feeder.name}: a script has no price, so power at bus {net.bus_ids[0]} costs "
            f"{feeder.generators[0].cost_per_mwh:g} $/MWh; set profiles.price, or cost_per_mwh "
            "under [[generators]]"
        )


def _with_limits(net: Network, settings: Settings, source: Source) -> Network:
    wanted, fed = settings.grid, net.parent >= 0
    changes: dict[str, Any] = {
        key: read_only(np.full(len(fed), getattr(wanted, key)))
        for key in ("v_min_pu", "v_max_pu")
        if getattr(wanted, key) is not None
    }
    if wanted.line_limit_mva or wanted.line_limit_scale != 1:
        limit = (wanted.line_limit_mva or net.limit_mva) * wanted.line_limit_scale
        changes["limit_mva"] = read_only(np.where(fed, limit, np.inf))
    net = replace(net, **changes) if changes else net  # the same object shares compiled programs
    if (crossed := (net.v_min_pu > net.v_max_pu) & fed).any():
        bus = net.bus_ids[crossed.argmax()]
        raise InputError(f"{source.place('grid')}: v_min_pu is above v_max_pu at bus {bus}")
    return net


def _generators(feeder: Feeder, settings: Settings, source: Source) -> tuple[Generator, ...]:
    """An entry changes the substation or dispatchable generator at its bus, or else adds one."""
    net, generators, problems = feeder.network, list(feeder.generators), list[str]()
    unchanged = {str(g.bus): i for i, g in enumerate(generators) if not g.fixed and not g.solar}
    unchanged |= {str(g.bus): i for i, g in enumerate(generators) if g.substation}
    for i, entry in enumerate(settings.generators):
        given, found = entry.model_dump(exclude_none=True, exclude={"bus"}), list[str]()
        bus = net.bus_ids[net.index(entry.bus)]
        if not entry.solar and (at := unchanged.pop(str(bus), None)) is not None:
            generator = generators[at] = replace(generators[at], **given)
        else:
            needed = ["p_max_mw"] if entry.solar else ["p_max_mw", "cost_per_mwh"]
            found += [f"a new generator needs {key}" for key in needed if key not in given]
            generator = replace(Generator(bus, 0, 0, 0, 0), **given)
            generators.append(generator)
        if entry.v_set_pu and not generator.substation:
            found.append("only a substation holds a v_set_pu")
        found += generator_problems(generator)
        problems += [f"{source.place('generators', i)}: {problem}" for problem in found]
    if problems:
        raise InputError(*problems)
    return tuple(generators)
