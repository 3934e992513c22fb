"""Numbers as people write them: decimal commas, grouped thousands, percent and currency signs."""

import re
from collections.abc import Iterable
from math import isfinite

_SPACE = r"[ '\u2019\u00a0\u202f\u2009]"
_EXPONENT = r"(?:[eE][-+]?\d+)?"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{group}|{_SPACE})\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:{decimal}\d*)?|{decimal}\d+){_EXPONENT}")


_STYLES = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "$": None, "\u20ac": None, "\u00a3": None})


_SIGNS |= {0xFEE0 + code: chr(code) for code in range(33, 127)}  # full-width forms


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that a table's numbers show, or None if they show both or leave it open."""
    shown = set()
    for cell in cells:
        if "," in cell or ("." in cell and "." not in shown):
            marks = [mark for mark, style in _STYLES.items() if style.fullmatch(_bare(cell))]
            shown.update(marks if len(marks) == 1 else ["?"] if "," in cell and marks else [])
    if shown - {"?"}:
        return shown.pop() if len(shown := shown - {"?"}) == 1 else None
    return None if shown or delimiter == ";" else "."


def parse_number(cell: str, decimal: str | None, certain: bool) -> float:
    """The value of a cell, less any percent sign. Raises ValueError with the cause.

    1.234 and 1,234 have two readings. The table's `decimal` mark decides, but unless that is
    `certain`, a point among decimal commas may be a slip of the hand as well as a thousand.
    """
    bare = _bare(cell)
    marks = [decimal] if certain and decimal else list(_STYLES)
    readings = {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", bare).replace(",", "."))
        for mark in marks
        if _STYLES[mark].fullmatch(bare)
    }
    if not readings:
        raise ValueError(f"'{cell}' is not a number")
    value = next(iter(readings.values()))
    if len(set(readings.values())) > 1:
        if decimal is None or (decimal == "," and "." in bare):
            raise ValueError(
                f"'{cell}' may be {readings['.']:g} or {readings[',']:g}; "
                'set tables.decimal to "." or ","'
            )
        value = readings[decimal]
    if not isfinite(value):
        raise ValueError(f"'{cell}' is too large")
    return value


def _bare(cell: str) -> str:
    bare = cell.translate(_SIGNS).rstrip("%").strip()
    return f"-{bare[1:-1]}" if bare.startswith("(") and bare.endswith(")") else bare
