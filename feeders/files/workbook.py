"""The visible sheets of an Excel workbook, as rows of values."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from feeders.errors import InputError

MOST_CELLS = 20_000_000  # the empty ones before a row's last included
MOST_ROWS = 2_000_000  # likewise
MOST_COLUMNS = 1_000
# A workbook is read at some 4 MB a second. Real ones unpack to about ten times their size.
ANY_RATIO_MB, MOST_RATIO = 20, 40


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
