"""One known series, written in random layouts by a writer that shares no code with the readers."""

import csv
import io
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feeders import InputError
from feeders.notes import collect_notes
from sim import load_scenario

pytestmark = pytest.mark.slow

HOURS = 5
DAYS = [
    ("Europe/Berlin", date(2031, 6, 17)),
    ("Europe/Berlin", date(2031, 3, 30)),
    ("Europe/London", date(2031, 10, 26)),
    ("America/Chicago", date(2031, 11, 2)),
    ("America/Chicago", date(2031, 3, 9)),
    ("Asia/Shanghai", date(2031, 2, 1)),
    ("Australia/Sydney", date(2031, 7, 7)),
]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%b %d, %Y", "%Y%m%d", "%m/%d", "%Y.%j"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H%M", "%Hh%M"]
UNITS = {"per_mwh": ("EUR/MWh", 1), "per_kwh": ("$/kWh", 1e3), "cents_per_kwh": ("ct/kWh", 10)}


class Form(NamedTuple):
    day: tuple
    start_hour: int
    step: int
    shape: str
    stamps: str
    run_has_zone: bool
    zone: str  # where the file says that it is in UTC, or "local"
    dates: str
    clock: str
    unit: str
    unit_in_comment: bool
    headed: bool
    title: bool
    backwards: bool
    storage: str
    marks: str  # the delimiter, and the decimal mark


def forms():
    choices = {
        "day": DAYS,
        "start_hour": [0, 1, 4, 22],
        "step": [15, 30, 60],
        "shape": ["stamp", "split", "parts", "range", "period", "across", "offset"],
        "stamps": ["start", "end", "within"],
        "zone": ["local", "header", "comment"],
        "dates": DATES,
        "clock": CLOCKS,
        "unit": list(UNITS),
        "storage": ["utf-8", "utf-8-sig", "utf-16", "cp1252", "shift_jis", "sheets"],
        "marks": [",.", ";,", "\t.", "|."],
    }
    drawn = {name: st.sampled_from(options) for name, options in choices.items()}
    return st.builds(Form, **{name: drawn.get(name, st.booleans()) for name in Form._fields})


def price_at(moment):
    """The known series. No two periods within days of each other have the same value."""
    return 20 + moment.timestamp() // 900 % 997 / 4


