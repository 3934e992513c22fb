"""Any measure against any swept key, with 95% confidence intervals."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import FixedLocator, MaxNLocator

from experiments.figures.day import plot_day
from experiments.figures.style import GREY, axes_for, finished, literal, policy_looks, shaded
from experiments.labels import axis_label, is_quantity, setting_words
from experiments.stored.results import StoredResults
from feeders.errors import InputError, suggestion
from sim.measures.table import PERCENT_OF

_RING: dict[str, Any] = {
    "marker": "o", "linestyle": "", "markersize": 8, "markerfacecolor": "none", "color": "black",
    "markeredgewidth": 0.6, "label": "some runs have no value",
}  # fmt: skip
LABELS_APART = 0.12  # of the axes' size
DOTS_WIDTH = 0.6  # of the distance between two values, which their dots share
MOST_NESTED = 6  # markers
MOST_TICKS = 4  # that stand at the swept values themselves


def plot_measure(
    results: StoredResults,
    measure: str,
    x: str | None,
    by: str | None = None,
    *,
    where: Mapping[str, Any],
    difference: bool | str,
    ax: Axes | None,
    legend: bool = False,
) -> Axes:
    """`Results.plot`. A swept key that is not on an axis or in `where` gets lines like `by`, so
    that nothing is ever averaged over settings."""
    if results.manifest["kind"] not in ("run", "sweep"):
        raise InputError("only a run or a sweep plots a measure; `report` draws these results")
    if results.manifest["kind"] == "run" and results.is_day and x in (None, "hour"):
        if difference or where.keys() - {"policy"} or by not in (None, "policy", "station"):
            raise InputError("a day's plot takes by='station' and where={'policy': ...} only")
        return plot_day(
            results, measure, where.get("policy"), by == "station", ax=ax, legend=legend
        )

    rows = estimates(results, measure, where, difference)
    if difference and rows["value"].isna().all() and measure in results.manifest.get("metrics", ()):
        raise InputError(f"the baseline has no {measure} to take a difference from")
    keys = [key for key in results.varied if rows[key].nunique(dropna=False) > 1]
    for key in (x, by):
        if key not in (None, "policy", *_keys(results), *([] if key == by else _measures(results))):
            raise InputError(f"{key} is not swept; {suggestion(str(key), _keys(results))}")
    x = x or max(
        (key for key in keys if key != by), key=lambda k: rows[k].nunique(), default="policy"
    )
    along = x if x in ("policy", *_keys(results)) else by or next(iter(keys), "policy")
    if along != x:  # one measure against another
        other = estimates(results, x, where, difference)
        rows = rows.assign(
            **{f"x_{end}": other[end].to_numpy() for end in ("value", "low", "high")}
        )

    ax = axes_for(rows, ax)
    lines = [key for key in keys if key != along]
    if x == "policy":
        _dots(ax, results, rows, lines)
    else:
        series, names = list(_lines(results, rows, lines, along)), _tick_names(rows[along])
        is_axis = along != x or is_quantity(along, rows[along])
        for n, (name, look, own) in enumerate(series):
            if is_axis:
                _line(ax, own, along, look | _nested(n, len(series)) | {"label": name})
            else:  # a dot at each value, and the policies side by side
                shift = DOTS_WIDTH * ((n + 0.5) / len(series) - 0.5)
                places = own[along].map(list(names).index) + shift
                _points(ax, places, own, look | {"label": name, "linestyle": "", "markersize": 4.5})
        if along != x:
            _name_points(ax, rows, along)
        elif not is_axis:
            _name_ticks(ax, list(names.values()))
        ax.set_xlabel(literal(axis_label(results, x, difference and along != x), 80))
    across = ax.xaxis if x == "policy" else ax.yaxis
    across.set_label_text(literal(axis_label(results, measure, difference), 80))
    if difference:
        (ax.axvline if x == "policy" else ax.axhline)(0, color=GREY, linewidth=0.6, zorder=1)
    return finished(ax, legend)


def estimates(
    results: StoredResults, measure: str, where: Mapping[str, Any], difference: bool | str
) -> pd.DataFrame:
    """A row for each policy and setting, with `value`, `low`, `high` and `partial`."""
    if measure not in (known := _measures(results)):
        raise InputError(f"these results have no measure {measure}; {suggestion(measure, known)}")
    if difference not in (False, True, "percent"):
        raise InputError(f"difference is True, False or 'percent', not {difference!r}")
    if results.manifest["kind"] == "run":
        own = results.summary[measure]
        first = own.iloc[0] if difference else 0
        whole = results.summary.get(PERCENT_OF.get(measure), own).iloc[0]
        value = 100 * (own - first) / abs(whole) if difference == "percent" else own - first
        rows = results.summary[["policy"]].assign(
            value=value, low=np.nan, high=np.nan, partial=False
        )
    else:
        rows = _of_sweep(results, measure, difference)
    return rows_where(results, rows, where).assign(measure=measure).reset_index(drop=True)


def rows_where(
    results: StoredResults, rows: pd.DataFrame, where: Mapping[str, Any]
) -> pd.DataFrame:
    """Those that have the wanted value, or one of the wanted values, of each key."""
    for key, wanted in where.items():
        if key not in ("policy", *_keys(results)):
            raise InputError(f"{key} is not swept; {suggestion(key, ['policy', *_keys(results)])}")
        chosen = rows[key].isin(wanted if isinstance(wanted, list | tuple | range) else [wanted])
        if not chosen.any():
            values = suggestion(str(wanted), map(str, rows[key].unique()))
            raise InputError(f"no result has {key} = {wanted}; {values}")
        rows = rows[chosen]
    return rows


def _of_sweep(results: StoredResults, measure: str, difference: bool | str) -> pd.DataFrame:
    if measure == "seconds":
        if difference:
            raise InputError("times have no paired differences")
        rows = results.timing.rename(columns=lambda name: name.removesuffix("_seconds"))
        rows = rows.assign(missing=0)
    else:
        rows = results.summary[results.summary["metric"] == measure]
    kind = "diff_pct" if difference == "percent" else "diff"
    names = (
        [kind, f"{kind}_ci_low", f"{kind}_ci_high"] if difference else ["mean", "ci_low", "ci_high"]
    )
    value, low, high = (rows[name].astype(float) for name in names)
    if difference:  # rounding noise would fill the axis
        value, low, high = value.round(9), low.round(9), high.round(9)
    if not difference and not results.runs[measure].min() < 0:
        low = low.clip(lower=0)  # Student's interval knows no bounds
    partial = rows["pairs"] < rows["runs"] if difference else rows["missing"] > 0
    columns = {"value": value, "low": low, "high": high, "partial": partial & value.notna()}
    return rows[["policy", *_keys(results)]].assign(**columns)


def _keys(results: StoredResults) -> list[str]:
    return list(results.manifest.get("settings", [{}])[0])


def _measures(results: StoredResults) -> list[str]:
    if results.manifest["kind"] == "run":
        return list(results.summary.select_dtypes("number"))
    return [*results.summary["metric"].unique(), "seconds"]


def _lines(
    results: StoredResults, rows: pd.DataFrame, keys: list[str], along: str
) -> Iterator[tuple[str, dict[str, Any], pd.DataFrame]]:
    """Each line's name, look and rows. A key that changes nothing for a policy gives it one."""
    looks = policy_looks(list(results.manifest["policies"]))
    for policy, own in rows.groupby("policy", sort=False):
        if own["value"].isna().all():
            continue
        telling = []
        for key in keys:
            others = own.groupby([along, *(k for k in keys if k != key)], dropna=False)["value"]
            telling += [key] if (others.nunique(dropna=False) > 1).any() else []
        own = own.drop_duplicates([along, *telling])
        groups = [group for _, group in own.groupby(telling, dropna=False)] if telling else [own]
        for index, group in enumerate(groups):
            words = [setting_words(key, group[key].iloc[0]) for key in telling]
            idle = [key for key in keys if key not in telling and not key.startswith("policy.")]
            words += [f"any {'α' if key == 'alpha' else key}" for key in idle]
            named = [str(policy)] if rows["policy"].nunique() > 1 or not words else []
            look = shaded(looks[str(policy)], index, len(groups))
            yield literal(", ".join([*named, *words]), 60), look, group


