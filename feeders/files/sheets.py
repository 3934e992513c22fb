"""A text file, workbook, Parquet file or DataFrame as rows, in each way that it could be meant."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from feeders.errors import InputError
from feeders.files.text import decode, read_bytes
from feeders.sizes import MOST

if TYPE_CHECKING:
    import pandas as pd

MOST_MB = MOST["MB of a table"]
MOST_PARQUET_CELLS = 100_000_000
DELIMITERS = ",;\t|"

Cell: TypeAlias = str | float
Row: TypeAlias = tuple[int, Sequence[Any]]  # its line number, and values for `as_cell`
_BLANKS = " \t\n\u00a0\u200b\ufeff\u202f"
MOST_CELLS = 20_000_000  # the empty ones before a row's last included
MOST_ROWS = MOST["rows of a table"]  # likewise
MOST_COLUMNS = 1_000
# A workbook is read at some 4 MB a second. Real ones unpack to about ten times their size.
ANY_RATIO_MB, MOST_RATIO = 20, 40


@dataclass(frozen=True)
class Sheet:
    """One reading of a file: a delimiter of a text file, or a sheet of a workbook."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    title: str = ""
    encoding: str = ""
    typed_by_hand: bool = True  # so that it may have comments, or repeat its header


def open_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    """The readings of a file. Its header will show which is meant."""
    data = read_bytes(path, MOST_MB)
    if data.startswith(b"PK\x03\x04"):
        book = read_workbook(data, path, MOST_MB)
        return [Sheet(rows.__iter__, title=title) for title, rows in book.items()]
    if data.startswith(b"PAR1"):
        return [Sheet(partial(_parquet_rows, data, path), typed_by_hand=False)]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or locked Excel file; save it as .xlsx or CSV")
    text, encoding = decode(data, path, encoding)
    if re.match(r'\s*(\[\s*[\[{]|\{\s*")', text):
        raise InputError(f"{path}: this is JSON, but a table must be CSV, .xlsx or Parquet")
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"{path}: more than the limit of {MOST_ROWS:,} rows")
    marks = DELIMITERS + " "
    return [Sheet(partial(_text_rows, text, mark, path), mark, "", encoding) for mark in marks]


def frame_sheet(frame: "pd.DataFrame") -> Sheet:
    """A table in memory. Its index counts as a column if it has a name or holds times, and its
    header counts as line 1."""
    if hasattr(frame.index, "to_timestamp"):
        frame = frame.to_timestamp()
    if any(frame.index.names) or frame.index.dtype.kind in "mM":
        frame = frame.reset_index(
            allow_duplicates=True, names=[n or "time" for n in frame.index.names]
        )
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet(list(enumerate([list(frame.columns), *values], 1)).__iter__, typed_by_hand=False)


def as_cell(value: object) -> Cell:
    """A number, or text without the blanks around it."""
    if isinstance(value, str):
        cell = value.strip(_BLANKS)
        forced = cell[:1] == "=" and re.fullmatch(r'="(.*)"', cell)  # Excel's form for text
        return forced[1] if forced else cell
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else as_cell(str(value))


def as_text(cell: Cell) -> str:
    """A cell as it would be typed."""
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def _text_rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    lines = (found[0] for found in re.finditer(r".*\n|.+", text))  # with no second copy of it
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; is a quote left open?") from None


def _parquet_rows(data: bytes, path: Path) -> Iterator[Row]:
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(f"{path}: Parquet needs pip install pyarrow") from None
    try:
        file, line = ParquetFile(io.BytesIO(data)), 2
        facts = file.metadata
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        cells = facts.num_rows * facts.num_columns
        if size > MOST_MB * 10**6 or facts.num_rows > MOST_ROWS or cells > MOST_PARQUET_CELLS:
            raise InputError(f"{path}: unpacks to more than {MOST_MB} MB or {MOST_ROWS:,} rows")
        yield 1, file.schema_arrow.names
        for batch in file.iter_batches(2_000):
            columns = (c.cast("string") if pa.types.is_timestamp(c.type) else c for c in batch)
            yield from enumerate(zip(*(c.to_pylist() for c in columns), strict=True), line)
            line += len(batch)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: not a readable Parquet file ({error})") from None


def read_workbook(data: bytes, path: Path, most_mb: int) -> dict[str, list[tuple[int, Any]]]:
    """Each sheet's rows that are not empty, with their numbers."""
    from openpyxl import load_workbook

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        most_mb = min(most_mb, max(ANY_RATIO_MB, MOST_RATIO * len(data) // 10**6))
        if size > most_mb * 10**6:
            raise InputError(f"{path}: unpacks to more than its limit of {most_mb} MB; save as CSV")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _rows([s for s in book.worksheets if s.sheet_state == "visible"], path)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"{path}: not a readable .xlsx workbook ({error})") from None


def _rows(sheets: list[Any], path: Path) -> dict[str, list[tuple[int, Any]]]:
    found: dict[str, list[tuple[int, Any]]] = {}
    rows = cells = 0
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record them wrongly
        kept = found[sheet.title] = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            rows, cells = rows + 1, cells + len(values)
            if rows > MOST_ROWS or cells > MOST_CELLS:
                raise InputError(
                    f"{path}, sheet {sheet.title}: reaches past the limit of {MOST_ROWS:,} rows or "
                    f"{MOST_CELLS:,} cells; is there a stray cell far from the table?"
                )
            if values:
                kept.append((line, values[:MOST_COLUMNS]))
    return found
