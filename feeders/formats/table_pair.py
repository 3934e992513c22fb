"""A feeder as two tables, buses and lines. docs/feeders.md lists their columns."""

import re
from collections.abc import Mapping
from math import inf, sqrt
from pathlib import Path
from typing import Any, NamedTuple

from feeders.errors import InputError, suggestion
from feeders.files.columns import Column
from feeders.files.layout import Layout, TableOptions
from feeders.files.tables import Table, read_table
from feeders.files.text import inner_name
from feeders.files.units import KM, KV, MILE_KM, NONE, PU, header_key, mega
from feeders.network.feeder import DEFAULT_PRICE_PER_MWH, Bus, BusId, Feeder, Generator, Line
from feeders.network.topology import build_feeder
from feeders.notes import note

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_AMPERES = {"a": 1e-3, "amps": 1e-3, "ka": 1.0}


class Description(NamedTuple):
    """What a scenario says about the two tables."""

    columns: Mapping[str, str] = {}
    units: Mapping[str, str] = {}
    base_kv: float | None = None
    base_mva: float | None = None
    substation: BusId | None = None


def _power(name: str, *aliases: str, required: bool = False, low: float = -inf) -> Column:
    """A header such as load_pu, which does not say which power it is, means real power."""
    stem, unit = name.rsplit("_m", 1)
    real = (stem, f"{stem}pu") if unit == "var" else ()
    return Column(name, "number", aliases, mega(unit) | PU, required, low, not_headed=real)


def _of_a_line(**units: float) -> dict[str, float]:
    """These units for the whole line, for each km or mile of it, or in per unit."""
    lengths = {"km": 1.0, "m": 1e3, "mi": 1 / MILE_KM, "mile": 1 / MILE_KM}
    by_length = {
        f"{unit}{per}{length}": size * count
        for unit, size in units.items()
        for per in ("/", "_per_")
        for length, count in lengths.items()
    }
    return units | PU | by_length


BUS_COLUMNS = [
    Column(
        "bus", "text", ("id", "bus_id", "bus_no", "bus_i", "node", "nodes", "node_id"), unique=True
    ),
    Column(
        "base_kv", "number", ("vn",), KV, required=False, low=0.01, high=2000, implied={"kv": "kv"}
    ),
    _power("load_mw", "p", "pd", "p_load", required=True),
    _power("load_mvar", "q", "qd", "q_load", required=True),
    *map(_power, ("shunt_mw", "shunt_mvar", "gen_mw", "gen_mvar", "pv_mw")),
    Column("v_min_pu", units=NONE | PU, required=False, low=0, high=1.5),
    Column("v_max_pu", units=NONE | PU, required=False, low=0.5, high=2),
    Column("substation_pu", required=False, low=0.5, high=1.5),
    Column("slack", "flag", ("tb",), required=False),
    _power("substation_max_mw", low=0),
    Column("price_per_mwh", units={"per_mwh": 1.0, "per_kwh": 1e3}, required=False),
]
LINE_COLUMNS = [
    Column("from_bus", "text", ("from", "from_node", "f_bus")),
    Column("to_bus", "text", ("to", "to_node", "t_bus")),
    Column("r_ohm", aliases=("resistance",), units=_of_a_line(ohm=1, ohms=1), low=0),
    Column("x_ohm", aliases=("reactance",), units=_of_a_line(ohm=1, ohms=1)),
    Column("b_us", units=_of_a_line(us=1, s=1e6), required=False),
    Column("length_km", units=KM, required=False, low=0),
    Column("tap", units=NONE | PU, required=False, low=0, high=2),
    Column(
        "limit_mva",
        aliases=("rate", "rate_a", "rating", "s_max", "i_max", "max_i", "ampacity"),
        units=mega("va") | PU | _AMPERES,
        implied={"s_max": "mva", "rate_a": "mva"},
        required=False,
        low=0,
    ),
    Column("in_service", "flag", ("closed", "status"), required=False),
]
_MEANT = r"load|gen|pv|shunt|min|max|rat|limit|amp|cap|shift|open|switch|parallel|circuit"
_MEANT += r"|kva|mva|[km]w|^[bcg](_|$)|^[iz]ct$"


def read_pair(
    buses_path: Path, lines_path: Path, options: TableOptions | None, stated: Description
) -> Feeder:
    """The feeder of these two tables."""
    bus_table, line_table = _read_tables(buses_path, lines_path, options, stated)
    rows = {bus_id(row["bus"]): row for _, row in bus_table.records()}
    _note_unused(stated, bus_table, line_table)
    for row in rows.values():
        row.setdefault("base_kv", stated.base_kv)
        for key in row.keys() & _in_per_unit(bus_table):
            row[key] *= stated.base_mva
    problems = _mark_substations(buses_path, rows, stated.substation)
    keys = ("load_mw", "load_mvar", "shunt_mw", "shunt_mvar", "v_min_pu", "v_max_pu")
    buses = [Bus(bus, **{key: row[key] for key in keys if key in row}) for bus, row in rows.items()]
    lines = []
    for place, row in line_table.records():
        ends = bus_id(row["from_bus"]), bus_id(row["to_bus"])
        if unknown := [f"{place}: there is no bus {end}" for end in ends if end not in rows]:
            problems += unknown
        elif row.get("in_service", True):
            try:
                kv = [rows[end]["base_kv"] for end in ends]
                lines.append(_line(ends, row, line_table.units, kv, stated.base_mva or 1.0))
            except ValueError as error:
                problems.append(f"{place}: {error}")
    if problems:
        raise InputError(*problems)
    generators = [g for bus, row in rows.items() for g in _generators(buses_path, bus, row)]
    return build_feeder(str(buses_path), buses, lines, generators)


