"""The meaning of the logged columns that are no measures: keys, events and places."""

from typing import NamedTuple


class Columns(NamedTuple):
    """A section of the manual. Several columns that share a meaning are separated by spaces."""

    title: str
    introduction: str
    meanings: dict[str, str]


OTHER_COLUMNS = [
    Columns(
        "Keys",
        "These columns say what a row is about, in every table that has them.",
        {
            "policy": "The policy's label.",
            "interval": "The interval's number, from 0 after any warm-up.",
            "hour": "The interval's start, in hours since the first midnight. It runs on past 24.",
            "station": "The station's index, from 0.",
            "bus": "The bus's id.",
            "ev": "The EV's id.",
        },
    ),
    Columns(
        "Requests",
        "`swaps.csv` has a row for each finished swap, `waiting.csv` for each request that is "
        "still open at the end, and `abandoned.csv` for each driver who gave up. Times count from "
        "the start of the run, and are negative in the warm-up. A single interval has no times.",
        {
            "station advised_station nearest_station": "Where the EV went, where it was told to "
            "go, and which station was nearest then.",
            "asked_min": "When it asked for a swap.",
            "stopped_min": "When it stopped working.",
            "assigned_min": "When it got its station, or its last one if another closed.",
            "arrived_min": "When it arrived there.",
            "started_min swapped_min": "When its swap started and ended.",
            "abandoned_min": "When its driver gave up.",
            "wait_min queue_min": "From asking, and from arriving, until the swap starts, the "
            "driver gives up or the run ends.",
            "idle_min": "From stopping until the swap ends, the driver gives up or the run ends.",
            "travel_km": "The distance from where it got its station, so with the rest of a "
            "passenger's trip.",
            "empty_km": "The distance from where it stopped working.",
            "asked_soc returned_soc": "Its state of charge when it asked, and that of the battery "
            "that it handed in.",
            "stranded": "Whether it ran empty.",
            "unserved": "Whether it counts in `unserved_requests`, if only in the warm-up.",
            "battery_in battery_out": "The ids of the battery that it returned, and of the one "
            "that it got.",
            "x_km y_km nearest_km": "In a single interval, its place and the distance to its "
            "nearest station.",
        },
    ),
    Columns(
        "Batteries",
        "`batteries.csv` has a row for each battery that was in a station or a taxi at the start, "
        "or was returned since. Its `swaps` are the times that it was handed out.",
        {
            "battery": "Its id. Those that private cars bring have negative ones.",
            "kind capacity_kwh": "The name of its pack, and its capacity, `health` included.",
            "charged_kwh fed_kwh": "The energy that stations put into it, and took out of it.",
            "full_hours": "How long it lay full at a station.",
        },
    ),
    Columns(
        "The grid",
        "`voltages.csv` has a row for each interval, `lines.csv` for each line in it, and "
        "`binding.csv` for each limit that is reached or passed. `dispatch.csv` has a row for "
        "each bus of a single interval, and in a day for each interval and bus that generates.",
        {
            "bus_N": "The voltage of bus N, in p.u. On an OpenDSS feeder it is the lowest phase.",
            "phase_N.1": "On an OpenDSS feeder, the voltage of phase 1 of bus N, and so on.",
            "from_bus to_bus": "The line's ends.",
            "flow_mva limit_mva loading": "Its flow, its limit, and the first over the second.",
            "cone_gap": "In a single interval, how far the line's cone is from tight: "
            "`v l - S^2`, in p.u. on 1 MVA.",
            "limit where value bound": "The kind of limit, its place, the value there, and the "
            "value that is allowed.",
            "v_pu p_gen_mw q_gen_mvar station_mw": "A bus's voltage, its active and reactive "
            "generation, and its stations' load.",
        },
    ),
    Columns(
        "Rounds",
        "A single interval has `trace.csv`, with a row for each round of an iterative policy. "
        "Your own policy may log other columns there.",
        {
            "round": "The round's number, from 1.",
            "lower_bound upper_bound": "The bounds on the objective so far, in $.",
            "mismatch_mw change_mw": "Under a distributed policy, the load that is wanted less "
            "that which is offered, and the change in this round, each at the worst station.",
        },
    ),
    Columns(
        "Maps",
        "The figures are drawn from `buses.csv`, `sites.csv` and `streets.csv`, which have a row "
        "for each bus, station and street. A day also has `flows.csv`, with the streets that were "
        "driven to a station, and `positions.csv`, with a sample of taxis three times an interval.",
        {
            "parent_row": "The row of the bus that feeds this one, or -1 at the substation.",
            "impedance_pu": "The impedance between the substation and the bus, in p.u. on 1 MVA.",
            "v_min_pu v_max_pu": "The bus's voltage limits.",
            "name batteries": "The station's name, and how many batteries it has.",
            "x_km y_km": "The place of a station or a taxi.",
            "x1_km y1_km x2_km y2_km": "The ends of a street, or of a straight route.",
            "evs": "How many EVs drove it.",
            "minute needs_swap": "When the taxi was there, and whether it was out for a swap.",
        },
    ),
    Columns(
        "Sweeps",
        "`runs.csv` has a row for each run, with the measures of its summary. `summary.csv` has a "
        "row for each setting, policy and measure, and `timing.csv` has the policies' times.",
        {
            "evs alpha": "The setting. Each other swept key has a column too.",
            "run": "The run's number, from 0. Runs of one number share their random draws.",
            "status error": "A run's status is `failed` if it raised an error, and `no_value` if "
            "its day has an interval without a power flow. Otherwise it is that of its worst "
            "interval. `error` gives the cause of a failure.",
            "demand_ratio_N": "In a single interval, the EVs sent to station N over its stock.",
            "late_or_abandoned_N": "In a day, the requests at station N that were late or "
            "abandoned.",
            "metric": "The name of the measure.",
            "runs missing": "How many runs there are, and how many of them have no value.",
            "mean ci_low ci_high": "The mean over the runs, and its 95% confidence interval.",
            "baseline pairs": "The policy that differences are taken against, and the number of "
            "runs in which both have a value.",
            "diff diff_ci_low diff_ci_high": "The mean paired difference, and its 95% interval.",
            "diff_pct diff_pct_ci_low diff_pct_ci_high": "The same in percent of the baseline. "
            "That of `total_cost` is of its `controllable_cost`, from format 3 on.",
            "mean_seconds ci_low_seconds ci_high_seconds": "The policy's mean time for a run, and "
            "its 95% interval.",
        },
    ),
]
