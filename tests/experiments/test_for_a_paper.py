"""A sweep's figures, tables and findings can be pasted into a paper."""

import re
import shutil
import subprocess

import pandas as pd
import pytest
from matplotlib.figure import Figure

from experiments import plot_costs, report, run, sweep
from experiments.figures.style import data_of
from experiments.reports.of_sweep import sweep_section
from experiments.reports.table import ReportTable

pytestmark = pytest.mark.slow
POLICIES = ["nearest", "benders", "informed"]
EVENING = {"extends": "day", "day": {"start_hour": 17, "hours": 1.5}}


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    out = tmp_path_factory.mktemp("days")
    return sweep(EVENING, POLICIES, evs=[100, 200], alpha=[0.02, 0.2], runs=2, jobs=1, out=out)


def test_the_figures_lead_with_three_measures_and_have_no_title(days):
    charts = sweep_section(days).charts
    assert [chart.name for chart in charts] == ["trend", "costs", "tradeoff", "day"]
    assert not any(chart.figure.texts for chart in charts)
    first = charts[0].figure
    assert [text.get_text() for text in first.legends[0].texts] == POLICIES
    assert [ax.get_title() for ax in first.axes[:2]] == ["α = 0.02", "α = 0.2"]
    labels = [ax.get_ylabel().split("\n")[0] for ax in first.axes[::2]]
    assert labels == ["Controllable cost", "VDV over time", "Unserved EVs"]
    assert first.axes[-1].get_xlabel() == "EVs"


def test_the_bars_add_up_to_the_controllable_cost(days):
    ax = plot_costs(days, ax=Figure().subplots())
    means = days.summary.query("metric == 'controllable_cost'")["mean"].to_numpy()
    drawn = sum(pd.Series([bar.get_width() for bar in bars]) for bars in ax.containers)
    assert drawn.to_numpy() == pytest.approx(means, rel=1e-3)
    parts = data_of(ax.figure).drop(columns=["policy", "evs", "alpha", "runs"])
    assert parts.sum(axis=1).to_numpy() == pytest.approx(means)


def test_the_hours_of_a_sweep_are_those_of_its_first_run(days):
    hours = days.hours.query("policy == 'benders' and evs == 200 and alpha == 0.2")
    intervals = run(EVENING, "benders", evs=200, alpha=0.2).intervals
    assert hours["total_cost"].tolist() == pytest.approx(intervals["total_cost"].tolist())


def test_the_findings_have_one_baseline_and_the_console_one_screen(days, monkeypatch):
    text = " ".join(days.findings)
    assert set(re.findall(r"(?:Against|than) (nearest|benders|informed)", text)) == {"nearest"}
    assert text.count("200 EVs") <= 3
    monkeypatch.setenv("COLUMNS", "100")
    assert len(repr(days).splitlines()) <= 40


def test_times_are_given_to_the_millisecond(days):
    for cell in days.table(["seconds"])["Policy time (s)"]:
        assert re.fullmatch(r"(< )?\d+(\.\d{1,3})?( ± \d+(\.\d{1,3})?)?", cell)


def test_ids_get_dots():
    results = sweep("paper", evs=40, vary={"stations.1.bus": [10, 16, 52]}, runs=2, jobs=1)
    ax = results.plot("objective", "stations.1.bus", ax=Figure().subplots())
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["10", "16", "52"]
    assert {line.get_linestyle() for line in ax.lines} == {"None"}


def test_no_policy_wins_by_serving_fewer():
    stock = {f"stations.{j}.batteries_per_ev": n for j, n in enumerate((0.5, 0.5, 0.125, 0.125))}
    results = sweep("paper", evs=[100, 200], alpha=[0.01, 0.02], vary=stock, runs=3, jobs=1)
    assert "benders serves more EVs than nearest" in results.findings[0]
    assert "no clear gain: it leaves more EVs unserved" in " ".join(results.findings)


def test_charging_is_set_against_the_energy_debt():
    results = run("day-cars", ["informed", "least-cost"])
    saved = -results.summary[["charging_cost", "idle_cost"]].diff().iloc[1]
    text = " ".join(results.findings)
    assert "generation" not in text
    for part, amount in zip(("charging", "idle time"), saved, strict=True):
        said = re.search(rf"\$([\d.]+\d) (?:is )?for {part}", text)
        assert float(said[1]) == pytest.approx(amount, abs=0.5)


def test_a_large_table_is_split_and_loses_nothing():
    cells = {f"A long measure {j}": [f"{n}.{j} ± 0.25" for n in range(100)] for j in range(12)}
    parts = ReportTable("t", "", pd.DataFrame({"Policy": "mine"} | cells)).tabulars()
    assert max(part.text.count(r"\\") for part in parts) < 50
    assert sum(part.text.count(r"$\pm$") for part in parts) == 1200


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_report_compiles_and_fits_a_journals_page(days):
    report(days.folder)
    assert (days.folder / "trend.txt").read_text(encoding="utf-8").startswith("Controllable cost")
    tables = [days.to_latex(), days.to_latex(list(days.summary["metric"].unique()), "percent")]
    head = r"\documentclass{article}\usepackage{booktabs,graphicx}"
    head += r"\setlength\textwidth{516pt}\setlength\textheight{668pt}\begin{document}"
    paper = "\n\n".join([head, *tables, r"\input{report.tex}\end{document}"])
    (days.folder / "paper.tex").write_text(paper, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=days.folder, capture_output=True, text=True, errors="ignore")
    assert done.returncode == 0
    assert not re.search("Overfull|too large", done.stdout)
