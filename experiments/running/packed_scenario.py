"""A scenario on its way to another process. It is loaded again there, since a loaded one holds
solvers and routes that cannot be pickled."""

from functools import lru_cache

import cloudpickle

from feeders.errors import InputError
from feeders.notes import collect_notes
from sim.scenarios.loading import load_scenario, recipe_of
from sim.scenarios.scenario import Scenario


def pack_scenario(scenario: Scenario) -> bytes:
    """A pickle of what loads the scenario, and of what loading it should give."""
    return cloudpickle.dumps((*recipe_of(scenario), scenario.describe(), scenario.digests))


@lru_cache(maxsize=4)  # loading may take longer than a run
def unpack_scenario(packed: bytes) -> Scenario:
    """The same scenario, unless its files have changed."""
    source, overrides, *expected = cloudpickle.loads(packed)
    with collect_notes():  # the user has had them once
        scenario = load_scenario(source, **overrides)
    if [scenario.describe(), scenario.digests] != expected:
        name = scenario.settings.name
        raise InputError(f"{name}: the scenario or an input file has changed since it was loaded")
    return scenario
