"""The rule for when a taxi asks for a swap."""

from feeders.arrays import Floats
from sim.scenarios.scenario import Scenario


def threshold_soc(scenario: Scenario, hour: Floats, destinations: Floats) -> Floats | float:
    """The state of charge at which a taxi asks: one for each of its next trips, or one for all.

    Trip i begins at `hour[i]` of the day, from 0 to 24, and ends at the place `destinations[i]`.
    The taxi asks as soon as its charge is down to the threshold of the trip that it is on, and
    then finishes that trip. A taxi that has no trip yet is judged by the hour and its own place.

    A rule that keeps more charge in the evening would return
    `np.where(hour >= 17, 0.4, scenario.settings.fleet.swap_below_soc)`. The km from each
    destination to each station are
    `km_to_each(scenario.geography.city, destinations, scenario.geography.stations)`,
    with `km_to_each` from `sim.city.plane`.
    """
    return scenario.settings.fleet.swap_below_soc
