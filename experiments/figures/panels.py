"""Several measures of a sweep in one figure: a row for each, against one key and by another."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from experiments.figures.measures import estimates, plot_measure, rows_where
from experiments.figures.style import fold_label, legend, literal, panels
from experiments.labels import setting_words
from experiments.stored.results import StoredResults


class Roles(NamedTuple):
    """The swept keys on the x axis and across the columns, and the rest."""

    x: str | None
    across: str | None
    rest: list[str]


def roles_of(
    results: StoredResults, where: Mapping[str, Any], x: str | None = None, by: str | None = None
) -> Roles:
    """By default the EV count goes along the x axis and α across. Of other keys, those with the
    most values come first."""
    counts = rows_where(results, results.each_run, where)[results.varied].nunique(dropna=False)
    keys = sorted((key for key in counts.index if counts[key] > 1), key=lambda key: -counts[key])
    along = sorted(keys, key=lambda key: (key != "evs", key == "alpha"))
    x = x or next((key for key in along if key != by), None)
    across = sorted((key for key in keys if key != x), key=lambda key: key != "alpha")
    by = by or next(iter(across), None)
    return Roles(x, by, [key for key in across if key != by])


def columns_of(
    results: StoredResults, key: str | None, where: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """The heading of each column, and the settings that it shows."""
    if key is None:
        return {"": dict(where)}
    values = rows_where(results, results.each_run, where)
    return {setting_words(key, value): {**where, key: [value]} for value in values[key].unique()}


def leading_difference(results: StoredResults, measure: str) -> bool | str:
    """The leading cost is drawn against the baseline's, since runs on the same draws differ far
    less than the draws do. That needs a rival, and a baseline that always has a cost."""
    if measure != results.leading_measures[0] or len(results.manifest["policies"]) == 1:
        return False
    percents = estimates(results, measure, {"policy": results.baseline}, "percent")
    return "percent" if percents["value"].notna().all() else False


def plot_measures(
    results: StoredResults,
    measures: Sequence[str],
    where: Mapping[str, Any],
    x: str | None = None,
    by: str | None = None,
    difference: bool | str = False,
) -> Figure:
    """A page wide, with one legend. Without a key for the columns, the measures stand side by
    side, and without one for the x axis each policy is a dot."""
    x, by, _ = roles_of(results, where, x, by)
    columns = columns_of(results, by, where)
    share: dict[str, Any]
    if by:
        shape, height_in, share = (len(measures), len(columns)), 1.55, {"sharey": "row"}
    else:
        shape = ceil(len(measures) / 3), min(len(measures), 3)
        dots_in = 0.6 + 0.17 * len(results.manifest["policies"])
        height_in, share = (1.8, {}) if x else (dots_in, {"sharey": True})
    figure, axes = panels(*shape, 0.55 + height_in * shape[0], wide=shape[1] > 1, **share)
    cells = [(key, *column) for key in measures for column in columns.items()]
    for n, (ax, (key, heading, chosen)) in enumerate(zip(axes, cells, strict=False)):
        against = difference or leading_difference(results, key)
        plot_measure(results, key, x or "policy", where=chosen, difference=against, ax=ax)
        if x:
            fold_label(ax)
            if not against and estimates(results, key, where, False)["value"].abs().max() == 0:
                ax.set(ylim=(-0.1, 1), yticks=[0, 1])
        if by:
            ax.set_title(literal(heading, 100 // len(columns)) if n < len(columns) else "")
            ax.label_outer()
    for ax in axes[len(cells) :]:
        ax.remove()
    figure.align_ylabels()
    legend(figure, *axes[: len(cells)], columns=7)
    return figure
