"""A scenario's changes to its feeder, and the check of the base load."""

from dataclasses import replace
from typing import Any

import numpy as np

from feeders.build import generator_problems
from feeders.dispatch import Dispatch, broken_limits
from feeders.errors import InputError
from feeders.model import Feeder, Generator, read_only
from sim.inputs.settings import Settings
from sim.inputs.source import Source


def apply_changes(feeder: Feeder, settings: Settings, source: Source) -> Feeder:
    """The feeder with the scenario's limits, loads and generators. Checks every bus id."""
    net, wanted = feeder.network, settings.grid
    some = ", ".join(
        map(
            str, net.bus_ids if len(net.bus_ids) < 9 else [*net.bus_ids[:3], "...", net.bus_ids[-1]]
        )
    )
    problems = [
        f"{source.place(key, i, 'bus')}: {feeder.name} has no bus {item.bus}; its buses are {some}"
        for key in ("stations", "generators", "loads")
        for i, item in enumerate(getattr(settings, key))
        if item.bus not in net
    ]
    if problems:
        raise InputError(*problems)

    every = {key: getattr(wanted, key) for key in ("v_min_pu", "v_max_pu")}
    every["limit_mva"] = wanted.line_limit_mva
    changes: dict[str, Any] = {
        k: read_only(np.full(len(net.parent), v)) for k, v in every.items() if v is not None
    }
    if changes or wanted.line_limit_scale != 1:
        limit = changes.pop("limit_mva", net.limit_mva) * wanted.line_limit_scale
        net = replace(net, limit_mva=read_only(np.where(net.parent < 0, np.inf, limit)), **changes)
    for bus in np.flatnonzero((net.v_min_pu > net.v_max_pu) & (net.parent >= 0))[:1]:
        problems.append(
            f"{source.place('grid')}: v_min_pu is above v_max_pu at bus {net.bus_ids[bus]}"
        )

    load_mw, load_mvar = feeder.load_mw.copy(), feeder.load_mvar.copy()
    for load in settings.loads:
        load_mw[net.index(load.bus)], load_mvar[net.index(load.bus)] = load.load_mw, load.load_mvar

    generators = list(feeder.generators)
    unchanged = {str(g.bus): i for i, g in enumerate(generators) if not g.fixed and not g.solar}
    unchanged |= {str(g.bus): i for i, g in enumerate(generators) if g.substation}
    for i, entry in enumerate(settings.generators):
        given, place = (
            entry.model_dump(exclude_none=True, exclude={"bus"}),
            source.place("generators", i),
        )
        if not entry.solar and (at := unchanged.pop(str(entry.bus), None)) is not None:
            generator = generators[at] = replace(generators[at], **given)
        else:
            needed = {"p_max_mw"} if entry.solar else {"p_max_mw", "cost_per_mwh"}
            problems += [
                f"{place}: a new generator needs {key}" for key in sorted(needed - set(given))
            ]
            generator = replace(Generator(net.bus_ids[net.index(entry.bus)], 0, 0, 0, 0), **given)
            generators.append(generator)
        problems += [f"{place}: {problem}" for problem in generator_problems(generator)]
        if entry.v_set_pu and not generator.substation:
            problems.append(f"{place}: only a substation holds a v_set_pu")
    if problems:
        raise InputError(*problems)
    loads = {"load_mw": read_only(load_mw), "load_mvar": read_only(load_mvar)}
    return Feeder(
        feeder.name, net, **loads, generators=tuple(generators), per_phase=feeder.per_phase
    )


def base_load_warning(feeder: Feeder, state: Dispatch, what: str) -> str:
    """What is wrong with the grid before any EV is served, and the ways out."""
    if state.status == "solver_failure":
        return f"{feeder.name}: the solvers fail on {what}"
    broken = broken_limits(feeder, state.flow) if state.flow else ["there is no power flow"]
    if state.status == "inexact":
        return (
            f"{feeder.name}: the relaxation is not exact for {what}"
            f"{''.join(f'; {limit}' for limit in broken)}. No result will be called optimal. The "
            "usual causes are a substation's lower limit, free or surplus power, and overvoltage: "
            "see [[generators]] and grid.v_max_pu"
        )
    return (
        f"{feeder.name}: {what} already breaks the limits: {'; '.join(broken)}. Policies that keep "
        "them will serve no EV then. Lower load_scale, change the limits (grid.v_min_pu, "
        'grid.line_limit_scale, [[generators]]), add a generator, or set on_grid_limit = "serve"'
    )
