"""How many batteries the grid can charge at each station in the next interval."""

import numpy as np

from feeders.arrays import Ints
from feeders.opf.dispatch import load_to_shed
from feeders.opf.redispatch import Redispatch
from policies.exact.rounding import whole_cutback
from policies.interface import Snapshot


def most_charging(
    snapshot: Snapshot, wanted: Ints, first: Ints | None = None, earlier: Redispatch | None = None
) -> Ints:
    """As many of the wanted batteries as keep all limits. Cuts spare the `first` of them at
    each station, unless even those are too many. What was solved `earlier` saves time."""
    grid, rate, charge = snapshot.grid, np.float64(snapshot.charge_rate_mw), wanted
    spared = 0 * wanted if first is None else first
    to_shed = earlier.load_to_shed if earlier else load_to_shed
    while charge.any() and (shed_mw := to_shed(grid, rate * charge, rate * spared)) is not None:
        if (charge == spared).all():
            spared = 0 * wanted
        else:
            charge = charge - whole_cutback(shed_mw / rate, charge - spared)
    return charge
