"""A policy's own metrics never take the place of a column."""

import pytest

from experiments import run, sweep
from policies import Decision, PolicyError
from sim import load_scenario


def test_a_metric_cannot_take_the_column_of_a_station():
    def mine(snapshot):
        return Decision({}, metrics={"late_or_abandoned_0": 1})

    results = sweep("day", mine, evs=5, vary={"day.hours": 0.25}, runs=1, jobs=1)
    assert "late_or_abandoned_0 is the name of a column" in results.manifest["first_failure"]


@pytest.mark.parametrize("names", [["q", "q_mean"], ["q_mean", "q"]])
@pytest.mark.parametrize("together", [True, False])
def test_a_metric_cannot_take_the_column_of_anothers_mean(names, together):
    def mine(snapshot):
        now = names if together else [names[snapshot.last_interval is not None]]
        return Decision({}, metrics=dict.fromkeys(now, 1))

    day = {"extends": "day", "evs": 5, "day.hours": 0.5}
    with pytest.raises(PolicyError, match="q_mean"):
        run(day, mine)
    assert "q_mean" in sweep(day, mine, runs=1, jobs=1).manifest["first_failure"]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"extends": "paper"}, {"extends": "day", "day.hours": 0.25}])
def test_no_metric_takes_the_place_of_a_column(keys):
    def with_metrics(metrics):
        return run(scenario, lambda _: Decision({}, metrics=metrics))

    scenario = load_scenario(keys, evs=3)
    plain = with_metrics({})
    for column in {*plain.summary, *plain.intervals}:
        with pytest.raises(PolicyError, match="metrics rule"):
            with_metrics({column: 1})
