"""Writing files whole or not at all, and CSV in which text stays text."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

from feeders.errors import InputError

_FORMULA = re.compile(r"\s*[=+\-@']|[\t\r]")
# Before 3.1, pandas reads the last digit of a number exactly only when asked to.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_TEXT_COLUMNS = dict.fromkeys(("policy", "baseline", "ev", "scenario", "error"), str)


@contextmanager
def atomically(path: Path) -> Iterator[IO[str]]:
    """A text file that takes the place of `path` only once it is complete."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Numbers keep every digit, and what has no value is an empty cell."""
    with atomically(path) as file:
        # pandas writes Python's numbers faster than NumPy's.
        _map_text(table, as_text).astype(object).to_csv(file, index=False, lineterminator="\n")


def read_csv(path: Path) -> pd.DataFrame:
    """What `write_csv` wrote."""
    try:
        table = pd.read_csv(
            path,
            dtype=_TEXT_COLUMNS,
            keep_default_na=False,
            na_values=[""],
            **_EXACT,
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as stored results ({error})") from None
    return _map_text(table, lambda cell: cell.removeprefix("'") if isinstance(cell, str) else cell)


def stack(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One table under another. Empty ones are left out, as they would blur the columns' types."""
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _map_text(table: pd.DataFrame, change: Any) -> pd.DataFrame:
    table = table.copy()
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].astype(object).map(change)
    return table.rename(columns=change)
