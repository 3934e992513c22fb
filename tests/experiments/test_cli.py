import io
import os
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
from examples import Page
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

import swapsim as ss
from experiments.bench import parts
from experiments.cli import parser
from experiments.cli import parser as cli
from experiments.reports.table import ReportTable
from policies.builtin import BUILT_IN

RESERVE = """
from dataclasses import replace
from policies import Decision, load_policy

class Reserve:
    def __init__(self, level=0.0):
        self.level = level

    def __call__(self, snapshot):
        held = (snapshot.stock * self.level).astype(int)
        decision = load_policy("min-distance")(replace(snapshot, stock=snapshot.stock - held))
        return Decision(decision.assignment, metrics={"held": held.sum()})
"""


@pytest.mark.slow
def test_arguments_labels_commas_and_ranges_on_the_command_line(swapsim):
    Path("mine.py").write_text(RESERVE)
    policies = "nearest,half=mine.py:Reserve(level=0.5,),mine.py:Reserve"
    words = ["--evs", "4:12:4", "--set", "policy.level=0.25", "--runs", 1, "--jobs", 1]
    assert swapsim("sweep", "paper", "--policy", policies, *words, "--out", "out")[0] == 0
    held = ss.load_results("out").runs.groupby("policy", sort=False)["held"].agg(list)
    assert list(held.index) == ["nearest", "half", "mine.py:Reserve"]
    assert (held["half"], held["mine.py:Reserve"]) == ([8, 16, 24], [4, 8, 12])
    assert parser._values("0.1:0.3:0.1,1") == [0.1, 0.2, 0.3, 1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--policy", "mine.py:Reserve(level=open('x','w'))"], "plain values"),
        (["--policy", "mine.py:Reserve(lvl=1)"], "unexpected keyword argument 'lvl'"),
        (["--set", "policy.level=1"], "none of the policies takes it"),
        (["--set", "hours=4"], "did you mean 'day.hours'"),
    ],
)
def test_slips_on_the_command_line(swapsim, words, message):
    Path("mine.py").write_text(RESERVE)
    code, _, err = swapsim("run", *words)
    assert (code, message in err, Path("x").exists()) == (2, True, False)


def test_a_sweep_refuses_the_policy_table_as_a_whole(swapsim):
    code, _, err = swapsim("sweep", "paper", "--set", "policy={}")
    assert (code, "as policy.KEY" in err) == (2, True)


def test_the_version(swapsim, capsys):
    with pytest.raises(SystemExit):
        swapsim("--version")
    assert capsys.readouterr().out == f"swapsim {ss.__version__}\n"


def test_help_imports_no_solver():
    command = [sys.executable, "-X", "importtime", "-m", "experiments", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "sweep" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "cvxpy", "highspy", "pandas"))


def test_help_lists_what_there_is():
    assert cli.POLICIES.startswith(", ".join(BUILT_IN))
    assert tuple(parts.PARTS) == cli.BENCH_PARTS


@pytest.mark.slow
def test_run_prints_the_verdict_a_few_measures_and_where_the_rest_is(swapsim, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    _, out, _ = swapsim("run", "--evs", 40, "--set", "day.hours=0.5", "--out", "out")
    _, verdict, table, where = out.split("\n\n")
    assert "Against nearest, benders" in verdict
    assert len(table.splitlines()) == 2 + 3
    assert "Controllable cost ($)" in table
    assert where.strip().endswith(str(Path("out/report.html")))
    rest = ss.load_results("out").table()["Measure"]
    assert "Share of bays in use" in set(rest)
    assert all(label in Page("out/report.html").text for label in rest)


@pytest.mark.parametrize("columns", [50, 80])
@pytest.mark.slow
def test_a_sweep_fits_the_terminal(monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    options = {"evs": [4, 8], "alpha": [0.02, 0.1], "vary": {"day.hours": 0.25}}
    results = ss.sweep("day", ["unaided", "nearest"], **options, runs=2, jobs=1)
    assert max(map(len, str(results).splitlines())) <= columns
    cells = (
        results.table(["controllable_cost", "vdv_hours", "unserved_requests"]).to_numpy().ravel()
    )
    assert all(cell in str(results) for cell in cells)


@given(st.data(), st.integers(1, 3), st.integers(1, 6), st.integers(30, 120))
def test_any_table_fits_and_loses_no_letter(data, keys, measures, columns):
    row = st.lists(
        st.text("ab 站", max_size=60), min_size=keys + measures, max_size=keys + measures
    )
    head, cells = data.draw(row), data.draw(row)
    cells[keys:] = [cell.replace("b", "x") for cell in cells[keys:]]
    with patch.dict(os.environ, COLUMNS=str(columns)), redirect_stdout(io.StringIO()):
        text = ReportTable("t", "", pd.DataFrame([cells], columns=head), keys).text()
    assert all(len(line) + line.count("站") <= columns for line in text.splitlines())
    assert text.count("x") == "".join(cells).count("x")


@pytest.mark.parametrize(("encoding", "sign"), [("cp1252", "±"), ("ascii", "+/-")])
def test_results_print_on_any_console(monkeypatch, encoding, sign):
    monkeypatch.setenv("COLUMNS", "200")
    results = ss.sweep("paper", {"最近\x1b": "nearest"}, evs=3, alpha=[0.02, 1], runs=2, jobs=1)
    with redirect_stdout(console := io.TextIOWrapper(io.BytesIO(), encoding)):
        print(results, flush=True)
    shown = console.buffer.getvalue().decode(encoding)
    assert all(text in shown for text in ("alpha ($/km)", sign, r"\u6700\u8fd1\x1b"))
