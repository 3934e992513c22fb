"""Base load, sunshine, price and demand over time, averaged over each interval."""

import re
from dataclasses import dataclass
from math import inf
from pathlib import Path

import numpy as np

from feeders.arrays import Floats, read_only
from feeders.errors import InputError
from feeders.files.columns import Column, header_key
from feeders.files.tables import Table, TableOptions, read_table
from feeders.files.times import DAY_MIN
from feeders.network.feeder import Feeder
from feeders.notes import note
from sim.scenarios.inputs.timeline import TIME_COLUMNS, minutes_from_start
from sim.scenarios.settings import Day, Series, Settings

# For each profile: its usual headers, and its largest believable value.
_KINDS = {
    "load": (("load", "load_scale", "load_factor", "load_pu", "base_load"), 20.0),
    "pv": (("pv", "solar", "pv_factor", "pv_pu"), 1.5),
    "price": (("price", "tariff"), inf),
    "demand": (("demand", "busy"), 1.0),
}
_CENTS = re.compile(r"¢|(?<![a-z])(c|ct|cents?|p)[\W_]*(per[\W_]*)?kwh", re.IGNORECASE)
_SUFFIXES = {"price": ("per_mwh", "mwh", "per_kwh", "kwh"), "demand": ()}


@dataclass(frozen=True, eq=False)
class Profiles:
    """One value an interval, for the run and the forecast's horizon beyond it."""

    load: Floats
    pv: Floats
    price: Floats | None
    demand: Floats


def read_profiles(settings: Settings, feeder: Feeder, options: TableOptions) -> Profiles:
    """Lists span a day from midnight and repeat. Tables are steps that hold until the next row."""
    day = settings.day or Day()
    count = settings.intervals + 1 + round(settings.forecast.hours * 60 / settings.interval_min)
    edges = np.linspace(0, count * settings.interval_min, count + 1)
    solar_mw = sum(g.p_max_mw for g in feeder.generators if g.solar)
    whole_mw = {"load": float(feeder.load_mw.sum()), "pv": solar_mw}
    if "pv" in settings.profiles.model_fields_set and not solar_mw:
        note("profiles.pv has no effect: no generator is solar")

    means, problems = {}, list[str]()
    for name in _KINDS:
        given = getattr(settings.profiles, name)
        try:
            if isinstance(given, Series):
                means[name] = _means(*_read(name, given, day, whole_mw.get(name), options), edges)
            elif given is not None:
                means[name] = _means(
                    np.array(given), -60 * day.first_hour, DAY_MIN / len(given), edges
                )
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))
    load = read_only(settings.load_scale * means["load"])
    return Profiles(load, means["pv"], means.get("price"), means["demand"])


def _means(values: Floats, start_min: float, step_min: float, edges: Floats) -> Floats:
    """The mean between each two edges of a step function that repeats."""
    area = np.append(0.0, np.cumsum(values))
    laps, within = np.divmod((edges - start_min) / step_min, len(values))
    under = laps * area[-1] + np.interp(within, np.arange(len(area)), area)
    return read_only(np.round(np.diff(under) * step_min / np.diff(edges), 9))


def _read(
    name: str, series: Series, day: Day, whole_mw: float | None, options: TableOptions
) -> tuple[Floats, float, float]:
    """A table's values in the profile's own unit, its first time, and its step."""
    path, (words, most) = Path(series.file), _KINDS[name]
    suffixes = _SUFFIXES.get(name, ("mw", "kw"))
    headers = [series.column] if series.column else [*words, *(f"{words[0]}_{s}" for s in suffixes)]
    percent = {f"{header}_pct": 0.01 for header in headers}
    percent |= {h: 0.01 for h in headers if header_key(h).endswith("pct")}
    column = Column(
        headers[0], "share", tuple(headers[1:]), percent, low=-inf if name == "price" else 0
    )
    rename = {"time": series.time_column} if series.time_column else None
    table = read_table(path, [*TIME_COLUMNS, column], options, rename)

    named = next(
        (s for s in suffixes if header_key(table.headers[column.name]).endswith(header_key(s))), ""
    )
    unit = series.unit or named or "factor"
    if series.unit not in (None, "factor", *suffixes):
        raise InputError(f"{path}: {series.unit} is no unit for profiles.{name}")
    if name == "price" and _CENTS.search(table.headers[column.name]):
        raise InputError(f"{path}: '{table.headers[column.name]}' is in cents; give prices per MWh")
    if unit in ("mw", "kw") and not whole_mw:
        raise InputError(f"{path}: the feeder has no {name} to scale to these {unit}")
    scale = {"mw": 1 / (whole_mw or 1), "kw": 1e-3 / (whole_mw or 1), "kwh": 1e3, "per_kwh": 1e3}
    values = table.numbers(column.name)[:, 0] * scale.get(unit, 1.0)
    if len(rows := np.flatnonzero(values > most)):
        hint = "a factor is needed; for percentages write %, for power set the profile's unit"
        raise InputError(
            *(f"{table.place(i)}: {name} is {values[i]:g} times the full; {hint}" for i in rows)
        )

    minutes = minutes_from_start(table, day)
    order = np.argsort(minutes, kind="stable")
    step = _step(table, minutes, order)
    start, span = minutes[order[0]], step * len(values)
    repeats = abs(span - DAY_MIN) < 0.5
    if not repeats and (start > 1e-6 or start + span < day.simulated_min - 1e-6):
        warmup = ", its warm-up included (see day.date)" if day.warmup_hours else ""
        raise InputError(
            f"{path}: covers {start / 60:g} h to {(start + span) / 60:g} h of a run of "
            f"{day.simulated_min / 60:g} h{warmup}; give the whole run, or exactly one day "
            "to repeat"
        )
    return values[order], start, step


def _step(table: Table, minutes: Floats, order: np.ndarray) -> float:
    if len(minutes) < 2:
        raise InputError(f"{table.path}: a time series needs two rows or more")
    gaps = np.diff(minutes[order])
    usual = float(np.sort(gaps)[len(gaps) // 2])
    if len(odd := np.flatnonzero((np.abs(gaps - usual) > usual / 50) | (gaps == 0))):
        causes = (
            f"{gaps[i]:g} min after the time before it, but the step is {usual:g} min" for i in odd
        )
        raise InputError(
            *(f"{table.place(order[i + 1])}: {c}" for i, c in zip(odd, causes, strict=True))
        )
    return round(float(gaps.mean()) * 600) / 600  # spreadsheets lose fractions of a second
