"""Tables in layouts that are easily misread. The values in them are invented."""

import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import CASES

from experiments import load_results, run
from experiments.cli import main
from experiments.figures.day import input_charts
from experiments.figures.style import data_of
from feeders import InputError
from sim import load_scenario
from sim.scenarios.readings import describe_tables

FILES = CASES / "layouts"
PRICE, PV = "profiles.price", "profiles.pv"
SUN, PRICES, ARRIVALS = [0.2, 0.3, 0.4], [200, 201, 202], [10, 40, 95]

# A scenario, its right values, and the keys that its error must name and that then give them.
READ = {
    "uneven-ranges": ([40, 110, 110], {}),
    "uneven-ranges/by-band": ([38, 91, 142], {}),
    "hour-count-beats-date": ([0.43, 0.53, 0.63], {}),
    "hour-count-beats-date/local": ([0.43, 0.53, 0.63], {}),
    "run-together-header": ([208, 209, 210], {}),
    "run-together-header/zone-given": ([208, 209, 210], {}),
    "utc-in-comment": ([0.7, 0.6, 0.5], {f"{PV}.time_zone": "UTC"}),
    "period-number": ([], {"requests.period_min": 30}),
    "period-number/hour": ([103, 107, 111], {f"{PRICE}.period_min": 30}),
    "period-number/prices": ([103, 107, 111], {}),
    "mid-hour-stamps": (SUN, {f"{PV}.stamps": "within"}),
    "mid-hour-stamps/ten-past": (SUN, {f"{PV}.stamps": "within"}),
    "header-unit-conflict": ([60, 61, 62], {}),
    "data-row-as-header": (ARRIVALS, {}),
    "no-header": (ARRIVALS, {}),
    "no-header/prices": ([101, 105, 109], {f"{PRICE}.column": "column 5"}),
    "sheet-per-month": ([201, 202, 203], {}),
    "sheet-per-month/month-end": ([124, 201, 202], {}),
    "stray-row-outside-run": (PRICES, {}),
    "stray-row-outside-run/open-end": (PRICES, {}),
    "compact-stamp": (SUN, {}),
    "compact-stamp/digits": (PRICES, {f"{PRICE}.time_format": "%Y%m%d%H"}),
    "typical-year": ([0.26, 0.36, 0.46], {}),
    "no-year": (PRICES, {}),
    "long-date": ([5, 40, 95], {}),
    "long-date/year-last": ([5, 40, 95], {}),
    "hours-across": ([200.5, 201.5, 202.5], {}),
    "percent-no-key": (ARRIVALS, {"requests.units.soc": "%"}),
    "sessions-with-places": (ARRIVALS, {"requests.columns.station": ""}),
    "encoding-not-named": (PRICES, {"tables.encoding": "shift_jis"}),
}
NO_POINTS = "a trip needs the coordinates of both ends, and this table has none$"
REFUSED = {
    "uneven-ranges/gap": "no range covers 09:00 to 12:00",
    "wide-counts-no-match": "S01, S02 look like counts, but the stations are 5, 16",
    "json-table": "JSON, but a table must be CSV, .xlsx or Parquet",
    "json-table/indented": "JSON, but a table must be CSV, .xlsx or Parquet",
    "foreign-station-ids": r"A17, B02, none of the stations 5, 16 \(see stations.name\)",
    "trips-without-points": NO_POINTS,
    "trips-without-points/polyline": NO_POINTS,
    "trips-without-points/fixes": NO_POINTS,
    "long-day-advice": "2031-06-16 00:00 to 2031-06-17 23:00.*see day.hours, or give",
}


@pytest.fixture(autouse=True)
def without_the_power_flow(monkeypatch):
    monkeypatch.setattr("sim.scenarios.loading.check_base_load", lambda _: None)


def path_of(name, folder=FILES):
    return folder / (f"{name}.toml" if "/" in name else f"{name}/scenario.toml")


def loaded(name, **keys):
    return load_scenario(path_of(name), **READ.get(name, (0, {}))[1] | keys)


def values(scenario):
    if table := scenario.request_table:
        return table.minutes.repeat(table.counts).tolist()
    profiles = scenario.profiles
    return (profiles.pv if scenario.settings.generators else profiles.price)[:3].tolist()


def test_every_case_is_tried():
    assert {path_of(name) for name in READ | REFUSED} == set(FILES.glob("*/*.toml"))


@pytest.mark.parametrize("name", READ)
def test_the_right_values_come_at_once_or_by_the_advice(name):
    right, keys = READ[name]
    for key in keys:
        with pytest.raises(InputError, match=key):
            load_scenario(path_of(name))
    assert values(loaded(name)) == pytest.approx(right)


@pytest.mark.parametrize("name", REFUSED)
def test_one_error_names_the_cause(name):
    with pytest.raises(InputError, match=REFUSED[name]) as caught:
        loaded(name)
    assert len(caught.value.problems) == 1


