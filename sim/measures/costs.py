"""What a cost is made of. The findings and the stacked figure both take its parts from here."""

import pandas as pd

from sim.measures.table import MEASURES


def cost_parts(runs: pd.DataFrame) -> pd.DataFrame:
    """For each row of a summary, a column of $ under the name of each part. Those of a day add up
    to its controllable cost, and those of a single interval to its objective."""
    if "total_cost" in runs:
        keys = [
            key for key in ("charging_cost", *MEASURES) if MEASURES[key].cost_of and key in runs
        ]
        return pd.DataFrame({MEASURES[key].cost_of: runs[key] for key in keys})
    generation = runs["generation_cost"].where(runs["objective"].notna())
    parts = pd.DataFrame({"generation": generation, "distance": runs["objective"] - generation})
    return parts.assign(**{"energy debt": runs["energy_debt"]}) if "energy_debt" in runs else parts


def decision_wait_cost(runs: pd.DataFrame) -> pd.Series:
    """The part of the cost of idle time that passes before EVs are given a station."""
    if "decision_wait_hours" not in runs:
        return pd.Series(0.0, runs.index)
    return (runs["idle_cost"] * runs["decision_wait_hours"] / runs["idle_hours"]).fillna(0.0)
