"""How many batteries the grid can charge at each station in the next interval."""

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.engine import GridEngine, engine_for
from policies.exact.rounding import whole_cutback
from policies.interface import Snapshot


def most_charging(
    snapshot: Snapshot,
    wanted: Ints,
    first: Ints | None = None,
    engine: GridEngine | None = None,
    taper: bool = False,
) -> Ints:
    """As many of the wanted batteries as keep all limits. Cuts spare the `first` of them at each
    station, unless even those are too many. An `engine` that has been used before saves time.

    With `taper`, a battery that is nearly full counts at what it really draws.
    """
    grid, equipment = snapshot.grid, snapshot.equipment
    engine = engine or engine_for(snapshot.feeder)
    # Batteries beyond the station's limit add no load, unless they take a tapering one's place.
    charge = at_once = (
        wanted if taper else np.minimum(wanted, np.ceil(equipment.charging_limit)).astype(int)
    )
    spared = 0 * wanted if first is None else np.minimum(first, at_once)

    def load_mw(batteries: Ints) -> Floats:
        full_rate = equipment.load_mw(batteries)
        return np.minimum(full_rate, _tapered_mw(snapshot, batteries)) if taper else full_rate

    def shed_mw(batteries: Ints, kept: Ints) -> Floats | None:
        return engine.load_to_shed(grid, load_mw(batteries), load_mw(kept))

    if spared.any() and shed_mw(spared, 0 * spared) is not None:
        charge, spared = spared, 0 * spared
    while (charge > spared).any() and (shed := shed_mw(charge, spared)) is not None:
        charge = charge - whole_cutback(shed / snapshot.charge_rate_mw, charge - spared)
    # Where the grid can carry all chargers, batteries may take turns on them.
    return np.where(charge == at_once, wanted, charge)


def _tapered_mw(snapshot: Snapshot, batteries: Ints) -> Floats:
    """What the fullest so many batteries draw. Those that are yet to be returned count in full."""
    forecast, rate_mw = snapshot.forecast, snapshot.charge_rate_mw
    assert forecast
    saved_kw = [
        (1e3 * rate_mw - np.sort(draw_kw)[:count]).sum()
        for draw_kw, count in zip(forecast.backlog_kw, batteries, strict=True)
    ]
    return rate_mw * batteries - np.array(saved_kw) / 1e3
