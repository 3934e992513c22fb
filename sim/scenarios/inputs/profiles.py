"""Base load, sunshine, price and demand over time, averaged over each interval."""

import re
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import get_args

import numpy as np

from feeders.arrays import Floats, read_only
from feeders.errors import InputError
from feeders.files.columns import Column
from feeders.files.layout import TableOptions
from feeders.files.tables import Table
from feeders.files.times import DAY_MIN
from feeders.files.units import BRACKET, NONE, PERCENT, header_words, mega
from feeders.network.feeder import Feeder
from feeders.notes import note
from sim.scenarios.inputs.stamps import END, read_timed
from sim.scenarios.inputs.steps import Steps, read_steps
from sim.scenarios.settings import MOST_CO2, DayKeys, SeriesKeys, SeriesUnit, Settings

# For each profile: its usual headers, and its largest believable value.
_KINDS = {
    "load": (("load", "load_scale", "load_factor", "load_pu", "base_load"), 20.0),
    "pv": (("pv", "solar", "pv_factor", "pv_pu"), 1.5),
    "price": (("price", "tariff", "day_ahead_price"), inf),
    "demand": (("demand", "busy"), 1.0),
    "co2": (("co2", "carbon_intensity", "emission_factor"), inf),
    "per_hour": (("per_hour", "requests_per_hour", "rate"), inf),
}
CURRENCIES = (
    *("eur", "usd", "gbp", "aud", "cad", "nzd", "chf"),
    *("dkk", "nok", "sek", "pln", "cny", "inr"),
)
_PRICE_SUFFIXES = [
    f"{money}_{per}_{unit}"
    for money in ("", "ct", *CURRENCIES)
    for per in ("", "per")
    for unit in ("mwh", "kwh")
]
_TONNES = {"g": 1e-6, "kg": 1e-3, "lb": 0.45359237e-3, "t": 1.0}
LEAST_PER_MWH = 2.0  # prices that all lie below this are likely per kWh
LEAST_SHARE = 0.02  # of the feeder's; a smaller power is likely that of one house
POWER_MW, ENERGY_MWH = mega("w"), mega("wh")
PER_MWH = {f"per_{unit}": 1 / mwh for unit, mwh in ENERGY_MWH.items()}
PER_MWH |= {f"cents_{unit}": size / 100 for unit, size in PER_MWH.items()}
_SPELLED = {"watt": "w", "watts": "w", "mwhr": "mwh", "kwhr": "kwh", "percent": "pct"}
_PLAIN = {"pu", "p", "u", "factor", "pct", "share", "kwp", "wp", "mwp", "0", "1"}
_MONEY = {*CURRENCIES, "euro", "euros", "dollars", "us", "rmb", "yuan", "czk", "jpy", "per"}
_CENTS = {"c", "ct", "cent", "cents", "p", "pence", "rp", "ore", "øre", "öre"}
_OTHER_UNITS = {
    *mega("va"),
    *mega("var"),
    "amps",
    "hp",
    "therm",
    "btu",
    "mmbtu",
    "gj",
    "mj",
    "m2",
    "wm2",
}


def unit_of(name: str, header: str) -> str | None:
    """The unit that the header of this profile's values names, if any.

    Raises ValueError if it has one that is not known, or does not suit the profile.
    """
    words, inside = _words(header), [_words(part) for part in BRACKET.findall(header)]
    units = [word for word in words if word in POWER_MW or word in ENERGY_MWH]
    known = {*units, *(_MONEY | _CENTS if name == "price" else _PLAIN | {"per"})}
    known |= {"h", "hour"} if name == "per_hour" else set()
    telling = [part for part in inside if not set(units).isdisjoint(part)] if units else inside
    unknown = [word for part in telling for word in part if word not in known]
    unknown += [word for word in words if word in _OTHER_UNITS]
    unknown += [b for a, b in pairwise(words) if a == "per" and b not in {*known, "unit"}]
    if name == "price":
        cents = not _CENTS.isdisjoint(words[words[:1] == ["p"] :])  # p_mwh is a price
        if not unknown and not units and not cents:
            return None
        if not unknown and len(set(units)) == 1 and units[0] in ENERGY_MWH:
            return f"{'cents_' * cents}per_{units[0]}"
    elif not unknown:
        if not units:
            return None
        if f"{units[0]}p" in words:  # kW for each kW installed
            return "factor"
        if len(set(units)) == 1 and name != "demand":
            return units[0]
    raise ValueError(f"'{header}' has a unit that is not known for a {name}")


