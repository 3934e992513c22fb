"""The one look of all figures: a journal column wide, and legible without colour."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import fill
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from experiments.figures.fonts import add_fonts
from experiments.labels import for_latex, visible
from experiments.stored.files import stack

COLUMN_IN = 3.5
PAGE_IN = 7.16
GREY = "#6b6b6b"

# Okabe and Ito's colours, and seven of Tol's. Each comes with its own marker and dashes.
_LOOKS = [
    ("#E69F00", "s", (0, (4, 1.5))),
    ("#0060A0", "o", "solid"),
    ("#000000", "D", (0, (1, 1))),
    ("#56B4E9", "v", (0, (4, 1, 1, 1))),
    ("#009E73", "^", (0, (2, 1))),
    ("#CC79A7", "P", (0, (6, 1))),
    ("#D55E00", "X", (0, (1, 2))),
    ("#882255", "<", (0, (3, 1, 1, 1, 1, 1))),
    ("#8C8C8C", ">", (0, (5, 3))),
    ("#332288", "*", (0, (2, 2))),
    ("#44AA99", "p", (0, (5, 1, 1, 1))),
    ("#999933", "h", (0, (3, 2))),
    ("#117733", "d", (0, (1, 1, 4, 1))),
    ("#CC6677", "x", (0, (3, 1))),
    ("#AA4499", "1", (0, (6, 2, 1, 2))),
]
_OWNERS = [
    *("nearest", "benders", "lookahead", "nearest-available", "posted", "capped", "unaided"),
    *("dual", "benders-paper", "relaxed", "admm", "min-distance", "least-cost", "informed"),
]
_STATION_LOOKS = (1, 0, 4, 5, 3, 6, 7, 8, 9)
_RC: Any = {
    **dict.fromkeys(("font.size", "axes.labelsize", "axes.titlesize"), 8),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 7),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "text.parse_math": True,
}


class Chart(NamedTuple):
    """A figure with the data that it shows. `name` is the stem of its files. Without `data`, it is
    that of the plotting functions that drew on the figure."""

    name: str
    caption: str
    figure: Figure
    data: pd.DataFrame | None = None


_drawn: WeakKeyDictionary[Any, list[pd.DataFrame]] = WeakKeyDictionary()


@contextmanager
def figure_style() -> Iterator[None]:
    """Give figures the look of swapsim's reports, inside a `with` block.

    Draw and save them inside the block. Outside it, your own Matplotlib settings hold.

    Returns
    -------
    context manager
        It takes no arguments, and restores your settings at its end.

    Examples
    --------
    >>> import swapsim
    >>> with swapsim.figure_style():
    ...     ax = swapsim.plot_feeder("paper")
    >>> ax.get_legend().texts[0].get_fontsize()
    7.0
    """
    with mpl.rc_context(_RC):
        yield


def panels(
    rows: int, columns: int, height_in: float, wide: bool = False, **share: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row."""
    figure = Figure(figsize=(PAGE_IN if wide else COLUMN_IN, height_in), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **share).flat)


def fold_label(ax: Axes) -> None:
    """Put a long label of the y axis on two lines, so that it fits a low panel."""
    if "\n" not in (text := ax.get_ylabel()) and len(text) > 22:
        ax.set_ylabel(text.replace(" (", "\n(") if len(text) < 40 else fill(text, 26))


def axes_for(data: pd.DataFrame, ax: Axes | None) -> Axes:
    """The caller's axes or new ones from pyplot, with a note of the data that they will show."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    _drawn.setdefault(ax.figure, []).append(data)
    return ax


def data_of(figure: Figure) -> pd.DataFrame:
    """All that the plotting functions drew on a figure."""
    return stack(_drawn.get(figure, [pd.DataFrame()]))


def look(index: int) -> dict[str, Any]:
    """Colour, marker and dashes for the nth of any things."""
    return dict(zip(("color", "marker", "linestyle"), _LOOKS[index % len(_LOOKS)], strict=True))


def station_look(station: int) -> dict[str, Any]:
    """Never black, which marks rerouted EVs."""
    return look(_STATION_LOOKS[int(station) % len(_STATION_LOOKS)])


def shaded(base: dict[str, Any], index: int, count: int) -> dict[str, Any]:
    """The nth of several lines of one policy: from light to dark, each with its own marker."""
    if count == 1:
        return base
    colour, tint = np.array(to_rgb(base["color"])), 0.55 - 0.95 * index / (count - 1)
    shade = colour + (1 - colour) * tint if tint > 0 else colour * (1 + tint)
    return base | {"color": tuple(shade), "marker": look(index)["marker"]}


def policy_looks(policies: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A built-in policy looks the same in every figure; others take the looks left over."""
    taken = {name: _OWNERS.index(name) for name in policies if name in _OWNERS}
    spare = [i for i in reversed(range(len(_LOOKS))) if i not in taken.values()]
    others = [name for name in policies if name not in taken]
    taken |= {name: spare[i % len(spare)] for i, name in enumerate(others)}
    return {name: look(taken[name]) for name in policies}


def capacity_dots(ax: Axes, x: pd.Series, y: pd.Series, capacity_mw: pd.Series) -> None:
    """Places coloured by their hosting capacity. A few extremes do not stretch the scale."""
    usual = capacity_mw[(capacity_mw > 0) & np.isfinite(capacity_mw)]
    if usual.empty:
        ax.scatter(x, y, 10, GREY, label="no limit" if capacity_mw.all() else "no capacity")
        return
    low, high = usual.quantile([0.05, 0.9])
    scale = LogNorm(low / 1.2, high * 1.2)
    colour = capacity_mw.clip(low / 2, high * 2)
    dots = ax.scatter(
        x, y, 24 if len(x) < 120 else 10, colour, norm=scale, linewidths=0, zorder=2.5
    )
    bar = ax.figure.colorbar(dots, ax=ax, extend="both", shrink=0.8, format="{x:g}")
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else (1, 1.5, *range(2, 10))
    bar.ax.yaxis.set(major_locator=LogLocator(subs=steps), minor_locator=NullLocator())
    bar.set_label("Hosting capacity (MW)")


def literal(text: object, most: int = 40) -> str:
    """Text that Matplotlib shows as it is, shortened in front if it is long."""
    shown = "\n".join(map(visible, str(text).split("\n")))
    shown = shown if len(shown) <= most else f"\u2026{shown[1 - most :]}"
    if mpl.rcParams["text.usetex"]:
        shown = for_latex(shown)
    elif mpl.rcParams["text.parse_math"]:
        shown = shown.replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown  # a legend would leave it out


def finished(ax: Axes, legend: bool, **placement: Any) -> Axes:
    """The axes with their legend, if it is wanted, and with fonts for all their text."""
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(**placement)
    add_fonts(ax)
    return ax


def legend(
    figure: Figure, *axes: Axes, columns: int = 3, side: Any = "outside upper center"
) -> None:
    """One legend beside the panels, in as many of `columns` as fit."""
    entries: dict[str, Any] = {}
    for ax in axes:
        entries |= {
            name: handle for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)
        }
    if entries:
        fitting = int(figure.get_figwidth() / (0.55 + 0.055 * max(map(len, entries))))
        figure.legend(
            list(entries.values()),
            list(entries),
            loc=side,
            ncols=max(min(columns, fitting), 1),
        )
