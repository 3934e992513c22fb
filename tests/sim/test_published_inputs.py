"""Files in the forms in which they are published. The values in them are invented."""

import gzip
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import CASES
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.cli import main
from feeders import InputError, load_feeder, power_flow
from feeders.files.tables import TableOptions
from feeders.formats.any_format import describe_feeder
from sim import load_scenario, solve

FILES = CASES / "published"

PRICES = "hour-ending/scenario.toml"  # three hours from midnight on 2031-05-14, by the hour


def loaded(name, **keys):
    return load_scenario(FILES / name, **keys)


def facts(name):
    return describe_feeder(FILES / name, TableOptions())


def series(tmp_path, text, profile="price", day=None, **keys):
    """The first three hours of a profile with this file."""
    (tmp_path / "s.csv").write_text(text, encoding="utf-8")
    day = {"hours": 3} | (day or {})
    profiles = {profile: {"file": tmp_path / "s.csv"} | keys}
    scenario = loaded(PRICES, day=day, profiles=profiles, feeder="sce56", **{"forecast.hours": 1})
    return getattr(scenario.profiles, profile)[: day["hours"]].tolist()


def only_problem(read, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        read(*arguments, **keys)
    [problem] = caught.value.problems
    return problem


@pytest.mark.parametrize(
    ("name", "keys", "prices"),
    [
        (PRICES, {}, [201, 202, 203]),
        ("hour-ending/settle.toml", {}, [15, 35, 55]),
        ("summer-offset/scenario.toml", {}, [117, 118, 119]),
        ("header-unit/scenario.toml", {}, [120]),
        ("clock-change/scenario.toml", {}, [100, 101, 102]),
        ("clock-change/scenario.toml", {"day.date": "2031-03-30"}, [100, 101, 103]),
        ("time-range/scenario.toml", {}, [40.5, 41.5, 42.5]),
        ("time-range/plain.toml", {}, [40.5, 41.5, 42.5]),
        ("several-zones/scenario.toml", {"profiles.price.where.zone": "North"}, [40, 41, 42]),
        ("unnamed-index/scenario.toml", {}, [40, 41, 42]),
    ],
)
def test_prices(name, keys, prices):
    assert loaded(name, **keys).profiles.price[: len(prices)].tolist() == prices


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("several-zones/scenario.toml", 'profiles.price.where = { "zone" = "North" }'),
        ("xy-not-km/metres.toml", "if it is in metres, end the headers in _m"),
    ],
)
def test_what_is_ambiguous_gets_one_message_with_the_remedy(name, message):
    assert message in only_problem(loaded, name)


def test_energy_becomes_power():
    scenario = loaded("header-unit/kwh.toml")
    mw = scenario.profiles.load[0] / 0.1 * scenario.feeder.load_mw.sum()
    assert mw == pytest.approx(6e-3 / 12, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "minutes"),
    [
        ("hour-and-minute/scenario.toml", [10, 50, 95]),
        ("trip-blank-place/scenario.toml", [10, 40]),
        ("packed-table/scenario.toml", [10, 40]),
    ],
)
def test_trips(name, minutes):
    assert loaded(name).trips.minutes.tolist() == minutes


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("trip-blank-place/scenario.toml", "1 of 3 trips are left out"),
        ("xy-not-km/scenario.toml", "if in degrees, name them lon and lat"),
    ],
)
def test_what_is_doubtful_gets_a_warning(name, warning):
    assert any(warning in text for text in loaded(name).warnings)


def test_a_column_that_looks_meant_for_us_is_named_and_never_taken_for_another():
    scenario = loaded("chargers-hint/scenario.toml")
    assert scenario.charged.tolist() == [20]
    assert any("'swap_time' has no unit" in text for text in scenario.warnings)
    assert not any("should it be" in text for text in scenario.warnings)
    evs = pd.DataFrame({"id": [1], "x": 1, "y": 1, "soc": 0.5, "range": 99, "battery_kwh": 70})
    assert "'battery_kwh'" in load_scenario("paper", evs=evs).warnings[0]


def test_zip_and_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.read_csv(FILES / "packed-table/trips.csv.gz", parse_dates=[0])
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_csv(tmp_path / "t.zip", index=False)
    for name in ("t.parquet", "t.zip"):
        trips = loaded("packed-table/scenario.toml", **{"trips.file": tmp_path / name}).trips
        assert trips.minutes.tolist() == [10, 40]


