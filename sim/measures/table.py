"""The table of measures. Summaries, sweeps, labels, findings and docs/measures.md come from it.

To add a measure of a day, add a row after the last one that sums a day up, and run
`python -m docs.scripts.measures`. For example:

    Measure("longest_queue", "Longest queue", "EVs", lambda d: d.tables["stations"]["queue"].max(),
        "The most EVs that wait at one station at the end of an interval."),

To follow it over the hours too, log it for each interval, say in `use_in_all` of
sim/day/books/station_log.py, and put "max" in the place of the function.
"""

from math import nan

from policies.interface import UNSETTLED
from sim.measures.measure import DayTables, Measure, by_name
from sim.measures.terms import TERMS

LEADING = ("controllable_cost", "vdv_hours", "unserved_requests")
"""The cost, the VDV and the unserved EVs that days are compared by."""

LEADING_OF_AN_INTERVAL = ("objective", "vdv", "unserved")
"""The same for single intervals."""

OVER_THE_HOURS = (
    *("hour", "total_cost", "base_cost", "generation_cost", "peak_vdv", "worst_voltage_pu"),
    *("unserved_requests", "idle_hours", "charging_mw", "co2_cost"),
)
"""What a sweep keeps of each interval of its first run."""

PERCENT_OF = {"total_cost": "controllable_cost"}
"""What a difference is a percentage of, if not the measure itself. No policy touches base load."""

COVERED_BY_HINDSIGHT = ("ok", "voltage_violation")
"""The bound with hindsight holds for runs in which every interval has one of these statuses."""


def _regret(day: DayTables) -> float:
    if day.hindsight_cost is None or not day.intervals["status"].isin(COVERED_BY_HINDSIGHT).all():
        return nan
    return day.total("total_cost") - day.hindsight_cost


def _charging_cost(day: DayTables) -> float:
    base_generation = day.total("base_cost") - day.total("base_co2_cost")
    return day.total("generation_cost") - base_generation + day.total("energy_debt")


def _km_per_swap(day: DayTables) -> float:
    return day.total("travel_km") / day.total("swaps") if day.total("swaps") else nan


