"""Which stations draw more than the grid can carry, and the grid without its limits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feeders.arrays import Floats
from feeders.engine import engine_for, grid_of
from policies.equipment import Equipment
from sim.scenarios.inputs.outages import Out
from sim.scenarios.scenario import Scenario


def unlimited_chargers(scenario: Scenario) -> Equipment:
    """The stations as far as their connections allow, when none is closed."""
    equipment = scenario.equipment_in(0, Out())
    return replace(equipment, chargers=np.full(len(scenario.batteries), np.inf))


def excess_mw(scenario: Scenario, equipment: Equipment, batteries: Sequence[int]) -> Floats:
    """What each station must shed if so many batteries charge, in the run's hardest interval."""
    load_mw, engine = equipment.load_mw(batteries), engine_for(scenario.feeder)
    sheds = (
        engine.load_to_shed(grid_of(feeder, scenario.station_buses), load_mw, 0 * load_mw)
        for feeder in dict.fromkeys(scenario.feeders[scenario.settings.warmup_intervals : -1])
    )
    return max((shed for shed in sheds if shed is not None), key=np.sum, default=0 * load_mw)


def base_load_breaks_limits(scenario: Scenario) -> bool:
    """Whether the grid is out of its limits with nothing charging."""
    return any(s.status != "ok" for s in scenario.base_states[scenario.settings.warmup_intervals :])


def without_limits(scenario: Scenario) -> dict[str, Any]:
    """The keys that lift the limits of all buses, lines and substations."""
    entries = [entry.model_dump(exclude_none=True) for entry in scenario.settings.generators]
    for g in scenario.feeder.generators:
        bounds = {key: getattr(g, key) for key in ("p_max_mw", "q_max_mvar")}
        if g.substation and (wider := {k: 10 * abs(v) for k, v in bounds.items() if v < np.inf}):
            own = [
                e
                for e in entries
                if str(e["bus"]).lower() == str(g.bus).lower() and not e.get("solar")
            ]
            if not own:
                entries += (own := [{"bus": g.bus}])
            own[0].update(wider)
    grid = {"v_min_pu": 0.0, "v_max_pu": 2.0, "line_limit_scale": 1e3}
    return {f"grid.{key}": value for key, value in grid.items()} | {"generators": entries}
