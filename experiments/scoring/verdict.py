"""A score in a few sentences."""

from collections import defaultdict
from collections.abc import Iterator
from math import isnan

import pandas as pd

from experiments.labels import listed, number
from experiments.reports.comparison import Comparison, broken_limits, is_sound, mean_of
from experiments.reports.findings import ONE_DRAW
from experiments.reports.ranking import by_policy, percent_above, percent_text, ranked
from experiments.scoring.conditions import ALL, REFERENCES
from sim.measures.table import MEASURES

VERDICTS = {
    "dearer": "more",
    "cheaper": "less",
    "same": "the same",
    "noise": "the same within the noise",
    "unknown": "an unknown amount",
}
Conditions = dict[str, dict[str, pd.DataFrame]]
"""Runs by condition, and then by policy."""


def score_findings(runs: pd.DataFrame) -> list[str]:
    """Who ranks first, and then each policy in the order of its rank."""
    conditions = {str(c): by_policy(own) for c, own in runs.groupby("condition", sort=False)}
    overall = conditions.pop(ALL)
    first, *others = ranked(overall, "total_cost")
    ties = [
        name
        for name in others
        if is_sound(overall[name], "total_cost") and _against(overall, name, first).is_a_tie
    ]
    found = [
        f"Over all {len(conditions)} conditions, {first} ranks first"
        + (f", but is not clearly cheaper than {listed(ties)}." if ties else ".")
    ]
    for name in (first, *others):
        sentences = [*_costs(name, overall, conditions), *_marks(name, conditions)]
        if less := _does_less(_against(overall, name, REFERENCES[0])):
            sentences.append(f"In all, beside {REFERENCES[0]}, {name} {less}.")
        found += [" ".join(sentences)] if sentences else []
    return found + [ONE_DRAW] * (runs["run"].nunique() == 1)


def _against(policies: dict[str, pd.DataFrame], name: str, other: str) -> Comparison:
    return Comparison.paired(policies[name], policies[other], "total_cost")


def _does_less(c: Comparison) -> str:
    def both(key: str) -> str:
        return " against ".join(number(mean_of(runs, key), 3) for runs in (c.own, c.other))

    return listed([f"{MEASURES[key].shortfall} ({both(key)})" for key in c.shortfalls])


def _costs(name: str, overall: dict[str, pd.DataFrame], conditions: Conditions) -> Iterator[str]:
    """A reference is set against those before it, and any other policy against all of them."""
    references = REFERENCES[: REFERENCES.index(name)] if name in REFERENCES else REFERENCES
    for reference in references:
        mean, low, high = percent_above(overall[name], overall[reference])
        if isnan(mean):
            continue
        where = defaultdict(list)
        for condition, policies in conditions.items():
            where[_against(policies, name, reference).verdict].append(condition)
        places = [
            f"{VERDICTS[verdict]} on {'each condition' if len(where) == 1 else listed(names)}"
            for verdict, names in where.items()
        ]
        noise = ", which is within the noise" * (low < 0 < high)
        percent = percent_text(mean, low, high)
        yield (
            f"Against {reference}, {name} changes the controllable cost by {percent}%{noise}. "
            f"It costs {'; '.join(places)}."
        )


def _marks(name: str, conditions: Conditions) -> Iterator[str]:
    own = {condition: policies[name] for condition, policies in conditions.items()}
    if failing := [c for c, runs in own.items() if runs["total_cost"].isna().any()]:
        errors = own[failing[0]]["error"].dropna()
        cause = errors.iloc[0] if len(errors) else "there is no power flow"
        yield f"{name} fails on {listed(failing)}, and so has no score there ({cause})."
    if breaking := [c for c, runs in own.items() if broken_limits(runs)]:
        places = "each condition" if len(breaking) == len(own) else listed(breaking)
        yield f"{name} breaks the grid's limits on {places}, which its cost does not count."
