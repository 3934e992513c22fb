"""How much the grid can charge at each station in the next interval."""

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.engine import engine_for
from feeders.opf.ac_grid import GridEngine
from policies.counts import whole_cutback
from policies.interface import Snapshot

MARGIN = 2e-3  # of the largest load, shed beyond the estimate so that one step is mostly enough


def most_charging(
    snapshot: Snapshot, wanted: Ints, first: Ints | None = None, engine: GridEngine | None = None
) -> Ints:
    """As many of the wanted batteries as keep all limits. Cuts spare the `first` of them at each
    station, unless even those are too many. An `engine` that has been used before saves time."""
    grid, equipment = snapshot.grid, snapshot.equipment
    engine = engine or engine_for(snapshot.feeder)
    # Batteries beyond the station's limit add no load.
    charge = at_once = np.minimum(wanted, np.ceil(equipment.charging_limit)).astype(int)
    spared = 0 * wanted if first is None else np.minimum(first, at_once)

    def shed_mw(batteries: Ints, kept: Ints) -> Floats | None:
        return engine.load_to_shed(grid, equipment.load_mw(batteries), equipment.load_mw(kept))

    if spared.any() and shed_mw(spared, 0 * spared) is not None:
        charge, spared = spared, 0 * spared
    while (charge > spared).any() and (shed := shed_mw(charge, spared)) is not None:
        charge = charge - whole_cutback(shed / snapshot.charge_rate_mw, charge - spared)
    # Where the grid can carry all chargers, batteries may take turns on them.
    return np.where(charge == at_once, wanted, charge)


def most_power(
    snapshot: Snapshot, wanted_mw: Floats, first_mw: Floats, engine: GridEngine
) -> Floats:
    """The same in MW at the stations' meters."""
    grid, load_mw, spared_mw = snapshot.grid, wanted_mw, np.minimum(first_mw, wanted_mw)
    if engine.load_to_shed(grid, spared_mw, 0 * spared_mw) is not None:
        load_mw, spared_mw = spared_mw, 0 * spared_mw
    margin_mw = MARGIN * load_mw.max()
    while (load_mw > spared_mw).any():
        if (shed_mw := engine.load_to_shed(grid, load_mw, spared_mw)) is None:
            break
        load_mw = np.maximum(load_mw - shed_mw.clip(0) - margin_mw, spared_mw)
        margin_mw *= 2
    return load_mw
