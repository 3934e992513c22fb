"""The one look of all figures: a journal column wide, and legible without colour."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLUMN_IN = 3.5
PAGE_IN = 7.16
GREY = "#6b6b6b"

# Okabe and Ito's colours, and five of Tol's. Each comes with its own marker and dashes.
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
    ("#AA4499", "d", (0, (1, 1, 4, 1))),
]
_OWNERS = [
    *("nearest", "benders", "lookahead", "nearest-available", "posted", "capped", "unaided"),
    *("dual", "benders-paper", "relaxed", "admm", "min-distance"),
]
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
}


@dataclass(frozen=True)
class Chart:
    """A figure with the data that it shows. `name` is the stem of its files."""

    name: str
    caption: str
    figure: Figure
    data: pd.DataFrame


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save inside this block. The user's own Matplotlib settings are left alone."""
    with mpl.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panels(
    rows: int, columns: int, height_in: float, wide: bool = False, **share: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row."""
    figure = Figure(figsize=(PAGE_IN if wide else COLUMN_IN, height_in), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **share).flat)


def look(index: int) -> dict[str, Any]:
    """Colour, marker and dashes for the nth of any things."""
    return dict(zip(("color", "marker", "linestyle"), _LOOKS[index % len(_LOOKS)], strict=True))


def policy_looks(policies: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A built-in policy looks the same in every figure; others take the looks left over."""
    taken = {name: _OWNERS.index(name) for name in policies if name in _OWNERS}
    spare = [i for i in reversed(range(len(_LOOKS))) if i not in taken.values()]
    others = [name for name in policies if name not in taken]
    taken |= {name: spare[i % len(spare)] for i, name in enumerate(others)}
    return {name: look(taken[name]) for name in policies}


def literal(text: object, most: int = 40) -> str:
    """Text that Matplotlib shows as it is, shortened in front if it is long."""
    shown = str(text) if len(str(text)) <= most else f"\u2026{str(text)[1 - most :]}"
    shown = shown.replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown  # a legend would leave it out


def legend(figure: Figure, *axes: Axes, columns: int = 3) -> None:
    """One legend above the panels, in as many of `columns` as fit."""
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
            loc="outside upper center",
            ncols=max(min(columns, fitting), 1),
        )
