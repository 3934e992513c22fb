"""What a table's columns should hold, and how a cell becomes a value."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Literal

from feeders.files.numbers import parse_number
from feeders.files.sheets import Cell
from feeders.files.times import DAY_MIN, Moment, parse_moment

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "\u2013", "\u2014"}
_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "closed", "on"), 1.0)
_FLAGS |= dict.fromkeys(("0", "false", "no", "n", "open", "off"), 0.0)


def header_key(header: Cell) -> str:
    """A header without case, spaces or punctuation: "SoC (%)" is "socpct"."""
    return re.sub(
        r"[\W_]", "", unicodedata.normalize("NFKC", str(header)).lower().replace("%", "pct")
    )


@dataclass(frozen=True)
class Style:
    """How one table writes its numbers and dates."""

    decimal: str | None
    decimal_is_given: bool
    day_first: bool | None


@dataclass(frozen=True)
class Column:
    """A column that is wanted. One that is not `required` may be absent or have empty cells.

    `units` maps other headers to the factor that brings their numbers into this column's unit,
    which for a time is minutes. A "share" is a number that may be written with a percent sign.
    """

    name: str
    kind: Literal["text", "number", "share", "flag", "time"] = "number"
    aliases: tuple[str, ...] = ()
    units: Mapping[str, float] = field(default_factory=dict)
    required: bool = True
    low: float = -inf
    high: float = inf
    unique: bool = False
    last_resort: str = ""  # a header to take only when there is no other

    def headers(self) -> list[str]:
        """The header keys that mean this column, the plainest first."""
        headers = self.name, *self.aliases, *self.units, self.last_resort
        return [header_key(header) for header in headers if header]

    def read(self, cell: Cell, unit: float | None, style: Style) -> str | float | Moment | None:
        """The value of one cell, None if it is empty. Raises ValueError with the cause."""
        if cell == "" or (self.kind != "text" and str(cell).lower() in _MISSING):
            if self.required:
                raise ValueError("a value is needed here")
            return None
        text = f"{cell:.15g}" if isinstance(cell, float) else cell
        if self.kind == "text":
            if "\n" in text:
                raise ValueError("this runs over several lines; is a quote left open?")
            return unicodedata.normalize("NFC", text)
        if self.kind == "flag":
            if text.lower() not in _FLAGS:
                raise ValueError(f"'{text}' is neither true nor false")
            return _FLAGS[text.lower()]
        if self.kind == "time" and not _is_count(cell, unit):
            return parse_moment(text, style.day_first)
        value = (
            cell
            if isinstance(cell, float)
            else parse_number(cell, style.decimal, style.decimal_is_given)
        )
        return (
            _elapsed(value, unit) if self.kind == "time" else self._within_limits(value, text, unit)
        )

    def _within_limits(self, value: float, text: str, unit: float | None) -> float:
        if text.endswith("%"):
            if self.kind != "share":
                raise ValueError(f"'{text}' is a percentage, but a plain number is needed")
            unit = 0.01
        if unit is not None:
            value = float(f"{value * unit:.15g}")  # 85% is 0.85 to the last bit
        if not self.low <= value <= self.high:
            limits = (
                f"from {self.low:g} to {self.high:g}"
                if self.high < inf
                else f"{self.low:g} or more"
            )
            percent = self.kind == "share" and unit is None and 0 < value / 100 <= self.high
            hint = (
                f"; if it is a percentage, write {text}% or put % in the header" if percent else ""
            )
            raise ValueError(f"{text} is not {limits}{hint}")
        return value


def _is_count(cell: Cell, unit: float | None) -> bool:
    """Whether a time is a plain number, and not a date such as 20240131."""
    if isinstance(cell, float):
        return True
    plain = re.fullmatch(r"\d+(?:[.,]\d+)?", cell)
    return bool(plain) and (unit is not None or not re.fullmatch(r"(19|20)\d{6}", cell))


def _elapsed(value: float, minutes_each: float | None) -> Moment:
    if minutes_each is not None:
        return Moment(None, value * minutes_each)
    if 1e9 <= value < 4e9:  # Unix time
        day, minute = divmod(value / 60, DAY_MIN)
        return Moment(int(day), minute, 0)
    raise ValueError(
        f"the time {value:g} has no unit; write it as 18:30 or 2024-01-31 18:30, or head the "
        "column time_h, time_min or time_s"
    )
