"""Southern California Edison's 56-bus feeder. docs/feeders.md gives sources and inferences."""

import csv
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from math import acos, sin

from feeders.network.feeder import DEFAULT_PRICE_PER_MWH, Bus, Feeder, Generator, Line
from feeders.network.topology import build_feeder

POWER_FACTOR = 0.9
INTERVALS_PER_H = 4  # the paper's costs are per 15 minutes


# Each is built once, since scenarios that share a network share its compiled OPF.
@cache
def as_published() -> Feeder:
    """12 kV at peak load. The OPF may switch in the capacitors and curtail the PV plant."""
    generators = [Generator(1, cost_per_mwh=DEFAULT_PRICE_PER_MWH, v_set_pu=1.0, substation=True)]
    for row in _rows("buses"):
        if row["capacitor_mvar"]:
            generators.append(Generator(int(row["bus"]), 0, 0, 0, row["capacitor_mvar"]))
        if row["pv_mw"]:
            generators.append(Generator(int(row["bus"]), 0, row["pv_mw"], 0, 0, solar=True))
    return _feeder("sce56", base_kv=12.0, load_scale=1.0, generators=generators)


@cache
def for_swapping() -> Feeder:
    """The set-up that reproduces the tables of the battery-swapping paper."""
    per_h = INTERVALS_PER_H
    substation = Generator(1, 0, 4, 0, 2, 0.3 * per_h, 30 * per_h, v_set_pu=1.05, substation=True)
    local = [Generator(bus, 0, 2.5, -1.5, 1.5, 0.1 * per_h, 20 * per_h) for bus in (4, 26, 34)]
    return _feeder("sce56-swap", base_kv=7.2, load_scale=1.4, generators=[substation, *local])


BUILT_IN: dict[str, Callable[[], Feeder]] = {"sce56": as_published, "sce56-swap": for_swapping}


def _feeder(name: str, base_kv: float, load_scale: float, generators: list[Generator]) -> Feeder:
    p, q = load_scale * POWER_FACTOR, load_scale * sin(acos(POWER_FACTOR))
    ohm = base_kv**2
    buses = [
        Bus(int(row["bus"]), p * row["peak_load_mva"], q * row["peak_load_mva"])
        for row in _rows("buses")
    ]
    lines = [
        Line(int(row["from_bus"]), int(row["to_bus"]), row["r_ohm"] / ohm, row["x_ohm"] / ohm)
        for row in _rows("lines")
    ]
    return build_feeder(name, buses, lines, generators)


def _rows(table: str) -> list[dict[str, float]]:
    text = (files("feeders.formats") / "data" / f"sce56_{table}.csv").read_text(encoding="utf-8")
    return [{k: float(v) for k, v in row.items()} for row in csv.DictReader(text.splitlines())]
