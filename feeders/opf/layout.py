"""A feeder split into what fixes the OPF's matrices and what only sets its parameters."""

from dataclasses import dataclass
from math import isfinite
from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats
from feeders.network.feeder import Feeder, Generator, Network


class Unit(NamedTuple):
    """The part of a dispatchable generator that stays the same all day."""

    bus: int
    has_p_min: bool
    has_p_max: bool
    q_min_mvar: float
    q_max_mvar: float
    cost_per_mw2h: float
    substation_pu: float | None


@dataclass(frozen=True)
class OpfLayout:
    """All that fixes a program's matrices. Loads, prices and the limits on real power, on lines and
    on low voltage are parameters.

    Solvers are accurate only on numbers near 1, so power is in units of `base_mw` and cost in
    units of `base_cost`, both taken from the feeder's own size.
    """

    network: Network
    stations: tuple[int, ...]
    units: tuple[Unit, ...]
    base_mw: float
    base_price: float

    @property
    def base_cost(self) -> float:
        """Dollars an hour."""
        return self.base_mw * self.base_price


def dispatchable(feeder: Feeder) -> list[int]:
    """The generators whose output the OPF chooses."""
    return [i for i, g in enumerate(feeder.generators) if not g.fixed]


def layout_of(feeder: Feeder, stations: tuple[int, ...]) -> OpfLayout:
    """The layout for stations at these bus positions."""

    def unit(g: Generator) -> Unit:
        bus, held = feeder.network.index(g.bus), g.v_set_pu if g.substation else None
        bounded = isfinite(g.p_min_mw), isfinite(g.p_max_mw)
        return Unit(bus, *bounded, g.q_min_mvar, g.q_max_mvar, g.cost_per_mw2h, held)

    def power_of_four(size: float, otherwise: float) -> float:  # so a day shares a few layouts
        return 4.0 ** round(np.log2(size) / 2) if size > 0 else otherwise

    generators = [feeder.generators[i] for i in dispatchable(feeder)]
    base_mw = power_of_four(np.hypot(feeder.load_mw, feeder.load_mvar).sum(), 1.0)
    price = max(abs(g.cost_per_mwh) + g.cost_per_mw2h * base_mw for g in generators)
    units = tuple(map(unit, generators))
    network = feeder.network.same_as or feeder.network
    return OpfLayout(network, stations, units, base_mw, power_of_four(price, 1.0))


def parameters_of(feeder: Feeder) -> dict[str, Floats]:
    """The values of the parameters that a feeder sets. Fixed generation is negative load."""
    load_mw, load_mvar = feeder.load_mw.copy(), feeder.load_mvar.copy()
    for g, bus in zip(feeder.generators, feeder.generator_index, strict=True):
        if g.fixed:
            load_mw[bus] -= g.p_min_mw
            load_mvar[bus] -= g.q_min_mvar
    units = [feeder.generators[i] for i in dispatchable(feeder)]
    net, fed = feeder.network, feeder.network.parent >= 0
    return {
        "v_min_pu": net.v_min_pu[fed],
        "v_min": net.v_min_pu[fed] ** 2,
        "limit_mva": net.limit_mva[fed],
        "load_mw": load_mw,
        "load_mvar": load_mvar,
        "p_min_mw": np.array([g.p_min_mw if isfinite(g.p_min_mw) else 0.0 for g in units]),
        "p_max_mw": np.array([g.p_max_mw if isfinite(g.p_max_mw) else 0.0 for g in units]),
        "price": np.array([g.cost_per_mwh for g in units], dtype=float),
    }


def typical_flow(layout: OpfLayout) -> Floats:
    """A guess at each line's flow in p.u., from how much lies beyond it."""
    net = layout.network
    beyond = np.full(len(net.parent), 1 / len(net.parent))
    large = [*layout.stations, *(unit.bus for unit in layout.units)]
    np.add.at(beyond, large, 1 / len(large))
    for bus in sorted(range(len(beyond)), key=lambda bus: -len(net.path(bus))):
        if net.parent[bus] >= 0:
            beyond[net.parent[bus]] += beyond[bus]
    return beyond / 2