def test_limits_apply_to_what_is_unpacked(tmp_path):
    (tmp_path / "case.m.gz").write_bytes(gzip.compress(b" " * 11_000_000))
    assert "unpacks to more than the limit" in only_problem(load_feeder, tmp_path / "case.m.gz")
    far_row = FILES / "sparse-workbook/far-row.xlsx"
    assert "stray cell" in only_problem(load_scenario, "paper", evs=far_row)
    with zipfile.ZipFile(shutil.copy(far_row, tmp_path), "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/more.xml", " " * 21_000_000)
    assert "unpacks to more" in only_problem(load_scenario, "paper", evs=tmp_path / far_row.name)


def test_lists_and_defaults_in_a_road_graph():
    city = loaded("speed-list/scenario.toml").geography.city
    ends = [tuple(place) for place in city.snap(np.array([[0.0, 0], [1.5, 0]])).tolist()]
    assert city.route(*ends) == pytest.approx((1.5, 2.4))
    keys = {"city.roads": FILES / "speed-list/default.graphml", "stations.lat": 52.5}
    city = loaded("speed-list/scenario.toml", **keys, **{"stations.lon": 13.4}).geography.city
    assert city.speed_kmh == pytest.approx(60)


@pytest.mark.parametrize(
    ("name", "key", "value", "warning"),
    [
        ("to-mpc-mat/net.mat", "loss_kw", 78.421, "no reactive range"),
        ("per-phase-comment/case.m", "per_phase", False, ""),
        ("rating-ignored", "load_mw", 1.9, "1-2"),
        ("pandapower-extras/qlims.json", "loss_kw", 69.966, ""),
        ("pandapower-extras/multiindex.json", "loss_kw", 106.208, ""),
        ("matpower-extras/angle.m", "load_mw", 2, "ANGMIN"),
        ("coupled-busbars/net.json", "loss_kw", 97.128, ""),
        ("matlab-ones/case.m", "loss_kw", 46.661, ""),
        ("matlab-ones/extra.m", "loss_kw", 46.661, ""),
        ("gencost-blocks-flow/short.m", "loss_kw", 46.661, "gencost has 1 rows"),
        ("ohm-per-km-hint", "loss_kw", 57.800, ""),
        ("kw-as-mw/case.m", "load_mw", 2300, "meant as kW"),
    ],
)
def test_feeders(name, key, value, warning):
    found = facts(name)
    assert found[key] == pytest.approx(value, abs=5e-4)
    assert warning in " ".join(found["warnings"])


@pytest.mark.parametrize(("name", "v_pu"), [("coupled-busbars", 1.004221), ("impedance", 1.000012)])
def test_lowest_voltages(name, v_pu):
    assert facts(f"{name}/net.json")["min_voltage_pu"] == pytest.approx(v_pu, abs=5e-7)


def test_what_feeders_mean_for_a_run():
    assert solve(loaded("to-mpc-mat/case.toml")).unserved == 0
    assert loaded("per-phase-comment/case.toml").feeder.load_mw.sum() == pytest.approx(2.3)
    assert loaded("pv-mv/day.toml").feeders[0].generators[1].p_max_mw == 0
    network = load_feeder(FILES / "pandapower-extras/somelimits.json").network
    assert (network.v_min_pu.min(), network.v_max_pu.max()) == (0.9, 1.1)
    load = load_feeder(FILES / "matpower-extras/dispload.m").generators[1]
    assert (load.p_max_mw, load.q_max_mvar, load.fixed) == (-1, -0.5, True)
    assert main(["feeder", str(FILES / "kw-as-mw/case.m")]) == 1
    with pytest.raises(InputError, match=r"(?s)substation_pu.*base_kv"):
        load_feeder(FILES / "csv-split-on-spaces")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("net.p", "", "from_pickle"),
        ("net.json", '{"version": "1.6.0"}', "pandapower 1"),
    ],
)
def test_other_formats_are_named_with_the_way_to_convert_them(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    assert message in only_problem(load_feeder, tmp_path / name)


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        ("FROM,TO,R,X,B,STATUS,TAP\n1,2,10,0,0,1,1", {"units": {"R": "ohm", "X": "ohm"}}),
        ("from,to,R (Ω/km),X (Ω/km),Length (m)\n1,2,20,0,500", {}),
        ("a,b,r_ohm,x_ohm\n1,2,10,0", {"columns": {"from_bus": "a", "to_bus": "b"}}),
        (
            "from_node,to_node,r,x,b,s_max\n1,2,0.5,0,0,1",
            {"units": dict.fromkeys(["r", "x", "b", "s_max"], "pu"), "base_mva": 5},
        ),
    ],
)
def test_two_tables_with_their_own_headers_and_units(tmp_path, lines, keys):
    (tmp_path / "n.csv").write_text("NODES,Tb,PD,QD\n1,1,0,0\n2,0,900,0\n")
    (tmp_path / "l.csv").write_text(lines, encoding="utf-8")
    tables = {"buses": tmp_path / "n.csv", "lines": tmp_path / "l.csv", "base_kv": 10} | keys
    with pytest.raises(InputError, match=r"'PD' has no unit.*feeder\.units"):
        load_feeder(tables)
    tables["units"] = keys.get("units", {}) | {"PD": "kW", "QD": "kvar"}
    feeder = load_scenario("paper", feeder=tables, **{"stations.bus": 2}).feeder
    assert power_flow(feeder).v_pu[1] == pytest.approx(0.9)  # v (1 - v) = 0.1 * 0.9
    assert feeder.network.limit_mva[1] == (5 if "s_max" in lines else np.inf)


