"""Independent random streams, so that what one part draws never shifts what another gets."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sim.scenarios.inputs.tables import EVs
from sim.scenarios.scenario import Scenario

ASKING_SOC = (0.1, 0.3)  # of the EVs of a single interval
ASKING_RANGE_KM = 150.0


class Stream(IntEnum):
    """What a stream is for. Stored results depend on these numbers."""

    START = 0
    TRIPS = 1
    OBEDIENCE = 2
    FORECAST = 3
    REQUESTS = 4


@dataclass(frozen=True)
class Draws:
    """One Monte Carlo run's randomness. It depends on no policy and no setting."""

    seed: int = 0
    run: int = 0

    def stream(self, purpose: Stream, ev: int = 0) -> np.random.Generator:
        """The stream for this purpose, and for this EV."""
        key = self.run, int(purpose), ev
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def evs(self, scenario: Scenario) -> EVs:
        """The scenario's table, or random EVs. A larger number adds to those of a smaller."""
        if scenario.ev_table:
            return scenario.ev_table
        count, fleet = scenario.evs, scenario.settings.fleet
        uniform = self.stream(Stream.START).random((count, 3))
        (low, high), range_km = ASKING_SOC, ASKING_RANGE_KM
        if scenario.settings.day:
            low, high = fleet.swap_below_soc, scenario.settings.charging.full_soc
            range_km = fleet.battery_kwh / fleet.kwh_per_km
        places = scenario.geography.city.random_places(uniform[:, :2])
        ids = tuple(f"ev{number:03}" for number in range(1, count + 1))
        return EVs(
            ids, places, places, low + (high - low) * uniform[:, 2], np.full(count, range_km)
        )
