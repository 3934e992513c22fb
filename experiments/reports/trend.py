"""How a figure changes over the settings of a sweep, in half a sentence."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from experiments.labels import is_quantity, rounded, setting_words, value_words
from experiments.reports.comparison import Estimate

Setting = Mapping[str, Any]
"""The values of the keys that a sweep varies."""


class Wording(NamedTuple):
    """How the figure's values are written. `zero` stands for 0 with its unit."""

    unit: str = ""
    zero: str = "0"
    sign: str = ""
    digits: int = 2

    def span(self, values: Sequence[float] | pd.Series) -> str:
        """One value, or the range of several."""
        low, high = (rounded(end(values), self.digits, self.sign) for end in (min, max))
        if low == high:
            return self.zero if low == "0" else f"{low}{self.unit}"
        if self.sign or min(values) < 0:
            return f"between {low} and {high}{self.unit}"
        return f"{low}–{high}{self.unit}"


def trend(settings: Sequence[Setting], estimates: Sequence[Estimate], wording: Wording) -> str:
    """As in "grows from nothing at 600 EVs to 21% at 1,000". It follows the key that matters most,
    and gives the range over all others. It claims no change that lies within the noise."""
    points = pd.DataFrame(estimates).dropna(subset="mean")
    if points.empty:
        return "has no value"
    points = points.fillna({"low": points["mean"], "high": points["mean"]})  # of a single run
    least, most = points.loc[points["mean"].idxmin()], points.loc[points["mean"].idxmax()]
    if wording.span([least["mean"]]) == wording.span([most["mean"]]) or not _apart(least, most):
        return f"is {wording.span(points['mean'])}"

    keys = pd.DataFrame(settings).loc[points.index]
    key = max(keys, key=lambda key: points["mean"].groupby(keys[key]).transform("mean").var())
    by_value = points.groupby(keys[key])
    means = by_value.mean()
    if not is_quantity(key, keys[key]):
        stops = [means["mean"].idxmin(), means["mean"].idxmax()]
    else:
        stops = _turning_points(means)
    widest = (by_value["mean"].max() - by_value["mean"].min())[stops].max()
    blurred = wording.sign and widest > (most["mean"] - least["mean"]) / 3  # signs could mislead
    if blurred or not all(_apart(means.loc[a], means.loc[b]) for a, b in pairwise(stops)):
        ends = (f"{wording.span([p['mean']])}{at(settings[p.name])}" for p in (least, most))
        return "ranges from {} to {}".format(*ends)

    def verb(a: Any, b: Any) -> str:
        rises = means["mean"][b] > means["mean"][a]
        return "ranges" if not is_quantity(key, keys[key]) else "grows" if rises else "falls"

    spans = {stop: wording.span(by_value.get_group(stop)["mean"]) for stop in stops}
    first, *others = (
        f"{verb(a, b)} to {spans[b]} at {value_words(key, b)}" for a, b in pairwise(stops)
    )
    origin = f" from {spans[stops[0]]} at {setting_words(key, stops[0])} to "
    return ", then ".join([first.replace(" to ", origin, 1), *others])


def at(setting: Setting) -> str:
    """The words that name a setting, to end a clause with."""
    return " at " + ", ".join(setting_words(*pair) for pair in setting.items()) if setting else ""


def _turning_points(means: pd.DataFrame) -> list[Any]:
    """The key's first and last value, and a peak or a dip that stands clear of both."""
    ends = [means.index[0], means.index[-1]]
    extremes = means["mean"].idxmin(), means["mean"].idxmax()
    turns = [x for x in extremes if all(_apart(means.loc[x], means.loc[end]) for end in ends)]
    return sorted([*ends, *turns])


def _apart(a: pd.Series, b: pd.Series) -> bool:
    return bool(a["high"] < b["low"] or b["high"] < a["low"])
