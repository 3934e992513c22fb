"""pandapower's lines, transformers and switches as pi sections on a 1 MVA base."""

from cmath import isclose, phase, rect
from collections.abc import Iterator
from math import asin, copysign, degrees, hypot, inf, pi, radians, sqrt

from feeders.errors import InputError
from feeders.formats.pandapower_net import Net, NetElement
from feeders.network.feeder import BusId, Line

SWITCH_R_OVER_X = 2.0  # runpp's default


def branches(
    net: Net, kv: dict[int, float], live: set[int]
) -> tuple[list[Line], dict[BusId, complex]]:
    """The closed branches, and the admittance that those open at one end leave at the other."""
    switches, options = net.tables.get("switch", []), net.options
    opened = {(s["et"], s["element"], s["bus"]) for s in switches if not s["closed"]}
    lines: list[Line] = list(
        _couplers(switches, kv, live, options.get("switch_rx_ratio", SWITCH_R_OVER_X))
    )
    stubs: dict[BusId, complex] = {}
    parts = [
        ("l", row, _line(row, kv, float(net.settings.get("f_hz", 50)))) for row in net.live("line")
    ]
    pi_model = options.get("trafo_model") == "pi"
    for row in net.live("trafo"):
        if {row["hv_bus"], row["lv_bus"]} <= live:
            parts.append(("t", row, _transformer(row, kv, pi_model)))
    for row in net.live("impedance"):
        if {row["from_bus"], row["to_bus"]} <= live:
            lines.append(_impedance(row))

    for kind, row, line in parts:
        ends = (line.from_bus, line.to_bus)
        closed = [bus for bus in ends if bus in live and (kind, row.index, bus) not in opened]
        if len(closed) == 2:
            lines.append(line)
        elif options.get("neglect_open_switch_branches") and set(ends) <= live:
            continue
        elif closed and (half := complex(line.g_pu, line.b_pu) / 2):
            seen = half + 1 / (complex(line.r_pu, line.x_pu) + 1 / half)
            ratio = line.tap if closed[0] == line.from_bus else 1.0
            stubs[closed[0]] = stubs.get(closed[0], 0) + seen / ratio**2
    return lines, stubs


def _line(row: NetElement, kv: dict[int, float], hertz: float) -> Line:
    base_kv, count, km = kv[row["from_bus"]], row.get("parallel", 1), row["length_km"]
    z = complex(row["r_ohm_per_km"], row["x_ohm_per_km"]) * km / count / base_kv**2
    per_km = complex(row.get("g_us_per_km", 0) * 1e-6, 2 * pi * hertz * row["c_nf_per_km"] * 1e-9)
    y = per_km * km * count * base_kv**2
    limit = _rating(row, sqrt(3) * base_kv * row.get("max_i_ka", inf))
    return Line(row["from_bus"], row["to_bus"], z.real, z.imag, y.real, y.imag, 1.0, limit)


def _impedance(row: NetElement) -> Line:
    z, back = (complex(row[f"r{way}_pu"], row[f"x{way}_pu"]) for way in ("ft", "tf"))
    half, other = (complex(row.get(f"g{end}_pu", 0), row.get(f"b{end}_pu", 0)) for end in "ft")
    if not (isclose(z, back) and isclose(half, other)):
        raise InputError(f"{row.place}: an impedance that differs by direction is not modelled")
    z, y = z / row["sn_mva"], 2 * half * row["sn_mva"]
    return Line(row["from_bus"], row["to_bus"], z.real, z.imag, y.real, y.imag)


def _transformer(row: NetElement, kv: dict[int, float], pi_model: bool) -> Line:
    uneven = any(
        row.get(f"leakage_{part}_ratio_hv", 0.5) != 0.5 for part in ("resistance", "reactance")
    )
    if uneven or row.get("tap_dependency_table") or row.get("tap_dependent_impedance"):
        raise InputError(f"{row.place}: tap tables and uneven leakage are not modelled")
    rated = {"hv": row["vn_hv_kv"], "lv": row["vn_lv_kv"]}
    shift = row.get("shift_degree", 0.0)
    for tap in ("tap", "tap2"):
        if f"{tap}_pos" in row and (side := row.get(f"{tap}_side")) in rated:
            turns = _turns(row, tap)
            rated[side] *= abs(turns)
            shift += degrees(phase(turns)) * (1 if side == "hv" else -1)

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
        row["hv_bus"],
        row["lv_bus"],
        z.real,
        z.imag,
        y.real,
        y.imag,
        ratio,
        _rating(row, mva),
        shift,
    )


def _turns(row: NetElement, tap: str) -> complex:
    """The factor by which a tap changer's position changes its winding's voltage."""
    steps = row[f"{tap}_pos"] - row.get(f"{tap}_neutral", row[f"{tap}_pos"])
    size, angle = row.get(f"{tap}_step_percent", 0) / 100, radians(row.get(f"{tap}_step_degree", 0))
    kind = row.get(f"{tap}_changer_type")
    if f"{tap}_phase_shifter" in row:  # files from before pandapower 3
        kind = "Ideal" if row[f"{tap}_phase_shifter"] else "Ratio"
    if kind == "Ideal":
        return rect(1, steps * angle or 2 * asin(steps * size / 2))
    return 1 + rect(steps * size, angle) if kind in ("Ratio", "Symmetrical") else 1


def _rating(row: NetElement, mva: float) -> float:
    share = row.get("df", 1) * row.get("parallel", 1) * row.get("max_loading_percent", 100) / 100
    return mva * share if 0 < mva * share < 1e4 else inf  # huge ratings are placeholders


def _couplers(
    switches: list[NetElement], kv: dict[int, float], live: set[int], r_over_x: float
) -> Iterator[Line]:
    """Closed bus-to-bus switches."""
    for switch in switches:
        a, b = switch["bus"], switch["element"]
        if switch["et"] == "b" and switch["closed"] and a != b and {a, b} <= live:
            x = max(switch.get("z_ohm", 0), 0) / kv[a] ** 2 / hypot(1, r_over_x)
            yield Line(a, b, r_over_x * x, x)
