"""No policy wins by doing less, and the findings say why."""

import re
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest
from examples import SMALL
from scipy.stats import ttest_1samp

from experiments import report, run, sweep
from experiments.reports.comparison import Estimate
from experiments.reports.findings import Findings
from experiments.reports.trend import Wording, trend
from policies import Decision, load_policy
from sim import load_scenario
from sim.day.books.accounts import leftover_price
from sim.day.engine import simulate
from sim.measures.table import LEADING
from sim.scenarios.randomness import Draws

PRICES = [50] * 7 + [120] * 10 + [240] * 4 + [120, 120, 50]


def serves_nobody(snapshot):
    return Decision({})


def never_charges(snapshot):
    return replace(load_policy("min-distance")(snapshot), charge=[0] * 4)


def only_when(name, active):
    calls = count()

    def policy(snapshot):
        return load_policy("benders")(snapshot) if active(next(calls)) else Decision({})

    policy.__name__ = name
    return policy


@pytest.mark.slow
def test_doing_less_costs_more_and_the_findings_say_why():
    hourly, quits = only_when("hourly", lambda k: k % 4 == 0), only_when("quits", lambda k: k < 68)
    policies = ["benders", serves_nobody, never_charges, hourly, quits]
    results = run("day", policies, overrides=SMALL | {"stations.batteries": 15})
    assert results.summary["total_cost"].idxmin() == 0
    assert results.summary["settled_objective"].idxmin() != 0
    text = " ".join(results.findings)
    assert "lowers" not in text
    assert (
        len(re.findall(r"raises the controllable cost by .*? Of that, \S+ is for idle time", text))
        == 2
    )
    assert re.search(r"serves_nobody, .* make more EVs late than benders", text)
    assert re.search(r"serves_nobody, .* leave more EVs unserved than benders", results.findings[0])


@pytest.mark.parametrize(
    "keys", [{"day.start_hour": 0, "day.hours": 6}, {}, {"stations.charged": 150}]
)
@pytest.mark.slow
def test_never_charging_is_no_saving_even_with_batteries_to_spare(keys):
    usual, never = run(
        "day-tou", ["min-distance", never_charges], evs=100, overrides=keys
    ).summary.to_dict("records")
    assert never["swaps"] == usual["swaps"]
    assert never["objective"] < usual["objective"]
    assert never["total_cost"] > usual["total_cost"]


