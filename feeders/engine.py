"""The one place that chooses a feeder's engine: our own DistFlow, or OpenDSS."""

from functools import lru_cache

import numpy as np

from feeders.arrays import Complexes, Floats
from feeders.errors import InputError
from feeders.network import powerflow
from feeders.network.feeder import BusId, Feeder
from feeders.network.powerflow import PowerFlow
from feeders.opendss.engine import CircuitGrid
from feeders.opendss.feeder import CircuitFeeder
from feeders.opf.ac_grid import AcGrid, GridEngine


@lru_cache(maxsize=1024)
def grid_of(feeder: Feeder, station_buses: tuple[BusId, ...]) -> AcGrid:
    """The one grid of this feeder and these stations, so that it is set up once."""
    if isinstance(feeder, CircuitFeeder):
        return CircuitGrid(feeder, station_buses)
    return AcGrid(feeder, station_buses)


def engine_for(feeder: Feeder) -> GridEngine:
    """A fresh engine of the kind that this feeder needs."""
    return grid_of(feeder, ()).engine()


def power_flow(
    feeder: Feeder, extra_mw: Floats | float = 0.0, output: Complexes | None = None
) -> PowerFlow | None:
    """Solve a feeder's AC power flow.

    Parameters
    ----------
    feeder : Feeder
        The feeder, with its base load.
    extra_mw : float or array of float
        Load to add at each bus of `feeder.network.bus_ids`. On an OpenDSS feeder it is drawn as a
        station's is.
    output : array of complex, optional
        Each generator's p + jq, in MW and Mvar; substations supply what is left. By default the
        generators run at their set points, and those with a voltage set point hold it.

    Returns
    -------
    PowerFlow or None
        `v_pu` by bus, `p_gen_mw` and `q_gen_mvar` by generator, and `loss_mw`. It is None if
        there is no solution. On an OpenDSS feeder `v_pu` is each bus's lowest phase, and
        `phase_pu` has all three.

    Examples
    --------
    >>> import swapsim
    >>> flow = swapsim.power_flow(swapsim.load_feeder("sce56"))
    >>> print(f"{flow.v_pu.min():.3f} p.u.")
    0.934 p.u.
    """
    if not isinstance(feeder, CircuitFeeder):
        return powerflow.power_flow(feeder, extra_mw, output)
    if output is not None:
        raise InputError(f"{feeder.name}: an OpenDSS feeder's generators run as its script says")
    by_bus = np.broadcast_to(extra_mw, feeder.load_mw.shape)
    return feeder.flow(np.flatnonzero(by_bus).tolist(), by_bus[by_bus != 0])
