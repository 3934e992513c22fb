"""A feeder as two tables, buses and lines. docs/feeders.md lists their columns."""

import re
from math import inf
from pathlib import Path
from typing import Any

from feeders.errors import InputError
from feeders.files.columns import Column
from feeders.files.tables import Table, TableOptions, read_table
from feeders.network.feeder import DEFAULT_PRICE_PER_MWH, Bus, BusId, Feeder, Generator, Line
from feeders.network.topology import build_feeder
from feeders.notes import note

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def _power(name: str, required: bool = False, low: float = -inf) -> Column:
    in_kilo = re.sub(r"_m(w|var|va)$", r"_k\1", name)
    return Column(name, units={in_kilo: 1e-3}, required=required, low=low)


BUS_COLUMNS = [
    Column("bus", "text", ("id", "bus_id"), unique=True),
    Column("base_kv", aliases=("kv", "vn_kv"), low=0.01, high=2000),
    _power("load_mw", required=True),
    _power("load_mvar", required=True),
    *map(_power, ("shunt_mw", "shunt_mvar", "gen_mw", "gen_mvar", "pv_mw")),
    Column("v_min_pu", required=False, low=0, high=1.5),
    Column("v_max_pu", required=False, low=0.5, high=2),
    Column("substation_pu", required=False, low=0.5, high=1.5),
    _power("substation_max_mw", low=0),
    Column("price_per_mwh", required=False),
]
LINE_COLUMNS = [
    Column("from_bus", "text", ("from",)),
    Column("to_bus", "text", ("to",)),
    Column("r_ohm", low=0),
    Column("x_ohm"),
    Column("b_us", required=False),
    Column("tap", required=False, low=0.5, high=2),
    _power("limit_mva", low=0),
    Column("in_service", "flag", ("closed", "status"), required=False),
]


def read_pair(buses_path: Path, lines_path: Path, options: TableOptions | None) -> Feeder:
    """The feeder of these two tables."""
    tables: list[Table] = []
    problems: list[str] = []
    for path, columns in ((buses_path, BUS_COLUMNS), (lines_path, LINE_COLUMNS)):
        try:
            tables.append(read_table(path, columns, options))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))

    rows = {bus_id(row["bus"]): row for _, row in tables[0].records()}
    keys = ("load_mw", "load_mvar", "shunt_mw", "shunt_mvar", "v_min_pu", "v_max_pu")
    buses = [Bus(bus, **{key: row[key] for key in keys if key in row}) for bus, row in rows.items()]
    lines = []
    for place, row in tables[1].records():
        ends = bus_id(row["from_bus"]), bus_id(row["to_bus"])
        if unknown := [f"{place}: there is no bus {end}" for end in ends if end not in rows]:
            problems += unknown
        elif row.get("in_service", True):
            ohm = rows[ends[1]]["base_kv"] ** 2
            r, x, b = row["r_ohm"] / ohm, row["x_ohm"] / ohm, row.get("b_us", 0) * 1e-6 * ohm
            lines.append(
                Line(*ends, r, x, 0.0, b, row.get("tap", 1.0), row.get("limit_mva") or inf)
            )
    if not any("substation_pu" in row for row in rows.values()):
        problems.append(f"{tables[0].path}: no bus has a substation_pu, so nothing feeds them")
    if problems:
        raise InputError(*problems)
    generators = [g for bus, row in rows.items() for g in _generators(buses_path, bus, row)]
    return build_feeder(str(buses_path), buses, lines, generators)


def pair_file(path: Path, word: str) -> Path:
    """The file that holds the "buses" or the "lines". `path` is either of them, or their folder."""
    if path.is_dir():
        folder, stem = path, word
    elif re.search("buses|lines", path.stem, re.IGNORECASE):
        folder, stem = path.parent, re.sub("(.*)(buses|lines)", rf"\1{word}", path.stem.lower())
    else:
        raise InputError(f"{path}: a feeder's two tables need 'buses' and 'lines' in their names")
    found = [
        f
        for f in sorted(folder.iterdir())
        if f.stem.lower() == stem and f.suffix.lower() in SUFFIXES
    ]
    found = [file for file in found if file.suffix == path.suffix] or found
    if len(found) != 1:
        raise InputError(f"{folder}: needs one table named {stem}, but has {len(found)}")
    return found[0]


def _generators(path: Path, bus: BusId, row: dict[str, Any]) -> list[Generator]:
    generators = []
    if "substation_pu" in row:
        if "price_per_mwh" not in row:
            note(f"{path}: no price is given at bus {bus}, so {DEFAULT_PRICE_PER_MWH:g} $/MWh")
        generators.append(
            Generator(
                bus,
                p_max_mw=row.get("substation_max_mw", inf),
                cost_per_mwh=row.get("price_per_mwh", DEFAULT_PRICE_PER_MWH),
                v_set_pu=row["substation_pu"],
                substation=True,
            )
        )
    fixed = row.get("gen_mw", 0), row.get("gen_mvar", 0), False
    for p, q, solar in (fixed, (row.get("pv_mw", 0), 0, True)):
        if p or q:
            generators.append(Generator(bus, p, p, q, q, p_set_mw=p, q_set_mvar=q, solar=solar))
    return generators


def bus_id(text: str) -> BusId:
    """A cell as a bus id: a whole number if it is written as one."""
    whole = re.fullmatch(r"(0|[1-9][0-9]{0,17})([.,]0)?", text)
    return int(whole[1]) if whole else text
