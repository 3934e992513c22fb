"""How many batteries the grid can charge at each station in the next interval."""

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.opf.dispatch import load_to_shed
from feeders.opf.redispatch import Redispatch
from policies.exact.rounding import whole_cutback
from policies.interface import Snapshot


def most_charging(
    snapshot: Snapshot, wanted: Ints, first: Ints | None = None, earlier: Redispatch | None = None
) -> Ints:
    """As many of the wanted batteries as keep all limits. Cuts spare the `first` of them at
    each station, unless even those are too many. What was solved `earlier` saves time."""
    grid, rate, limit = snapshot.grid, np.float64(snapshot.charge_rate_mw), snapshot.charging_limit
    charge = at_once = np.minimum(wanted, np.ceil(limit)).astype(int)
    spared = 0 * wanted if first is None else np.minimum(first, at_once)
    to_shed = earlier.load_to_shed if earlier else load_to_shed

    def excess_mw(batteries: Ints, kept: Ints) -> Floats | None:
        return to_shed(grid, rate * np.minimum(batteries, limit), rate * np.minimum(kept, limit))

    # To find that there is no room at all takes a solver long, so that is ruled out first.
    if earlier and spared.any() and excess_mw(spared, 0 * spared) is not None:
        charge, spared = spared, 0 * spared
    while charge.any():
        if (shed_mw := excess_mw(charge, spared)) is None:
            break
        if (charge == spared).all():
            spared = 0 * wanted
        else:
            charge = charge - whole_cutback(shed_mw / rate, charge - spared)
    # Where the grid can carry all chargers, batteries may take turns on them.
    return np.where(charge == at_once, wanted, charge)
