"""What each logged figure is called in front of people, and how its values are written."""

import unicodedata
from collections.abc import Mapping
from math import floor, isfinite, isnan, log10
from typing import Any

import pandas as pd

from experiments.stored.results import StoredResults
from sim.measures.measure import Measure, by_name
from sim.measures.table import MEASURES, OVER_A_DAY, PERCENT_OF

_SWEPT_KEYS = by_name(
    Measure("condition", "Condition"),
    Measure("evs", "EVs"),
    Measure(
        "alpha", "α", "$/km", meaning="The weight on distance in the objective and the total cost."
    ),
    Measure("interval_min", "Control interval", "min"),
    Measure("load_scale", "Base load", "factor"),
    Measure("charge_rate_mw", "Charging rate", "MW"),
)
_IDS = ("bus", "name", "station", "generator", "substation", "seed")
_GREEK = [
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "kappa", "lambda"),
    *("mu", "nu", "xi", "pi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega"),
]
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {"±": r"$\pm$", "−": "$-$", "–": "--", "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$"}
    | {
        unicodedata.lookup(f"greek small letter {n.replace('mbda', 'mda')}"): f"$\\{n}$"
        for n in _GREEK
    }
)


def measure(key: str, day: bool = False) -> Measure:
    """What a column holds. Some are sums, and so mean something else, over a whole `day`."""
    known = _SWEPT_KEYS | MEASURES | (OVER_A_DAY if day else {})
    return known.get(key) or Measure(key, key.removeprefix("policy."))


def label(key: str, day: bool = False) -> str:
    """A column's name with its unit."""
    return measure(key, day).label


def axis_label(results: StoredResults, key: str, difference: bool | str = False) -> str:
    """The name of an axis, on two lines if it is a difference from the baseline."""
    shown = measure(key, results.is_day)
    if not difference:
        return shown.label
    if difference == "percent":
        return f"{shown.title}\nrelative to {results.baseline} ({percent_unit(results, key)})"
    return f"{shown.label}\nminus {results.baseline}"


def percent_unit(results: StoredResults, key: str) -> str:
    """Earlier formats lack the controllable cost, and took percentages of the total."""
    if key in PERCENT_OF and PERCENT_OF[key] in results.each_run:
        return f"% of {measure(PERCENT_OF[key]).title.lower()}"
    return "%"


def setting_words(key: str, value: Any) -> str:
    """A swept key with one of its values."""
    if key == "evs":
        return f"{value_words(key, value)} EVs"
    return f"{'α' if key == 'alpha' else key.removeprefix('policy.')} = {value_words(key, value)}"


def value_words(key: str, value: Any) -> str:
    """A swept key's value."""
    return f"{value:,}" if key == "evs" else str(value)


def scenario_words(results: StoredResults, where: Mapping[str, Any]) -> str:
    """For a caption: the scenario, and the settings that hold throughout."""
    settings = results.manifest.get("settings", [{}])[0]
    fixed = {key: value for key, value in settings.items() if key not in results.varied}
    fixed |= {key: value for key, value in where.items() if not isinstance(value, list)}
    words = listed([setting_words(*pair) for pair in fixed.items() if pair != ("evs", 0)])
    return (
        f"The scenario is {results.manifest['scenario']['name']}{f', with {words}' * bool(words)}."
    )


def is_quantity(key: str, values: pd.Series) -> bool:
    """Whether there is anything between a key's values. Ids, names and switches are no axis."""
    is_number = pd.api.types.is_numeric_dtype(values) and values.dtype != bool
    return is_number and key.rpartition(".")[2] not in _IDS


def rounded(value: float, digits: int, sign: str = "") -> str:
    """For a sentence: so many significant digits, or more before the point, and no zeros after."""
    if not abs(value) > 1e-9:
        return "no value" if isnan(value) else "0"
    text = f"{value:{sign},.{max(digits - 1 - floor(log10(abs(value))), 0)}f}".replace("-", "−")
    return text.rstrip("0").rstrip(".") if "." in text else text


def number(value: Any, digits: int = 5) -> str:
    """About this many significant digits, without an exponent. Text is left as it is."""
    if isinstance(value, str):
        return value
    if not isfinite(real := float(value)):
        return "no value"
    if 1e-9 < abs(real) < 10.0 ** (1 - digits):  # small, but not rounding noise
        return f"{real:.{1 - floor(log10(abs(real)))}f}"
    if real == round(real):
        return f"{round(real):,}"
    return f"{real:z,.{min(max(digits - 1 - floor(log10(abs(real))), 0), digits)}f}"


def with_interval(mean: float, low: float, high: float, sign: str = "") -> str:
    """A mean and its interval's half width, to that width's second digit."""
    half = (high - low) / 2
    if not half > 1e-9 * abs(mean):
        return f"{'+' if sign and mean > 0 else ''}{number(mean, 4)}"
    places = min(max(1 - floor(log10(half)), 0), 6)
    return f"{mean:{sign},.{places}f} ± {half:,.{places}f}"


def duration(mean: float, low: float, high: float) -> str:
    """Seconds with their interval, to the millisecond. A clock's finer digits mean nothing."""
    if not mean >= 0.001:
        return "no value" if isnan(mean) else "< 0.001"
    return with_interval(mean, low, high) if high - low >= 0.02 else f"{mean:,.3f}"


def listed(items: list[str]) -> str:
    """As in: a, b and c."""
    return " and ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else "".join(items)


def clock(hour: float) -> str:
    """The time of day, as 18:45."""
    return "{:02}:{:02}".format(*divmod(round(hour * 60) % 1440, 60))


def spans_days(results: StoredResults) -> bool:
    """Whether a run lasts more than 24 hours, so that times of day repeat."""
    return bool(results.manifest["scenario"]["day"]["hours"] > 24)


def moment(results: StoredResults, hour: float) -> str:
    """An hour of a run, as 18:45, or as 18:45 on day 2 if times of day repeat."""
    day = round(hour * 60) // 1440 + 1
    return f"{clock(hour)} on day {day}" if spans_days(results) else clock(hour)


def visible(text: str) -> str:
    """With an escape in the place of each character that would act, or has no shape."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs") else letter
        for letter in text
    )


def for_latex(text: str) -> str:
    """Text that LaTeX sets as it is."""
    return text.translate(_LATEX)