def test_what_the_first_three_hours_do_not_show():
    day = loaded("uneven-ranges/by-band", **{"day.hours": 24, "day.start_hour": 0})
    bands = [38] * 7 + [91] + [142] * 3 + [91] * 7 + [142] * 5 + [38]
    assert day.profiles.price[:24].tolist() == bands
    cars = values(loaded("period-number", **{"day.hours": 24}))
    assert (len(cars), cars[0]) == (54, 360)
    named = {"stations.0.name": "S01", "stations.1.name": "S02"}
    assert len(values(loaded("wide-counts-no-match", **named))) == 204
    assert loaded("percent-no-key").request_table.soc.tolist() == [0.12, 0.35, 0.08]
    north_km = loaded("sessions-with-places").request_table.places[:, 1]
    assert north_km == pytest.approx(111.2 * np.array([0.001, 0.018, 0.001]), rel=2e-3)


@pytest.mark.parametrize("name", READ)
@pytest.mark.slow
def test_what_check_prints_can_be_pasted(name, tmp_path, capsys):
    settings = [f"--set={key}={json.dumps(value)}" for key, value in READ[name][1].items()]
    assert main(["check", str(path_of(name)), *settings]) == 0
    printed = capsys.readouterr().out
    shutil.copytree(path_of(name).parent, tmp_path / name.split("/")[0])
    parts = path_of(name).read_text(encoding="utf-8").replace("\n[", "\n\0[").split("\0")
    kept = [part for part in parts if not part.startswith(("[profiles]", "[requests]"))]
    path_of(name, tmp_path).write_text("".join([*kept, "\n", printed]), encoding="utf-8")
    before, after = loaded(name), load_scenario(path_of(name, tmp_path))
    assert describe_tables(after, True) == describe_tables(before, True)
    assert values(after) == pytest.approx(READ[name][0])
    assert set(map(cause, after.warnings)) <= set(map(cause, before.warnings))


def cause(warning):
    return warning.split(": ", 1)[1]


def test_check_shows_local_times_and_units(capsys):
    main(["check", str(path_of("run-together-header"))])
    printed = capsys.readouterr().out
    layout = tomllib.loads(printed)["profiles"]["price"]
    assert (layout["time_zone"], layout["stamps"], layout["day_first"]) == ("GMT", "end", False)
    assert "2031-06-17 08:00 CDT  208 $/MWh" in printed


@pytest.mark.slow
def test_the_manifest_and_the_report_have_the_inputs(tmp_path):
    run(path_of("typical-year"), "nearest", out=tmp_path)
    results = load_results(tmp_path)
    sun = results.manifest["tables_read"][0]
    assert (sun["layout"]["year"], sun["first"][0][:22]) == (2031, "2031-06-17 07:00  0.26")
    [chart] = input_charts(results)
    drawn = data_of(chart.figure)
    assert drawn["value"].tolist() == [0.26, 0.36, 0.46, 207, 208, 209]
    assert drawn["hour"].tolist() == [7, 8, 9] * 2


def test_counts_are_spread_over_the_intervals_of_their_period():
    named = {"stations.0.name": "S01", "stations.1.name": "S02", "interval_min": 30}
    [table] = describe_tables(loaded("wide-counts-no-match", **named), True)
    assert table["series"][:4] == [7, 7, 9, 9]


def prices(tmp_path, content, day=None, **keys):
    """Three hours of prices from this text, or from these sheets."""
    if isinstance(content, dict):
        with pd.ExcelWriter(file := tmp_path / "p.xlsx") as book:
            for name, frame in content.items():
                frame.to_excel(book, sheet_name=name, index=False)
    else:
        (file := tmp_path / "p.csv").write_text(content, encoding="utf-8")
    given = {"day": {"hours": 3} | (day or {}), PRICE: {"file": file} | keys}
    return values(loaded("no-year", **given))


def rows(header, row, numbers=range(6)):
    return "\n".join([header, *(row.format(h=h, n=h + 1, m=h + 2, v=40 + h) for h in numbers)])


HOURS = pd.DataFrame({"time": ["00:00", "01:00", "02:00"], "price": [40, 41, 42]})
BERLIN = {"time_zone": "Europe/Berlin", "date": "2031-01-05"}
QUARTERS = "\n".join(f"2031-01-05,{h + 1},{q},{40 + h}" for h in range(24) for q in (1, 2, 3, 4))


