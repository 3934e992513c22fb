"""A table's rows under its header, brought into one shape: a row for each record or time."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from feeders.errors import InputError
from feeders.files.headers import BY_PLACE, UNNAMED, Header
from feeders.files.sheets import Row, as_cell, as_text
from feeders.files.units import header_key
from feeders.notes import note

_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|合计|总计) ?:?")


class Body(NamedTuple):
    """Each row is at least as wide as the titles."""

    titles: list[str]
    rows: Callable[[], Iterator[Row]]


def under(headers: list[Header]) -> Body:
    """The rows under one header, or those of several sheets with a first column that says which."""
    if len(headers) == 1:
        return Body(headers[0].titles, lambda: _data_rows(headers[0]))
    return Body(
        ["sheet", *headers[0].titles],
        lambda: ((line, [h.sheet.title, *row]) for h in headers for line, row in _data_rows(h)),
    )


def _data_rows(header: Header) -> Iterator[Row]:
    titles = ["" if title == UNNAMED else title for title in header.titles]
    for line, row in header.sheet.rows():
        if line <= header.line:
            continue
        first = as_text(as_cell(row[0]))
        if first in ("", titles[0]) or first[0] == "#":
            cells = [as_text(as_cell(value)) for value in row]
            comment = first.startswith("# ") or (first.startswith("#") and not any(cells[1:]))
            if not any(cells) or (header.sheet.typed_by_hand and (comment or cells == titles)):
                continue
        yield line, row if len(row) >= len(titles) else [*row, *[""] * (len(titles) - len(row))]


def without_total(body: Body, position: int, path: Path) -> Body:
    """Without the rows that have "Total" in the place of an id."""

    def rows() -> Iterator[Row]:
        for line, row in body.rows():
            if _TOTAL.fullmatch(_comparable(as_text(as_cell(row[position])))):
                note(f"{path}, line {line}: this row of totals is left out")
            else:
                yield line, row

    return Body(body.titles, rows)


def turned_down(body: Body, ends: Sequence[str], values: str, path: Path) -> Body:
    """A row for each cell under the headers from `ends[0]` to `ends[1]`, headed `values`."""
    first, last = (_position(body, title, f"{path}: hours_across") for title in ends)
    times = [
        str(n)
        if BY_PLACE.fullmatch(title)
        else re.sub(r"(?i)^\D+|(?<=\d)(?! ?[ap]m)\D+$", "", title)
        for n, title in enumerate(body.titles[first : last + 1], 1)
    ]
    if len(times) < 2 or not all(times):
        raise InputError(f"{path}: hours_across: the headers must be times or numbers, in order")
    kind = "hour" if len(times) in (24, 25) or not times[0].isdigit() else "period"

    def rows() -> Iterator[Row]:
        for line, row in body.rows():
            for time, cell in zip(times, row[first : last + 1], strict=True):
                if as_cell(cell) != "":
                    yield line, [*row[:first], time, cell, *row[last + 1 :]]

    return Body([*body.titles[:first], kind, values, *body.titles[last + 1 :]], rows)


def matching(body: Body, title: str, value: object, path: Path) -> Body:
    """Only the rows that have this value under this header."""
    position = _position(body, title, f"{path}: where")

    def rows() -> Iterator[Row]:
        wanted, seen = _comparable(as_text(as_cell(value))), {}
        for line, row in body.rows():
            text = as_text(as_cell(row[position]))
            seen[key := _comparable(text)] = text
            if key == wanted:
                yield line, row
        if wanted not in seen:
            have = ", ".join(list(seen.values())[:20])
            raise InputError(f"{path}: where: no row has {title} = {value}; there are {have}")

    return Body(body.titles, rows)


def _position(body: Body, title: str, place: str) -> int:
    if (key := header_key(title)) not in (keys := list(map(header_key, body.titles))):
        raise InputError(f"{place}: no column {title}; the columns are {', '.join(body.titles)}")
    return keys.index(key)


@lru_cache(maxsize=4096)
def _comparable(text: str) -> str:
    """Without the differences that a reader would not see or mind."""
    return " ".join(normalize("NFKC", text).casefold().split())
