"""What a cost is made of. The findings and the stacked figure both take its parts from here."""

import pandas as pd

from sim.measures.terms import TERMS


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