@pytest.mark.parametrize(
    ("content", "day", "advice", "keys"),
    [
        ({"West": HOURS.assign(price=9), "East": HOURS}, {}, "sheets", {"sheets": ["East"]}),
        ({"A": HOURS.assign(x=1, price=9), "B": HOURS}, {}, "sheets", {"sheets": ["B"]}),
        (rows("# In ct/kWh\ntime,price", "{h}:00,4.{h}"), {}, "unit", {"unit": "cents_per_kwh"}),
        (
            rows("time,clock,price", "2031-01-05 {m}:00,2031-01-05 {h}:00,{v}"),
            {},
            "columns.time",
            {"columns": {"time": "clock"}},
        ),
        (
            rows("hour,tag,price", "{h},2031-01-05,{v}"),
            BERLIN,
            "columns.date",
            {"columns": {"date": "tag"}},
        ),
        (
            rows("time,Time Zone,price", "2031-01-05 {h}:00,UTC,{v}"),
            BERLIN | {"start_hour": 1},
            "time_zone",
            {"time_zone": "UTC"},
        ),
        (rows("time,price", "2013-01-05 {h}:00,{v}"), BERLIN, "year = 2031", {"year": 2031}),
        (rows("time,price", "{h}h00,{v}"), {}, "time_format", {"time_format": "%Hh%M"}),
        (
            rows("date,hour,price", "2031#005,{h},{v}"),
            BERLIN,
            "date_format",
            {"date_format": "%Y#%j"},
        ),
        (
            f"date,hour,Interval,price\n{QUARTERS}",
            {},
            "columns",
            {"columns": {"subperiod": "Interval"}},
        ),
    ],
)
def test_what_was_left_unused_is_an_error_whose_key_settles_it(
    tmp_path, content, day, advice, keys
):
    with pytest.raises(InputError, match=f"{PRICE}.{advice}"):
        prices(tmp_path, content, day)
    assert prices(tmp_path, content, day, **keys) == pytest.approx([40, 41, 42])


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("from,to,price\n00:00,00:30,10\n00:30,02:00,30\n02:00,00:00,50", [20, 30, 50]),
        ("time,price\n1:00-0:00,30\n0:00-1:00,10", [10, 30, 30]),
        ("time,price\n12am-2am,10\n2am-12am,30", [10, 10, 30]),
        ("hour,price\n0-1,10\n1-24,30", [10, 30, 30]),
        ("time,price\n00:00 - 00:59,10\n01:00 - 23:59,30", [10, 30, 30]),
        ("time,price\n00:00-24:00,10", [10, 10, 10]),
        (rows("time,price", "2031-01-05T0{h}:00-05:00,{v}"), [40, 41, 42]),
    ],
)
def test_ranges(tmp_path, text, right):
    assert prices(tmp_path, text) == right


def test_a_day_is_not_repeated_in_place_of_dates_that_could_not_be_read(tmp_path):
    text = rows("time,price", "07/07/2031 {h}:00,1\n07/08/2031 {h}:00,2", range(24))
    with pytest.raises(InputError, match=r"tables\.day_first"):
        prices(tmp_path, text, {"date": "2031-07-07", "start_hour": 23})


def test_ranges_that_overlap_are_refused(tmp_path):
    with pytest.raises(InputError, match="two ranges cover 01:00 to 02:00"):
        prices(tmp_path, "time,price\n00:00-02:00,1\n01:00-24:00,2")


@pytest.mark.parametrize(("date", "hours"), [("2031-03-30", 23), ("2031-10-26", 25)])
@pytest.mark.parametrize("zone", [{}, {"time_zone": "Europe/Madrid"}])
def test_numbered_hours_count_on_through_a_change_of_the_clocks(tmp_path, date, hours, zone):
    following = pd.Timestamp(date) + pd.Timedelta(days=1)
    text = rows("date,hour,price", date + ",{n},{v}", range(hours))
    text += rows("", f"{following:%F},{{n}},0", range(24))
    five = 40 + 5 + hours - 24  # the value at five by the clock
    assert prices(tmp_path, text, {"start_hour": 5} | zone) == [five, five + 1, five + 2]


def test_a_table_whose_clock_never_changes_is_not_taken_for_local_time(tmp_path):
    times = pd.date_range("2031-03-29", "2031-04-03", freq="h")
    text = pd.DataFrame({"time": times, "price": times.hour}).to_csv(index=False)
    day = BERLIN | {"date": "2031-04-01", "start_hour": 5}
    with pytest.raises(InputError, match=r'time_zone .* "UTC\+01:00"'):
        prices(tmp_path, text, day)
    assert prices(tmp_path, text, day, time_zone="UTC+01:00") == [4, 5, 6]


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"day.date": "2031-01-05"}, "day.date: it has no effect, since no table has dates"),
        ({"tables.encoding": "gbk"}, "tables.encoding: it has no effect, since no table is a text"),
        ({f"{PRICE}.year": 2031}, "year: it has no effect"),
        ({f"{PRICE}.period_min": 30}, "period_min: it has no effect"),
        ({f"{PRICE}.date_format": "%F"}, "date_format: it has no effect"),
    ],
)
def test_a_key_that_the_table_does_not_need_is_warned_of(keys, warning):
    [given] = loaded("uneven-ranges", **{PRICE: HOURS, "day.start_hour": 0} | keys).warnings
    assert warning in given