def test_one_header_is_never_both_real_and_reactive_power():
    buses = pd.DataFrame({"bus": [1, 2], "slack": [1, 0], "load_pu": [0, 0.1], "q_pu": [0, 0.05]})
    lines = pd.DataFrame({"from": [1], "to": 2, "r_pu": 0.01, "x_pu": 0.01})
    feeder = load_feeder({"buses": buses, "lines": lines, "base_mva": 10})
    assert (feeder.load_mw[1], feeder.load_mvar[1]) == (1, 0.5)


@pytest.mark.parametrize("header", ["rate_mva", "s_max", "Rate A (MVA)"])
def test_ratings(header):
    lines = pd.read_csv(FILES / "rating-ignored/lines.csv").rename(columns={"rate_mva": header})
    feeder = load_feeder({"buses": FILES / "rating-ignored/buses.csv", "lines": lines})
    assert feeder.network.limit_mva[1] == 1


def rows(header, row, hours=range(4)):
    return "\n".join([header, *(row.format(h=h, n=h + 1, v=40 + h) for h in hours)])


EXPORTS = {
    "ENTSO-E": (
        rows(
            "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh)",
            "02/05/2031 0{h}:00:00 - 02/05/2031 0{n}:00:00,BZN|XX,Without Sequence,{v}",
        ),
        {"day": {"date": "2031-05-02"}},
    ),
    "SMARD": (
        rows(
            "Datum von;Datum bis;DE/LU [€/MWh] Original",
            "02.05.2031 0{h}:00;02.05.2031 0{n}:00;{v},00",
        )
        + "\n02.05.2031 04:00;02.05.2031 05:00;-",
        {"column": "DE/LU [€/MWh] Original"},
    ),
    "SMARD, older": (rows("Datum;Anfang;Ende;price", "02.05.2031;0{h}:00;0{n}:00;{v}"), {}),
    "PJM": (
        rows(
            "datetime_beginning_utc,datetime_beginning_ept,pnode_name,total_lmp_da",
            "5/2/2031 {n}:00:00 AM,5/2/2031 0{h}:00,A,{v}\n"
            "5/2/2031 {n}:00:00 AM,5/2/2031 0{h}:00,B,1",
        ),
        {"column": "total_lmp_da", "where": {"pnode_name": "A"}, "day": {"date": "2031-05-02"}},
    ),
    "IESO": (
        rows("\\\\Yearly Report,,\nDate,Hour,HOEP", "2031-05-02,{n},{v}", range(24)),
        {"column": "HOEP"},
    ),
    "AEMO": (rows("REGION,SETTLEMENTDATE,RRP", "SA1,2031/05/02 0{n}:00:00,{v}"), {"column": "RRP"}),
    "ranges": (rows("time,Price (ct/kWh)", "0{h}:00-0{n}:00,4.{h}"), {}),
    "parts": (rows("Year,Month,Day,Hour,price", "2031,5,2,{h},{v}") + "\nTotal,,,,166", {}),
    "Nord Pool, older": (rows(",Hours,price", "2031-05-02,0{h}\u00a0-\u00a00{n},{v}"), {}),
    "exponents": (rows("time_h,price", "{h}.0E+00,{v}"), {}),
    "accents": (rows("time,zone,price", "{h}:00,Malmo\u0308,{v}"), {"where": {"zone": "malmö"}}),
    "joined words": (rows("time,centsPerKWh", "0{h}:00,4.{h}"), {"column": "centsPerKWh"}),
    "a row of units": (rows("time,price\n,GBp/kWh", "0{h}:00,4.{h}"), {}),
    "a column of units": (rows("time,price,unit", "0{h}:00,4.{h},EURct/kWh"), {}),
    "cents by key": (rows("time,price (cents)", "0{h}:00,4.{h}"), {"unit": "cents_per_kwh"}),
    "a named zone": (
        rows("time (Europe/London),price", "2031-05-02 0{h}:00,{v}"),
        {"day": {"time_zone": "Europe/Berlin", "start_hour": 1}},
    ),
    "UTC": (
        rows("time,price", "2031-05-02T0{h}:00Z,{v}"),
        {"day": {"time_zone": "Europe/Berlin", "start_hour": 2}},
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports(tmp_path, name):
    text, keys = EXPORTS[name]
    assert series(tmp_path, text, **keys) == pytest.approx([40, 41, 42])


def test_pvwatts(tmp_path):
    header = "DC System Size (kW),4\n\nMonth,Day,Hour,Irradiance (W/m2),AC System Output (W)"
    text, keys = rows(header, "5,2,{h},900,{h}000"), {"day": {"date": "2032-05-02"}}
    shares = series(tmp_path, text, "pv", column="AC System Output (W)", full=4000, **keys)
    assert shares == [0, 0.25, 0.5]
    assert "not known" in only_problem(series, tmp_path, text, "pv", column="Irradiance (W/m2)")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (rows("time,Price (EUR/therm)", "0{h}:00,{v}"), {}, "not known for a price"),
        (rows("time,Price (kEUR/MWh)", "0{h}:00,{v}"), {}, "not known for a price"),
        (rows("time,price", "{h}:00,{v}", [0, 1, 3, 4]), {}, "120 min after"),
        (rows("time,price", "{h}:00,x", range(24)), {}, "and 23 more like it"),
        (rows("time,price", "03/04/2031 {h}:00,{v}", range(24)), {}, "tables.day_first"),
        (
            rows("time,price", "2031-05-02 {n}:00,{v}", range(23)) + "\n2031-05-03 0:00,1",
            {},
            "profiles.price.stamps",
        ),
        (
            rows("time,price", "2031-03-30 {h}:00,{v}"),
            {"day": {"time_zone": "Europe/Berlin"}},
            'time_zone to the table\'s own zone, such as "UTC+01:00"',
        ),
        (
            rows("time (EST),price", "2031-05-02 {h}:00,{v}"),
            {"day": {"time_zone": "UTC"}},
            "time_zone",
        ),
        (rows("time,Interval,price", "{h}:00,1,{v}\n{h}:00,2,{v}"), {}, "'Interval' is not read"),
    ],
)
def test_one_cause_gets_one_message(tmp_path, text, keys, message):
    assert message in only_problem(series, tmp_path, text, **keys)