def test_nobody_earns_by_filling_batteries():
    summary = run(
        "day-tou", "nearest", evs=0, overrides={"stations.charged": 200, "day.start_hour": 0}
    ).summary
    assert summary["energy_debt"][0] < -50
    assert summary["charging_cost"][0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("spike", [2000, -2000])
def test_one_hour_hardly_moves_the_price_of_leftover_energy(spike):
    usual, spiked = (
        leftover_price(load_scenario("day-tou", evs=0, **{"profiles.price": prices}))
        for prices in (PRICES, [*PRICES[:3], spike, *PRICES[4:]])
    )
    assert np.mean(PRICES) <= usual <= np.mean(np.maximum(PRICES, 90))  # local power costs 80
    assert spiked == pytest.approx(usual, rel=0.07)


def test_a_long_dear_spell_is_no_spike():
    keys = {"profiles.price": [5] * 16 + [100] * 8, "day.start_hour": 11, "day.hours": 8}
    assert leftover_price(load_scenario("day", feeder="sce56", evs=0, **keys)) == pytest.approx(
        (5 * 5 + 3 * 100) / 8, rel=0.1
    )


def test_swaps_that_are_put_off_past_the_end_are_named():
    calls = count()

    def quits(snapshot):
        return load_policy("unaided")(snapshot) if next(calls) < 10 else Decision({})

    keys = {"day.start_hour": 17, "day.hours": 3, "fleet.work_while_waiting": True}
    text = " ".join(run("day", ["unaided", quits], evs=200, overrides=keys).findings)
    assert re.search(r"quits raises the .* Of that, \S+ is for requests left open", text)


@pytest.mark.slow
def test_lost_trips_are_named(starter):
    results = run("scenario.toml", ["posted", serves_nobody], evs=10)
    assert "serves_nobody loses more trips than posted" in " ".join(results.findings)


@pytest.mark.slow
def test_with_scarce_even_stock_nobody_waits_for_hours():
    scenario = load_scenario("day", **{"stations.batteries": 85})
    figures = simulate(scenario, "benders", Draws()).figures()
    assert figures["max_wait_min"] < 70
    assert figures["vdv_hours"] == 0


@pytest.mark.parametrize("keys", [{}, {"stations.batteries": 92}])
@pytest.mark.slow
def test_posted_keeps_the_limits_at_little_more_waiting(keys):
    scenario = load_scenario("day", **keys)
    unaided, posted = (simulate(scenario, p, Draws()).figures() for p in ("unaided", "posted"))
    assert posted["vdv_hours"] < 0.05 * unaided["vdv_hours"]
    assert posted["mean_wait_min"] < unaided["mean_wait_min"] + 1.5


def test_a_single_interval_says_who_serves_less_and_who_breaks_a_limit():
    uneven = {f"stations.{j}.batteries": n for j, n in enumerate((150, 150, 40, 40))}
    findings = run("paper", overrides=uneven).findings
    assert findings[0].endswith("it serves more EVs than nearest.")
    assert "nearest is cheaper, that is no clear gain" in findings[-2]
    assert "leaves more EVs unserved" in findings[-2]
    text = " ".join(run("paper", evs=100, overrides={"alpha": 1, "charge_rate_mw": 0.033}).findings)
    assert "nearest is cheaper, that is no clear gain: it breaks a limit that the other" in text


def days(**policies):
    """Runs from each policy's generation cost by run, idle hours and MWh missing at the end."""
    rows = [
        {"policy": name, "run": n, "generation_cost": cost, "idle_hours": idle, "swaps": 100}
        | {"idle_cost": 10 * idle, "energy_debt": 100 * mwh, "leftover_price_per_mwh": 100}
        | {"total_cost": cost + 10 * idle + 100 * mwh, "charging_cost": cost - 600 + 100 * mwh}
        | {"controllable_cost": cost - 600 + 10 * idle + 100 * mwh, "unserved_requests": 0}
        | {"vdv_hours": float(name.startswith("breaks"))}
        for name, (costs, idle, mwh) in policies.items()
        for n, cost in enumerate(costs)
    ]
    findings = Findings(pd.DataFrame(rows), [], LEADING, baseline=next(iter(policies)))
    return " ".join(findings.sentences({}, []))


def test_noise_and_doubtful_prices_are_named():
    usual = ([1000, 1010, 990], 10, 0)
    assert "within the noise" in days(a=usual, b=([1020, 990, 1000], 10, 0))
    assert "if an idle hour is worth less than $4.00, not $10.00" in days(
        a=usual, b=([960, 970, 950], 20, 0)
    )
    assert "a MWh left at the end is worth more than $150," in days(
        a=usual, b=([700, 710, 690], 10, 2)
    )
    plain = days(a=usual, b=([1500, 1510, 1490], 20, 1))
    assert "reverses" not in plain
    assert "noise" not in plain


def test_a_policy_that_fails_on_the_hard_runs_is_not_named_the_cheapest():
    text = days(quits=([1010, 1020, np.nan], 10, 0), lasts=([1000, 1010, 3000], 10, 0))
    assert "lasts lowers the controllable cost by $10.00" in text  # on the runs that both have
    assert "quits has no cost in 1 of 3 runs" in text
    usual = {"a": ([1100, 1110, 1120], 10, 0), "lasts": ([1000, 1010, 1020], 10, 0)}
    assert "lasts is cheapest." in days(**usual, quits=([900, 910, np.nan], 10, 0))


def test_the_cheapest_policy_within_the_limits_is_tested_against_the_noise():
    usual = {"breaks": ([900, 910, 890], 10, 0), "a": ([1000, 1010, 990], 10, 0)}
    close, far = ([1020, 990, 1000], 10, 0), ([1100, 1111, 1090], 10, 0)
    assert "a is cheapest, though not always clearly below b." in days(**usual, b=close)
    assert "a is cheapest." in days(**usual, b=far)


def test_a_policy_that_fails_gets_no_verdict_and_one_that_serves_nobody_no_prize():
    def broken(snapshot):
        raise ValueError

    policies = [serves_nobody, broken, "nearest", "min-distance"]
    findings = sweep("paper", policies, evs=20, runs=2, jobs=1).findings
    assert findings[0].startswith("broken fails in 2 of 2 runs, and cannot be judged. ")
    assert "serves_nobody, nearest and min-distance keep the grid's limits" in findings[0]
    assert "Of nearest and min-distance, which keep the limits" in " ".join(findings)


def test_a_percentage_is_of_the_controllable_cost():
    text = days(a=([1000], 10, 0), b=([1050], 10, 0))  # base load costs 600 of a's 1,100
    assert "b raises the controllable cost by $50.00 (10%)" in text


def test_the_runs_that_would_settle_a_difference_do_so_four_times_in_five():
    spread = np.array([-295.0, 0, 295])  # as in -$506 ± 733
    text = days(a=([2000] * 3, 10, 0), b=(2000 - 506 + spread, 10, 0))
    assert "that of b, −$506 ± 733. About 5 runs would settle that one." in text
    draws = np.random.default_rng(0).normal(-506, 295, (4000, 5))
    assert 0.8 < (ttest_1samp(draws, 0, axis=1).pvalue < 0.05).mean() < 0.9
    assert (ttest_1samp(draws[:, :4], 0, axis=1).pvalue < 0.05).mean() < 0.8


@pytest.mark.parametrize(
    ("key", "means", "words"),
    [
        ("evs", [0, 5, 21], "grows from nothing at 600 EVs to 21% at 1,000"),
        ("evs", [21, 5, 2], "falls from 21% at 600 EVs to 2% at 1,000"),
        ("evs", [2, 21, 9], "grows from 2% at 600 EVs to 21% at 800, then falls to 9% at 1,000"),
        ("evs", [5, 5.5, 6], "is 5–6%"),
        ("evs", [5, 5, 5], "is 5%"),
        ("stations.1.bus", [9, 21, 2], "ranges from 2% at stations.1.bus = 1000 to 21% at 800"),
    ],
)
def test_a_trend_is_said_as_one_and_only_beyond_the_noise(key, means, words):
    settings = [{key: value, "alpha": alpha} for value in (600, 800, 1000) for alpha in (0.1, 1)]
    estimates = [Estimate(mean, mean - 1, mean + 1) for mean in means for _ in range(2)]
    assert trend(settings, estimates, Wording("%", "nothing")) == words


@pytest.mark.slow
def test_the_page_defines_its_terms(tmp_path):
    run(overrides=SMALL | {"day.hours": 1}, out=tmp_path)
    page = report(tmp_path).read_text()
    for term in ("Controllable cost", "VDV over time", "Unserved EVs", "Idle time", "Late EVs"):
        assert f"<dt>{term}" in page


def test_a_queue_for_bays_is_not_called_serving_everyone():
    keys = {"day.hours": 2, "evs": 200, "stations.bays": 1, "stations.swap_min": 90}
    verdict = run("day-working", "nearest", overrides=keys).findings[0]
    assert "are late" in verdict and "every EV is served" not in verdict
