"""A case for each scenario key. test_every_key.py fails until a new key has one here.

A case is a value that changes a tiny day, and any overrides that the key needs to matter.
"""

import io
import json
from typing import Any, NamedTuple

import pandas as pd


class Case(NamedTuple):
    value: Any
    given: dict[str, Any] = {}  # noqa: RUF012
    refused: str = ""  # part of the message, if the key's only work is to refuse


INTERVAL = {
    "name": "tiny",
    "feeder": "sce56-swap",
    "evs": 4,
    "stations": [
        {"bus": 2, "x_km": 0, "y_km": 0, "batteries": 5, "charged": 3},
        {"bus": 3, "x_km": 1, "y_km": 1, "batteries": 5, "charged": 3},
    ],
}
DAY = INTERVAL | {"day": {"hours": 0.5}, "evs": "evs.csv", "requests": {"per_hour": 12}}
PACKS = {"packs": [{"name": "one", "kwh": 20, "share": 1}]}

_NODES = [{"id": i, "x": x, "y": y} for i, (x, y) in enumerate([(0, 0), (1e3, 0), (1e3, 900)])]
_LINKS = [(0, 1, 1000, 10), (1, 2, 1000, 10), (0, 2, 3000, 90)]
_TIMES = [f"2024-06-0{day} {hour:02}:00" for day in (1, 2) for hour in range(24)]
_PLACES = "origin_x_km,origin_y_km,dest_x_km,dest_y_km"


def _timed(header, row):
    """Two days of hours in two areas, with a second column of times that is an hour later."""
    rows = [
        f"{time},{later},{area},{row(1 + i % 7 + (area == 'south'))}"
        for area in ("north", "south")
        for i, (time, later) in enumerate(
            zip(_TIMES, [*_TIMES[1:], "2024-06-03 00:00"], strict=True)
        )
    ]
    return "\n".join([f"time,arrival,area,{header}", *rows])


FILES = {
    "buses.csv": "bus,p_mw,q_mvar,other_mw,substation_pu\n1,0,0,0,1\n2,.4,.1,.3,\n3,.2,.1,.1,\n",
    "heavy.csv": "bus,load_mw,load_mvar,substation_pu\n1,0,0,1\n2,.5,.1,\n3,.2,.1,\n",
    "unfed.csv": "bus,load_mw,load_mvar\n1,0,0\n2,.4,.1\n3,.2,.1\n",
    "lines.csv": "from_bus,to_bus,r_ohm,x_ohm\n1,2,1,1\n2,3,1,1\n",
    "thin.csv": "from_bus,to_bus,r_ohm,x_ohm\n1,2,2,1\n2,3,2,1\n",
    "per_unit.csv": "from_bus,to_bus,r_pu,x_pu\n1,2,.01,.01\n2,3,.02,.01\n",
    "evs.csv": "id,x_km,y_km,soc\na,0,1,0.001\nb,0,0.2,0.1\nc,0.5,0.5,0.9\n",
    "russian.csv": "bus,name,x_km,y_km,batteries\n2,Юг,0,0,5\n".encode("cp1251"),
    "decimal.csv": "bus;x_km;y_km;batteries;max_kw\n2;0;0;5;1,500\n",
    "slashes.csv": f"time,{_PLACES}\n01/02/2024 00:05,0,0,1,1\n02/01/2024 00:05,1,0,0,3\n",
    "series.csv": _timed("first,second", lambda n: f"{n / 10},{n / 20}"),
    "other.csv": _timed("first,second", lambda n: f"{n / 30},{n / 20}"),
    "trips.csv": _timed(f"{_PLACES},far", lambda n: f"0,0,{n / 5},1,2"),
    "other_trips.csv": _timed(_PLACES, lambda n: f"1,0,{n / 5},1"),
    "counts.csv": _timed("2,3", lambda n: f"{3 * n},{n}"),
    "cars.csv": _timed("x_km,y_km,far", lambda n: f"{n / 10},0,2"),
    "roads.json": json.dumps(
        {
            "nodes": _NODES,
            "links": [
                dict(zip(("source", "target", "length", "speed_kph"), link, strict=True))
                for link in _LINKS
            ],
        }
    ),
}


