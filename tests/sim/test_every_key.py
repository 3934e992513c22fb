"""Each key of the schema changes a run or what a policy is given, or the user is told why not."""

import json
import re
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from helpers import CASES as FOLDER
from key_cases import CASES, DAY, FILES, INTERVAL, PAIR, SINGLE
from pydantic import BaseModel

from experiments import size
from experiments.cli.parser import _setting
from feeders import InputError, load_feeder
from feeders.notes import collect_notes
from policies import Decision
from sim import load_scenario, solve
from sim.day.engine import simulate
from sim.scenarios.randomness import Draws
from sim.scenarios.settings import Settings, StationKeys

pytestmark = pytest.mark.slow


def schema(model=Settings, at=""):
    """Every dotted key that takes a value. A table that holds nothing but keys is none."""
    for name, field in model.model_fields.items():
        kinds = set(kinds_of(field.annotation))
        tables = {kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)}
        if kinds - tables - {type(None)}:
            yield at + name
        for table in tables:
            yield from schema(table, f"{at}{name}.")


def kinds_of(annotation):
    inner = get_args(annotation)
    return [kind for part in inner for kind in kinds_of(part)] if inner else [annotation]


KEYS = list(schema())
ONLY_FOR_SIZE = ["costs.per_battery", "costs.per_charger", "costs.per_bay"]
TAKEN = [key for key in KEYS if key in CASES and not CASES[key].refused]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name, content in FILES.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


@pytest.fixture(autouse=True)
def among_the_inputs(inputs, monkeypatch):
    monkeypatch.chdir(inputs)
    monkeypatch.setattr("sim.scenarios.loading.check_base_load", lambda _: None)  # it takes an OPF


def plain(value):
    """Everything in a snapshot or a table, as text to compare."""
    if is_dataclass(value):
        names = [field.name for field in fields(value) if field.name != "name"]  # a feeder's path
        names = ["expected_wait_min" if name == "_queues" else name for name in names]
        return [plain(getattr(value, name)) for name in names]
    if isinstance(value, pd.DataFrame):
        return value.drop(columns="seconds", errors="ignore").to_csv(float_format="%.6g")
    if isinstance(value, dict):  # the last interval, which the tables have too
        return None
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)


def observe(scenario):
    """What a policy is given, and the results."""
    seen = [scenario.describe()["name"], scenario.station_names]  # what the reports print

    def to_the_last(snapshot, level=1):
        seen.append((plain(snapshot), level))
        last = len(snapshot.stock) - 1
        return Decision([last if ok else None for ok in snapshot.in_range[:, last]], promised=False)

    if scenario.settings.day:
        tables = simulate(scenario, to_the_last, Draws()).tables.values()
    else:
        tables = [solve(scenario, to_the_last).stations]
    return seen, list(map(plain, tables))


def loaded(scenario, overrides):
    with collect_notes():
        return load_scenario(scenario, **overrides)


def with_case(key, *settings):
    """The scenario that the key's case needs, and the same with the key changed."""
    before = DAY
    for overrides in (CASES[key].given, *settings):
        before = loaded(before, overrides)
    return before, loaded(before, {key: CASES[key].value})


@cache
def observed_before(given_json, single=False):
    scenario = loaded(DAY, json.loads(given_json))
    return observe(loaded(scenario, SINGLE) if single else scenario)


def is_warned_of(key, scenario):
    return any(key.split(".")[-1] in text and "no effect" in text for text in scenario.warnings)


def test_the_cases_are_those_of_the_schema():
    assert sorted(CASES) == sorted([*KEYS, "stations"])


@pytest.mark.parametrize("given", [{}, PAIR, SINGLE])
def test_loading_again_changes_nothing(given):
    assert observe(loaded(loaded(DAY, given), {"alpha": 0.02})) == observe(loaded(DAY, given))


@pytest.mark.parametrize("key", [key for key in CASES if key not in ONLY_FOR_SIZE])
def test_a_key_changes_the_run(key):
    if CASES[key].refused:
        loaded(DAY, CASES[key].given)
        with pytest.raises(InputError, match=CASES[key].refused):
            with_case(key)
    else:
        after = with_case(key)[1]
        assert observe(after) != observed_before(json.dumps(CASES[key].given))
        assert not is_warned_of(key, after)


