"""Which stations draw more than the grid can carry."""

import numpy as np

from feeders.arrays import Floats
from feeders.opf.dispatch import load_to_shed
from feeders.opf.grid_cost import grid_of
from sim.scenarios.scenario import Scenario


def excess_mw(scenario: Scenario, chargers: list[int]) -> Floats:
    """What each station must shed with so many chargers at work, in the run's hardest interval."""
    most_mw = [np.inf if s.max_mw is None else s.max_mw for s in scenario.settings.stations]
    load_mw = np.minimum(scenario.settings.charge_rate_mw * np.array(chargers), most_mw)
    sheds = (
        load_to_shed(grid_of(feeder, scenario.station_buses), load_mw, 0 * load_mw)
        for feeder in dict.fromkeys(scenario.feeders[scenario.settings.warmup_intervals : -1])
    )
    return max((shed for shed in sheds if shed is not None), key=np.sum, default=0 * load_mw)


def base_load_breaks_limits(scenario: Scenario) -> bool:
    """Whether the grid is out of its limits with nothing charging."""
    return any(s.status != "ok" for s in scenario.base_states[scenario.settings.warmup_intervals :])
