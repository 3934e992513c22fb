"""One known series in publishers' layouts, on a plain day and on those when the clocks change."""

import pandas as pd
import pytest

from feeders import InputError
from sim import load_scenario

HOUR = pd.Timedelta("1h")
DAYS = {
    "America": ["2025-06-17", "2025-03-09", "2025-11-02"],
    "Europe": ["2031-06-17", "2031-03-30", "2031-10-26"],
}


def price(time):
    return time.timestamp() // 3600 % 701 + 0.25


def hour_ending(time, mark):
    return f"{time.hour + 1:02}{mark * time.fold}"


def counted(time):
    return (time - time.normalize()) // HOUR + 1


# A zone, the lines above the rows, the row for the hour that starts at `t`, and the keys needed.
PUBLISHERS = {
    "NYISO": (
        "America/New_York",
        "Time Stamp,Name,LBMP ($/MWHr)",
        lambda t: f"{t:%m/%d/%Y %H:%M},WEST,1\n{t:%m/%d/%Y %H:%M},N.Y.C.,{price(t)}",
        {"column": "LBMP", "where": {"Name": "N.Y.C."}, "day_first": False},
    ),
    "AESO": (
        "America/Edmonton",
        'Pool Price\n\n""\n\nDate (HE),Price ($),AIL Demand (MW)',
        lambda t: f"{t:%m/%d/%Y} {hour_ending(t, '*')},{price(t)},9000",
        {"time_format": "%m/%d/%Y %H"},
    ),
    "ISO New England": (
        "America/New_York",
        "C,Hourly report\nH,Date,Hour Ending,Locational Marginal Price\nH,Date,HE,Number",
        lambda t: f"D,{t:%m/%d/%Y},{hour_ending(t, 'X')},{price(t)}",
        {"column": "Locational Marginal Price", "where": {"H": "D"}, "day_first": False},
    ),
    "GME": (
        "Europe/Rome",
        "Data;Ora;PUN",
        lambda t: f"{t:%Y%m%d};{counted(t)};{price(t)}".replace(".", ","),
        {"column": "PUN", "columns": {"date": "Data", "time": "Ora"}, "period_min": 60},
    ),
    "PSE": (
        "Europe/Warsaw",
        "Doba;OREB;RCE",
        lambda t: f"{t:%Y-%m-%d};{t:%H:%M} - {t + HOUR:%H:%M};{price(t)}",
        {"column": "RCE", "columns": {"date": "Doba", "time": "OREB"}},
    ),
    "ends by the new clock": (
        "Europe/London",
        "IntervalEnd,price",
        lambda t: f"{t + HOUR:%Y-%m-%d %H:%M},{price(t)}",
        {},
    ),
    "no header under a preamble": (
        "Europe/Berlin",
        "LOCATION,Berlin,52.47,13.40,1.0,49.0,0,0\nDATA PERIODS,1",
        lambda t: f"{t.year},{t.month},{t.day},{t.hour + 1},60,{price(t)}",
        {
            "header_row": 2,
            "columns": {
                c: f"column {n}" for n, c in enumerate(["year", "month", "day", "time"], 1)
            },
            "column": "column 6",
            "units": {"time": "h"},
        },
    ),
}


@pytest.fixture(autouse=True)
def without_the_power_flow(monkeypatch):
    monkeypatch.setattr("sim.scenarios.loading.check_base_load", lambda _: None)


def loaded(file, day=None, **keys):
    """Six hours, by the hour."""
    scenario = {"extends": "day", "interval_min": 60, "day": {"hours": 6, "start_hour": 0}}
    scenario["day"] |= day or {}
    return load_scenario(scenario | {"profiles.price": {"file": file} | keys})


def saved(tmp_path, *lines):
    (file := tmp_path / "p.csv").write_text("\n".join(lines), encoding="utf-8")
    return file


@pytest.mark.parametrize("run_has_zone", [True, False])
@pytest.mark.parametrize("which_day", range(3))
@pytest.mark.parametrize("name", PUBLISHERS)
@pytest.mark.slow
def test_each_hour_gets_its_own_price(tmp_path, name, which_day, run_has_zone):
    zone, head, row, keys = PUBLISHERS[name]
    date = pd.Timestamp(DAYS[zone.split("/")[0]][which_day])
    hours = pd.date_range(date - 24 * HOUR, date + 48 * HOUR, freq="h", tz=zone, inclusive="left")
    day = {"date": date.date()} | ({"time_zone": zone} if run_has_zone else {})
    scenario = loaded(saved(tmp_path, head, *map(row, hours)), day, **keys)
    assert scenario.profiles.price[:6].tolist() == list(map(price, hours[24:30]))


def test_hours_keep_their_order_where_the_days_go_backwards(tmp_path):
    """As EPEX publishes them, with a column for the hour that the clocks repeat."""
    head = ",".join(f"Hour {n}" for n in [1, 2, "3A", "3B", *range(4, 25)])
    long_day = "26.10.2031," + ",".join(map(str, range(100, 125)))
    file = saved(tmp_path, f"date,{head}", long_day, "25.10.2031,0,0,0," + ",0" * 21)
    day = {"date": "2031-10-26", "time_zone": "Europe/Paris"}
    scenario = loaded(file, day, hours_across=["Hour 1", "Hour 24"])
    assert scenario.profiles.price[:6].tolist() == list(range(100, 106))


