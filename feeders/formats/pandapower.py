"""pandapower networks, with the models that `runpp` uses by default."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import inf
from typing import Any

from feeders.errors import InputError
from feeders.formats.pandapower_branches import branches
from feeders.formats.pandapower_net import Net, NetElement
from feeders.network.feeder import DEFAULT_PRICE_PER_MWH, Bus, BusId, Feeder, Generator
from feeders.network.topology import build_feeder
from feeders.notes import note

V_MIN_PU, V_MAX_PU = 0.9, 1.1  # where a network gives none
NO_V_MIN, NO_V_MAX = 0.0, 2.0  # how pandapower writes none
_COST_TERMS = ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")
_MODELLED = {
    *("bus", "line", "trafo", "impedance", "switch", "load"),
    *("storage", "shunt", "ext_grid", "gen", "sgen"),
}
# Stored options of runpp that are honoured, or change only how it reaches its answer.
_OPTIONS = re.compile(
    r"trafo_model|switch_rx_ratio|neglect_open_switch_branches|enforce_q_lims|voltage_depend_loads"
    r"|algorithm|init.*|max_iteration|tolerance_mva|numba|lightsim2grid|use_umfpack|permc_spec"
    r"|check_connectivity|calculate_voltage_angles|trafo_loading|trafo3w_losses|recycle|v_debug"
    r"|only_v_results|run_control|tdpf_.*|ac|mode|copy_constraints_to_ppc|delta"
)
_SOLAR = re.compile(r"(?<![a-z])(pv(?![a-z])|solar|photovoltaic)", re.IGNORECASE)


def read_pandapower(name: str, content: Mapping[str, Any]) -> Feeder:
    """A feeder from a network in memory, or from the content of its JSON."""
    try:
        return _convert(Net(name, content))
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{name}: a table holds a value that makes no sense: {error!r}") from None


def voltage_limits(name: str, v_min: float, v_max: float) -> tuple[float, float]:
    """A bus's limits, with the defaults in the place of pandapower's stand-ins for none."""
    if v_min == NO_V_MIN or v_max == NO_V_MAX:
        note(f"{name}: buses without voltage limits get {V_MIN_PU} to {V_MAX_PU} p.u.")
    return V_MIN_PU if v_min == NO_V_MIN else v_min, V_MAX_PU if v_max == NO_V_MAX else v_max


def _convert(net: Net) -> Feeder:
    kv = {row.index: row["vn_kv"] for row in net.tables["bus"]}
    if problems := list(_refusals(net, kv)):
        raise InputError(*problems)
    live = {row.index for row in net.live("bus")}
    lines, stubs = branches(net, kv, live)

    def connected(table: str) -> Iterator[NetElement]:
        for row in net.live(table):
            if row["bus"] in live:
                yield row
            else:
                note(f"{row.place} is left out: its bus {row['bus']} is out of service")

    load: dict[BusId, complex] = defaultdict(complex)
    shunt: dict[BusId, complex] = defaultdict(complex)
    for row in [*connected("load"), *connected("storage")]:
        load[row["bus"]] += complex(row["p_mw"], row.get("q_mvar", 0)) * row.get("scaling", 1)
        if row.get("controllable"):
            note(f"{net.name}: controllable loads and storage stay at their set points")
    for row in connected("shunt"):
        ratio = kv[row["bus"]] / row.get("vn_kv", kv[row["bus"]])
        shunt[row["bus"]] += complex(row["p_mw"], -row["q_mvar"]) * row.get("step", 1) * ratio**2

    buses = []
    for row in net.live("bus"):
        s, y, stub = load[row.index], shunt[row.index], stubs.get(row.index, 0j)
        given = row.get("min_vm_pu", NO_V_MIN), row.get("max_vm_pu", NO_V_MAX)
        limits = voltage_limits(net.name, *given)
        buses.append(Bus(row.index, s.real, s.imag, y.real, (y + stub).imag, *limits, stub.real))
    costs = {(row["et"], row["element"]): row for row in net.live("poly_cost")}
    generators = [
        _generator(net, kind, row, costs.get((kind, row.index)))
        for kind in ("ext_grid", "gen", "sgen")
        for row in connected(kind)
    ]
    if net.live("controller"):
        note(f"{net.name}: controllers are not run; taps and set points stay as they are")
    return build_feeder(net.name, buses, lines, generators)


def _generator(net: Net, kind: str, row: NetElement, cost: NetElement | None) -> Generator:
    substation = kind == "ext_grid" or bool(row.get("slack"))
    p, q = (row.get(key, 0) * row.get("scaling", 1) for key in ("p_mw", "q_mvar"))
    free_p = substation or row.get("controllable", kind == "gen" and "max_p_mw" in row)
    p_limits = (
        row.get("min_p_mw", -inf if substation else 0),
        row.get("max_p_mw", inf if substation else p),
    )
    q_limits = row.get("min_q_mvar", -inf), row.get("max_q_mvar", inf)
    if enforced := bool(net.options.get("enforce_q_lims")):
        q = min(max(q, q_limits[0]), q_limits[1])
    if kind == "ext_grid" and row.get("controllable"):
        note(f"{row.place} is controllable, but its voltage stays at vm_pu")
    if kind == "sgen":
        q_limits = (row.get("min_q_mvar", q), row.get("max_q_mvar", q)) if free_p else (q, q)
    terms = [cost.get(key, 0.0) if cost else 0.0 for key in _COST_TERMS]
    if substation and cost is None:
        note(f"{net.name}: no cost is given at the substation, so {DEFAULT_PRICE_PER_MWH:g} $/MWh")
        terms[1] = DEFAULT_PRICE_PER_MWH
    p_min, p_max = p_limits if free_p else (p, p)
    square, linear, constant = terms
    return Generator(
        row["bus"], p_min, p_max, *q_limits, square, linear, constant, p, q,
        v_set_pu=None if kind == "sgen" else row["vm_pu"],
        substation=substation,
        solar=bool(_SOLAR.search(f"{row.get('type')} {row.get('profile')}")),
        enforce_q_limits=enforced,
    )  # fmt: skip


def _refusals(net: Net, kv: dict[int, float]) -> Iterator[str]:
    for option, value in net.options.items():
        if (value and not _OPTIONS.fullmatch(option)) or (option == "ac" and not value):
            yield f"{net.name}: the stored option {option} is not modelled; see user_pf_options"
    for row in [*net.live("gen"), *net.live("sgen")]:
        if row.get("reactive_capability_curve"):
            yield f"{row.place}: a reactive_capability_curve is not modelled"
    for table in net.tables:
        for row in net.live(table):
            ends = [key for key in row if key == "bus" or key.endswith("_bus") or "bus_dc" in key]
            if table == "pwl_cost" or (ends and table not in _MODELLED):
                kind = "unbalanced elements" if "asymmetric" in table else f"{table} elements"
                yield f"{row.place}: {kind} are not modelled; take it out of service or replace it"
            elif table in _MODELLED:
                yield from (
                    f"{row.place}: there is no bus {row[k]}" for k in ends if row[k] not in kv
                )
    for row in net.live("load") if net.options.get("voltage_depend_loads", True) else []:
        if any(value for key, value in row.items() if key.startswith("const_")):
            yield f"{row.place}: voltage-dependent loads are not modelled"
    for row in net.live("shunt"):
        if row.get("step_dependency_table"):
            yield f"{row.place}: step tables are not modelled"
    for row in net.live("poly_cost"):
        if any(value for key, value in row.items() if key.startswith("cq")):
            yield f"{row.place}: a cost of reactive power is not modelled"
