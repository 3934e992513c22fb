"""A radial feeder. Power is in MW and Mvar, impedance in p.u. on 1 MVA, money in $ an hour."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from pathlib import Path
from typing import ClassVar, Protocol, Self, TypeAlias

import numpy as np

from feeders.arrays import Bools, Floats, Ints, read_only

BusId: TypeAlias = int | str

DEFAULT_PRICE_PER_MWH = 20.0
"""The substation's price where a file gives none."""


@dataclass(frozen=True)
class Bus:
    """A bus. At 1 p.u. its shunt consumes `shunt_mw` and supplies `shunt_mvar`.

    `leak_mw` is a shunt that counts as a loss: that of a line left open at its far end.
    """

    id: BusId
    load_mw: float = 0.0
    load_mvar: float = 0.0
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    v_min_pu: float = 0.95
    v_max_pu: float = 1.05
    leak_mw: float = 0.0


@dataclass(frozen=True)
class Line:
    """A line, closed switch or transformer: an ideal `tap`:1 at `from_bus`, then a pi section.

    `g_pu` and `b_pu` are the section's whole shunt admittance, half at each end. A phase shift
    changes nothing on a tree, but parallel branches must agree in it.
    """

    from_bus: BusId
    to_bus: BusId
    r_pu: float
    x_pu: float
    g_pu: float = 0.0
    b_pu: float = 0.0
    tap: float = 1.0
    limit_mva: float = inf
    shift_degree: float = 0.0


@dataclass(frozen=True)
class Generator:
    """A source of power. One whose limits meet is fixed generation.

    A substation holds its bus at `v_set_pu` and balances its part of the feeder. For the others
    the set points matter to the base-load power flow alone; the OPF chooses within the limits.
    In that flow one that holds its voltage ignores its reactive limits, unless `enforce_q_limits`.
    """

    bus: BusId
    p_min_mw: float = -inf
    p_max_mw: float = inf
    q_min_mvar: float = -inf
    q_max_mvar: float = inf
    cost_per_mw2h: float = 0.0
    cost_per_mwh: float = 0.0
    cost_per_h: float = 0.0
    p_set_mw: float = 0.0
    q_set_mvar: float = 0.0
    v_set_pu: float | None = None
    substation: bool = False
    solar: bool = False
    enforce_q_limits: bool = False
    co2_t_per_mwh: float = 0.0

    @property
    def fixed(self) -> bool:
        """Whether there is nothing to choose."""
        pinned = self.p_min_mw == self.p_max_mw and self.q_min_mvar == self.q_max_mvar
        return pinned and not self.substation

    def hourly_cost(self, p_mw: float) -> float:
        """Dollars an hour at this output."""
        return (self.cost_per_mw2h * p_mw + self.cost_per_mwh) * p_mw + self.cost_per_h

    def marginal_cost(self, p_mw: float) -> float:
        """Dollars for a further MWh at this output."""
        return 2 * self.cost_per_mw2h * p_mw + self.cost_per_mwh


@dataclass(frozen=True, eq=False)
class Network:
    """What does not change over a day. Arrays go by bus, and a line by the bus that it feeds.

    A line has its tap at the parent's end. A substation's bus has the parent -1 and no line.
    `leak_mw` is the lines' own shunt loss at 1 p.u.; their charging is part of `shunt_mvar`.
    """

    bus_ids: tuple[BusId, ...]
    parent: Ints
    r_pu: Floats
    x_pu: Floats
    tap: Floats
    limit_mva: Floats
    shunt_mw: Floats
    shunt_mvar: Floats
    leak_mw: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    # One that differs only in `v_min_pu` and in finite `limit_mva`, whose programs it shares.
    same_as: "Network | None" = None

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {str(bus): position for position, bus in enumerate(self.bus_ids)}

    def _key(self, bus: BusId) -> str:
        return str(bus) if str(bus) in self._positions else str(bus).lower()

    def __contains__(self, bus: BusId) -> bool:
        return self._key(bus) in self._positions

    def index(self, bus: BusId) -> int:
        """Where a bus stands in the arrays. The ids 5 and "5" are one bus, and an id in lower
        case, as all of OpenDSS's are, may be written in any case."""
        return self._positions[self._key(bus)]

    def path(self, index: int) -> list[int]:
        """The positions of the buses from this one up to its substation."""
        path = [index]
        while self.parent[path[-1]] >= 0:
            path.append(int(self.parent[path[-1]]))
        return path


