"""Try a policy on edge cases and seeded snapshots, against the rules and the optimum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from experiments.labels import number
from experiments.reports.table import ReportTable
from experiments.running.arguments import whole_number
from feeders.notes import collect_notes
from policies.interface import Snapshot
from policies.registry import load_policy
from policies.rules import PolicyError
from sim.day.engine import simulate
from sim.interval.outcome import evaluate
from sim.interval.solving import snapshot_of
from sim.scenarios.loading import load_scenario
from sim.scenarios.randomness import Draws

_COLUMNS = [
    "Case",
    "Status",
    "Unserved",
    "Optimum's unserved",
    "VDV (p.u.)",
    "Gap (%)",
    "Time (ms)",
]
_CAPTION = (
    "The gap to the optimum is shown where as many EVs are served within the grid's limits. "
    "Breaking those limits is a result, not a broken rule."
)


def check_policy(name: str, seed: int) -> tuple[ReportTable, list[str]]:
    """A row for each case, and a message for each case in which a rule was broken."""
    load_policy(name)
    rows, broken = [], []
    for case, snapshot in [*_cases(whole_number("seed", seed, 0)), ("two hours of a day", None)]:
        try:
            rows.append([case, *(_interval(name, snapshot) if snapshot else _hours(name, seed))])
        except PolicyError as error:
            rows.append([case, "BROKE A RULE", *[""] * 5])
            broken.append(f"{case}: {error}")
    return ReportTable("check", _CAPTION, pd.DataFrame(rows, columns=_COLUMNS)), broken


def _interval(name: str, snapshot: Snapshot) -> list[object]:
    outcome, again = (evaluate(name, load_policy(name), snapshot) for _ in range(2))
    if (outcome.assignment != again.assignment).any():
        raise PolicyError(
            f"policy {name} broke the repeatable rule: it gave two answers to one snapshot; "
            "seed its random numbers"
        )
    best = evaluate("benders", load_policy("benders"), snapshot)
    alike = outcome.unserved == best.unserved and outcome.grid.status == "ok"
    gap = f"{100 * (outcome.objective / best.objective - 1):z.3f}" if alike else ""
    return [
        outcome.status,
        outcome.unserved,
        best.unserved,
        outcome.vdv,
        gap,
        number(again.seconds * 1e3, 2),
    ]


def _hours(name: str, seed: int) -> list[object]:
    keys = {"day.hours": 2, "day.start_hour": 17, "stations.charged": 10}
    with collect_notes():  # the grid is strained on purpose
        scenario = load_scenario("day", **keys)
    figures = simulate(scenario, name, Draws(seed)).figures()
    return ["ran", figures["unserved"], "", figures["vdv"], "", number(figures["seconds"] * 1e3, 2)]


def _cases(seed: int) -> Iterator[tuple[str, Snapshot]]:
    def paper(evs: int, run: int = 0, **keys: object) -> Snapshot:
        return snapshot_of(load_scenario("paper", evs=evs, **keys), Draws(seed, run))

    usual = paper(60)
    yield "no EVs", paper(0, **{"stations.batteries": 10})
    yield "one EV", paper(1)
    yield "one station", paper(20, stations=[{"bus": 5, "x_km": 2, "y_km": 2, "batteries": 20}])
    yield "an empty station", replace(usual, stock=np.array([60, 0, 60, 60]))
    yield "no batteries at all", replace(usual, stock=np.zeros(4, dtype=int))
    yield "too few batteries", replace(usual, stock=np.array([20, 5, 10, 5]))
    yield "batteries still charging", replace(usual, charging=np.array([40, 55, 40, 40]))
    yield "short ranges", replace(usual, reach_km=usual.soc * 7, stock=np.full(4, 15))
    yield "nobody in range", replace(usual, reach_km=0 * usual.soc)
    yield "all ties", replace(usual, soc=np.full(60, 0.2), distance_km=np.ones((60, 4)))
    yield "more than the grid can carry", paper(130, charge_rate_mw=0.05)
    for run, evs in enumerate((100, 200, 300, 400)):
        yield f"the paper's set-up, {evs} EVs", paper(evs, run)