def _words(text: str) -> list[str]:
    """Also where a header runs them together, as in centsPerKWh and EURct."""
    text = re.sub(r"¢|GBp|GBX", " ct ", text)
    text = re.sub(r"(?i)(per)?([kmg]w(?:hr?|p)?)(?![a-z])", r" \1 \2 ", text)
    text = re.sub(r"(?i)(?<![a-z])(eur|euro|us|price)(c|ct|cents?)(?![a-z])", r"\1 \2", text)
    return [_SPELLED.get(word, word) for word in header_words(text)]


@dataclass(frozen=True, eq=False)
class Profiles:
    """One value an interval, for the run and the forecast's horizon beyond it."""

    load: Floats
    pv: Floats
    price: Floats | None
    demand: Floats
    per_hour: Floats | None  # requests of private cars
    co2: Floats | None = None  # t a MWh that is bought at a substation


def read_profiles(settings: Settings, feeder: Feeder, options: TableOptions) -> Profiles:
    """Lists span a day from midnight and repeat. Tables are steps that hold until the next row."""
    day = settings.day or DayKeys()
    count = settings.intervals + 1 + round(settings.forecast.hours * 60 / settings.interval_min)
    edges = np.linspace(0, count * settings.interval_min, count + 1)
    solar_mw = sum(g.p_max_mw for g in feeder.generators if g.solar)
    solar_mw += sum(station.solar_mw for station in settings.stations)
    whole_mw = {"load": float(feeder.load_mw.sum()), "pv": solar_mw}
    if "pv" in settings.profiles.model_fields_set and not solar_mw:
        note("profiles.pv has no effect: no generator is solar, and no station has solar_mw")

    means, problems = {}, list[str]()
    per_hour = settings.requests.per_hour if settings.requests else None
    per_hour = [per_hour] if isinstance(per_hour, float) else per_hour
    for name, given in [*settings.profiles, ("per_hour", per_hour)]:
        try:
            if isinstance(given, SeriesKeys):
                means[name] = _read(name, given, day, whole_mw.get(name), edges, options)
            elif given is not None:
                of_day = np.linspace(0, DAY_MIN, len(given) + 1) - 60 * day.first_hour
                means[name] = Steps(np.arange(len(given)), of_day).means(np.array(given), edges)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))
    load = read_only(settings.load_scale * means["load"])
    price, per_hour_of_day = means.get("price"), means.get("per_hour")
    return Profiles(load, means["pv"], price, means["demand"], per_hour_of_day, means.get("co2"))


def _read(
    name: str,
    series: SeriesKeys,
    day: DayKeys,
    whole_mw: float | None,
    edges: Floats,
    options: TableOptions,
) -> Floats:
    """A table's means between the edges, in the profile's own unit."""
    (words, most), key = _KINDS[name], f"{'requests' if name == 'per_hour' else 'profiles'}.{name}"
    suffixes = _PRICE_SUFFIXES if name == "price" else [*POWER_MW, *ENERGY_MWH]
    aliases = (*words, *(f"{word}_{suffix}" for word in words for suffix in suffixes))
    low = -inf if name == "price" else 0
    column = Column(name, "share", aliases, NONE | PERCENT, low=low, any_unit=True)
    named = {"time": series.time_column, name: series.column}
    table, stamps = read_timed(
        series.file,
        [column, END, Column("unit", "text", ("units",), required=False)],
        series,
        day,
        options,
        key=key,
        columns=series.columns | {column: header for column, header in named.items() if header},
        hours_across=series.hours_across,
        across=name,
    )
    steps = read_steps(table, [name], stamps, day)
    given = table.numbers(name)[:, 0]
    if series.full and whole_mw is None:
        raise InputError(f"{table.path}: {key}.full applies only to load and pv")
    if series.full:
        values = given / (np.nanmax(given) or 1.0 if series.full == "peak" else series.full)
    else:
        values = given * _scale(name, series, table, whole_mw, steps)

    seen = np.unique(steps.until(edges[-1])[0])
    if len(over := seen[values[seen] > most]):
        hint = f'for percentages write % or set {key}.units.{name} = "%"'
        hint += f", and for power set {key}.unit or {key}.full" * (whole_mw is not None)
        raise InputError(
            *(f"{table.place(i)}: {name} is {values[i]:g} times the full; {hint}" for i in over)
        )
    if len(steps.rows) < len(table.lines) and steps.edges[-1] < edges[-1] - 1e-6:
        last = table.place(steps.rows[-1])
        note(f"{last}: no sound row follows, so forecasts past it start over")
    return steps.means(values, edges)


