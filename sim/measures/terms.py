"""The terms of a day's bill. Each is a price times a quantity that is logged for every interval.

The accounts, the settlement, the findings, the figure of costs and the manual all come from this
table, and policies see its prices as `snapshot.prices`. To add a term, declare its price in
sim/scenarios/settings.py, add a row here, and run `python -m docs.scripts.measures`:

    Term("swap_cost", "Cost of swaps", "swaps", "`swaps` times `costs.per_swap`.",
        lambda s: s.costs.per_swap, lambda row, s: row["swaps"]),

A row has the columns of intervals.csv. A price on the energy that is charged belongs in
`leftover_price` too, and in the planner's `price_afterwards`, or charging that is put off beyond
the end would escape it.

A term must never be negative, or the bound with hindsight, which leaves it out, would be no bound.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from policies.interface import HOURS_A_MONTH
from sim.scenarios.settings import Settings


class Term(NamedTuple):
    """`name` is its column, and `words` are for sentences and legends. Its `quantity` comes from an
    interval's row of the log. `base` is the column with the part of it that base load causes."""

    name: str
    title: str
    words: str
    meaning: str
    price: Callable[[Settings], float]
    quantity: Callable[[Mapping[str, Any], Settings], float]
    base: str | None = None


# fmt: off
TERMS = (
    Term("idle_cost", "Cost of idle time", "idle time",
        "`idle_hours` times `costs.idle_per_h`.",
        lambda s: s.costs.idle_per_h, lambda row, s: row["idle_hours"]),
    Term("distance_cost", "Cost of empty distance", "empty distance",
        "`empty_km` times α.",
        lambda s: s.alpha, lambda row, s: row["empty_km"]),
    Term("wear_cost", "Wear from feeding back", "wear",
        "The energy taken out of batteries for the grid, times `costs.wear_per_mwh`.",
        lambda s: s.costs.wear_per_mwh,
        lambda row, s: row["export_mw"] * s.interval_min / 60 / s.charging.efficiency),
    Term("abandoned_cost", "Cost of drivers who gave up", "drivers who gave up",
        "`abandoned` times `costs.abandoned`.",
        lambda s: s.costs.abandoned, lambda row, s: row["abandoned"]),
    Term("demand_cost", "Demand charge", "the demand charge",
        "`summed_peaks_kw` times `costs.demand_per_kw_month`, times the run's hours over 730.",
        lambda s: s.costs.demand_per_kw_month,
        lambda row, s: row["summed_peaks_kw"] * (s.day.hours if s.day else 0) / HOURS_A_MONTH),
    Term("co2_cost", "Cost of emissions", "emissions",
        "`co2_t` times `costs.per_tonne_co2`.",
        lambda s: s.costs.per_tonne_co2, lambda row, s: row["co2_t"], base="base_co2_cost"),
    Term("vdv_cost", "Cost of VDV", "VDV",
        "`vdv_hours` times `costs.per_vdv_hour`.",
        lambda s: s.costs.per_vdv_hour, lambda row, s: row["vdv_hours"]),
    Term("unserved_cost", "Cost of unserved EVs", "unserved EVs",
        "`unserved_requests` times `costs.per_unserved`.",
        lambda s: s.costs.per_unserved, lambda row, s: row["unserved_requests"]),
)
# fmt: on


def prices_of(settings: Settings) -> dict[str, float]:
    """Each term's price, by its name."""
    return {term.name: term.price(settings) for term in TERMS}


def billed(row: Mapping[str, Any], settings: Settings) -> dict[str, float]:
    """Each term's cost. One without a price costs nothing, even if its quantity is not known."""
    prices = prices_of(settings)
    return {t.name: prices[t.name] and prices[t.name] * t.quantity(row, settings) for t in TERMS}


def cost_parts(runs: pd.DataFrame) -> pd.DataFrame:
    """For each row of a summary, a column of $ under the name of each part. Those of a day add up
    to its controllable cost, and those of a single interval to its objective."""
    if "total_cost" in runs:
        by_words = {"charging": runs["charging_cost"]}
        for term in [term for term in TERMS if term.name in runs]:  # earlier formats lack some
            by_words[term.words] = runs[term.name] - (runs[term.base] if term.base else 0.0)
        return pd.DataFrame(by_words | {"requests left open": runs.get("open_cost", 0.0)})
    generation = runs["generation_cost"].where(runs["objective"].notna())
    parts = pd.DataFrame({"generation": generation, "distance": runs["objective"] - generation})
    return parts.assign(**{"energy debt": runs["energy_debt"]}) if "energy_debt" in runs else parts


def decision_wait_cost(runs: pd.DataFrame) -> pd.Series:
    """The part of the cost of idle time that passes before EVs are given a station."""
    if "decision_wait_hours" not in runs:
        return pd.Series(0.0, runs.index)
    return (runs["idle_cost"] * runs["decision_wait_hours"] / runs["idle_hours"]).fillna(0.0)
