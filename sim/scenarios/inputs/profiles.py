"""Base load, sunshine, price and demand over time, averaged over each interval."""

from dataclasses import dataclass
from math import inf
from pathlib import Path

import numpy as np

from feeders.arrays import Floats, read_only
from feeders.errors import InputError
from feeders.files.columns import Column
from feeders.files.headers import Naming
from feeders.files.tables import Table, TableOptions, read_table
from feeders.files.times import DAY_MIN
from feeders.files.units import NONE, PERCENT
from feeders.network.feeder import Feeder
from feeders.notes import note
from sim.scenarios.inputs.profile_units import CURRENCIES, ENERGY_MWH, PER_MWH, POWER_MW, unit_of
from sim.scenarios.inputs.steps import read_steps
from sim.scenarios.inputs.timeline import TIME_COLUMNS
from sim.scenarios.settings import DayKeys, SeriesKeys, Settings

# For each profile: its usual headers, and its largest believable value.
_KINDS = {
    "load": (("load", "load_scale", "load_factor", "load_pu", "base_load"), 20.0),
    "pv": (("pv", "solar", "pv_factor", "pv_pu"), 1.5),
    "price": (("price", "tariff", "day_ahead_price"), inf),
    "demand": (("demand", "busy"), 1.0),
    "per_hour": (("per_hour", "requests_per_hour", "rate"), inf),
}
_PRICE_SUFFIXES = [
    f"{money}_{per}_{unit}"
    for money in ("", "ct", *CURRENCIES)
    for per in ("", "per")
    for unit in ("mwh", "kwh")
]
LEAST_PER_MWH = 2.0  # prices that all lie below this are likely per kWh
LEAST_SHARE = 0.02  # of the feeder's; a smaller power is likely that of one house


@dataclass(frozen=True, eq=False)
class Profiles:
    """One value an interval, for the run and the forecast's horizon beyond it."""

    load: Floats
    pv: Floats
    price: Floats | None
    demand: Floats
    per_hour: Floats | None  # requests of private cars


def read_profiles(settings: Settings, feeder: Feeder, options: TableOptions) -> Profiles:
    """Lists span a day from midnight and repeat. Tables are steps that hold until the next row."""
    day = settings.day or DayKeys()
    count = settings.intervals + 1 + round(settings.forecast.hours * 60 / settings.interval_min)
    edges = np.linspace(0, count * settings.interval_min, count + 1)
    solar_mw = sum(g.p_max_mw for g in feeder.generators if g.solar)
    whole_mw = {"load": float(feeder.load_mw.sum()), "pv": solar_mw}
    if "pv" in settings.profiles.model_fields_set and not solar_mw:
        note("profiles.pv has no effect: no generator is solar")

    means, problems = {}, list[str]()
    per_hour = settings.requests.per_hour if settings.requests else None
    per_hour = [per_hour] if isinstance(per_hour, float) else per_hour
    for name, given in [*settings.profiles, ("per_hour", per_hour)]:
        try:
            if isinstance(given, SeriesKeys):
                means[name] = _read(name, given, day, whole_mw.get(name), edges, options)
            elif given is not None:
                means[name] = _means(
                    np.array(given), -60 * day.first_hour, DAY_MIN / len(given), edges
                )
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))
    load = read_only(settings.load_scale * means["load"])
    return Profiles(load, means["pv"], means.get("price"), means["demand"], means.get("per_hour"))


def _key(name: str) -> str:
    return f"{'requests' if name == 'per_hour' else 'profiles'}.{name}"


def _means(values: Floats, start_min: float, step_min: float, edges: Floats) -> Floats:
    """The mean between each two edges of a step function that repeats."""
    area = np.append(0.0, np.cumsum(values))
    laps, within = np.divmod((edges - start_min) / step_min, len(values))
    under = laps * area[-1] + np.interp(within, np.arange(len(area)), area)
    return read_only(np.round(np.diff(under) * step_min / np.diff(edges), 9))