def _tick_names(values: pd.Series) -> dict:
    """Short names, numbered if shortening would put two values at one place on the axis."""
    names = {value: literal(value, 24) for value in values}
    if len(set(names.values())) == len(names):
        return names
    return {value: f"{n}: {literal(value, 12)}" for n, value in enumerate(names, 1)}


def _name_ticks(ax: Axes, names: list[str]) -> None:
    """They slant if they would not fit side by side."""
    width_in = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    fits = 0.06 * (1 + max(map(len, names))) * len(names) < width_in
    ax.set_xticks(range(len(names)), names, **({} if fits else slant))
    ax.set_xlim(-0.5, len(names) - 0.5)


def _nested(n: int, count: int) -> dict[str, Any]:
    """Hollow markers of falling size, so that each shows where several lines coincide."""
    if count == 1:
        return {}
    size = 3.2 + (count - 1 - n) * min(2.2, 5.5 / (count - 1)) if count <= MOST_NESTED else 4.5
    return {"markersize": size, "markerfacecolor": "none", "markeredgewidth": 0.8}


def _line(ax: Axes, rows: pd.DataFrame, along: str, look: dict[str, Any]) -> None:
    if is_quantity(along, rows[along]):
        rows = rows.sort_values(along)
    else:
        look = look | {"linestyle": ""}
    if "x_value" in rows:
        at = rows["x_value"]
        across = np.array([at - rows["x_low"], rows["x_high"] - at], dtype=float)
        _points(ax, at, rows, look | {"xerr": across})
    elif rows["value"].count() > 1:
        at = rows[along]
        ax.plot(at, rows["value"], **look)
        ax.fill_between(at, rows["low"], rows["high"], color=look["color"], alpha=0.2, linewidth=0)
        if len(at) <= MOST_TICKS and np.diff(at).min() > np.ptp(at) / (2 * MOST_TICKS):
            ax.xaxis.set_major_locator(FixedLocator(at.tolist()))
        elif pd.api.types.is_integer_dtype(at):
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 4, 5, 10]))
        _ring(ax, at, rows)
    else:
        _points(ax, rows[along], rows, look)


