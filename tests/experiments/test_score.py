"""One score: its arithmetic, its order, and the command."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import swapsim as ss
from experiments.reports.comparison import controllable_cost
from experiments.reports.ranking import scorecard
from experiments.scoring.conditions import CONDITIONS, SCORE_VERSION
from experiments.scoring.verdict import score_findings
from policies.builtin import BUILT_IN

BASE_COST = 600


def runs_of(**policies):
    """From each policy's total cost and peak of VDV, run by run."""
    return pd.DataFrame(
        {"policy": name, "run": run, "total_cost": cost, "generation_cost": cost, "vdv": vdv}
        | {"charging_cost": cost - BASE_COST, "energy_debt": 0.0}
        for name, own in policies.items()
        for run, (cost, vdv) in enumerate(own)
    )


def test_the_share_is_of_the_controllable_cost_with_students_interval():
    runs = runs_of(a=[(1000, 0), (1100, 0), (800, 0)], b=[(1040, 0), (1200, 0), (830, 0)])
    row = scorecard(runs, [], ["a"]).iloc[1]
    expected = stats.ttest_1samp([10, 20, 15], 0).confidence_interval()
    assert row["vs_a_pct"] == pytest.approx(15)
    assert row[["vs_a_pct_ci_low", "vs_a_pct_ci_high"]].tolist() == pytest.approx(expected)


A_RUN = st.tuples(st.sampled_from([700, 800, 900, 5000, np.nan]), st.sampled_from([0, 0, 1e-6]))


@settings(max_examples=20)
@given(st.lists(st.lists(A_RUN, min_size=3, max_size=3), min_size=2, max_size=4))
def test_a_policy_that_fails_or_breaks_a_limit_never_ranks_above_one_that_does_not(drawn):
    policies = {f"p{n}": np.array(runs) for n, runs in enumerate(drawn)}
    card = scorecard(runs_of(**policies), [], ["p0"])
    order = []
    for row in card.itertuples():
        cost, vdv = policies[row.policy].T
        assert (row.failed_runs, row.breaking_runs) == (np.isnan(cost).sum(), (vdv > 0).sum())
        assert np.isnan(row.vs_p0_pct) or not row.failed_runs
        order.append((1, 0, 0) if np.isnan(cost).any() else (0, vdv.any(), cost.sum()))
    assert order == sorted(order)


MINE = """
import swapsim

def fails_on_cars(snapshot):
    if snapshot.charge_rate_mw > 0.05:
        raise ValueError("no cars")
    return swapsim.load_policy("informed")(snapshot)
"""


@pytest.mark.slow
def test_the_command_scores_marks_stores_and_draws(swapsim, short_conditions):
    Path("mine.py").write_text(MINE)
    words = "score", "mine=mine.py:fails_on_cars", "--runs", 2, "--jobs", 1, "--out", "out"
    code, printed, _ = swapsim(*words)
    assert code == 1
    assert "mine fails on day-cars" in " ".join(printed.split())
    results = ss.load_results("out")
    assert results.manifest["score_version"] == SCORE_VERSION
    assert all(Path("out", name).exists() for name in ("score.pdf", "table_scorecard.tex"))

    card = results.summary.set_index(["condition", "policy"])
    assert card.loc[("all", "mine"), ["rank", "failed_runs"]].tolist() == [3, 2]
    assert card.loc[("day", "mine"), "vs_informed_pct"] == 0
    assert card["regret"].dropna().index.unique("condition").tolist() == ["day-cars"]

    # The same days, run without the score.
    days = [ss.sweep(k, ["informed", "least-cost"], runs=2, jobs=1) for k in CONDITIONS.values()]
    runs = pd.concat([day.runs for day in days])
    assert controllable_cost(runs).tolist() == pytest.approx(runs["controllable_cost"].tolist())
    sums = runs.groupby(["policy", "run"])["controllable_cost"].sum()
    percent = 100 * (sums["least-cost"] / sums["informed"] - 1)
    assert card.loc[("all", "least-cost"), "vs_informed_pct"] == pytest.approx(percent.mean())
    of_sweep = days[0].summary.query("metric == 'total_cost' and policy == 'least-cost'")
    assert of_sweep["diff_pct"].item() == pytest.approx(
        card.loc[("day", "least-cost"), "vs_informed_pct"]
    )