def _read(
    name: str,
    series: SeriesKeys,
    day: DayKeys,
    whole_mw: float | None,
    edges: Floats,
    options: TableOptions,
) -> Floats:
    """A table's means between the edges, in the profile's own unit."""
    path, (words, most), key = Path(series.file), _KINDS[name], _key(name)
    suffixes = _PRICE_SUFFIXES if name == "price" else [*POWER_MW, *ENERGY_MWH]
    aliases = (*words, *(f"{word}_{suffix}" for word in words for suffix in suffixes))
    low = -inf if name == "price" else 0
    column = Column(name, "share", aliases, NONE | PERCENT, low=low, any_unit=True)
    named = {"time": series.time_column, name: series.column}
    given_headers = {column: header for column, header in named.items() if header}
    naming = Naming(given_headers, columns_key=f"{key}.column or {key}.time_column")
    table = read_table(
        path,
        [*TIME_COLUMNS, column, Column("unit", "text", ("units",), required=False)],
        options,
        naming,
        series.where,
        all_rows_needed=False,
    )
    rows, start_min, step_min = steps = read_steps(table, [name], series, series.stamps, day, key)
    given = table.numbers(name)[:, 0]
    if series.full and whole_mw is None:
        raise InputError(f"{path}: {key}.full applies only to load and pv")
    if series.full:
        values = given / (np.nanmax(given) or 1.0 if series.full == "peak" else series.full)
    else:
        values = given * _scale(name, series, table, whole_mw, step_min)

    seen = np.unique(steps.until(edges[-1])[0])
    if len(over := seen[values[seen] > most]):
        hint = f"for percentages write %, and for power set {key}.unit or {key}.full"
        raise InputError(
            *(f"{table.place(i)}: {name} is {values[i]:g} times the full; {hint}" for i in over)
        )
    if len(rows) < len(table.lines) and start_min + step_min * len(rows) < edges[-1] - 1e-6:
        note(f"{table.place(rows[-1])}: no sound row follows, so forecasts past it start over")
    return _means(values[rows], start_min, step_min, edges)


def _header(table: Table, name: str) -> str:
    """With any unit that the row below it gives, or a column of units."""
    units = set(table.columns.get("unit", ())) - {None}
    if 0 in table.faults[name] and table.columns["time"][0] is None:
        units |= {str(table.cells([0])[table.headers[name]][0])} - {""}
    return " ".join([table.headers[name], *(f"({unit.strip('()[]')})" for unit in sorted(units))])


def _scale(
    name: str, series: SeriesKeys, table: Table, whole_mw: float | None, step_min: float
) -> float:
    """The factor from a table's values to the profile's unit."""
    path, key, header = table.path, _key(name), _header(table, name)
    try:
        unit, scale = unit_of(name, header)
    except ValueError as error:
        if not series.unit:
            units = "per_mwh, per_kwh or cents_per_kwh" if name == "price" else "factor, mw or kwh"
            raise InputError(f"{path}: {error}; set {key}.unit, such as {units}") from None
        unit, scale = None, 1.0
    if series.unit == "cents_per_kwh":
        series, scale = series.model_copy(update={"unit": "per_kwh"}), 0.01
    if series.unit and unit not in (None, series.unit):
        note(f"{path}: '{header}' is read in {series.unit}, as {key}.unit says")
    unit, largest = series.unit or unit, np.nanmax(np.abs(table.numbers(name)))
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
        return scale * PER_MWH[unit]
    if not whole_mw:
        raise InputError(f"{path}: the feeder has no {name} to scale to these {unit}")
    mw = POWER_MW[unit] if unit in POWER_MW else ENERGY_MWH[unit] / (step_min / 60)
    if 0 < largest * mw < LEAST_SHARE * whole_mw:
        note(
            f"{path}: '{header}' reaches {largest * mw:.3g} MW of the feeder's {whole_mw:.3g}; "
            f"to use only its shape, set {key}.full"
        )
    return mw / whole_mw