def _header(table: Table, name: str) -> str:
    """With any unit that the row below it gives, or a column of units."""
    units = set(table.columns.get("unit", ())) - {None}
    if 0 in table.faults[name] and 0 in table.faults["time"]:
        units |= set(table.cells([0])[table.headers[name]]) - {""}
    return " ".join([table.headers[name], *(f"({unit.strip('()[]')})" for unit in sorted(units))])


def _scale(
    name: str, series: SeriesKeys, table: Table, whole_mw: float | None, steps: Steps
) -> float | Floats:
    """The factor from a table's values to the profile's unit."""
    path, key, header = table.path, table.key, _header(table, name)
    if name == "co2":
        return _co2_scale(series, table, header)
    try:
        unit = unit_of(name, header)
    except ValueError as error:
        if not series.unit:
            units = "per_mwh, per_kwh or cents_per_kwh" if name == "price" else "factor, mw or kwh"
            raise InputError(f"{path}: {error}; set {key}.unit, such as {units}") from None
        unit = None
    other = r"(/ ?|per )kwh" if name == "price" else r"\b(in|units?\W*) [km]?wh?\b"
    if not (unit or series.unit) and (said := re.search(f"(?i).*{other}.*", table.header.above)):
        raise InputError(f"{path}: it says '{said[0].strip()}' above the header; set {key}.unit")
    if series.unit and (series.unit, unit) != ("per_kwh", "cents_per_kwh"):
        if unit not in (None, series.unit):
            note(f"{path}: '{header}' is read in {series.unit}, as {key}.unit says")
        unit = series.unit
    largest = np.nanmax(np.abs(table.numbers(name)))
    shown = unit or ("per_mwh" if name == "price" else "factor")
    table.reading.keys["unit"] = shown if shown in get_args(SeriesUnit) else None
    if unit in (None, "factor"):
        if name == "price" and unit is None and 0 < largest < LEAST_PER_MWH:
            note(
                f"{path}: no price is above {largest:g} $/MWh; "
                f'if per kWh, set {key}.unit = "per_kwh"'
            )
        return 1.0
    if (name == "price") != (unit in PER_MWH) or name in ("demand", "per_hour"):
        raise InputError(f"{path}: {unit} is no unit for {key}")
    if name == "price":
        return PER_MWH[unit]
    if not whole_mw:
        raise InputError(f"{path}: the feeder has no {name} to scale to these {unit}")
    hours = np.full(len(table.lines), np.inf)
    hours[steps.rows] = np.diff(steps.edges) / 60
    mw = POWER_MW[unit] if unit in POWER_MW else ENERGY_MWH[unit] / hours
    largest *= np.max(mw)
    if 0 < largest < LEAST_SHARE * whole_mw:
        note(
            f"{path}: '{header}' reaches {largest:.3g} MW of the feeder's {whole_mw:.3g}; "
            f"to use only its shape, set {key}.full"
        )
    return mw / whole_mw


def _co2_scale(series: SeriesKeys, table: Table, header: str) -> float:
    """From the header's unit to tonnes a MWh, which is taken if it names none."""
    if series.unit not in (None, "factor"):
        raise InputError(f"{table.path}: {series.unit} is no unit for {table.key}")
    words = re.sub(r"co[2₂](eq?)?|\bper\b|[\W_]+", " ", header.lower().replace("_", " "))
    found = re.search(r"\b(g|kg|lbs?|t) +([km]wh)\b", words)
    scale = _TONNES[found[1].rstrip("s")] / ENERGY_MWH[found[2]] if found else 1.0
    if (largest := scale * np.nanmax(table.numbers("co2"))) > MOST_CO2:
        advice = "name its unit in the header, as in 'co2 (g/kWh)'"
        raise InputError(f"{table.path}: '{header}' reaches {largest:g} t/MWh; {advice}")
    return scale
