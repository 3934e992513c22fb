import datetime
import re

import numpy as np
import openpyxl
import pytest
from helpers import damage, damaged
from hypothesis import given, settings

from feeders import InputError, load_feeder, power_flow
from feeders.files import sheets
from feeders.files.columns import Column
from feeders.files.tables import TableOptions, read_table
from feeders.files.times import day_number
from feeders.notes import collect_notes

COLUMNS = [
    Column("id", "text", unique=True),
    Column("x_km"),
    Column("soc", "share", units={"": 1, "pct": 0.01}, low=0, high=1),
    Column("when", "time", required=False),
]

CLEAN = "id,x_km,soc,when\nZoë,1250.5,0.85,2024-03-14 18:30\n007,-0.125,0.2,\n"

MARCH_14 = day_number(datetime.date(2024, 3, 14))

VALUES = {"id": ["Zoë", "007"], "x_km": [1250.5, -0.125], "soc": [0.85, 0.2]}

VALUES["when"] = [(MARCH_14, 1110), None]


def read(tmp_path, content, **options):
    (path := tmp_path / "t.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return columns_of(path, **options)


def columns_of(path, **options):
    columns = read_table(path, COLUMNS, TableOptions(**options)).columns
    if "when" in columns:
        columns["when"] = [tuple(t[~np.isnan(t)]) or None for t in columns["when"]]
    return columns


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.encode() + b"# 20\xb0\n",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        CLEAN.replace("1250.5", '"1,250.5"').replace(",-0", ",\u22120").replace("007", '="007"'),
        CLEAN.replace("id,x_km,soc,when", " ID,X (km),SoC,When "),
        "Fleet export, March\n\n" + CLEAN.replace("\n", "\n,,,\n"),
        CLEAN.replace("\n", ",,\n") + "# checked\n",
        CLEAN.replace("0.85", "85%").replace("0.2,", "20 %,N/A"),
        CLEAN.replace("soc", "SoC (%)").replace("0.85", "85").replace("0.2,", "20,"),
        *(
            CLEAN.replace("2024-03-14 18:30", spelling)
            for spelling in (
                *("2024-03-14T18:30:00", "2024/3/14 18:30", "14/03/2024 18:30", "3/14/24 6:30 PM"),
                *(
                    "14.03.2024 18:30",
                    "14-Mar-2024 18:30:00.000",
                    '"Thursday, March 14, 2024 6:30pm"',
                ),
            )
        ),
    ],
)
def test_as_people_save_it(tmp_path, content):
    assert read(tmp_path, content) == VALUES


def test_a_workbook_with_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Fleet")
    for row in [
        ["Title"],
        [],
        ["id", "x_km", "soc", "when"],
        ["Zoë", 1250.5, 0.85, datetime.datetime(2024, 3, 14, 18, 30)],
        ["007", -0.125, "20%"],
    ]:
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert columns_of(tmp_path / "t.xlsx") == VALUES


@pytest.mark.parametrize(
    ("content", "message", "options", "column", "value"),
    [
        (
            "id,x_km,soc,when\na,1,0,03/04/2024",
            "day or the month first",
            {"day_first": True},
            "when",
            (MARCH_14 + 20, 0),
        ),
        ("id;x_km;soc\na;1.234;0", "may be 1.234 or 1234", {"decimal": ","}, "x_km", 1234),
        ("id;x_km;soc\na;1.234;0,5", "may be 1.234 or 1234", {"decimal": ","}, "x_km", 1234),
        ('id,x_km,soc\na,"1,234",0', "may be 1234 or 1.234", {"decimal": "."}, "x_km", 1234),
    ],
)
def test_what_is_ambiguous_needs_the_users_word(tmp_path, content, message, options, column, value):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
    assert read(tmp_path, content, **options)[column] == [value]


def test_a_code_page_is_guessed_aloud_or_given(tmp_path):
    content = CLEAN.replace("Zoë", "Зоя").encode("cp1251")
    with collect_notes() as notes:
        read(tmp_path, content)
    assert "line 2: not UTF-8" in notes[0]
    assert read(tmp_path, content, encoding="cp1251")["id"][0] == "Зоя"


def test_every_problem_is_reported_at_once(tmp_path):
    with pytest.raises(InputError) as caught:
        read(
            tmp_path,
            "id,x_km,soc,when\na,1,85,\na,one,0.5,2024-02-30\nb,,0.5,\nc,1,5,0,5,\nd,inf,0,25:99",
        )
    expected = [
        r"line 2, column soc: 85 is not from 0 to 1.*85%",
        r"line 3, column id: 'a' is on line 2 too",
        r"line 3, column x_km: 'one' is not a number",
        r"line 3, column when: .* not in the calendar",
        r"line 4, column x_km: a value is needed",
        r"line 5: more cells than the header",
        r"line 6, column x_km: 'inf' is not a number",
        r"line 6, column when: .* not a time of day",
    ]
    for problem, pattern in zip(caught.value.problems, expected, strict=True):
        assert re.search(rf"t\.csv, {pattern}", problem)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("id,x_kms,soc\n", "no column x_km; is it 'x_kms'"),
        ("id,x_km,soc,SOC\n", "soc is there 2 times"),
        ('id,x_km,soc\n"a,1,0\nb,1,0\n', "quote left open"),
        (b"PK\x03\x04junk", "not a readable .xlsx"),
        (b"\x89PNG\0\0\0\rIHDR", "binary"),
    ],
)
def test_files_that_are_no_table(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_too_large_a_file_is_refused_unread(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate((sheets.MOST_MB + 1) * 10**6)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_table(tmp_path / "t.csv", COLUMNS)


@settings(max_examples=1000)
@given(damage())
@pytest.mark.slow
def test_damaged_text_reads_or_gives_a_clear_error(tmp_path_factory, edits):
    try:
        with collect_notes():
            columns = read(
                tmp_path_factory.getbasetemp(),
                damaged(CLEAN + "c,2,5%,3/14/24 6:30 PM+01:00\n", edits),
            )
    except InputError as error:
        assert all("t.csv" in problem for problem in error.problems)
    else:
        assert np.isfinite(columns["x_km"]).all()
        assert all(0 <= soc <= 1 for soc in columns["soc"])


def test_a_feeder_from_two_tables_keeps_its_names_and_units(tmp_path):
    (tmp_path / "Town Buses.csv").write_text(
        "bus;base_kv;load_kw;load_kvar;substation_pu\nMain St;10;0;0;1\nHill;10;900,0;0;\n"
    )
    (tmp_path / "Town Lines.csv").write_text(
        "from,to,r_ohm,x_ohm,in_service\n"
        "Hill,Main St,20,0,\nMain St,Hill,20,0,yes\nHill,Main St,1,1,no\n"
    )
    feeder = load_feeder(tmp_path / "Town Buses.csv")
    assert feeder.network.bus_ids == ("Main St", "Hill")
    assert power_flow(feeder).v_pu[1] == pytest.approx(0.9)  # v (1 - v) = 0.1 * 0.9