# Name, title, unit and how a day is summed up; then the meaning. The order is that of summary.csv.
# fmt: off
MEASURES = by_name(
    Measure("total_cost", "Total cost", "$", "sum",
        "`controllable_cost` plus `base_cost`."),
    Measure("idle_hours", "Idle time", "vehicle-hours", "sum",
        "From the end of an EV's last trip to the end of its swap."),
    Measure("empty_km", "Empty distance", "km", "sum",
        "Driven only to reach a station. It counts in the interval in which the EV arrives."),
    Measure("late_evs", "Late EVs", "", "sum",
        "Requests that were idle for longer than `service.late_after_min`. Each counts in the "
        "interval in which it becomes late.",
        shortfall="makes more EVs late"),
    Measure("vdv_hours", "VDV over time", "p.u. hours", "sum",
        "The voltage drop violation (VDV) is the shortfall of the voltage below its limit, summed "
        "over the buses. This is its integral over time.",
        breaks="the lower voltage limit"),
    Measure("peak_vdv", "Peak VDV", "p.u.", "max",
        "The largest VDV at any moment."),
    Measure("unserved_requests", "Unserved EVs", "", "sum",
        "The requests that a decision gave no station, that found no charged battery on arrival, "
        "that were stranded, or whose driver gave up. Each counts once, when that first happens, "
        "even if it gets a battery later. Waiting for a control instant or a bay does not count. "
        "Requests that are open at the end count in the last interval, by how they are settled."),
    Measure("decision_wait_hours", "Idle time before a station is given", "vehicle-hours", "sum",
        "The part of `idle_hours` in which an EV waits for the next control instant, or is held "
        "back by the policy."),
    Measure("worst_voltage_pu", "Lowest voltage", "p.u.", "min",
        "The lowest voltage of any bus at any moment."),
    Measure("overvoltage_hours", "Overvoltage over time", "p.u. hours", "sum",
        "The excess of the voltage above its limit, summed over the buses, at the stations' mean "
        "power in each interval and times its length.",
        shown="unless zero", breaks="the upper voltage limit"),
    Measure("relaxation_gap", "Cost above the relaxation", "$", "sum",
        "Where the cone relaxation is not tight, what the AC dispatch costs above its bound.",
        shown="unless zero"),
    Measure("not_tight", "Relaxation not tight", "", "sum",
        "1 for an interval in which the cone relaxation is not tight, and otherwise 0.",
        shown="on request"),
    Measure("controllable_cost", "Controllable cost", "$",
        lambda day: day.total("total_cost") - day.total("base_cost"),
        "What the swaps cost: their charging, the EVs' idle time and empty distance, requests left "
        "open, and whatever else has a price. It is `total_cost` less `base_cost`, which no policy "
        "can change."),
    Measure("base_cost", "Cost of base load", "$", "sum",
        "What generation and its emissions would cost with no stations.",
        shown="on request"),
    Measure("hindsight_cost", "Bound with hindsight", "$", lambda day: day.hindsight_cost,
        "With `day.hindsight`, a proved lower bound on the `total_cost` of any policy on the same "
        "draws, if it breaks no limit but the lower voltage limit.",
        optional=True),
    Measure("regret", "Regret", "$", _regret,
        "`total_cost` less `hindsight_cost`. It has no value for a run that the bound does not "
        "cover.",
        optional=True),
    Measure("generation_cost", "Generation cost", "$", "sum",
        "The cost of all power, base load included. Power beyond the generators' limits is costed "
        "on the substation's curve."),
    Measure("energy_debt", "Energy debt", "$", "sum",
        "The energy that all batteries hold less at the end than at the start, at one price for "
        "all policies. A surplus is refunded at no more than it cost. An interval bears the change "
        "in the debt."),
    *(Measure(term.name, term.title, "$", "sum", term.meaning, shown="unless zero")
        for term in TERMS),
    Measure("open_cost", "Cost of requests left open", "$", "sum",
        "What it would still cost to finish the requests that are open at the end. The last "
        "interval bears it.",
        shown="on request"),
    Measure("abandoned", "Drivers who gave up", "", "sum",
        "Private cars that left without a swap.",
        shown="unless zero", shortfall="loses more drivers who give up"),
    Measure("late_or_abandoned", "Requests late or abandoned", "", "sum",
        "Requests that became late or were abandoned, each counted once."),
    Measure("in_time", "Swaps in time", "", "sum",
        "Swaps that finished without being late.",
        shown="on request"),
    Measure("objective", "Objective", "$", "sum",
        "The paper's measure: generation cost plus α times the served EVs' distance. It falls "
        "when fewer EVs are served. A single interval has none if its status is `overloaded`, "
        "`overvoltage` or `solver_failure`."),
    Measure("travel_km", "Distance", "km", "sum",
        "Driven by the served EVs, from where they were when they got their stations."),
    Measure("unserved", "Unserved EVs", "", "sum",
        "EVs that had asked by the start of the interval, and get no battery in it."),
    Measure("vdv", "VDV", "p.u.", "sum",
        "The voltage drop violation: the shortfall of the voltage below its limit, summed over "
        "the buses, at the stations' mean power.",
        breaks="the lower voltage limit"),
    Measure("requests", "Requests", "", "sum",
        "EVs that the policy or its standing rule sees for the first time, or that give up unseen.",
        shown="on request"),
    Measure("swaps", "Swaps", "", "sum",
        "Swaps that finished.",
        shortfall="makes fewer swaps"),
    Measure("stranded", "Stranded EVs", "", "sum",
        "EVs that ran empty.",
        shortfall="strands more EVs"),
    Measure("trips", "Trips offered", "", "sum",
        "Passengers' trips. They are logged only with a table of trips.",
        optional=True),
    Measure("trips_lost", "Trips lost", "", "sum",
        "Offered trips that no taxi took.",
        optional=True, shortfall="loses more trips"),
    Measure("trips_lost_to_swaps", "Trips lost to swapping", "", "sum",
        "Lost trips that a taxi out for a swap was near enough to take, one at a time.",
        optional=True),
    Measure("rounds", "Rounds", "", "sum",
        "The iterations that the policy took.",
        shown="on request"),
    Measure("messages", "Messages", "", "sum",
        "The messages that the parties of a distributed policy sent.",
        shown="on request"),
    Measure("seconds", "Policy time", "s", "sum",
        "The policy's time, without start-up, reading files or the dispatch that follows."),
    Measure("charging_cost", "Cost of charging", "$", _charging_cost,
        "The generation cost above that of base load, and the energy debt."),
    Measure("settled_objective", "Objective with the energy debt", "$",
        lambda day: day.total("objective") + day.total("energy_debt"),
        "The objective plus the energy debt. It does not count the time that taxis lose."),
    Measure("leftover_price_per_mwh", "Price of leftover energy", "$/MWh",
        lambda day: day.leftover_price_per_mwh,
        "The price in the energy debt: the run's mean price of power, with spikes cut off.",
        shown="on request"),
    Measure("charged_mwh", "Energy charged", "MWh",
        lambda day: day.total("charging_mw") * day.interval_h,
        "The energy that the stations' chargers drew.",
        shown="on request", shortfall="charges fewer MWh"),
    Measure("exported_mwh", "Energy fed back", "MWh",
        lambda day: day.total("export_mw") * day.interval_h,
        "The energy that the stations gave to the grid.",
        shown="unless zero"),
    Measure("peak_mw", "Peak power of all stations", "MW", "max",
        "The most that all stations draw at one moment, less what they then feed back."),
    Measure("summed_peaks_kw", "Sum of the stations' peaks", "kW", "sum",
        "Each station's highest mean draw in an interval, added up. An interval has what it adds "
        "to that sum."),
    Measure("solar_mwh", "Stations' solar energy", "MWh",
        lambda day: day.total("solar_mw") * day.interval_h,
        "What the stations used or exported of their own plants' output.",
        shown="unless zero"),
    Measure("co2_t", "Emissions", "t CO2", "sum",
        "Of the power bought at substations, and of the generators. Export earns no credit.",
        shown="unless zero"),
    Measure("base_co2_t", "Emissions of base load", "t CO2", "sum",
        "The same with no stations.",
        shown="unless zero"),
    Measure("base_co2_cost", "Cost of base load's emissions", "$", "sum",
        "The part of both `co2_cost` and `base_cost` that they cause.",
        shown="on request"),
    Measure("charger_use", "Share of chargers in use", "", "mean",
        "The mean share of all chargers that are at work."),
    Measure("bay_use", "Share of bays in use", "", "mean",
        "The mean share of all bays that are at work."),
    Measure("battery_use", "Share of batteries in use", "", "mean",
        "The share of the stations' batteries that are not free and full at an interval's end."),
    Measure("km_per_swap", "Distance after assignment, per swap", "km", _km_per_swap,
        "`travel_km` divided by `swaps`."),
    Measure("mean_wait_min", "Mean wait", "min",
        lambda day: day.of_requests("wait_min").mean(),
        "From asking for a swap until it starts. An interval counts the swaps that finished in "
        "it. A day counts all requests, also those that gave up or still wait."),
    Measure("p95_wait_min", "95th percentile wait", "min",
        lambda day: day.of_requests("wait_min").quantile(0.95),
        "The wait that 95% of all requests stay within."),
    Measure("max_wait_min", "Longest wait", "min",
        lambda day: day.of_requests("wait_min").max(),
        "The longest wait of any request."),
    Measure("mean_queue_min", "Mean time in a queue", "min",
        lambda day: day.of_requests("queue_min").mean(),
        "From arriving at a station until the swap starts, over all requests."),
    Measure("min_voltage_pu", "Lowest voltage", "p.u.", "min",
        "The lowest voltage of any bus, at the stations' mean power in an interval."),
    Measure("max_voltage_pu", "Highest voltage", "p.u.", "max",
        "The highest voltage of any bus, at the stations' mean power in an interval."),
    Measure("open_requests", "Requests open at the end", "",
        lambda day: len(day.tables["waiting"]),
        "Requests that still wait when the run ends.",
        shown="on request"),
    Measure("overloaded_intervals", "Intervals overloaded", "",
        lambda day: (day.intervals["status"] == "overloaded").sum(),
        "Intervals whose `status` is `overloaded`.",
        shown="unless zero", breaks="substation or line limits"),
    Measure("overvoltage_intervals", "Intervals with an overvoltage", "",
        lambda day: (day.intervals["status"] == "overvoltage").sum(),
        "Intervals whose `status` is `overvoltage`.",
        shown="unless zero", breaks="the upper voltage limit"),
    Measure("inexact_intervals", "Intervals with no feasible dispatch found", "",
        lambda day: (day.intervals["status"] == "inexact").sum(),
        "Intervals whose `status` is `inexact`.",
        shown="unless zero"),
    Measure("no_value_intervals", "Intervals without a power flow", "",
        lambda day: day.intervals[["vdv", "peak_vdv"]].isna().any(axis=1).sum(),
        "Intervals that have no power flow at some moment.",
        shown="unless zero", breaks="the grid, which has no power flow"),
    Measure("unsettled_intervals", "Intervals that the policy did not finish solving", "",
        lambda day: day.intervals["policy_status"].isin(UNSETTLED).sum(),
        "Intervals in which the policy ran out of time, did not converge, or its solvers failed.",
        shown="unless zero"),

    # These are logged for an interval, and are not in the summary of a day.
    Measure("status", "Status", "", None,
        "How the dispatch of the grid went, at the interval's worst moment. In a single interval, "
        "the policy's own status takes the place of `ok`."),
    Measure("policy_status", "Policy's own status", "", None,
        "What the policy says of its decision at the interval's start, or of a later answer that "
        "it did not finish solving."),
    Measure("broken_limits", "Broken limits", "", None,
        "The worst breach of each kind of limit at any moment, in words."),
    Measure("overvoltage", "Overvoltage", "p.u.", None,
        "The excess of the voltage above its limit, summed over the buses.",
        shown="unless zero", breaks="the upper voltage limit"),
    Measure("substation_overload_mva", "Substation overload", "MVA", None,
        "The excess of the substation's power over its limits.",
        shown="unless zero", breaks="the substation's limits"),
    Measure("line_overload_mva", "Line overload", "MVA", None,
        "The excess of the flow over its limit, summed over the lines.",
        shown="unless zero", breaks="line limits"),
    Measure("charging_mw", "Station load", "MW", None,
        "The mean power that the stations' chargers draw."),
    Measure("export_mw", "Power fed back", "MW", None,
        "The mean power that the stations' batteries give to the grid."),
    Measure("solar_mw", "Stations' solar power", "MW", None,
        "The mean power that the stations use or export of their own plants' output."),
    Measure("bought_co2_t_per_mwh", "Emissions of bought power", "t CO2/MWh", None,
        "Those of a MWh at the first substation."),
    Measure("base_load_mw", "Base load", "MW", None,
        "The feeder's load without the stations."),
    Measure("stored_kwh", "Stored energy", "kWh", None,
        "The energy in the batteries of stations and taxis at the interval's end."),
    Measure("driven_kwh", "Energy driven", "kWh", None,
        "The energy that taxis used, or that private cars carried off. It is what the batteries "
        "lack of what was put into them."),
    Measure("lower_bound", "Lower bound", "$", None,
        "In a single interval, the least objective that the policy proved possible for the EVs "
        "that it serves.",
        shown="on request"),
    Measure("gap", "Gap to the lower bound", "$", None,
        "In a single interval, the objective less `lower_bound`.",
        shown="unless zero"),
    Measure("most_served", "Most EVs that could be served", "", None,
        "In a single interval, how many EVs could be served at most, taken in order, as far as "
        "the policy proved it.",
        shown="on request"),
)