class Definition(Protocol):
    """A script that alone defines a feeder, so that a scenario can add no load or generator."""

    files: list[Path]
    coordinates: dict[str, tuple[float, float]]  # by bus
    shaped: set[str]  # the kinds of element that it gives a shape over time


@dataclass(frozen=True, eq=False)
class Feeder:
    """A radial network with its base load and generators. `load_feeder` makes one.

    Powers are three-phase totals.

    Attributes
    ----------
    load_mw, load_mvar : array of float
        The base load at each bus.
    per_phase : bool
        Whether the source file gave a third of each power.

    Examples
    --------
    >>> import swapsim
    >>> feeder = swapsim.load_feeder("sce56")
    >>> print(f"{feeder.load_mw.sum():.2f} MW")
    3.45 MW
    """

    name: str
    network: Network
    load_mw: Floats
    load_mvar: Floats
    generators: tuple[Generator, ...]
    per_phase: bool = False

    solved_by: ClassVar[str | None] = None  # the program that does its power flows, if not ours

    @property
    def phases(self) -> Bools | None:
        """By bus and phase, whether it is there. None if the feeder is balanced."""
        return None

    @property
    def script(self) -> Definition | None:
        """The script that defines it, if one does."""
        return None

    @property
    def takes_station(self) -> Bools:
        """Whether each bus has the three phases that a station needs."""
        if self.phases is None:
            return read_only(np.ones(len(self.load_mw)), bool)
        return read_only(self.phases.all(axis=1), bool)

    def content(self) -> list[bytes]:
        """All that results depend on, for a digest."""
        parts = [*vars(self.network).values(), self.load_mw, self.load_mvar]
        arrays = [part.tobytes() for part in parts if isinstance(part, np.ndarray)]
        return [repr((self.network.bus_ids, self.generators)).encode(), *arrays]

    @cached_property
    def generator_index(self) -> Ints:
        """The position of each generator's bus."""
        return read_only([self.network.index(g.bus) for g in self.generators], np.int64)

    def hourly_cost(self, p_gen_mw: Floats) -> float:
        """Dollars an hour at these outputs of the generators."""
        return float(sum(map(Generator.hourly_cost, self.generators, p_gen_mw)))

    def after(self, flow: object) -> Self:
        """The feeder with its regulators and capacitors where a power flow has left them."""
        return self  # only an OpenDSS circuit has any that move

    def without(self, buses: frozenset[BusId]) -> Self:
        """The feeder with the generators at these buses switched off. Substations stay."""
        off = {self.network.index(bus) for bus in buses}
        generators = (
            Generator(g.bus, 0.0, 0.0, 0.0, 0.0) if at in off and not g.substation else g
            for g, at in zip(self.generators, self.generator_index, strict=True)
        )
        return replace(self, generators=tuple(generators)) if off else self

    def at(self, load_scale: float, pv: float = 1.0, price: float | None = None) -> Self:
        """The feeder with its load and solar output scaled, and its substations' $/MWh set."""

        def adjust(g: Generator) -> Generator:
            if g.substation and price is not None:
                return replace(g, cost_per_mwh=price)
            if g.solar and pv != 1.0:
                low, high, now = g.p_min_mw * pv, g.p_max_mw * pv, g.p_set_mw * pv
                return replace(g, p_min_mw=low, p_max_mw=high, p_set_mw=now)
            return g

        return replace(
            self,
            load_mw=read_only(self.load_mw * load_scale),
            load_mvar=read_only(self.load_mvar * load_scale),
            generators=tuple(map(adjust, self.generators)),
        )
