import csv
import re
import shutil
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
from examples import Page
from helpers import ROOT
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure

from experiments import (
    figure_style,
    load_results,
    plot_day,
    plot_map,
    report,
    run,
    sweep,
    write_report,
)
from experiments.reports.table import ReportTable
from experiments.studies import STUDIES, coordination
from policies import load_policy

NAMES = ["<script>alert(1)</script>", "=1+1", "_&%$", r"$\bad{$", "NA"]


def named(name):
    def policy(snapshot):
        return load_policy("nearest")(snapshot)

    policy.__name__ = name
    return policy


@pytest.mark.parametrize("kind", ["run", "sweep"])
@pytest.mark.slow
def test_users_text_stays_text(tmp_path, kind):
    policies = list(map(named, NAMES))
    if kind == "run":
        keys = {"name": NAMES[0], "day.hours": 1, "stations.name": "=SUM($A$1)"}
        results = run("day", policies, evs=60, overrides=keys, out=tmp_path)
        legend = results.plot("charging_mw", ax=Figure().subplots()).get_legend()
        shown = [text.get_text() for text in legend.texts]
        assert [text.strip().replace(r"\$", "$") for text in shown[:5]] == NAMES
    else:
        sweep("paper", policies, evs=[5, 9], vary={"name": NAMES[:2]}, runs=2, jobs=1, out=tmp_path)
    page = Page(report(tmp_path))
    assert all(name in page.text for name in NAMES)
    assert "script" not in [tag for tag, _ in page.tags]
    assert all(
        attributes["src"].startswith("data:")
        for tag, attributes in page.tags
        if "src" in attributes
    )
    for path in tmp_path.glob("*.csv"):
        assert not any(
            cell.startswith("=")
            for row in csv.reader(path.read_text().splitlines())
            for cell in row
        )
    assert list(load_results(tmp_path).summary["policy"].unique()) == NAMES


def test_latex_is_escaped():
    latex = ReportTable("t", "", pd.DataFrame({"<a>": ["_&%$", r"[\x{~^#}"]})).latex()
    assert r"\textless{}a\textgreater{} \\" in latex
    assert r"\_\&\%\$ \\" in latex
    assert r"{[}\textbackslash{}x\{\textasciitilde{}\textasciicircum{}\#\} \\" in latex


@pytest.mark.slow
def test_the_paper_and_drawing_it_again(swapsim, monkeypatch):
    assert swapsim("paper", "--runs", 1, "--jobs", 1, "--out", "paper")[0] == 0
    figures = sorted(Path("paper").glob("*/*.png"))
    assert {figure.parent.name for figure in figures} == set(STUDIES["paper"])
    assert all(figure.with_suffix(end).exists() for figure in figures for end in (".pdf", ".csv"))
    before = Path("paper/report.html").read_bytes()
    assert b"were fitted to these tables" in before
    assert sum(tag == "img" for tag, _ in Page("paper/report.html").tags) == len(figures)
    monkeypatch.setattr("feeders.conic.solvers.SOLVERS", [])
    assert swapsim("report", "paper")[0] == 0
    assert Path("paper/report.html").read_bytes() == before


@pytest.mark.slow
def test_the_coordination_study(swapsim, monkeypatch):
    monkeypatch.setattr(coordination, "DAY", {"extends": "day", "day": {"hours": 0.5}})
    monkeypatch.setattr(coordination, "POLICIES", ["unaided", "benders"])
    assert swapsim("coordination", "--runs", 1, "--jobs", 1, "--out", "out")[0] == 0
    drawn = pd.read_csv("out/coordination/coordination.csv")
    assert len(drawn) == (4 + 3 + 3 + 2) * 2 * 3  # levels, policies and measures
    assert (
        "Work while waiting: Both policies keep the grid's limits" in Page("out/report.html").text
    )


@pytest.mark.parametrize(
    "words", [["run", "--set", "day.hours=1"], ["run", "paper"], ["sweep", "paper", "--runs", 1]]
)
@pytest.mark.slow
def test_no_evs_still_gives_a_report(swapsim, words):
    assert swapsim(*words, "--evs", 0, "--out", "out")[0] == 0
    assert "Findings" in Page("out/report.html").text


@pytest.mark.parametrize("kind", ["day", "interval", "sweep"])
@pytest.mark.slow
def test_format_1_keeps_its_tables_and_is_drawn_again(tmp_path, kind):
    folder = shutil.copytree(ROOT / "tests/stored/format-1" / kind, tmp_path / "copy")
    (folder / "report.html").write_text("as that release drew it, without listing it")
    assert "Findings" in Page(report(folder)).text
    results = load_results(folder)
    for name in results.manifest["tables"]:
        stored = pd.read_csv(ROOT / "tests/stored/format-1" / kind / f"{name}.csv")
        assert list(getattr(results, name)) == list(stored)
        numbers = stored.select_dtypes("float").columns
        pd.testing.assert_frame_equal(getattr(results, name)[numbers], stored[numbers])
    assert results.manifest["format_version"] == 1
    assert ("objective with the energy debt" in " ".join(results.findings)) == (kind == "day")


MARKUP = [*"$\\{}_^%&#~<>\"'`= a1", "<b>", "</td>", "&amp;", r"\alpha", r"\$", "$x$", "<!--"]


@pytest.fixture(scope="module")
def half_hour():
    return run("day", {"NAME": "nearest"}, evs=5, overrides={"day.hours": 0.5})


@pytest.mark.slow
@settings(max_examples=20)
@given(st.lists(st.sampled_from(MARKUP), min_size=1, max_size=4).map("".join).filter(str.strip))
@example(r"$\bad{$")
@example("_a")
def test_any_name_stays_text(half_hour, tmp_path_factory, name):
    tables = {t: getattr(half_hour, t).replace("NAME", name) for t in half_hour.manifest["tables"]}
    tables["sites"]["name"] = name[-20:]
    results = type(half_hour)(half_hour.manifest | {"policies": {name: ""}}, tables)

    with figure_style(), patch.object(RendererAgg, "draw_text", autospec=True) as draw_text:
        axes = (figure := Figure(dpi=20)).subplots(1, 3)
        plot_day(results, ax=axes[0])
        plot_map(results, ax=axes[1])
        results.plot("total_cost", "policy", ax=axes[2])
        figure.draw(RendererAgg(128, 96, 20))
    assert not any(call.kwargs["ismath"] for call in draw_text.call_args_list)
    drawn = [call.args[4].strip() for call in draw_text.call_args_list]
    assert drawn.count(name.strip()) >= 2  # in the legend, and on the axis of policies
    assert name[-20:].strip() in drawn

    folder = tmp_path_factory.mktemp("page")
    parts = {"findings": results.findings, "tables": [("t", name, results.table())]}
    (folder / "cell.html").write_text(results._repr_html_(), encoding="utf-8")
    for page in Page(write_report(folder, name, **parts)), Page(folder / "cell.html"):
        assert f"{name} keeps the grid" in page.text
        assert [tag for tag, _ in page.tags].count("b") <= 1  # a notebook's title
    header = (folder / "table_t.tex").read_text(encoding="utf-8").splitlines()[2]
    cell = header.removeprefix("Measure & ").removesuffix(r" \\")
    assert not set(re.sub(r"\\text[a-z]+\{\}|\\[&%$#_{}]", "", cell)) & set("\\&%$#_{}~^<>")
