import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import swapsim as ss
from experiments.bench import parts
from experiments.cli import parser
from experiments.cli import parser as cli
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
