"""How many batteries the grid can charge at each station in the next interval."""

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.engine import GridEngine, engine_for
from policies.exact.rounding import whole_cutback
from policies.interface import Snapshot


def most_charging(
    snapshot: Snapshot, wanted: Ints, first: Ints | None = None, engine: GridEngine | None = None
) -> Ints:
    """As many of the wanted batteries as keep all limits. Cuts spare the `first` of them at each
    station, unless even those are too many. An `engine` that has been used before saves time."""
    grid, equipment = snapshot.grid, snapshot.equipment
    engine = engine or engine_for(snapshot.feeder)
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
