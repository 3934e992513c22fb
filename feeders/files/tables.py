"""The one table reader: pick the rows, convert the cells, and report every problem at once."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, SupportsIndex

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.body import Body, matching, turned_down, under, without_total
from feeders.files.columns import Column, Style, decimal_mark
from feeders.files.headers import Header, find_headers, locate
from feeders.files.layout import Layout, Reading, TableOptions
from feeders.files.sheets import Cell, as_cell, as_text, frame_sheet, open_sheets
from feeders.files.text import GUESSED
from feeders.files.times import is_time, shows_day_first
from feeders.files.units import header_key

SAMPLE = 24  # rows that show what a column holds
BATCH = 500  # rows
# A column in batches. Those of a text file are each one string, which takes a sixth of the memory.
_Packed = list[str | list[Cell]]
_TOO_WIDE = "more cells than the header has; is a decimal comma or a delimiter unquoted?"


@dataclass(frozen=True)
class Table:
    """The wanted columns that a file has, by their own names. An empty or bad cell is None, or NaN
    in a column of times."""

    path: Path
    key: str  # of its layout in the scenario
    header: Header
    body: Body
    reading: Reading
    headers: dict[str, str]  # as the file writes them
    units: dict[str, str]  # likewise
    lines: list[int] = field(default_factory=list)
    columns: dict[str, Any] = field(default_factory=dict)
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
        sheet = f", sheet {self.columns['sheet'][row]}" if "sheet" in self.columns else ""
        return f"{self.path}{sheet}, line {self.lines[row]}"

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

    def cells(self, rows: Iterable[int] = range(SAMPLE)) -> dict[str, list[str]]:
        """What these rows hold in every column of the file, by header."""
        found = _texts(self.body, set(rows))
        return {title: [row[i] for row in found] for i, title in enumerate(self.body.titles)}

    def unused(self, rows: Iterable[int] = range(SAMPLE)) -> dict[str, list[str]]:
        """The same for the columns that were not read."""
        return {t: c for t, c in self.cells(rows).items() if t and t not in self.headers.values()}


def read_table(
    path: Path,
    columns: Sequence[Column],
    options: TableOptions | None = None,
    layout: Layout | None = None,
    all_rows_needed: bool = True,
) -> Table:
    """Unless `all_rows_needed`, bad cells are left in `faults`, for the caller to report those
    that matter."""
    options, layout = options or TableOptions(), layout or Layout()
    frame = options.frames.get(str(path))
    sheets = open_sheets(path, options.encoding) if frame is None else [frame_sheet(frame)]
    header, *others = find_headers(sheets, columns, layout, path)
    body, layout = _shaped(under([header, *others]), header, layout, path)
    columns = [*columns, Column("sheet", "text")] if others else columns
    try:
        place = f"{path}, line {header.line}" if header.is_written else f"{path}, with no header"
        positions, units = locate(columns, body.titles, layout, place)
    except InputError:
        if header.sheet.encoding == GUESSED and not "".join(body.titles).isascii():
            cause = "this file is not UTF-8; set tables.encoding, such as shift_jis, gbk or cp1251"
            raise InputError(f"{path}: {cause}") from None
        raise
    for column in (column for column in columns if column.unique and column.name in positions):
        body = without_total(body, positions[column.name], path)
    titles = {name: body.titles[position] for name, position in positions.items()}
    table = Table(path, layout.key, header, body, Reading(path.name, {}), titles, units)
    cells, too_wide = _gather(table, positions)

    present = [column for column in columns if column.name in units]
    style = _style(present, cells, table, options)
    for column in present:
        read, faults = column.read_all(
            list(_unpacked(cells.pop(column.name))), units[column.name], style
        )
        faults |= dict.fromkeys(too_wide, _TOO_WIDE)
        if column.unique:
            faults = _repeated(read, table.lines) | faults
        table.columns[column.name], table.faults[column.name] = read, faults
        table.reading.first[column.name] = read[:3]
    if all_rows_needed and (problems := table.problems(list(units))):
        raise InputError(*problems)
    table.reading.keys.update(
        encoding=header.sheet.encoding,
        sheets=[h.sheet.title for h in (header, *others) if h.sheet.title],
        header_row=header.line if all(h.line == header.line for h in others) else None,
        hours_across=layout.hours_across,
        where=dict(layout.where),
        columns={**layout.columns, **{name: titles[name] for name in titles if name != "sheet"}},
        units={titles[name]: unit for name, unit in units.items() if unit},
        decimal=style.decimal,
        day_first=style.day_first,
    )
    options.readings.append((layout.key, table.reading))
    return table


def _shaped(body: Body, header: Header, layout: Layout, path: Path) -> tuple[Body, Layout]:
    """The rows that the layout asks for, and the layout with what the table's shape adds."""
    values = layout.columns.get(layout.across, layout.across)
    headed = header_key(values) in map(header_key, body.titles)
    if layout.hours_across is None and values and not headed:
        layout = replace(layout, hours_across=header.hours_across)
    if layout.hours_across:
        body = turned_down(body, layout.hours_across, values or "count", path)
    for title, value in layout.where.items():
        body = matching(body, title, value, path)
    if not header.is_written and "time" not in layout.columns:  # so the cells must show the time
        first = [*zip(body.titles, next(iter(_texts(body, {0})), []), strict=False)][::-1]
        found = {"time" if ":" in cell else "date": title for title, cell in first if is_time(cell)}
        layout = replace(layout, columns=found | dict(layout.columns))
    return body, layout


def _texts(body: Body, rows: set[int]) -> list[list[str]]:
    read = enumerate(islice(body.rows(), max(rows, default=-1) + 1))
    return [[as_text(as_cell(value)) for value in row] for i, (_, row) in read if i in rows]


def _gather(table: Table, positions: dict[str, int]) -> tuple[dict[str, _Packed], list[int]]:
    """Each wanted column's cells, and the rows that are too wide. It fills the table's `lines`."""
    width, is_text = len(table.body.titles), bool(table.header.sheet.delimiter)
    columns: dict[str, _Packed] = {name: [] for name in positions}
    rows, too_wide = table.body.rows(), []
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
