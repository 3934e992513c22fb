"""The balanced model that policies plan on: the three-phase lines from the source to the stations.

It is too coarse to judge by. So its limits are calibrated at one power flow of OpenDSS, to leave
each of its buses and lines the margin that the worst phase really has there.
"""

from dataclasses import replace
from functools import lru_cache
from math import inf

import numpy as np

from feeders.arrays import Bools, Floats, read_only
from feeders.network.feeder import Feeder, Network
from feeders.network.limits import excess_of
from feeders.network.powerflow import PowerFlow, power_flow
from feeders.opendss.feeder import CircuitFeeder


class Trunk:
    """Each other bus of the network counts at the bus of the trunk from which it hangs."""

    def __init__(self, whole: Network, stations: tuple[int, ...]) -> None:
        # Bus 1 is there so that even a station at the source has a line to plan on.
        self._buses = kept = np.array(
            sorted({k for bus in (1, *stations) for k in whole.path(bus)})
        )
        self._hangs_from = np.full(len(whole.parent), -1)
        self._hangs_from[kept] = np.arange(len(kept))
        for bus in np.flatnonzero(self._hangs_from < 0):  # parents come first
            self._hangs_from[bus] = self._hangs_from[whole.parent[bus]]
        self._stations = self._hangs_from[list(stations)]
        self._network = Network(
            bus_ids=tuple(whole.bus_ids[k] for k in kept),
            parent=read_only([-1, *self._hangs_from[whole.parent[kept[1:]]]], int),
            r_pu=whole.r_pu[kept],
            x_pu=whole.x_pu[kept],
            tap=whole.tap[kept],
            limit_mva=whole.limit_mva[kept],
            shunt_mw=self._lumped(whole.shunt_mw),
            shunt_mvar=self._lumped(whole.shunt_mvar),
            leak_mw=self._lumped(whole.leak_mw),
            v_min_pu=np.zeros(len(kept)),
            v_max_pu=np.full(len(kept), inf),
        )
        self._unlimited = replace(self._network, limit_mva=np.full(len(kept), inf))

    def unlimited(self, feeder: CircuitFeeder) -> Feeder:
        """The model with no limits, which knows the price of power and of losses."""
        source, *others = feeder.generators
        load = feeder.load_mw + 1j * feeder.load_mvar
        made = [complex(g.p_set_mw, g.q_set_mvar) for g in others]
        np.subtract.at(load, feeder.generator_index[1:], made)
        source = replace(source, p_min_mw=-inf, p_max_mw=inf, q_min_mvar=-inf, q_max_mvar=inf)
        loads = self._lumped(load.real), self._lumped(load.imag)
        return Feeder(feeder.name, self._unlimited, *loads, (source,))

    def calibrated(
        self,
        feeder: CircuitFeeder,
        station_mw: Floats,
        real: PowerFlow,
        beyond: PowerFlow | None = None,
    ) -> Feeder | None:
        """The model whose margins at these loads are those of the `real` flow. None if it has no
        power flow there.

        A tap may jump, so a limit that is broken just `beyond` these loads gets no margin at all.
        """
        model, whole = self.unlimited(feeder), feeder.network
        if (own := power_flow(model, self._by_bus(station_mw))) is None:
            return None
        spare_pu, spare_mva = real.v_pu - whole.v_min_pu, whole.limit_mva - real.flow_mva
        if beyond:
            excess = excess_of(feeder, beyond)
            blamed = (excess.line_mva > 0) | self._regulators_of(feeder, excess.over_pu > 0)
            spare_pu = np.where(excess.under_pu > 0, spare_pu.clip(max=0), spare_pu)
            spare_mva = np.where(blamed, spare_mva.clip(max=0), spare_mva)
        least_pu = np.full(len(self._buses), inf)
        np.minimum.at(least_pu, self._hangs_from, spare_pu)
        limit_mva = (own.flow_mva + spare_mva[self._buses] * own.v_pu).clip(min=0)
        network = replace(
            self._network,
            v_min_pu=(own.v_pu - least_pu).clip(min=0),
            limit_mva=np.where(np.isfinite(self._network.limit_mva), limit_mva, inf),
            same_as=self._network,
        )
        # No generator can be curtailed, so a limit on export leaves nothing to plan.
        source = replace(feeder.generators[0], p_min_mw=-inf, q_min_mvar=-inf)
        p_max_mw = float(own.p_gen_mw[0] + source.p_max_mw - real.p_gen_mw[0])
        return replace(model, network=network, generators=(replace(source, p_max_mw=p_max_mw),))

    def _regulators_of(self, feeder: CircuitFeeder, too_high: Bools) -> Bools:
        """Load raises a voltage through a regulator's line-drop compensation. The model's taps
        are fixed, so it limits the flow through the trunk's last transformer before that bus."""
        blamed = np.zeros(len(too_high), dtype=bool)
        for start in np.unique(self._hangs_from[too_high]):
            path = self._buses[self._network.path(start)]
            blamed[[bus for bus in path if bus in feeder.circuit.transformers][:1]] = True
        return blamed

    def _lumped(self, by_bus: Floats) -> Floats:
        return read_only(np.bincount(self._hangs_from, by_bus))

    def _by_bus(self, station_mw: Floats) -> Floats:
        return np.bincount(self._stations, station_mw, len(self._buses)).astype(float)


trunk_of = lru_cache(maxsize=16)(Trunk)
"""The one trunk of a network and its stations, so that its cone programs compile once."""
