import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import swapsim as ss
from experiments import sweep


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
    from matplotlib.figure import Figure

    names = [f"{start} and then a long tail that both share" for start in "ab"]
    results = sweep("paper", "nearest", evs=3, vary={"name": names}, runs=1, jobs=1)
    ax = results.plot("objective", x="name", ax=Figure().subplots())
    assert len(ax.get_xticks()) == 2