def _in_other_layouts(name, header, row):
    """Files that each have two readings. `row` makes the cells from a number and a decimal mark."""

    def text(times, titles="time", mark=".", first=1):
        rows = [f"{time};{row(first + i % 7, mark)}" for i, time in enumerate(times)]
        return "\n".join([f"{titles};{header}", *rows])

    hours = [f"{hour:02}:00" for hour in range(24)]
    dates = [f"{date}/2024 {hour}" for date in ("02/06", "06/02") for hour in hours]
    areas = [f"{hour};Юг" for hour in hours]
    with pd.ExcelWriter(book := io.BytesIO(), engine="openpyxl") as writer:
        for first in (1, 2):
            frame = pd.read_csv(io.StringIO(text(hours, first=first)), sep=";")
            frame.to_excel(writer, sheet_name=f"from {first}", index=False)
    return {
        f"{name}.xlsx": book.getvalue(),
        f"{name}_areas.csv": text(areas, "time;area").encode("cp1251"),
        f"{name}_dates.csv": text(dates),
        f"{name}_split.csv": text([date.replace(" ", ";") for date in dates], "date;time"),
        f"{name}_years.csv": text(f"2024-06-02 {hour}" for hour in hours[:12]),
        f"{name}_numbers.csv": text(range(48), "time_h"),
        f"{name}_commas.csv": text(hours, mark=","),
    }


FILES |= _in_other_layouts("values", "first", lambda n, mark: f"0{mark}{n}")
FILES |= _in_other_layouts("rides", _PLACES.replace(",", ";"), lambda n, mark: f"0;0;0{mark}{n};1")
FILES |= _in_other_layouts("swaps", "2;3", lambda n, mark: f"{3 * n}{mark}0;{n}")

PAIR = {"feeder": {"buses": "buses.csv", "lines": "lines.csv", "base_kv": 11}}
DEGREES = {
    "evs": 3,
    "stations": [{"bus": 2 + j, "lat": 50, "lon": 8 + j / 99, "batteries": 5} for j in (0, 1)],
}
GENERATOR = {"generators": [{"bus": 3, "p_max_mw": 0.5, "cost_per_mwh": 10}]}
SOLAR = {"generators": [{"bus": 3, "p_max_mw": 0.5, "solar": True}]}
LOAD = {"loads": [{"bus": 3, "load_mw": 0.1}]}
ROADS = {"city.roads": "roads.json"}
EXPORT = {"stations.max_export_mw": 0.01}
OUTAGE = {"outages": [{"station": 2, "from_hour": 0, "to_hour": 0.5}]}
DATED = {"day.date": "2024-06-02", "day.time_zone": "Europe/Berlin"}
NORTH = {"where": {"area": "north"}}
TRIPS = DATED | {"trips": {"file": "trips.csv"} | NORTH, "day.start_hour": 0.75}
CARS = DATED | {"requests": {"file": "cars.csv"} | NORTH}
SLASHES = {"trips.file": "slashes.csv", "day.date": "2024-02-01"}
SINGLE = {"day": None, "requests": None, "evs": 4}


def _layout(key, name, given, **own):
    """The keys that every table of times has, on the files of `_in_other_layouts`."""

    def with_file(ending, **keys):
        return given | {key: {"file": name + ending} | own | keys}

    dated = {"day.date": "2024-06-02"}
    day_first, month_first = "%d/%m/%Y", "%m/%d/%Y"
    numbers = with_file("_numbers.csv", stamps="start", period_min=30)
    return {
        f"{key}.sheets": Case(["from 2"], with_file(".xlsx", sheets=["from 1"])),
        f"{key}.header_row": Case(2, with_file("_commas.csv"), "there is no column"),
        f"{key}.encoding": Case(
            "koi8-r", with_file("_areas.csv", encoding="cp1251", where={"area": "Юг"}), "no row has"
        ),
        f"{key}.decimal": Case(".", with_file("_commas.csv"), "is not a number"),
        f"{key}.day_first": Case(False, dated | with_file("_dates.csv", day_first=True)),
        f"{key}.time_format": Case(
            f"{month_first} %H:%M",
            dated | with_file("_dates.csv", time_format=f"{day_first} %H:%M"),
        ),
        f"{key}.date_format": Case(
            month_first, dated | with_file("_split.csv", date_format=day_first)
        ),
        f"{key}.period_min": Case(5, numbers),
        f"{key}.units": Case({"time": "min"}, with_file("_numbers.csv")),
        f"{key}.year": Case(2023, dated | with_file("_years.csv"), "day.date"),
    }


