"""The limits that the grid breaks with no EV served: tolerate them if asked, or else warn."""

from dataclasses import replace

from feeders.engine import grid_of
from feeders.network.feeder import Feeder
from feeders.network.limits import Limit, tolerating, violations, why_no_power_flow
from feeders.notes import note
from feeders.opf.dispatch import Dispatch
from sim.scenarios.scenario import Scenario

MOST_NAMED = 3
_KEYS = {
    "v_min_pu": "grid.v_min_pu",
    "v_max_pu": "grid.v_max_pu",
    "line_mva": "the lines' ratings",
}


def with_violations_tolerated(scenario: Scenario) -> Scenario:
    """Each limit that the run breaks with no stations is moved to just beyond its worst value."""
    if not (broken := _base_violations(scenario)):
        return scenario
    moved = [limit.as_tolerated() for limit in broken[:MOST_NAMED]]
    moved += ["swapsim check lists them all"] * (len(broken) > MOST_NAMED)
    what = f"base load alone breaks {_count(broken)}, which will be tolerated"
    note(f"{scenario.feeder.name}: {what}: {'; '.join(moved)}")
    return replace(scenario, feeder=tolerating(scenario.feeder, broken), tolerated=broken)


def check_base_load(scenario: Scenario) -> None:
    """Of all the intervals at fault, the warning describes the one with the most load."""
    states, settings = scenario.base_states, scenario.settings
    if bad := [k for k, state in enumerate(states) if state.status != "ok"]:
        worst = max(bad, key=lambda k: scenario.profiles.load[k])
        what = "base load alone"
        if settings.day:
            number = worst - settings.warmup_intervals
            what += f" in {len(bad)} of {len(states)} intervals (such as interval {number})"
        warning = _warning(scenario.feeder, states[worst], what, _base_violations(scenario))
        advice = ', or set grid.existing_violations = "tolerate", which keeps all other limits'
        can_help = states[worst].flow and settings.grid.existing_violations == "block"
        note(warning + advice if can_help else warning)
    elif (charging := scenario.batteries - scenario.charged).any():
        grid = grid_of(feeder := scenario.feeders[0], scenario.station_buses)
        if (state := grid.dispatch(scenario.equipment_in(0).load_mw(charging))).status != "ok":
            broken = violations(feeder, state.flow) if state.flow else []
            note(_warning(feeder, state, "base load with the batteries now charging", broken))


def _base_violations(scenario: Scenario) -> list[Limit]:
    flows = dict.fromkeys(s.flow for s in scenario.base_states if s.flow and s.status != "ok")
    return violations(scenario.feeder, *flows)


def _count(limits: list[Limit]) -> str:
    return "1 limit" if len(limits) == 1 else f"{len(limits):,} limits"


def _warning(feeder: Feeder, state: Dispatch, what: str, broken: list[Limit]) -> str:
    if state.status == "solver_failure":
        return f"{feeder.name}: the solvers fail on {what}"
    if not state.flow:
        why = (
            f"{feeder.solved_by} finds no power flow"
            if feeder.solved_by
            else why_no_power_flow(feeder)
        )
        return f"{feeder.name}: for {what}, {why} (see load_scale)"
    worst_of_kind = {limit.limit: limit for limit in reversed(broken)}
    worst = "; ".join(str(limit) for limit in broken if limit in worst_of_kind.values())
    keys = dict.fromkeys(_KEYS.get(kind, "[[generators]]") for kind in worst_of_kind)
    if state.from_surplus or not state.tight:
        effect = "Charging may ease this; if not, results show the breach"
    else:
        effect = "Policies that keep the limits will serve no EV, or charge nothing, then"
    return (
        f"{feeder.name}: {what} already breaks {_count(broken)}. At worst, {worst}. {effect}. "
        f"Check {', '.join(['load_scale', *keys])}"
    )
