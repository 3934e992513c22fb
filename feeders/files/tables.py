"""The one table reader: pick the rows, convert the cells, and report every problem at once."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, SupportsIndex
from unicodedata import normalize

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.columns import Column, Style
from feeders.files.headers import UNNAMED, Header, Naming, find_header, locate
from feeders.files.numbers import decimal_mark
from feeders.files.sheets import Cell, Row, as_cell, as_text, frame_sheet, open_sheets
from feeders.files.times import shows_day_first
from feeders.files.units import header_key

BATCH = 500  # rows
# A column in batches. Those of a text file are each one string, which takes a sixth of the memory.
_Packed = list[str | list[Cell]]
_TOO_WIDE = "more cells than the header has; is a decimal comma or a delimiter unquoted?"


@dataclass(frozen=True)
class TableOptions:
    """What the user says where a file is ambiguous, and the DataFrames that stand for files."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    frames: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """The wanted columns that a file has, by their own names. An empty or bad cell is None."""

    path: Path
    header: Header
    lines: list[int]
    headers: dict[str, str]  # as the file writes them
    units: dict[str, str]  # likewise
    columns: dict[str, list[Any]] = field(default_factory=dict)
    faults: dict[str, dict[int, str]] = field(default_factory=dict)  # each bad cell's cause, by row

    def numbers(self, *names: str) -> Floats:
        """These columns side by side, with NaN where a cell or a whole column is missing."""
        absent = [None] * len(self.lines)
        return np.array([self.columns.get(name, absent) for name in names], dtype=float).T

    def records(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each row's place, and its cells that are not empty."""
        for row in range(len(self.lines)):
            cells = {name: values[row] for name, values in self.columns.items()}
            yield self.place(row), {name: cell for name, cell in cells.items() if cell is not None}

    def place(self, row: SupportsIndex) -> str:
        """The start of a message about a row."""
        return f"{self.path}, line {self.lines[row]}"

    def problems(self, names: Sequence[str], rows: Iterable[int] | None = None) -> list[str]:
        """What is wrong with these columns, in these rows or in all."""
        faults = {name: self.faults.get(name, {}) for name in names}
        found = (
            f"{self.place(row)}: {cause}"
            if (cause := causes[row]) == _TOO_WIDE
            else f"{self.place(row)}, column {self.headers[name]}: {cause}"
            for row in (sorted(set().union(*faults.values())) if rows is None else rows)
            for name, causes in faults.items()
            if row in causes
        )
        return list(dict.fromkeys(found))

    def cells(self, rows: Iterable[int]) -> dict[str, list[Cell]]:
        """What these rows hold in every column of the file, by header."""
        lines = {self.lines[row] for row in rows}
        found = list(islice((row for line, row in _body(self.header) if line in lines), len(lines)))
        titles = enumerate(self.header.titles)
        return {title: [as_cell(row[i]) for row in found] for i, title in titles if title}


def read_table(
    path: Path,
    columns: Sequence[Column],
    options: TableOptions | None = None,
    naming: Naming | None = None,
    where: Mapping[str, object] | None = None,
    all_rows_needed: bool = True,
) -> Table:
    """Read the rows whose cells are as `where` says, by header. Unless `all_rows_needed`, bad
    cells are left in `faults`, for the caller to report those that matter."""
    options, naming = options or TableOptions(), naming or Naming()
    frame = options.frames.get(str(path))
    sheets = open_sheets(path, options.encoding) if frame is None else [frame_sheet(frame)]
    header = find_header(sheets, columns, naming, path)
    found = locate(columns, header.titles, naming, f"{path}, line {header.line}")
    titles = {name: header.titles[at.position] for name, at in found.items()}
    table = Table(path, header, [], titles, {name: at.unit for name, at in found.items()})

    rows = _body(header)
    for title, value in (where or {}).items():
        rows = _matching(rows, header.titles, title, value, path)
    cells, too_wide = _gather(rows, table, {name: at.position for name, at in found.items()})

    present = [column for column in columns if column.name in found]
    style = _style(present, cells, table, options)
    for column in present:
        read, faults = column.read_all(
            list(_unpacked(cells.pop(column.name))), table.units[column.name], style
        )
        faults |= dict.fromkeys(too_wide, _TOO_WIDE)
        if column.unique:
            faults = _repeated(read, table.lines) | faults
        table.columns[column.name], table.faults[column.name] = read, faults
    if all_rows_needed and (problems := table.problems(list(found))):
        raise InputError(*problems)
    return table


def _gather(
    rows: Iterator[Row], table: Table, positions: dict[str, int]
) -> tuple[dict[str, _Packed], list[int]]:
    """Each wanted column's cells, and the rows that are too wide. It fills the table's `lines`."""
    width, is_text = len(table.header.titles), bool(table.header.sheet.delimiter)
    columns: dict[str, _Packed] = {name: [] for name in positions}
    too_wide = []
    while batch := list(islice(rows, BATCH)):
        for i, (line, row) in enumerate(batch):
            if is_text and len(row) > width and any(map(as_cell, row[width:])):
                too_wide.append(len(table.lines) + i)
                batch[i] = line, [""] * width
        table.lines.extend(line for line, _ in batch)
        for name, position in positions.items():
            cells: list[Any] = [as_cell(row[position]) for _, row in batch]
            columns[name].append("\0".join(cells) if is_text else cells)
    return columns, too_wide


def _unpacked(column: _Packed) -> Iterator[Cell]:
    return chain.from_iterable(
        part.split("\0") if isinstance(part, str) else part for part in column
    )


def _body(header: Header) -> Iterator[Row]:
    """The data rows, padded to the header's width."""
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


def _matching(
    rows: Iterator[Row], titles: list[str], title: str, value: object, path: Path
) -> Iterator[Row]:
    if (key := header_key(title)) not in (keys := list(map(header_key, titles))):
        raise InputError(f"{path}: where: no column {title}; the columns are {', '.join(titles)}")
    position, wanted, seen = keys.index(key), _comparable(as_text(as_cell(value))), {}
    for line, row in rows:
        text = as_text(as_cell(row[position]))
        seen[key := _comparable(text)] = text
        if key == wanted:
            yield line, row
    if wanted not in seen:
        have = ", ".join(list(seen.values())[:20])
        raise InputError(f"{path}: where: no row has {title} = {value}; there are {have}")


@lru_cache(maxsize=4096)
def _comparable(text: str) -> str:
    """Without the differences that a reader would not see or mind."""
    return " ".join(normalize("NFKC", text).casefold().split())


def _style(
    columns: list[Column], cells: dict[str, _Packed], table: Table, options: TableOptions
) -> Style:
    def texts(*kinds: str) -> Iterator[str]:
        these = (cell for c in columns if c.kind in kinds for cell in _unpacked(cells[c.name]))
        return (cell for cell in these if isinstance(cell, str))

    day_first = options.day_first
    if day_first is None:
        day_first = shows_day_first(texts("time"), table.headers.get("time", ""))
    decimal = options.decimal or decimal_mark(
        texts("number", "share"), table.header.sheet.delimiter
    )
    return Style(decimal, options.decimal is not None, day_first)


def _repeated(values: list[Any], lines: list[int]) -> dict[int, str]:
    first: dict[object, int] = {}
    return {
        row: f"'{value}' is on line {lines[first[value]]} too"
        for row, value in enumerate(values)
        if value is not None and first.setdefault(value, row) != row
    }