@pytest.mark.parametrize("key", ONLY_FOR_SIZE)
def test_a_price_of_equipment_reaches_size(key, monkeypatch):
    def stop(queues, prices, *_):
        raise InterruptedError(prices[ONLY_FOR_SIZE.index(key)])

    monkeypatch.setattr("experiments.planning.sizing.first_guess", stop)
    with pytest.raises(InterruptedError, match=r"^5\.0$"):
        size(with_case(key)[1])


@pytest.mark.parametrize("key", [key for key in TAKEN if key.split(".")[0] not in SINGLE])
def test_in_a_single_interval_a_key_counts_or_the_user_is_told(key):
    try:
        after = with_case(key, SINGLE)[1]
    except InputError as error:
        table = re.search(r"\[(\w+)\] has no effect on a single interval", str(error))[1]
        assert table in {name.split(".")[0] for name in [key, *CASES[key].given]}
    else:
        old, new = observed_before(json.dumps(CASES[key].given), single=True), observe(after)
        if is_warned_of(key, after):
            assert new[1] == old[1]
        else:
            assert new != old


def as_toml(value):
    if isinstance(value, dict):
        pairs = [f"{key} = {as_toml(item)}" for key, item in value.items() if item is not None]
        return f"{{{', '.join(pairs)}}}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


@pytest.mark.parametrize("key", TAKEN)
def test_a_key_means_the_same_however_it_is_given(key):
    value, given, _ = CASES[key]
    reloaded = with_case(key)[1]
    keys = reloaded.recipe.keys
    if not isinstance(keys["stations"], str):
        keys = keys | {"stations": [s.model_dump() for s in reloaded.settings.stations]}
    lines = [f"{name} = {as_toml(item)}" for name, item in keys.items() if item is not None]
    Path("file.toml").write_text("\n".join(lines), encoding="utf-8")
    (typed, [parsed]), others = _setting(f"{key}={as_toml(value)}"), given.copy()
    others.pop(key, None)
    for scenario, overrides in [
        ("file.toml", {}),
        (DAY | others | {key: value}, {}),
        (DAY, others | {typed: parsed}),
    ]:
        assert loaded(scenario, overrides).describe() == reloaded.describe()


@pytest.mark.parametrize("key", [f"stations.{name}" for name in StationKeys.model_fields])
def test_a_stations_key_means_the_same_in_a_table(key):
    before, after = with_case(key)
    old, new = (
        pd.DataFrame([s.model_dump() for s in one.settings.stations]).dropna(axis=1)
        for one in (before, after)
    )
    old.to_csv("old.csv", index=False)
    new.to_csv("new.csv", index=False)
    change = {key: CASES[key].value}
    for table, overrides in [("new.csv", {}), (new, {}), ("old.csv", change), (old, change)]:
        scenario = loaded(before, {"stations": table} | overrides)
        assert scenario.settings.stations == after.settings.stations


FEEDERS = {
    "built in": lambda: "sce56",
    "MATPOWER": lambda: FOLDER / "published" / "gencost-blocks-flow" / "short.m",
    "pandapower": lambda: FOLDER / "published" / "coupled-busbars" / "net.json",
    "tables": lambda: PAIR["feeder"],
    "DataFrames": lambda: PAIR["feeder"] | {n: pd.read_csv(f"{n}.csv") for n in ("buses", "lines")},
    "Feeder": lambda: load_feeder("sce56"),
}


@pytest.mark.parametrize("form", FEEDERS)
def test_the_grids_keys_count_for_a_feeder_of_any_form(form):
    feeder = FEEDERS[form]()
    with collect_notes():
        ids = (feeder if form == "Feeder" else load_feeder(feeder)).network.bus_ids
    keys = INTERVAL | {"feeder": feeder, "stations.bus": ids[-1]}
    for key in KEYS:
        if (table := key.split(".")[0]) in ("load_scale", "grid", "generators", "loads"):
            value, given, _ = CASES[key]
            bus = ids[0] if key == "generators.v_set_pu" else ids[-1]
            before = loaded(keys | given, {f"{table}.bus": bus} if table in given else {})
            after = loaded(before, {key: ids[-2] if key.endswith(".bus") else value})
            assert plain(after.feeders[0]) != plain(before.feeders[0]), key
