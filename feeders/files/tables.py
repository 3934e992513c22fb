"""The one table reader: find the header, convert the cells, and report every problem at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any, SupportsIndex

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.columns import Column, Style, header_key
from feeders.files.numbers import decimal_mark
from feeders.files.sheets import Cell, Row, Sheet, frame_sheet, open_sheets
from feeders.files.times import shows_day_first
from feeders.notes import note

HEADER_WITHIN = 50  # rows


@dataclass(frozen=True)
class TableOptions:
    """What the user says where a file is ambiguous, and the DataFrames that stand for files."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    frames: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """The wanted columns that a file has, by their own names. An empty cell is None."""

    path: Path
    lines: list[int]
    columns: dict[str, list[Any]]
    headers: dict[str, str]  # as the file writes them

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


def read_table(
    path: Path,
    columns: Sequence[Column],
    options: TableOptions | None = None,
    rename: Mapping[str, str] | None = None,
) -> Table:
    """Read CSV, TSV or xlsx. `rename` gives the file's own header for a column's name."""
    options, rename = options or TableOptions(), rename or {}
    wanted = {
        c.name: [header_key(rename[c.name])] if c.name in rename else c.headers() for c in columns
    }
    frame = options.frames.get(str(path))
    sheets = open_sheets(path, options.encoding) if frame is None else [frame_sheet(frame)]
    sheet, line, header = _find_header(sheets, wanted, path)
    where = _locate(columns, wanted, rename, header, f"{path}, line {line}")
    rows, problems = _body(sheet, line, header, path)

    found = [column for column in columns if column.name in where]
    cells = {c.name: [row[where[c.name]] for _, row in rows] for c in found}

    def texts(*kinds: str) -> Iterator[str]:
        these = (cell for c in found if c.kind in kinds for cell in cells[c.name])
        return (cell for cell in these if isinstance(cell, str))

    style = Style(
        options.decimal or decimal_mark(texts("number", "share"), sheet.delimiter),
        options.decimal is not None,
        shows_day_first(texts("time")) if options.day_first is None else options.day_first,
    )
    table = Table(
        path, [line for line, _ in rows], {}, {k: str(header[i]) for k, i in where.items()}
    )
    for column in found:
        title = table.headers[column.name]
        unit = {header_key(k): v for k, v in column.units.items()}.get(header_key(title))
        values = table.columns[column.name] = []
        first_seen: dict[object, int] = {}
        for line, cell in zip(table.lines, cells[column.name], strict=True):
            try:
                values.append(column.read(cell, unit, style))
                if column.unique and first_seen.setdefault(values[-1], line) != line:
                    raise ValueError(f"'{values[-1]}' is on line {first_seen[values[-1]]} too")
            except ValueError as error:
                problems.append((line, f"{path}, line {line}, column {title}: {error}"))
    if problems:
        raise InputError(*(text for _, text in sorted(problems, key=lambda problem: problem[0])))
    return table


def _find_header(
    sheets: list[Sheet], wanted: dict[str, list[str]], path: Path
) -> tuple[Sheet, int, list[Cell]]:
    """The first row, under any reading, that names the most wanted columns."""
    candidates, failures = [], []
    for sheet in sheets:
        try:
            for line, row in islice(sheet.rows(), HEADER_WITHIN):
                keys = set(map(header_key, row))
                score = sum(not keys.isdisjoint(headers) for headers in wanted.values())
                candidates.append((score, sheet, line, row))
        except InputError as failure:
            failures.append(failure)
    if not candidates:
        raise failures[0] if failures else InputError(f"{path}: the file is empty")
    best, sheet, line, row = max(candidates, key=lambda candidate: candidate[0])
    if not best:
        _, sheet, line, row = max(candidates, key=lambda candidate: len(candidate[3]))
    elif others := {s.title for score, s, *_ in candidates if score == best} - {sheet.title}:
        note(f"{path}: read the sheet '{sheet.title}', and not {', '.join(sorted(others))}")
    return sheet, line, row


def _locate(
    columns: Sequence[Column],
    wanted: dict[str, list[str]],
    rename: Mapping[str, str],
    header: list[Cell],
    place: str,
) -> dict[str, int]:
    """Where each column stands in the header."""
    keys = [header_key(cell) for cell in header]
    spare = {k: str(cell) for k, cell in zip(keys, header, strict=True) if k}
    spare = {k: cell for k, cell in spare.items() if all(k not in ks for ks in wanted.values())}
    where, problems = {}, []
    for column in columns:
        title = rename.get(column.name, column.name)
        key = next((key for key in wanted[column.name] if key in keys), None)
        close = get_close_matches(wanted[column.name][0], spare, n=1, cutoff=0.75)
        if key is not None:
            where[column.name] = keys.index(key)
            if keys.count(key) > 1:
                problems.append(f"{place}: the column {title} is there {keys.count(key)} times")
        elif column.required or column.name in rename:
            have = ", ".join(str(cell)[:40] for cell in header[:30] if cell != "")
            hint = f"is it '{spare[close[0]]}'?" if close else f"the columns are {have}"
            problems.append(f"{place}: there is no column {title}; {hint}")
        elif close:
            note(f"{place}: the column '{spare[close[0]]}' is not used; should it be {title}?")
    if problems:
        raise InputError(*problems)
    return where


def _body(
    sheet: Sheet, header_line: int, header: list[Cell], path: Path
) -> tuple[list[Row], list[tuple[int, str]]]:
    """The data rows, padded to the header's width, and the rows that are too wide."""
    width = 1 + max(i for i, cell in enumerate(header) if cell != "")
    rows, problems = [], []
    for line, row in sheet.rows():
        alone = all(cell == "" for cell in row[1:])
        comment = str(row[0]).startswith("# ") or (str(row[0]).startswith("#") and alone)
        if line <= header_line or (sheet.from_file and (row == header or comment)):
            continue
        if sheet.delimiter and any(cell != "" for cell in row[len(header) :]):
            cause = "more cells than the header has; is a decimal comma or a delimiter unquoted?"
            problems.append((line, f"{path}, line {line}: {cause}"))
        else:
            rows.append((line, row + [""] * (width - len(row))))
    return rows, problems