OVER_A_DAY = by_name(
    Measure("vdv", "VDV summed over intervals", "p.u.", None,
        "Taken at each interval's mean power. Shorter intervals make it larger."),
    Measure("unserved", "Missed intervals", "EV-intervals", None,
        "An EV counts once for each whole interval in which it has no swap after asking. Shorter "
        "intervals make it larger."),
    Measure("min_voltage_pu", "Lowest voltage at mean power", "p.u.", None,
        "`worst_voltage_pu` can be lower."),
    Measure("travel_km", "Distance after assignment", "km", None,
        "It includes the rest of a passenger's trip, so is larger for a policy that answers at "
        "once."),
)
"""The words for those measures whose sum over a day means something else than in one interval."""

OF_A_STATION = by_name(
    Measure("charging", "Batteries charging", "", None,
        "The batteries that drew power during the interval."),
    Measure("charging_mw", "Station load", "MW", None,
        "The mean power that the station's chargers draw."),
    Measure("price_per_mwh", "Marginal price", "$/MWh", None,
        "The cost of a further MWh there. It has no value beyond an overload."),
    Measure("swaps", "Swaps", "", None,
        "The swaps that finished there."),
    Measure("demand", "EVs sent", "", None,
        "In a single interval, the EVs that were sent there, served or not."),
    Measure("stock", "Charged batteries", "", None,
        "The batteries that are full and free at the interval's end."),
    Measure("promised", "Batteries set aside", "", None,
        "The full batteries that are kept for particular EVs at the interval's end."),
    Measure("unfilled", "Batteries not yet full", "", None,
        "The batteries that are charging or wait for a charger at the interval's end."),
    Measure("queue", "EVs queueing", "", None,
        "The EVs that wait there at the interval's end."),
    Measure("export_mw", "Power fed back", "MW", None,
        "The mean power that the station's batteries give to the grid."),
    Measure("solar_mw", "Solar power", "MW", None,
        "The mean power that the station uses or exports of its own plant's output. Its draw from "
        "the grid is `charging_mw` less this and `export_mw`."),
    Measure("peak_mw", "Peak power", "MW", None,
        "The most that the station draws from the grid at one moment."),
    Measure("busy_chargers", "Chargers at work", "", None,
        "The mean number of chargers at work."),
    Measure("busy_bays", "Bays at work", "", None,
        "The mean number of bays at work."),
    Measure("late_or_abandoned", "Requests late or abandoned", "", None,
        "Each counts once, at its station or, if it has none, at the nearest."),
    Measure("closed", "Closed", "", None,
        "Whether the station was out of service."),
)
"""The measures of stations.csv."""
# fmt: on