def _series(key, given=None):
    """The keys of a table of values over time."""
    table = {"file": "series.csv", "column": "first", "stamps": "start"} | NORTH
    layout = _layout(key, "values", given or {}, column="first")
    given = DATED | (given or {}) | {key: table}
    scaled = key in ("profiles.load", "profiles.pv")
    unit = "per_kwh" if key == "profiles.price" else "mw"
    return layout | {
        f"{key}.columns": Case({"time": "arrival"}, given),
        f"{key}.hours_across": Case(["first", "second"], given, "must be times or numbers"),
        f"{key}.file": Case("other.csv", given),
        f"{key}.column": Case("second", given),
        f"{key}.time_column": Case("arrival", given),
        f"{key}.time_zone": Case("Europe/London", given),
        f"{key}.where": Case({"area": "south"}, given),
        f"{key}.stamps": Case("end", given),
        f"{key}.unit": Case(unit, given, "" if scaled or unit == "per_kwh" else "is no unit for"),
        f"{key}.full": Case("peak", given, "" if scaled else "applies only to load and pv"),
    }


CASES = {
    "name": Case("other"),
    "feeder": Case("sce56"),
    "feeder.buses": Case("heavy.csv", PAIR),
    "feeder.lines": Case("thin.csv", PAIR),
    "feeder.columns": Case({"load_mw": "other_mw"}, PAIR),
    "feeder.units": Case({"p_mw": "kW"}, PAIR),
    "feeder.base_kv": Case(20, PAIR),
    "feeder.base_mva": Case(2, PAIR | {"feeder.lines": "per_unit.csv", "feeder.base_mva": 1}),
    "feeder.substation": Case(2, PAIR | {"feeder.buses": "unfed.csv", "feeder.substation": 1}),
    "load_scale": Case(0.5),
    "alpha": Case(0.1),
    "charge_rate_mw": Case(0.02),
    "interval_min": Case(30),
    "evs": Case(2),
    "gap": Case(0.1, SINGLE),
    "relative_gap": Case(0.1, SINGLE),
    "time_limit_s": Case(5, SINGLE),
    "on_grid_limit": Case("serve", SINGLE),
    "max_rounds": Case(5, SINGLE),
    "policy": Case({"level": 2}),
    "stations": Case([{"bus": 5, "x_km": 0, "y_km": 0, "batteries": 5}]),
    "stations.bus": Case(5),
    "stations.name": Case("Depot"),
    "stations.x_km": Case(0.5),
    "stations.y_km": Case(0.5),
    "stations.lat": Case(60, DEGREES),
    "stations.lon": Case(9, DEGREES),
    "stations.batteries": Case(6),
    "stations.batteries_per_ev": Case(2),
    "stations.charged": Case(4),
    "stations.bays": Case(1),
    "stations.swap_min": Case(5),
    "stations.chargers": Case(1),
    "stations.max_mw": Case(0.01),
    "stations.max_export_mw": Case(0.01),
    "grid.v_min_pu": Case(0.88),
    "grid.v_max_pu": Case(1.12),
    "grid.line_limit_mva": Case(5),
    "grid.line_limit_scale": Case(2, {"grid.line_limit_mva": 5}),
    "grid.per_phase": Case(True),
    "grid.existing_violations": Case("tolerate", {"grid.line_limit_mva": 0.5}),
    "build": Case(["bus 3"]),
    "generators.bus": Case(5, GENERATOR),
    "generators.p_max_mw": Case(0.2, GENERATOR),
    "generators.p_min_mw": Case(0.2, GENERATOR),
    "generators.q_max_mvar": Case(0.2, GENERATOR),
    "generators.q_min_mvar": Case(-0.2, GENERATOR),
    "generators.cost_per_mwh": Case(30, GENERATOR),
    "generators.cost_per_mw2h": Case(30, GENERATOR),
    "generators.v_set_pu": Case(1.04, {"generators": [{"bus": 1}]}),
    "generators.solar": Case(True, GENERATOR),
    "loads.bus": Case(5, LOAD),
    "loads.load_mw": Case(0.2, LOAD),
    "loads.load_mvar": Case(0.1, LOAD),
    "city.width_km": Case(6),
    "city.height_km": Case(6),
    "city.speed_kmh": Case(40),
    "city.roads": Case("roads.json"),
    "city.route": Case("fastest", ROADS),
    "city.max_snap_km": Case(0.01, ROADS, "from any usable road"),
    "tables.encoding": Case("koi8-r", {"stations": "russian.csv", "tables.encoding": "cp1251"}),
    "tables.decimal": Case(".", {"stations": "decimal.csv", "evs": 2, "tables.decimal": ","}),
    "tables.day_first": Case(False, SLASHES | {"tables.day_first": True}),
    "day.hours": Case(0.25),
    "day.start_hour": Case(7),
    "day.warmup_hours": Case(0.25),
    "day.decide": Case("request"),
    "day.steady": Case(True, {"stations.charged": None}),
    "day.hindsight": Case(True, refused="taxi"),  # test_hindsight.py has the rest
    "day.date": Case("2024-06-01", TRIPS),
    "day.time_zone": Case("Europe/London", TRIPS | {"trips.time_zone": "Europe/Berlin"}),
    "fleet.battery_kwh": Case(30),
    "fleet.kwh_per_km": Case(0.2),
    "fleet.swap_below_soc": Case(0.3),
    "fleet.ignore_advice": Case(1),
    "fleet.recovery_min": Case(5),
    "fleet.work_while_waiting": Case(True, {"fleet.swap_below_soc": 0.89}),
    "profiles.load": Case([0.5]),
    "profiles.pv": Case([0.5], SOLAR),
    "profiles.price": Case([50]),
    "profiles.demand": Case([0.2]),
    **_series("profiles.load"),
    **_series("profiles.pv", SOLAR),
    **_series("profiles.price"),
    **_series("profiles.demand"),
    "profiles.co2": Case([0.4]),
    **_series("profiles.co2"),
    **_layout("trips", "rides", {}),
    "trips.stamps": Case("end", {"trips": {"file": "rides_numbers.csv", "period_min": 5}}),
    "trips.file": Case("other_trips.csv", TRIPS),
    "trips.time_zone": Case("Europe/London", TRIPS),
    "trips.where": Case({"area": "south"}, TRIPS),
    "trips.columns": Case({"dest_x_km": "far"}, TRIPS),
    "trips.max_pickup_min": Case(0.01, TRIPS),
    "forecast.hours": Case(2),
    "forecast.error": Case(0.2),
    "service.late_after_min": Case(1),
    "costs.idle_per_h": Case(20),
    "costs.abandoned": Case(5, {"requests.patience_min": 1}),
    "costs.wear_per_mwh": Case(50, EXPORT),
    "costs.per_battery": Case(5),
    "costs.per_charger": Case(5),
    "costs.per_bay": Case(5),
    "charging.efficiency": Case(0.9),
    "charging.taper_above_soc": Case(0.5),
    "stations.solar_mw": Case(0.01, {"profiles.pv": [0.5]}),
    "generators.co2_t_per_mwh": Case(0.5, GENERATOR),
    "costs.demand_per_kw_month": Case(15),
    "costs.per_tonne_co2": Case(80, {"profiles.co2": [0.4]}),
    "costs.per_vdv_hour": Case(1000, {"grid.v_min_pu": 1.0499}),
    "costs.per_unserved": Case(5, {"stations.charged": 0}),
    "charging.starts": Case("return"),
    "charging.full_soc": Case(0.9),
    "charging.curve": Case([[0.2, 8], [0.9, 3]]),
    "packs.name": Case("other", PACKS),
    "packs.kwh": Case(30, PACKS),
    "packs.share": Case(0.5, PACKS, refused="add up"),
    "packs.curve": Case([[0.2, 8], [0.9, 3]], PACKS),
    "packs.health": Case(0.8, PACKS),
    "requests.per_hour": Case(20),
    **_series("requests.per_hour"),
    **_layout("requests", "swaps", {}),
    "requests.hours_across": Case(["x_km", "far"], CARS, "must be times or numbers"),
    "requests.file": Case("cars.csv", DATED | {"requests.where": {"area": "north"}}),
    "requests.columns": Case({"x_km": "far"}, CARS),
    "requests.time_zone": Case("Europe/London", CARS),
    "requests.where": Case({"area": "south"}, CARS),
    "requests.stamps": Case("end", CARS | {"requests.file": "counts.csv"}),
    "requests.scale": Case(2),
    "requests.soc": Case(0.4),
    "requests.patience_min": Case(1),
    "outages.station": Case(3, OUTAGE),
    "outages.generator": Case(4, OUTAGE),
    "outages.from_hour": Case(0.25, OUTAGE),
    "outages.to_hour": Case(0.25, OUTAGE),
}
