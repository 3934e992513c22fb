"""Tell the user, before a run, if the grid is out of its limits with no EV served."""

from feeders.engine import grid_of
from feeders.network.feeder import Feeder
from feeders.network.limits import broken_limits, why_no_power_flow
from feeders.notes import note
from feeders.opendss.feeder import CircuitFeeder
from feeders.opf.dispatch import Dispatch
from sim.scenarios.scenario import Scenario


def check_base_load(scenario: Scenario) -> None:
    """Of all the intervals at fault, the warning describes the one with the most load."""
    states, settings = scenario.base_states, scenario.settings
    if bad := [k for k, state in enumerate(states) if state.status != "ok"]:
        worst = max(bad, key=lambda k: scenario.profiles.load[k])
        what = "base load alone"
        if settings.day:
            number = worst - settings.warmup_intervals
            what += f" in {len(bad)} of {len(states)} intervals (here interval {number})"
        note(_warning(scenario.feeders[worst], states[worst], what))
    elif (charging := scenario.batteries - scenario.charged).any():
        grid = grid_of(scenario.feeders[0], scenario.station_buses)
        if (state := grid.dispatch(scenario.equipment_in(0).load_mw(charging))).status != "ok":
            note(_warning(scenario.feeders[0], state, "base load with the batteries now charging"))


def _warning(feeder: Feeder, state: Dispatch, what: str) -> str:
    if state.status == "solver_failure":
        return f"{feeder.name}: the solvers fail on {what}"
    if isinstance(feeder, CircuitFeeder):
        return _warning_for_circuit(feeder, state, what)
    broken = broken_limits(feeder, state.flow) if state.flow else [why_no_power_flow(feeder)]
    if state.status in ("overvoltage", "inexact") or not state.tight:
        return (
            f"{feeder.name}: no dispatch was found that keeps the limits for {what}: "
            f"{'; '.join(broken)}. Charging may ease this; if not, results show the least breach. "
            "See grid.v_max_pu, and p_min_mw and q_min_mvar under [[generators]]"
        )
    keys = "grid.v_min_pu, " + "grid.line_limit_scale, " * any("line " in b for b in broken)
    return (
        f"{feeder.name}: {what} already breaks the limits: {'; '.join(broken)}. Policies that keep "
        "them will serve no EV, or charge nothing, then. Lower load_scale, change the limits "
        f"({keys}[[generators]]), add a generator, or set "
        'on_grid_limit = "serve"'
    )


def _warning_for_circuit(feeder: CircuitFeeder, state: Dispatch, what: str) -> str:
    """Nothing is dispatched there, so each kind of breach has one key that helps."""
    if not (state.flow and state.excess):
        return f"{feeder.name}: OpenDSS finds no power flow for {what}; lower load_scale"
    excess = state.excess
    keys = {
        "grid.v_min_pu": excess.under_pu,
        "grid.v_max_pu": excess.over_pu,
        "grid.line_limit_scale": excess.line_mva,
        "the source's limits under [[generators]]": excess.substation_mva,
    }
    effect = (
        "Policies that keep them will serve no EV, or charge nothing, then"
        if excess.from_load
        else "Policies do not try to mend that"
    )
    return (
        f"{feeder.name}: {what} already breaks the limits: "
        f"{'; '.join(broken_limits(feeder, state.flow))}. {effect}. "
        f"Change {' and '.join(key for key in keys if keys[key].any())}"
    )
