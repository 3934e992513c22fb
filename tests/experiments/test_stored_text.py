"""Names, labels and metrics of any text are loaded as they were stored."""

import csv
from tempfile import TemporaryDirectory

import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import swapsim as ss
from experiments.stored.folder import store
from experiments.stored.manifest import new_manifest

LOOKALIKES = ["001", "1.10", "1e5", "7", "True", "nan", "NA", "None", "inf", "=1+1", "'", '\'"a"']
LOOKALIKES += ["-1", "@a", " =1", "a\rb", "\r", "a\r\nb", '"', ",", " ", "\0", "\ufeffa", "<b>"]
TEXT = st.sampled_from(LOOKALIKES) | st.text()
NAME = TEXT.filter(bool)


def assert_loads_the_same(stored):
    loaded = ss.load_results(stored.folder)
    assert loaded.manifest == stored.manifest
    for name in stored.manifest["tables"]:
        one, other = getattr(loaded, name), getattr(stored, name)
        assert list(one) == list(other)
        assert cells(one) == cells(other)
        assert_no_formula(stored.folder / f"{name}.csv", len(other))


def cells(table):
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def assert_no_formula(path, length):
    """As a spreadsheet reads it, whose rows also end at a carriage return."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    assert [len(row) for row in rows] == [len(rows[0])] * (length + 1)
    for cell in (cell for row in rows for cell in row):
        if cell.lstrip().startswith(("=", "+", "-", "@")):
            float(cell)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.lists(TEXT, min_size=3, max_size=3, unique=True), st.lists(TEXT, min_size=1, max_size=4))
@example(["", "Unnamed: 0", "\0"], ["", "\udce9", "a\0b"])
@example(["\ufeffa", "001", "1.10"], ["001"])
def test_any_table(tmp_path_factory, header, texts):
    with_gap = [None, *(text or None for text in texts[1:])]
    table = pd.DataFrame(dict(zip(header, [texts, -0.1 / 3, with_gap], strict=True)))
    results = ss.Results(new_manifest("run", labels=texts), {"summary": table})
    assert_loads_the_same(store(tmp_path_factory.mktemp("table"), results))


def case(names, label, metric):
    """A scenario and its policies. The rules keep a metric from passing for a column or a key."""
    assume("." not in metric and metric not in ss.solve("paper", "nearest").figures())
    stations = ss.load_scenario("paper").describe()["stations"]
    named = [station | {"name": name} for station, name in zip(stations, names, strict=False)]

    def policy(snapshot):
        return ss.Decision([0, 1, None], metrics={metric: 0.1})

    return {"extends": "paper", "evs": 3, "stations": named}, {label: policy}


@pytest.mark.slow
@settings(max_examples=30)
@given(st.lists(NAME, min_size=2, max_size=2, unique=True), NAME, TEXT)
@example(["001", "1.10"], "a\rb", "=1+1")
@example(["1", "2"], "007", "baseline")
def test_a_run(names, label, metric):
    with TemporaryDirectory() as folder:
        assert_loads_the_same(ss.run(*case(names, label, metric), out=folder))
        loaded = ss.load_results(folder)
    assert loaded.sites["name"].tolist() == names
    assert loaded.summary[["policy", metric]].to_numpy().tolist() == [[label, 0.1]]


@pytest.mark.slow
@settings(max_examples=30)
@given(st.lists(NAME, min_size=2, max_size=2, unique=True), NAME, TEXT)
@example(["001", "1.10"], "a\rb", "=1+1")
@example(["1", "2"], "007", "baseline")
@example(["1", "2"], "007", "001")
def test_a_sweep(names, label, metric):
    with TemporaryDirectory() as folder:
        options = {"vary": {"name": names}, "runs": 1, "jobs": 1, "out": folder}
        loaded = ss.sweep(*case(names, label, metric), **options)
        for name in loaded.manifest["tables"]:
            assert_no_formula(loaded.folder / f"{name}.csv", len(getattr(loaded, name)))
    expected = [[label, name, 0.1] for name in names]
    assert cells(loaded.runs[["policy", "name", metric]]) == expected
    of_metric = loaded.summary[[cell == metric for cell in loaded.summary["metric"]]]
    assert cells(of_metric[["baseline", "name", "mean"]]) == expected
    assert cells(loaded.timing[["policy", "name"]]) == [row[:2] for row in expected]


@pytest.mark.slow
def test_a_day():
    keys = {"evs": 200, "day.hours": 1}
    with TemporaryDirectory() as folder:
        assert_loads_the_same(ss.run("day", {"1": "nearest"}, overrides=keys, out=folder))
