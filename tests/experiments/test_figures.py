import io

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure
from PIL import Image

import swapsim as ss
from experiments import sweep
from experiments.figures import fonts
from experiments.figures.style import literal


@pytest.mark.slow
def test_convergence_is_plotted(swapsim):
    swapsim(
        "run",
        "paper",
        "--policy",
        "relaxed",
        "--policy",
        "admm",
        "--policy",
        "dual",
        "--out",
        "out",
    )
    assert set(pd.read_csv("out/residuals.csv")["policy"]) == {"admm", "dual"}
    assert set(pd.read_csv("out/bounds.csv")["policy"]) == {"relaxed"}


@pytest.mark.slow
def test_the_replay_moves(swapsim):
    swapsim("run", "--evs", 80, "--set", "day.hours=2", "--out", "out")
    assert swapsim("report", "out", "--replay", "--hours", "1-2")[0] == 0
    with Image.open("out/replay.gif") as gif:
        assert gif.n_frames == 12  # equal frames would have been merged


def test_plots_go_on_the_callers_axes_in_the_callers_fonts(swept):
    with mpl.rc_context({"font.size": 17}):
        ax = Figure().subplots()
        assert swept.plot("unserved", x="evs", by="policy.level", ax=ax) is ax
    names = [text.get_text() for text in ax.get_legend().texts]
    assert names == ["optimal", "mine, level = 0.5", "mine, level = 0.875"]
    assert ax.lines[2].get_xydata().tolist() == [[8, 4], [16, 8]]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.yaxis.label.get_size()) == (
        "EVs",
        "Unserved EVs",
        17,
    )
    ax = swept.plot("held", "policy.level", where={"evs": 8}, ax=Figure().subplots())
    assert ax.lines[0].get_xydata().tolist() == [[0.5, 16], [0.875, 28]]
    with pytest.raises(ss.InputError, match="did you mean 'objective'"):
        swept.plot("objectiv")


def test_bands_stay_out_of_impossible_values():
    results = ss.sweep("paper", "nearest", evs=[240, 260], runs=4, jobs=1)
    assert results.summary.query("metric == 'vdv'")["ci_low"].min() < 0
    band = results.plot("vdv", ax=Figure().subplots()).collections[0]
    assert band.get_paths()[0].vertices[:, 1].min() == 0


def test_the_feeders_diagram_has_each_bus_at_its_own_place():
    points = ss.plot_feeder("paper", ax=Figure().subplots()).lines[0].get_xydata()
    assert len(np.unique(points, axis=0)) == 56


def test_long_values_that_end_alike_keep_their_own_places_on_an_axis():
    names = [f"{start} and then a long tail that both share" for start in "ab"]
    results = sweep("paper", "nearest", evs=3, vary={"name": names}, runs=1, jobs=1)
    ax = results.plot("objective", x="name", ax=Figure().subplots())
    assert len(ax.get_xticks()) == 2


@pytest.mark.slow
def test_the_days_of_a_long_run_are_told_apart(tmp_path, monkeypatch):
    load = pd.Series([0.5] * 36 + [1.6] * 12, pd.date_range("2024-01-01", periods=48, freq="h"))
    keys = {"day.hours": 48, "interval_min": 120, "profiles.load": load}
    results = ss.run("day", "nearest", evs=0, overrides=keys, out=tmp_path)
    ticks = [t.get_text() for t in ss.plot_day(results, ax=Figure().subplots()).get_xticklabels()]
    assert {"12:00\nday 1", "12:00\nday 2"} <= set(ticks)
    assert len(set(ticks)) == len(ticks)
    assert "At 12:00 on day 2, bus" in results.findings[1]

    titles, draw = [], Figure.draw_artist
    monkeypatch.setattr(
        Figure, "draw_artist", lambda f, artist: (titles.append(f.get_suptitle()), draw(f, artist))
    )
    page = ss.report(tmp_path, replay=True, hours=(22, 26)).read_text(encoding="utf-8")
    assert list(dict.fromkeys(titles)) == ["22:00 on day 1", "00:00 on day 2"]
    assert "feeder at 12:00 on day 2" in page


@pytest.fixture
def only_matplotlibs_fonts(monkeypatch):
    own = [f for f in font_manager.fontManager.ttflist if f.fname.startswith(mpl.get_data_path())]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(fonts, "findSystemFonts", list)


def font_with(letter, path):
    builder, empty = FontBuilder(1000), TTGlyphPen(None).glyph()
    builder.setupGlyphOrder([".notdef", "only"])
    builder.setupCharacterMap({ord(letter): "only"})
    builder.setupGlyf({".notdef": empty, "only": empty})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "only": (1000, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "One Letter", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_a_name_gets_an_installed_font(only_matplotlibs_fonts, monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(fonts, "findSystemFonts", lambda: [font_with("站", tmp_path / "one.ttf")])
    results = ss.run("paper", {"站 a": "nearest"}, evs=3, overrides={"stations.0.name": "站"})
    left, right = (figure := Figure()).subplots(1, 2)
    ss.plot_map(results, ax=left)
    results.plot("objective", "policy", ax=right)
    figure.savefig(io.BytesIO())  # Matplotlib warns of a missing letter, which would fail the test
    assert left.texts[0].get_fontfamily() == ["sans-serif", "One Letter"]
    assert not caplog.messages


@pytest.mark.slow
def test_a_name_without_a_font_gets_one_warning(only_matplotlibs_fonts, tmp_path, caplog):
    ss.run("paper", "nearest", evs=3, overrides={"stations.0.name": "站"}, out=tmp_path)
    ss.report(tmp_path)
    assert ["no installed font has the characters 站" in m for m in caplog.messages] == [True]


@pytest.mark.parametrize(
    ("setting", "shown"),
    [({"text.usetex": True}, r"5\% \$a\_b\$"), ({"text.parse_math": False}, "5% $a_b$")],
)
def test_names_stay_text_in_the_callers_settings(setting, shown):
    with mpl.rc_context(setting):
        assert literal("5% $a_b$") == shown