def _points(ax: Axes, at: pd.Series, rows: pd.DataFrame, look: dict[str, Any]) -> None:
    spread = np.array([rows["value"] - rows["low"], rows["high"] - rows["value"]], dtype=float)
    bars: dict[str, Any] = {"elinewidth": 0.7, "ecolor": to_rgba(look["color"], 0.45)}
    ax.errorbar(at.to_numpy(), rows["value"].to_numpy(), spread, **look | bars)
    _ring(ax, at, rows)


def _ring(ax: Axes, at: pd.Series, rows: pd.DataFrame) -> None:
    if rows["partial"].any():
        ax.plot(at[rows["partial"]], rows["value"][rows["partial"]], **_RING)


def _dots(ax: Axes, results: StoredResults, rows: pd.DataFrame, keys: list[str]) -> None:
    looks, names = policy_looks(list(results.manifest["policies"])), []
    for y, row in enumerate(rows.to_dict("records")):
        names.append(", ".join([row["policy"], *(setting_words(key, row[key]) for key in keys)]))
        ax.plot([row["low"], row["high"]], [y, y], color=looks[row["policy"]]["color"])
        ax.plot(row["value"], y, **looks[row["policy"]])
    if rows["partial"].any():
        ax.plot(rows["value"][rows["partial"]], rows.index[rows["partial"]], **_RING)
    ax.set_yticks(range(len(rows)), [literal(name, 90) for name in names])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.xaxis.set_major_locator(MaxNLocator(3))


def _name_points(ax: Axes, rows: pd.DataFrame, key: str) -> None:
    """Write the key's value at the points of a trade-off, where there is room for it."""
    points = rows[["x_value", "value"]].to_numpy(dtype=float)
    known = np.isfinite(points).all(axis=1)
    scale, named = np.ptp(points[known], axis=0) if known.any() else np.ones(2), list[np.ndarray]()
    moves = rows.groupby("policy")["x_value"].transform("nunique") > 1
    for point, value in zip(points[known & moves], rows[key][known & moves], strict=True):
        if all((np.abs(point - other) > LABELS_APART * scale * [2, 0.6]).any() for other in named):
            named.append(point)
            text = literal(setting_words(key, value))
            ax.annotate(text, tuple(point), (4, 4), textcoords="offset points", fontsize="small")
    ax.margins(0.2)
