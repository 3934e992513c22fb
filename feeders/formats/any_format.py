"""Open a feeder by name, by path or from memory, and say what it holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from feeders.arrays import read_only
from feeders.engine import power_flow
from feeders.errors import InputError, suggestion
from feeders.files.layout import TableOptions
from feeders.files.text import inner_name
from feeders.formats.matpower import read_m, read_mat
from feeders.formats.pandapower import read_pandapower
from feeders.formats.pandapower_net import json_content
from feeders.formats.sce56 import BUILT_IN
from feeders.formats.table_pair import SUFFIXES, Description, pair_file, read_pair
from feeders.network.feeder import Feeder, Generator
from feeders.network.limits import broken_limits, why_no_power_flow
from feeders.notes import collect_notes, note
from feeders.opendss.reader import read_opendss

PHASES = 3


def load_feeder(
    source: str | Path | Mapping[str, Any],
    *,
    per_phase: bool | None = None,
    tables: TableOptions | None = None,
) -> Feeder:
    """Read a feeder, and check that it is radial.

    Parameters
    ----------
    source : str, Path, dict or pandapower network
        A built-in name, or a MATPOWER, pandapower, OpenDSS or table file. A dict has `buses` and
        `lines`, as paths or DataFrames, and any other keys of a scenario's `[feeder]`.
    per_phase : bool, optional
        Whether the source gives power for one phase of three. By default the file's comments say.
    tables : TableOptions, optional
        How to read an ambiguous table. A scenario fills this in from its `[tables]`.

    Returns
    -------
    Feeder
        Its powers are three-phase totals.

    Examples
    --------
    >>> import swapsim
    >>> feeder = swapsim.load_feeder("sce56")
    >>> len(feeder.load_mw)
    56
    """
    feeder = _read(source, tables)
    as_written = replace(feeder, per_phase=False) if feeder.per_phase else feeder
    return in_phases(as_written, feeder.per_phase if per_phase is None else per_phase)


def in_phases(feeder: Feeder, per_phase: bool | None) -> Feeder:
    """A loaded feeder as it would be if it had been loaded with this `per_phase`."""
    if per_phase is None or per_phase == feeder.per_phase:
        return feeder
    if feeder.script:
        raise InputError(f"{feeder.name}: a script states its phases, so leave per_phase unset")
    if per_phase:
        note(
            f"{feeder.name}: power is given per phase, so a station's load counts a third there. "
            "Scenarios and results use three-phase totals; set grid.per_phase = false if this is "
            "wrong"
        )
    return replace(_scaled(feeder, PHASES if per_phase else 1 / PHASES), per_phase=per_phase)


def feeder_files(source: str | Path, feeder: Feeder | None = None) -> list[Path]:
    """The files that `load_feeder` reads for this source. Only its `feeder` knows a script's."""
    if source in BUILT_IN:
        return []
    if feeder and feeder.script:
        return feeder.script.files
    path = Path(source)
    return [pair_file(path, word) for word in ("buses", "lines")] if is_table_pair(path) else [path]


def is_table_pair(path: Path) -> bool:
    """Whether the feeder at this path is a pair of tables."""
    return path.is_dir() or inner_name(path).suffix.lower() in SUFFIXES


def _read(source: str | Path | Mapping[str, Any], tables: TableOptions | None) -> Feeder:
    if isinstance(source, Mapping) and "buses" in source:
        return _named_tables(source, tables or TableOptions())
    if isinstance(source, Mapping):
        return read_pandapower(str(source.get("name") or "the pandapower network"), source)
    if isinstance(source, str) and source in BUILT_IN:
        return BUILT_IN[source]()
    path = Path(source)
    if not path.exists():
        raise InputError(
            f"{path}: no such file or built-in feeder; {suggestion(path.name, BUILT_IN)}"
        )
    if is_table_pair(path):
        buses, lines = feeder_files(path)
        return read_pair(buses, lines, tables, Description())
    match inner_name(path).suffix.lower():
        case ".m":
            return read_m(path)
        case ".mat":
            return read_mat(path)
        case ".json":
            return read_pandapower(str(path), json_content(path))
        case ".toml":
            raise InputError(f"{path}: this is a scenario; name its feeder, or add --capacity")
        case ".dss":
            return read_opendss(path)
        case ".p" | ".pkl" | ".pickle":
            raise InputError(
                f"{path}: a pickle can run code, so it is not opened; if you trust it, convert it "
                "with pandapower.to_json(pandapower.from_pickle(old), new)"
            )
    raise InputError(
        f"{path}: a feeder is a MATPOWER .m or .mat, a pandapower .json, an OpenDSS .dss, or a "
        "pair of tables"
    )


def _named_tables(source: Mapping[str, Any], options: TableOptions) -> Feeder:
    """`buses` and `lines` are each a path or a DataFrame."""
    paths, frames = [], dict(options.frames)
    for key in ("buses", "lines"):
        if key not in source:
            raise InputError(f"a feeder of two tables needs its {key}")
        if not isinstance(table := source[key], str | Path):
            frames[table := f"({key} in memory)"] = source[key]
        paths.append(Path(table))
    stated = {key: value for key, value in source.items() if key not in ("buses", "lines")}
    for key in stated.keys() - set(Description._fields):
        raise InputError(
            f"a feeder of two tables has no key {key}; {suggestion(key, Description._fields)}"
        )
    return read_pair(paths[0], paths[1], replace(options, frames=frames), Description(**stated))


def _scaled(feeder: Feeder, factor: float) -> Feeder:
    """Power times a factor, through impedance over that factor, gives the same voltages."""

    def times(part: Any, *names: str) -> dict[str, Any]:
        return {name: factor * getattr(part, name) for name in names}

    def whole(g: Generator) -> Generator:
        limits = times(g, "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
        points = times(g, "p_set_mw", "q_set_mvar", "cost_per_h")
        return replace(g, **limits, **points, cost_per_mw2h=g.cost_per_mw2h / factor)

    net = feeder.network
    powers = times(net, "limit_mva", "shunt_mw", "shunt_mvar", "leak_mw")
    return replace(
        feeder.at(factor),
        network=replace(
            net, r_pu=read_only(net.r_pu / factor), x_pu=read_only(net.x_pu / factor), **powers
        ),
        generators=tuple(map(whole, feeder.generators)),
    )


def describe_feeder(source: str | Path, tables: TableOptions) -> dict[str, Any]:
    """Generators stay at their set points. Power is as the file gives it, per phase or in all."""
    with collect_notes() as warnings:
        feeder = load_feeder(source, tables=tables)
        flow = power_flow(feeder)
        for problem in broken_limits(feeder, flow) if flow else [why_no_power_flow(feeder)]:
            note(f"{feeder.name}: at base load, with generators at their set points, {problem}")
    ids, share = feeder.network.bus_ids, 1 / PHASES if feeder.per_phase else 1.0
    return {
        "name": feeder.name,
        "buses": len(ids),
        "substations": sum(g.substation for g in feeder.generators),
        "generators": sum(not g.substation for g in feeder.generators),
        "per_phase": feeder.per_phase,
        "load_mw": float(feeder.load_mw.sum()) * share,
        "load_mvar": float(feeder.load_mvar.sum()) * share,
        "loss_kw": flow and flow.loss_mw * 1e3 * share,
        "min_voltage_pu": flow and float(flow.v_pu.min()),
        "min_voltage_bus": flow and ids[flow.v_pu.argmin()],
        "max_voltage_pu": flow and float(flow.highest_pu.max()),
        "v_pu": flow and dict(zip(map(str, ids), flow.v_pu.tolist(), strict=True)),
        "warnings": warnings,
    }
