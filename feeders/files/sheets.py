"""A delimited text file or a workbook as rows of cells, in each way that it could be meant."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from feeders.errors import InputError
from feeders.files.text import decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

MOST_MB = 200
MOST_ROWS = 2_000_000
MOST_COLUMNS = 1_000

Cell: TypeAlias = str | float
Row: TypeAlias = tuple[int, list[Cell]]  # with its line number
_BLANKS = " \t\n\u00a0\u200b\ufeff\u202f"


@dataclass(frozen=True)
class Sheet:
    """One reading of a file: a delimiter of a text file, or a sheet of a workbook."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    title: str = ""
    from_file: bool = True  # so that it may have comments, or repeat its header


def open_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    """The readings of a file. Its header will show which is meant."""
    data = read_bytes(path, MOST_MB)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or locked Excel file; save it as .xlsx or CSV")
    text = decode(data, path, encoding)
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"{path}: more than the limit of {MOST_ROWS:,} rows")
    return [Sheet(partial(_text_rows, text, mark, path), mark) for mark in ",;\t| "]


def frame_sheet(frame: "pd.DataFrame") -> Sheet:
    """A table in memory. Its index counts as a column if it has a name or holds times, and its
    header counts as line 1."""
    if hasattr(frame.index, "to_timestamp"):
        frame = frame.to_timestamp()
    if any(frame.index.names) or frame.index.dtype.kind in "mM":
        frame = frame.reset_index(
            allow_duplicates=True, names=[n or "time" for n in frame.index.names]
        )
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [list(map(_cell, row)) for row in [list(frame.columns), *cells]]
    return Sheet(list(enumerate(rows, 1)).__iter__, from_file=False)


def _text_rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(row := [_tidy(cell) for cell in cells]):
                yield line, list(row)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; is a quote left open?") from None


def _tidy(cell: str) -> str:
    cell = cell.strip(_BLANKS)
    forced = re.fullmatch(r'="(.*)"', cell) if cell.startswith("=") else None  # Excel's text form
    return forced[1] if forced else cell


def _workbook(data: bytes, path: Path) -> list[Sheet]:
    from openpyxl import load_workbook

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > MOST_MB * 10**6:
            raise InputError(f"{path}: unpacks to more than the limit of {MOST_MB} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return [Sheet(list(_sheet_rows(sheet)).__iter__, title=sheet.title) for sheet in shown]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"{path}: not a readable .xlsx workbook ({error})") from None


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record them wrongly
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        row = [_cell(value) for value in values[:MOST_COLUMNS]]
        if any(cell != "" for cell in row):
            yield line, row


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else _tidy(str(value))
