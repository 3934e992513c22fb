"""Stepping through a day by hand, and as a Gymnasium environment."""

import copy
import json
import pickle
from dataclasses import is_dataclass

import numpy as np
import pandas as pd
import pytest
from examples import EVENING, SHORT

import swapsim as ss


@pytest.mark.parametrize("name", ["benders", "posted", "lookahead", "least-cost"])
@pytest.mark.slow
def test_stepping_gives_exactly_what_run_gives(name):
    keys = SHORT | {"day.warmup_hours": 0.5, "forecast.hours": 2}
    day, policy, rows = ss.Day("day", seed=1, overrides=keys, label=name), ss.load_policy(name), []
    while not day.done:
        rows.append(day.step(policy(day.snapshot)))
    stepped, whole = day.results(), ss.run("day", name, seed=1, overrides=keys)
    assert [row["interval"] for row in rows] == list(range(-2, 8))
    assert [row["total_cost"] for row in rows[2:]] == whole.intervals["total_cost"].tolist()
    for table in whole.manifest["tables"]:
        one, other = (
            getattr(r, table).drop(columns="seconds", errors="ignore") for r in (stepped, whole)
        )
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_the_snapshot_shows_what_the_logs_show_later():
    day, seen = ss.Day("day", overrides=SHORT | {"stations.batteries": 2}), []
    while not day.done:
        seen.append(day.snapshot)
        day.step(ss.load_policy("unaided")(day.snapshot))
    results = day.results()
    requests = pd.concat([results.swaps, results.waiting])
    for k, snapshot in list(enumerate(seen))[1:]:
        assert snapshot.hour == 15 + k / 4
        assert snapshot.last_interval["idle_cost"] == results.intervals["idle_cost"][k - 1]
        assert "total_cost" not in snapshot.last_interval  # it would give away later prices
        assert (
            snapshot.queue.tolist()
            == results.stations.query("interval == @k - 1")["queue"].tolist()
        )
        driving = (requests["assigned_min"] <= 15 * k) & ~(requests["arrived_min"] <= 15 * k)
        assert snapshot.on_the_way.sum() == driving.sum()
    assert seen[-1].queue.sum() > 3


def test_positions_and_waits_are_those_of_the_evs_that_ask(caplog):
    day = ss.Day("day", overrides=SHORT)
    for _ in range(4):
        day.step(ss.Decision({}))
    snapshot = day.snapshot
    parked = snapshot.waited_min > 15
    straight = np.linalg.norm(snapshot.position_km[:, None] - snapshot.station_position_km, axis=2)
    assert parked.sum() > 3
    assert snapshot.distance_km[parked] == pytest.approx(straight[parked])
    with pytest.warns(UserWarning, match="Only 4 of 8 intervals"):
        so_far = day.results()
    assert "Only 4 of 8" in so_far.manifest["warnings"][-1]
    assert snapshot.waited_min.tolist() == so_far.waiting["wait_min"].tolist()


@pytest.mark.parametrize("name", ["benders", "capped", "posted", "lookahead"])
@pytest.mark.slow
def test_a_built_in_policy_that_is_used_again_has_forgotten_the_day_before(name):
    policy, keys = ss.load_policy(name), EVENING | {"day.hours": 1, "forecast.hours": 2}
    intervals = ss.run("day", {"first": policy, "again": policy}, overrides=keys).intervals
    assert intervals["total_cost"][:4].tolist() == intervals["total_cost"][4:].tolist()


def writable_arrays(value, path):
    if isinstance(value, np.ndarray):
        return [path] * value.flags.writeable
    if isinstance(value, tuple):
        return [found for part in value for found in writable_arrays(part, path)]
    names = [n for n in dir(value) if not n.startswith("_")] if is_dataclass(value) else []
    return [found for n in names for found in writable_arrays(getattr(value, n), f"{path}.{n}")]


@pytest.mark.parametrize("limits", [{}, {"stations.max_mw": 0.5, "stations.max_export_mw": 0.2}])
def test_a_snapshot_can_be_saved_but_not_written_to(limits):
    outage = {"outages": [{"station": 5, "from_hour": 15, "to_hour": 16}]} if limits else {}
    day = ss.Day("day-tou", overrides=SHORT | limits | outage)
    day.step(ss.Decision({}))
    snapshot = day.snapshot
    assert writable_arrays(snapshot, "snapshot") == []
    saved, policy = pickle.loads(pickle.dumps(snapshot)), ss.load_policy("min-distance")
    assert list(policy(saved).assignment) == list(policy(snapshot).assignment)
    assert json.loads(json.dumps(snapshot.last_interval))["interval"] == 0


def test_a_broken_rule_leaves_the_day_as_it_was():
    day = ss.Day("day", overrides=SHORT)
    with pytest.raises(ss.PolicyError, match="known-ids"):
        day.step(ss.Decision({"nobody": 0}))
    assert day.step(ss.Decision({}))["interval"] == 0
    with pytest.raises(ss.PolicyError, match="ZeroDivisionError"):
        day.step(ss.Decision({}, standing_rule=lambda _: 1 / 0))
    with pytest.raises(ss.PolicyError, match="cannot go on"):
        day.step(ss.Decision({}))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda day: pickle.loads(pickle.dumps(day))])
def test_a_copy_of_a_day_goes_on_alike(duplicate):
    """The standing rule draws at random, and gives the same list each time."""
    rng, assignment, charge = np.random.default_rng(0), [0], np.zeros(4, int)

    def rule(snapshot):
        assignment[0] = int(snapshot.distance_km[0].argmin()) if rng.random() < 0.7 else None
        return ss.Decision(assignment, promised=False, metrics={"asked": 1})

    day = ss.Day("day", seed=3, run=1, overrides=SHORT, label="mine")
    for _ in range(4):
        charge[:] = rng.integers(0, 3, 4)
        day.step(ss.Decision({}, charge=charge, standing_rule=rule))
    days = [day, duplicate(duplicate(day))]
    assert writable_arrays(days[1].snapshot, "snapshot") == []
    for each in days:
        while not each.done:
            each.step(ss.load_policy("nearest")(each.snapshot))
    one, other = (each.results() for each in days)
    assert one.summary["asked"][0] > 3
    for table in one.manifest["tables"]:
        pd.testing.assert_frame_equal(
            *(getattr(r, table).drop(columns="seconds", errors="ignore") for r in (one, other)),
            check_exact=True,
        )


def test_keys_that_cannot_count_are_named(caplog):
    ss.Day(overrides=SHORT | {"policy.level": 1})
    assert "policy.level has no effect" in caplog.text
    ss.run("paper", "nearest", evs=5, overrides={"evs": 7})
    assert "evs is given twice" in caplog.text