@pytest.mark.slow
def test_compare_prints_the_scorecard(swapsim, monkeypatch):
    two = {name: BUILT_IN[name] for name in ("nearest", "informed")}
    monkeypatch.setattr("policies.builtin.BUILT_IN", two)
    keys = "--evs", 40, "--set", "day.hours=1", "--baseline", "informed"
    code, printed, _ = swapsim("compare", *keys, "--runs", 2, "--jobs", 1)
    assert code == 0
    assert re.search(r"(?m)^informed +1 .*\nnearest +2 +\+", printed)


@pytest.mark.slow
def test_a_sweep_in_which_every_day_fails_has_a_report(tmp_path):
    def fails(snapshot):
        raise ValueError

    day = {"extends": "day", "evs": 1, "day.hours": 0.25}
    results = ss.sweep(day, {"a": fails, "b": fails}, runs=2, jobs=1, out=tmp_path)
    assert results.findings[0].startswith("No policy has a cost")
    assert ss.report(tmp_path).exists()


def test_the_verdict_names_a_policy_that_keeps_the_limits_by_doing_less():
    own = {"informed": [(1000, 0.1)], "least-cost": [(990, 0)], "idle": [(2000, 0)]}
    runs = runs_of(**own).assign(swaps=[100, 100, 0], abandoned=[0, 0, 100], error=None)
    found = score_findings(pd.concat([runs.assign(condition=c) for c in ("day", "all")]))
    assert found[0] == "Over all 1 conditions, least-cost ranks first."
    assert "Against informed, idle changes the controllable cost by +250.0%." in found[2]
    assert "loses more drivers who give up (100 against 0)" in found[2]
    assert found[3].startswith("informed breaks the grid's limits")


def test_a_reference_cannot_be_replaced():
    with pytest.raises(ss.InputError, match="informed is a reference of the score"):
        ss.score({"informed": "nearest"})


def test_a_sweep_of_single_intervals_has_no_scorecard(swept):
    with pytest.raises(ss.InputError, match="only a score and a sweep of days"):
        swept.scorecard()


PUBLISHED = {  # the total costs of informed and least-cost on seed 101, in version 2 of the score
    "day": (14437.8, 14375.9),
    "day-900": (16411.2, 15506.8),
    "day-even": (14371.4, 14349.4),
    "day-30min": (15439.5, 14476.3),
    "day-tou": (14781.0, 13968.1),
    "day-error": (14781.0, 14242.9),
    "day-cars": (10459.2, 10292.1),
    "day-working": (14437.8, 14375.9),
    "day-real": (11534.2, 11124.4),
}


@pytest.mark.slow
@pytest.mark.parametrize("condition", CONDITIONS)
def test_the_references_cost_what_they_did_in_this_version_of_the_score(condition):
    """If this fails on purpose, raise `SCORE_VERSION`. Another processor's last digits can change
    a plan, and then the rest of that day under least-cost, so it gets more room."""
    keys = CONDITIONS[condition] | {"day.hindsight": False}
    summary = ss.run(keys, ["informed", "least-cost"], seed=101).summary
    informed, least_cost = PUBLISHED[condition]
    assert SCORE_VERSION == 2
    assert summary["total_cost"][0] == pytest.approx(informed, abs=0.1)
    assert summary["total_cost"][1] == pytest.approx(least_cost, rel=0.003)
    assert summary["peak_vdv"][1] == 0 < summary["peak_vdv"][0]
