"""Writing files whole or not at all, and CSV in which text stays text."""

import csv
import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

TextColumns: TypeAlias = dict[str, str | None]
"""A table's columns of text, each with what an empty cell means there: "" or no value."""

_FORMULA = re.compile(r"\s*[=+\-@']|[\t\r]")
# pandas ends a cell at NUL and drops a leading byte-order mark, and UTF-8 has no surrogates.
_UNREADABLE = re.compile("[\0\ufeff\ud800-\udfff]")
# Before 3.1, pandas reads the last digit of a number exactly only when asked to.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


@contextmanager
def atomically(path: Path) -> Iterator[IO[str]]:
    """A text file that takes the place of `path` only once it is complete."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield file
        with naming_if_open(path):
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def naming_if_open(path: Path) -> Iterator[None]:
    """Windows does not let a file be moved or replaced while a program such as Excel shows it."""
    try:
        yield
    except PermissionError as error:
        raise PermissionError(
            f"{path}: cannot be replaced ({error.strerror}); close any program that has it open"
        ) from error


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Numbers keep every digit, and what has no value is an empty cell."""
    columns = [
        column.tolist() if _holds_only_numbers(column) else list(map(_cell, column.tolist()))
        for _, column in table.items()
    ]
    _write(path, list(table.columns), zip(*columns, strict=True))


def write_rows(path: Path, header: Sequence[Any], rows: Iterable[Iterable[Any]]) -> None:
    """The same row by row."""
    _write(path, header, (map(_cell, row) for row in rows))


def text_columns(table: pd.DataFrame) -> TextColumns:
    """What `parse_csv` needs to know, since CSV does not say whether 001 is a number or a name."""
    return {
        str(name): None if column.hasnans else ""
        for name, column in table.select_dtypes(exclude=["number", "bool"]).items()
        if any(isinstance(cell, str) for cell in column)
    }


def parse_csv(content: bytes, texts: TextColumns) -> pd.DataFrame:
    """The table that `write_csv` wrote."""
    table = pd.read_csv(
        BytesIO(content),
        dtype={_heading(name): str for name in texts},
        keep_default_na=False,
        na_values=[""],
        **_EXACT,
    ).rename(columns=_unmarked)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        column = table[name] if texts.get(name) is None else table[name].fillna("")
        table[name] = column.map(_unmarked, na_action="ignore")
    return table


def table_digest(content: bytes) -> str:
    """Of a stored table. Git on Windows may change its line ends, which changes no number."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def stack(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One table under another. Empty ones are left out, as they would blur the columns' types."""
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _write(path: Path, header: Sequence[Any], rows: Iterable[Iterable[Any]]) -> None:
    with atomically(path) as file:
        writer = csv.writer(_LineFeeds(file))
        writer.writerow(map(_heading, header))
        writer.writerows(rows)


class _LineFeeds:
    """Ends rows with LF. Told to do so itself, `csv.writer` would not quote a cell with a CR."""

    def __init__(self, file: IO[str]) -> None:
        self._file = file

    def write(self, row: str) -> None:
        self._file.write(row.removesuffix("\r\n") + "\n")


def _holds_only_numbers(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not column.hasnans


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return _marked(value)
    return None if pd.isna(value) is True else value


def _heading(name: object) -> str:
    """pandas would invent a name for an empty one."""
    return _marked(str(name)) or _escaped("")


def _marked(text: str) -> str:
    """An apostrophe goes before text that a spreadsheet would run as a formula."""
    if _UNREADABLE.search(text):
        return _escaped(text)
    return f"'{text}" if _FORMULA.match(text) else text


def _escaped(text: str) -> str:
    """Text that CSV cannot hold as it is becomes an apostrophe and a JSON string."""
    return f"'{json.dumps(text)}"


def _unmarked(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return json.loads(cell[1:]) if cell.startswith("'\"") else cell.removeprefix("'")