def _read_tables(
    buses_path: Path, lines_path: Path, options: TableOptions | None, stated: Description
) -> list[Table]:
    names = [column.name for column in (*BUS_COLUMNS, *LINE_COLUMNS)]
    problems = [
        f"feeder.columns has no key {key}; {suggestion(key, names)}"
        for key in stated.columns
        if key not in names
    ]
    tables = []
    for path, columns in ((buses_path, BUS_COLUMNS), (lines_path, LINE_COLUMNS)):
        own = {c.name: stated.columns[c.name] for c in columns if c.name in stated.columns}
        layout = Layout("feeder", own, stated.units, meant_for_us=_MEANT)
        try:
            tables.append(read_table(path, columns, options, layout))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))
    titles = {header_key(title) for table in tables for title in table.headers.values()}
    for header in stated.units:
        if header_key(header) not in titles:
            problems.append(f"feeder.units: no column that is used is headed {header}")
    for table in tables:
        if (per_unit := _in_per_unit(table)) and not stated.base_mva:
            header = table.headers[per_unit[0]]
            problems.append(f"{table.path}: '{header}' is per unit, so set feeder.base_mva")
    rating = tables[1].headers.get("limit_mva", "")
    if header_key(rating) == "smax" and "smax" not in map(header_key, stated.units):
        message = f"{lines_path}: '{rating}' has no unit"
        if tables[1].units["r_ohm"] == "pu":
            problems.append(f"{message}; set it in feeder.units, to pu or MVA")
        else:
            note(f"{message}, and is read as MVA")
    if problems:
        raise InputError(*problems)
    return tables


def _note_unused(stated: Description, buses: Table, lines: Table) -> None:
    def unused(key: str, reason: str) -> None:
        note(f"{buses.path}, feeder.{key}: it has no effect, since {reason}")

    if stated.base_mva and not (_in_per_unit(buses) or _in_per_unit(lines)):
        unused("base_mva", "no power or impedance is per unit")
    electrical = lines.units.keys() & {"r_ohm", "x_ohm", "b_us"}
    in_amperes = lines.units.get("limit_mva") in _AMPERES
    if stated.base_kv and None not in buses.columns.get("base_kv", [None]):
        unused("base_kv", "every bus has its own")
    elif stated.base_kv and not in_amperes and electrical <= set(_in_per_unit(lines)):
        unused("base_kv", "the lines are per unit")


def _in_per_unit(table: Table) -> list[str]:
    """The columns that need the base power."""
    ratios = ("v_min_pu", "v_max_pu", "tap")
    return [key for key, unit in table.units.items() if unit == "pu" and key not in ratios]


def _mark_substations(
    path: Path, rows: dict[BusId, dict[str, Any]], named: BusId | None
) -> list[str]:
    """Give each substation its `substation_pu`. Returns the problems."""
    if named is not None:
        if (bus := bus_id(str(named))) not in rows:
            return [f"{path}: there is no bus {named}, which feeder.substation names"]
        rows[bus]["slack"] = True
    for bus, row in rows.items():
        if row.get("slack") and "substation_pu" not in row:
            note(f"{path}: no substation_pu is given at bus {bus}, so 1 p.u.")
            row["substation_pu"] = 1.0
    if any("substation_pu" in row for row in rows.values()):
        return []
    return [f"{path}: no bus has a substation_pu, so nothing feeds them; or set feeder.substation"]


def _line(
    ends: tuple[BusId, BusId],
    row: dict[str, Any],
    units: dict[str, str],
    kv: list[float | None],
    base_mva: float,
) -> Line:
    """One row in p.u. on 1 MVA. `kv` is the base voltage at each end. Raises ValueError."""

    def base_kv(end: int) -> float:
        if not (known := kv[end]):
            raise ValueError("its buses need a column base_kv; or set feeder.base_kv")
        return known

    def whole(key: str) -> float:
        if not re.search("/|_per_", units[key]):
            return float(row[key])
        if "length_km" not in row:
            raise ValueError(f"a value in {units[key]} needs a length_km")
        return float(row[key] * row["length_km"])

    r, x = (
        row[key] / base_mva if units[key] == "pu" else whole(key) / base_kv(1) ** 2
        for key in ("r_ohm", "x_ohm")
    )
    if b := row.get("b_us", 0.0):
        b = b * base_mva if units["b_us"] == "pu" else whole("b_us") * 1e-6 * base_kv(1) ** 2
    if (limit := row.get("limit_mva")) and units["limit_mva"] in _AMPERES:
        limit *= sqrt(3) * base_kv(0)
    elif limit and units["limit_mva"] == "pu":
        limit *= base_mva
    if 0 < row.get("tap", 1) < 0.5:
        raise ValueError(f"the tap {row['tap']:g} is not from 0.5 to 2")
    return Line(*ends, r, x, 0.0, b, row.get("tap") or 1.0, limit or inf)


def pair_file(path: Path, word: str) -> Path:
    """The file that holds the "buses" or the "lines". `path` is either of them, or their folder."""
    name = inner_name(path).stem
    if path.is_dir():
        folder, stem = path, word
    elif re.search("buses|lines", name, re.IGNORECASE):
        folder, stem = path.parent, re.sub("(.*)(buses|lines)", rf"\1{word}", name.lower())
    else:
        raise InputError(
            f"{path}: a feeder's two tables need 'buses' and 'lines' in their names; "
            "or name both under [feeder]"
        )
    found = [
        f
        for f in sorted(folder.iterdir())
        if inner_name(f).stem.lower() == stem and inner_name(f).suffix.lower() in SUFFIXES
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
