"""pandapower's lines, transformers and switches as pi sections on a 1 MVA base."""

from cmath import rect
from collections.abc import Iterator
from math import copysign, hypot, inf, pi, radians, sqrt

from feeders.errors import InputError
from feeders.formats.pandapower_net import Element, Net
from feeders.network.feeder import BusId, Line

SWITCH_R_OVER_X = 2.0  # runpp's default


def branches(
    net: Net, kv: dict[int, float], live: set[int]
) -> tuple[list[Line], dict[BusId, complex]]:
    """The closed branches, and the admittance that those open at one end leave at the other."""
    switches = net.tables.get("switch", [])
    opened = {(s["et"], s["element"], s["bus"]) for s in switches if not s["closed"]}
    lines: list[Line] = list(_couplers(switches, kv, live))
    stubs: dict[BusId, complex] = {}
    shifts: dict[frozenset[BusId], float] = {}
    parts = [
        ("l", row, _line(row, kv, float(net.settings.get("f_hz", 50)))) for row in net.live("line")
    ]
    pi_model = net.settings.get("user_pf_options", {}).get("trafo_model") == "pi"
    for row in net.live("trafo"):
        if {row["hv_bus"], row["lv_bus"]} <= live:
            parts.append(("t", row, _transformer(row, kv, pi_model)))

    for kind, row, line in parts:
        ends = (line.from_bus, line.to_bus)
        closed = [bus for bus in ends if bus in live and (kind, row.index, bus) not in opened]
        if len(closed) == 2:
            shift = row.get("shift_degree", 0.0)
            if shifts.setdefault(frozenset(ends), shift) != shift:
                raise InputError(f"{row.place}: its phase shift differs from a parallel branch's")
            lines.append(line)
        elif closed and (half := complex(line.g_pu, line.b_pu) / 2):
            seen = half + 1 / (complex(line.r_pu, line.x_pu) + 1 / half)
            ratio = line.tap if closed[0] == line.from_bus else 1.0
            stubs[closed[0]] = stubs.get(closed[0], 0) + seen / ratio**2
    return lines, stubs


def _line(row: Element, kv: dict[int, float], hertz: float) -> Line:
    base_kv, count, km = kv[row["from_bus"]], row.get("parallel", 1), row["length_km"]
    z = complex(row["r_ohm_per_km"], row["x_ohm_per_km"]) * km / count / base_kv**2
    per_km = complex(row.get("g_us_per_km", 0) * 1e-6, 2 * pi * hertz * row["c_nf_per_km"] * 1e-9)
    y = per_km * km * count * base_kv**2
    limit = _rating(row, sqrt(3) * base_kv * row.get("max_i_ka", inf))
    return Line(row["from_bus"], row["to_bus"], z.real, z.imag, y.real, y.imag, 1.0, limit)


def _transformer(row: Element, kv: dict[int, float], pi_model: bool) -> Line:
    uneven = any(
        row.get(f"leakage_{part}_ratio_hv", 0.5) != 0.5 for part in ("resistance", "reactance")
    )
    if uneven or row.get("tap_dependency_table") or row.get("tap_dependent_impedance"):
        raise InputError(f"{row.place}: tap tables and uneven leakage are not modelled")
    rated = {"hv": row["vn_hv_kv"], "lv": row["vn_lv_kv"]}
    for tap in ("tap", "tap2"):
        if _changes_ratio(row, tap):
            steps = row[f"{tap}_pos"] - row.get(f"{tap}_neutral", row[f"{tap}_pos"])
            size = steps * row.get(f"{tap}_step_percent", 0) / 100
            rated[row[f"{tap}_side"]] *= abs(
                1 + rect(size, radians(row.get(f"{tap}_step_degree", 0)))
            )

    count, mva = row.get("parallel", 1), row["sn_mva"]
    to_bus_base = (rated["lv"] / kv[row["lv_bus"]]) ** 2
    size, r = row["vk_percent"] / 100, row["vkr_percent"] / 100
    z = complex(r, copysign(sqrt(size**2 - r**2), size)) / mva * to_bus_base / count
    iron, magnetising = row.get("pfe_kw", 0) / 1e3, row.get("i0_percent", 0) / 100 * mva
    y = complex(iron, -sqrt(max(magnetising**2 - iron**2, 0))) * count / to_bus_base
    if not pi_model:  # the T circuit's equivalent
        z, y = z * (1 + z * y / 4), y / (1 + z * y / 4)
    ratio = rated["hv"] / rated["lv"] * kv[row["lv_bus"]] / kv[row["hv_bus"]]
    return Line(
        row["hv_bus"], row["lv_bus"], z.real, z.imag, y.real, y.imag, ratio, _rating(row, mva)
    )


def _changes_ratio(row: Element, tap: str) -> bool:
    if f"{tap}_pos" not in row or row.get(f"{tap}_side") not in ("hv", "lv"):
        return False
    if f"{tap}_phase_shifter" in row:  # files from before pandapower 3
        return not row[f"{tap}_phase_shifter"]
    return row.get(f"{tap}_changer_type") in ("Ratio", "Symmetrical")


def _rating(row: Element, mva: float) -> float:
    share = row.get("df", 1) * row.get("parallel", 1) * row.get("max_loading_percent", 100) / 100
    return mva * share if 0 < mva * share < 1e4 else inf  # huge ratings are placeholders


def _couplers(switches: list[Element], kv: dict[int, float], live: set[int]) -> Iterator[Line]:
    """Closed bus-to-bus switches. A ring of ideal ones is one busbar, not a loop."""
    joined = {bus: {bus} for bus in live}
    for switch in switches:
        if switch["et"] != "b" or not switch["closed"]:
            continue
        a, b, ohm = switch["bus"], switch["element"], switch.get("z_ohm", 0)
        if a not in live or b not in live:
            continue
        if ohm > 0:
            x = ohm / kv[a] ** 2 / hypot(1, SWITCH_R_OVER_X)
            yield Line(a, b, SWITCH_R_OVER_X * x, x)
        elif b not in joined[a]:
            busbar = joined[a] | joined[b]
            joined.update(dict.fromkeys(busbar, busbar))
            yield Line(a, b, 0.0, 0.0)