@settings(max_examples=40)
@given(
    change=st.sampled_from(
        [
            *[("Europe/Berlin", "2031-03-30"), ("Europe/Berlin", "2031-10-26")],
            *[("America/Chicago", "2031-03-09"), ("America/Chicago", "2031-11-02")],
            ("Australia/Sydney", "2031-04-06"),
        ]
    ),
    form=st.sampled_from(["local", "stated", "offsets", "utc"]),
    start_hour=st.sampled_from([0, 4]),
    backwards=st.booleans(),
)
@pytest.mark.slow
def test_every_way_to_write_a_change_of_the_clocks_gives_the_same_hours(
    tmp_path_factory, change, form, start_hour, backwards
):
    zone, date = change
    start = pd.Timestamp(f"{date} {start_hour}:00", tz=zone)
    hours = pd.date_range(start - pd.Timedelta(hours=30), periods=60, freq="h")
    written = {"offsets": hours, "utc": hours.tz_convert("UTC")}.get(form, hours.tz_localize(None))
    frame = pd.DataFrame({"time": written, "price": range(60)})[:: -1 if backwards else 1]
    day = {"hours": 5, "date": date, "start_hour": start_hour}
    day |= {"time_zone": zone} if form in ("stated", "utc") else {}
    prices = series(tmp_path_factory.getbasetemp(), frame.to_csv(index=False), day=day)
    assert prices == [30, 31, 32, 33, 34]