def periods(form, zone):
    """The start of each period of four whole days in this zone, in UTC."""
    first, last = (
        datetime.combine(form.day[1] + timedelta(days), time(), zone).astimezone(UTC)
        for days in (-1, 3)
    )
    step = timedelta(minutes=form.step)
    return [first + n * step for n in range((last - first) // step)]


def time_cells(form, start, zone):
    """One period's cells by header, and the keys that explain them."""
    local, step = start.astimezone(zone), timedelta(minutes=form.step)
    both = f"{form.dates} {form.clock}"
    if form.shape in ("period", "across"):
        midnight = datetime.combine(local.date(), time(), zone).astimezone(UTC)
        cells = {"date": local.strftime(form.dates), "period": (start - midnight) // step + 1}
        return cells, {"date_format": form.dates, "period_min": form.step, "stamps": "end"}
    if form.shape == "range":
        end = (start + step).astimezone(zone)
        return {"time": f"{local:%Y-%m-%d %H:%M} - {end:%H:%M}"}, {"stamps": "range"}
    at = (start + {"start": 0, "end": 1, "within": 1 / 3}[form.stamps] * step).astimezone(zone)
    keys, header = {"stamps": form.stamps}, "IntervalEnd" if form.stamps == "end" else "time"
    if form.shape == "parts" and form.stamps != "end":
        parts = ("year", "month", "day", "hour", "minute")
        return {part: getattr(at, part) for part in parts}, keys | {"units": {"time": "h"}}
    if form.shape == "split":
        cells = {"date": at.strftime(form.dates), header: at.strftime(form.clock)}
        return cells, keys | {"date_format": form.dates, "time_format": form.clock}
    if form.shape == "offset":
        return {header: at.isoformat()}, keys
    return {header: at.strftime(both)}, keys | {"time_format": both}


def write(form, folder):
    """The file, and its layout. Whatever is not the default also stands somewhere in the file."""
    zone = ZoneInfo(form.day[0]) if form.zone == "local" else UTC
    unit, size = UNITS[form.unit]
    rows = []
    for start in periods(form, zone):
        cells, keys = time_cells(form, start, zone)
        value = f"{price_at(start) / size:.6f}".replace(".", form.marks[1])
        rows.append([*cells.values(), value])
    roles = [{"hour": "time", "period": "time", "IntervalEnd": "time"}.get(h, h) for h in cells]
    titles, above = [*cells, "price"], ["Prices of a made-up market"] * form.title
    headed = form.headed or form.shape == "across" or "IntervalEnd" in cells
    if form.zone == "header" and headed and form.shape != "across":
        titles[roles.index("time")] += " (UTC)"
    elif zone is UTC:
        above.append("# Times are in UTC")
    if form.unit_in_comment or not headed or form.shape == "across":
        above.append(f"# Prices in {unit}")
    else:
        titles[-1] += f" ({unit})"
    keys |= {"time_zone": str(zone), "unit": form.unit, "decimal": form.marks[1]}
    if not headed:
        titles = [f"column {n + 1}" for n in range(len(titles))]
    if form.shape == "across":
        rows = [[day, *(row[2] for row in own)] for day, own in groupby(rows, lambda row: row[0])]
        titles = ["date", *(f"H{n}" for n in range(1, max(map(len, rows))))]
        keys["hours_across"] = [titles[1], titles[-1]]
    else:
        keys |= {"columns": dict(zip(roles, titles, strict=False)), "column": titles[-1]}
    head = [[line] for line in above] + [titles] * headed
    keys["header_row"] = len(head)
    rows = rows[::-1] if form.backwards else rows
    if form.storage == "sheets":
        book = openpyxl.Workbook(write_only=True)
        for name, part in {"One": rows[: len(rows) // 2], "Two": rows[len(rows) // 2 :]}.items():
            sheet = book.create_sheet(name)
            for row in head + part:
                sheet.append(row)
        book.save(file := folder / "prices.xlsx")
        return file, keys | {"sheets": ["One", "Two"]}
    csv.writer(text := io.StringIO(), delimiter=form.marks[0]).writerows(head + rows)
    last = {"cp1252": "# Börse", "shift_jis": "# 単価"}.get(form.storage, "")
    (file := folder / "prices.csv").write_bytes((text.getvalue() + last).encode(form.storage))
    return file, keys | {"encoding": form.storage}


def read(form, file, keys):
    day = {"date": form.day[1], "start_hour": form.start_hour}
    day |= {"time_zone": form.day[0]} if form.run_has_zone or form.zone != "local" else {}
    scenario = {
        "feeder": "sce56",
        "evs": 0,
        "interval_min": form.step,
        "stations": [{"bus": 5, "x_km": 0, "y_km": 0, "batteries": 1}],
        "day": day | {"hours": HOURS},
        "profiles": {"price": {"file": file} | keys},
    }
    with collect_notes(), pytest.MonkeyPatch.context() as patch:
        patch.setattr("sim.scenarios.loading.check_base_load", lambda _: None)
        return load_scenario(scenario).profiles.price[: HOURS * 60 // form.step].tolist()


@settings(max_examples=300, deadline=None)
@given(forms())
def test_declared_it_is_read_and_undeclared_it_is_never_misread(tmp_path_factory, form):
    file, keys = write(form, tmp_path_factory.getbasetemp())
    zone, day = form.day
    start = datetime.combine(day, time(form.start_hour), ZoneInfo(zone)).astimezone(UTC)
    minutes = range(0, 60 * HOURS, form.step)
    right = pytest.approx([price_at(start + timedelta(minutes=m)) for m in minutes])
    assert read(form, file, keys) == right
    for named in ({}, {key: keys[key] for key in ("columns", "column") if key in keys}):
        try:
            undeclared = read(form, file, named)
        except InputError:
            continue
        assert undeclared == right
