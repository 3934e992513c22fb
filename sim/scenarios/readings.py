"""How each table of a scenario was read, for a manifest and as TOML that can be pasted."""

import json
import os
import re
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.files.layout import Reading
from feeders.files.text import GUESSED
from feeders.files.zones import time_zone
from sim.scenarios.scenario import Scenario
from sim.scenarios.settings import LayoutKeys, SeriesKeys, Settings

FIRST = 3  # values that are shown
_UNITS = {
    "load": "× the feeder's load",
    "pv": "× full solar output",
    "price": "$/MWh",
    "co2": "t CO2/MWh",
    "demand": "share of taxis busy",
    "per_hour": "requests/h",
    "trips": "trips/h",
    "requests": "requests/h",
}


def stated_layout(settings: Settings, key: str) -> LayoutKeys | None:
    """The scenario's keys for a table, if it is a table of times."""
    stated = reduce(getattr, key.split("."), settings) if key else None
    return stated if isinstance(stated, LayoutKeys) else None


def describe_tables(scenario: Scenario, with_series: bool = False) -> list[dict[str, Any]]:
    """For each table: its `file`, its `layout` and its `first` values. A table of times also has
    its `key` and `unit`, and if asked for its `series`, by interval after the warm-up."""
    described = []
    for key, reading in scenario.readings:
        layout = {
            name: v for name, v in reading.keys.items() if v not in (None, "", [], {}, GUESSED)
        }
        table: dict[str, Any] = {"file": reading.file, "layout": layout}
        if stated := stated_layout(scenario.settings, key):
            name = key.split(".")[-1]
            table |= {"key": key, "layout": _as_keys(layout, stated, name), "unit": _UNITS[name]}
            table["first"] = _first_in_run(scenario, name, reading)
            if with_series:
                table["series"] = _series(scenario, name)[
                    scenario.settings.warmup_intervals :
                ].tolist()
        else:
            rows = zip(*reading.first.values(), strict=True)
            table["first"] = [_listed(dict(zip(reading.first, row, strict=True))) for row in rows]
        described.append(table)
    return described


def _as_keys(layout: dict[str, Any], stated: LayoutKeys, name: str) -> dict[str, Any]:
    """Every key of the table but `file`, so that these can take the place of those stated."""
    keys = stated.model_dump(mode="json", exclude_defaults=True, exclude={"file"}) | layout
    if isinstance(stated, SeriesKeys):
        keys["columns"] = columns = dict(keys["columns"])
        keys |= {"column": columns.pop(name), "time_column": columns.pop("time")}
    return {key: keys[key] for key in type(stated).model_fields if keys.get(key, {}) != {}}


def _series(scenario: Scenario, name: str) -> Floats:
    settings, requests = scenario.settings, scenario.request_table
    edges = settings.interval_min * np.arange(settings.intervals + 1)
    if name == "trips" and scenario.trips:
        counts = np.histogram(scenario.trips.minutes, edges)[0]
    elif name == "requests" and requests:
        lasts_min = max(requests.lasts_min, 1e-6)
        begun = np.searchsorted(requests.minutes, edges)
        ended = np.searchsorted(requests.minutes + lasts_min, edges)
        whole = np.append(0, requests.counts.cumsum())[ended]
        part = [
            requests.counts[i:j] @ (edge - requests.minutes[i:j]) / lasts_min
            for edge, i, j in zip(edges, ended, begun, strict=True)
        ]
        counts = np.diff(whole + part)
    else:
        values = getattr(scenario.profiles, name)[: settings.intervals]
        return values / (settings.load_scale or 1.0) if name == "load" else values
    return np.round(counts * 60 / settings.interval_min, 6)


def _first_in_run(scenario: Scenario, name: str, reading: Reading) -> list[str]:
    trips, requests = scenario.trips, scenario.request_table
    if name == "trips" and trips:
        minutes = trips.minutes[:FIRST]
        ends = zip(trips.origins[:FIRST], trips.destinations[:FIRST], strict=True)
        values = [f"a trip from {_place(start)} to {_place(end)}" for start, end in ends]
    elif name == "requests" and requests:
        rows = np.flatnonzero(requests.counts)[:FIRST]
        minutes = requests.minutes[rows]
        within = f" within {requests.lasts_min:g} min" if requests.lasts_min else ""
        values = [
            f"{count} request{'s' * (count > 1)}{within} at {_place(requests.places[row])}"
            + ("" if np.isnan(requests.soc[row]) else f", with a charge of {requests.soc[row]:g}")
            for row, count in zip(rows, requests.counts[rows].tolist(), strict=True)
        ]
    else:
        values = [f"{value:g} {_UNITS[name]}" for value in _series(scenario, name)[:FIRST]]
        minutes = scenario.settings.interval_min * np.arange(len(values), dtype=np.float64)
    times = [_local_time(scenario.settings, reading, minute) for minute in minutes]
    return [f"{time}  {value}" for time, value in zip(times, values, strict=True)]


def _local_time(settings: Settings, reading: Reading, minute: float) -> str:
    """A minute of the run on its clock, with the date and zone if the table has them."""
    assert settings.day
    start = pd.Timestamp(0) + pd.Timedelta(days=reading.day or 0, hours=settings.day.start_hour)
    zone = reading.day is not None and (settings.day.time_zone or reading.keys.get("time_zone"))
    if zone:
        start = start.tz_localize(time_zone(zone), ambiguous=True, nonexistent=pd.Timedelta("1h"))
    time = start + pd.Timedelta(seconds=round(60 * minute - 3600 * settings.day.warmup_hours))
    return f"{time:%H:%M}" if reading.day is None else f"{time:%Y-%m-%d %H:%M %Z}".strip()


def _place(place: Floats) -> str:
    return "a random place" if np.isnan(place[0]) else f"({place[0]:.2f}, {place[1]:.2f}) km"


def _listed(cells: dict[str, Any]) -> str:
    shown = {name: f"{v:g}" if isinstance(v, float) else v for name, v in cells.items()}
    return ", ".join(f"{name} {value}" for name, value in shown.items() if value is not None)


def tables_as_toml(scenario: Scenario, folder: Path) -> str:
    """Paths are written from `folder`. A table that takes no layout is all comment."""
    blocks = []
    for table in describe_tables(scenario):
        lines = [f"{key} = {_toml(value)}" for key, value in table["layout"].items()]
        if stated := stated_layout(scenario.settings, table.get("key", "")):
            file = Path(stated.model_dump()["file"])
            if not file.is_absolute() or file.is_relative_to(folder.absolute()):
                file = Path(os.path.relpath(file, folder))
            lines = [f"[{table['key']}]", f"file = {_toml(file.as_posix())}", *lines]
        else:
            lines = [f"# {line}" for line in [table["file"], *lines]]
        first = [f"#   {line}" for line in table["first"] or ["none"]]
        blocks.append("\n".join([*lines, "# The first values:", *first]))
    return "\n\n".join(blocks) or "# This scenario reads no table."


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = [key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value]
        pairs = (f"{key} = {_toml(item)}" for key, item in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    whole = isinstance(value, float) and value.is_integer()
    return json.dumps(int(value) if whole else value, ensure_ascii=False)