@pytest.mark.parametrize("date", DAYS["America"])
@pytest.mark.parametrize("start_hour", [0, 1, 4])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.slow
def test_ends_with_offsets_give_the_run_its_clock(tmp_path, date, start_hour, order):
    start = pd.Timestamp(f"{date} {start_hour}:00").tz_localize("America/Chicago", ambiguous=True)
    hours = pd.date_range(start - 30 * HOUR, periods=60, freq="h")
    rows = (f"{(t + HOUR).isoformat()},{price(t)}" for t in hours[::order])
    file = saved(tmp_path, "period_end,price", *rows)
    scenario = loaded(file, {"date": date, "start_hour": start_hour})
    assert scenario.profiles.price[:6].tolist() == list(map(price, hours[30:36]))


def test_iso_intervals_in_universal_time(tmp_path):
    rows = (f"2031-06-17T0{h}:00:00.0/2031-06-17T0{h + 1}:00:00.0;{40 + h}" for h in range(8))
    file = saved(tmp_path, "# Time reference: Universal time (UT)", "time;price", *rows)
    day = {"time_zone": "Europe/Berlin", "start_hour": 3}
    with pytest.raises(InputError, match=r"profiles\.price\.time_zone"):
        loaded(file, day)
    assert loaded(file, day, time_zone="UTC").profiles.price[:2].tolist() == [41, 42]


def test_unread_dates_are_to_be_named_and_not_picked_from(tmp_path):
    rows = (f"{day}.06.2031;{h}:00;{day}" for day in (16, 17) for h in range(24))
    file = saved(tmp_path, "Tarih;Saat;price", *rows)
    with pytest.raises(InputError, match=r"'Tarih' is not read.*columns, as the date"):
        loaded(file, time_column="Saat")
    columns = {"date": "Tarih", "time": "Saat"}
    assert loaded(file, {"date": "2031-06-17"}, columns=columns).profiles.price[0] == 17


def test_a_day_without_its_date_in_a_zone_of_its_own(tmp_path):
    """As MISO publishes it, in standard time all year."""
    head = ",,,All Hours-Ending are Eastern Standard Time (EST)\nNode,Type,Value"
    head += "".join(f",HE {n}" for n in range(1, 25))
    cells = ",".join(map(str, range(101, 125)))
    file = saved(tmp_path, head, f"A,Hub,LMP,{cells}", "A,Hub,MCC" + ",0" * 24)
    day = {"date": "2031-06-17", "time_zone": "America/Detroit", "start_hour": 5}
    with pytest.raises(InputError, match=r"profiles\.price\.time_zone"):
        loaded(file, day, where={"Value": "LMP"})
    scenario = loaded(file, day, where={"Value": "LMP"}, time_zone="UTC-05:00")
    assert scenario.profiles.price[:2].tolist() == [105, 106]


@pytest.mark.parametrize(
    ("titles", "keys"),
    [
        ([], {"header_row": 0, "hours_across": ["column 2", "column 25"]}),
        (
            [f"{hour % 12 or 12} {'AM' if hour < 12 else 'PM'}" for hour in range(24)],
            {"hours_across": ["12 AM", "11 PM"]},
        ),
    ],
)
def test_hours_across_without_numbers_of_their_own(tmp_path, titles, keys):
    head = ",".join(["date", *titles]) if titles else ""
    file = saved(tmp_path, head, ",".join(["2031-06-17", *map(str, range(100, 124))]))
    assert loaded(file, {"start_hour": 12}, **keys).profiles.price[:2].tolist() == [112, 113]


def test_a_row_of_the_run_whose_time_cannot_be_read_is_named(tmp_path):
    hours = [0, 1, "1 again", 2, 3, 4, 5, "Total"]
    file = saved(tmp_path, "hour,price", *(f"{hour},50" for hour in hours))
    [warning] = [text for text in loaded(file).warnings if "left out" in text]
    assert "line 4" in warning


def test_a_sheet_that_might_belong_to_the_table_is_named(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "r.xlsx") as book:
        pd.DataFrame({"time": ["00:10"], "station": 5}).to_excel(book, sheet_name="A", index=False)
        pd.DataFrame({"time": ["00:20"]}).to_excel(book, sheet_name="B", index=False)
    warnings = load_scenario("day", **{"requests.file": file}).warnings
    assert any("read the sheet 'A', and not B" in text for text in warnings)


def test_a_station_may_be_written_as_a_decimal(tmp_path):
    file = saved(tmp_path, "time,station", "12:10,5.0", "12:20,16.0")
    scenario = load_scenario("day", **{"requests.file": file, "day.start_hour": 12})
    places = scenario.request_table.places[:, :2]
    assert places.tolist() == scenario.station_position_km[:2].tolist()


def test_a_serial_date_is_named_and_no_format_is_advised(tmp_path):
    with pytest.raises(InputError, match="serial date") as caught:
        loaded(saved(tmp_path, "time,price", "45825.0,1", "45825.5,2"))
    assert "time_format" not in str(caught.value)


def test_a_wide_row_of_whole_prices_is_not_taken_for_hours_across(tmp_path):
    head = "time," + ",".join(f"North {n}th" for n in range(30))
    rows = (f"{hour}:00," + ",".join(map(str, range(40, 70))) for hour in range(6))
    with pytest.raises(InputError, match="line 1: there is no column price"):
        loaded(saved(tmp_path, head, *rows))
