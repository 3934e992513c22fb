"""What a table's columns should hold, and how a cell becomes a value."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, isfinite, nan
from typing import Any, Literal

import numpy as np

from feeders.arrays import Floats
from feeders.files.sheets import Cell, as_text
from feeders.files.times import DAY_MIN, Moment, iso_moments, parse_as, parse_moment
from feeders.files.units import NONE, header_key, unit_in

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "n/e", "-", "--", "\u2013", "\u2014"}
# Publishers mark the hour that the clocks repeat, as in 02* or 2B. The rows' order tells the same.
_MARKED_HOUR = re.compile(r"(?i)(?<![\d:.])(0?[123])[*xab](?=$|:| ?-)")
_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "closed", "on"), 1.0)
_FLAGS |= dict.fromkeys(("0", "false", "no", "n", "open", "off"), 0.0)
_SPACE = r"[ '\u2019\u00a0\u202f\u2009]"
_EXPONENT = r"(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Style:
    """How one table writes its numbers and dates."""

    decimal: str | None
    decimal_is_given: bool
    day_first: bool | None


@dataclass(frozen=True)
class Column:
    """A column that is wanted. One that is not `required` may be absent or have empty cells.

    `aliases` are other headers, without a unit. `units` has the factor into this column's own unit,
    which for a time is minutes; "" stands for a header with none. `implied` has the last
    headers to try, each with its unit. A "share" is a number that may have a percent sign.
    """

    name: str
    kind: Literal["text", "number", "share", "flag", "time"] = "number"
    aliases: tuple[str, ...] = ()
    units: Mapping[str, float] = field(default_factory=NONE.copy)
    required: bool = True
    low: float = -inf
    high: float = inf
    unique: bool = False
    filled: bool = False  # whether it needs every cell, even if it may be absent
    implied: Mapping[str, str] = field(default_factory=dict)
    form: str | None = None  # of a time, for `strptime`
    not_headed: tuple[str, ...] = ()  # headers that would fit, but mean another column
    for_percent: str = "write {}% or put % in the header"  # the advice
    any_unit: bool = False  # a unit that it does not know is the caller's business

    @cached_property
    def spellings(self) -> dict[str, str]:
        """The header keys that mean this column, the plainest first, and the unit of each."""
        own = unit_in(self.name, self.units)
        stems = [self.name.removesuffix(f"_{own}"), *self.aliases]
        bare = [(stem, "") for stem in stems]
        spelled = [(stem + unit, unit) for unit in self.units if unit for stem in stems]
        ranked = [*spelled, *bare] if own else [*bare, *spelled]
        found: dict[str, str] = {}
        for header, unit in [*ranked, *self.implied.items()]:
            found.setdefault(header_key(header), self.implied.get(header, unit))
        return {key: unit for key, unit in found.items() if key not in self.not_headed}

    def read_all(self, cells: list[Cell], unit: str, style: Style) -> tuple[Any, dict[int, str]]:
        """The values, and by row the cause of each that is missing because its cell is bad. Times
        come as an array with the fields of a `Moment` as its columns."""
        factor = self.units[unit] if unit else None
        if self.kind == "time":
            return self._read_times(cells, factor, style)
        values: list[Any] = [None] * len(cells)
        rows: Iterable[int] = range(len(cells))
        if self.kind in ("number", "share") and style.decimal == "." and factor in (None, 1):
            values = list(map(_plain_number, cells))
            plain = np.array(values)
            sound = np.isfinite(plain) & (self.low <= plain) & (plain <= self.high)
            rows = np.flatnonzero(~sound).tolist()
        return values, self._fill(values, rows, cells, factor, style)

    def _read_times(
        self, cells: list[Cell], unit: float | None, style: Style
    ) -> tuple[Floats, dict[int, str]]:
        """Times repeat from row to row, so each is read once."""
        known: dict[Cell, int] = {}
        codes = np.array([known.setdefault(cell, len(known)) for cell in cells], int)
        distinct = list(known)
        moments = iso_moments([None] * len(distinct) if self.form else distinct)
        others = np.flatnonzero(np.isnan(moments[:, 1])).tolist()
        causes = self._fill(moments, others, distinct, unit, style)
        bad = np.flatnonzero(np.isin(codes, list(causes))).tolist()
        return moments[codes], {row: causes[codes[row]] for row in bad}

    def _fill(
        self, values: Any, rows: Iterable[int], cells: list[Cell], unit: float | None, style: Style
    ) -> dict[int, str]:
        """Read these rows one by one into `values`, and return the faults."""
        faults = {}
        for row in rows:
            try:
                values[row] = self.read(cells[row], unit, style)
            except ValueError as error:
                values[row], faults[row] = None, str(error)
        return faults

    def read(self, cell: Cell, unit: float | None, style: Style) -> str | float | Moment | None:
        """The value of one cell, None if it is empty. Raises ValueError with the cause."""
        if cell == "" or (self.kind != "text" and str(cell).lower() in _MISSING):
            if self.required or self.filled:
                raise ValueError("a value is needed here")
            return None
        text = as_text(cell)
        if self.kind == "text":
            if "\n" in text:
                raise ValueError("this runs over several lines; is a quote left open?")
            return unicodedata.normalize("NFC", text)
        if self.kind == "flag":
            if text.lower() not in _FLAGS:
                raise ValueError(f"'{text}' is neither true nor false")
            return _FLAGS[text.lower()]
        if self.kind == "time":
            text = _MARKED_HOUR.sub(r"\1", text)
            return parse_as(text, self.form) if self.form else _time(text, unit, style)
        if isinstance(cell, str):
            cell = parse_number(cell, style.decimal, style.decimal_is_given)
        return self._within_limits(cell, text, unit)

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
            hint = f"; if it is a percentage, {self.for_percent}".format(text) if percent else ""
            raise ValueError(f"{text} is not {limits}{hint}")
        return value


def _plain_number(cell: Cell) -> float:
    try:
        return nan if isinstance(cell, str) and "_" in cell else float(cell)
    except ValueError:
        return nan


def _time(text: str, minutes_each: float | None, style: Style) -> Moment:
    """A plain number counts the column's unit, or else the seconds since 1970 in UTC."""
    if minutes_each and (hours := re.fullmatch(r"(\d\d?)\s*[-\u2013]\s*(\d\d?)", text)):
        text = f"{hours[1]}:00 - {hours[2]}:00"
    if ":" in text or not re.fullmatch(r"-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?", text):
        return parse_moment(text, style.day_first)
    value = parse_number(text, style.decimal, style.decimal_is_given and "." not in text)
    if minutes_each:
        return Moment(None, value * minutes_each)
    if 1e9 <= value < 4e9:
        day, minute = divmod(value / 60, DAY_MIN)
        return Moment(int(day), minute, 0)
    if re.fullmatch(r"(19|20)\d{6}(\d{4}|\d{6})?", text):
        return parse_moment(text, None)
    how = "set its format, or the table's units or period_min"
    if 30_000 < value < 60_000:  # days since 1900
        how = "set the table's units, or if it is a spreadsheet's serial date, save it as a date"
    raise ValueError(f"the time {value:g} has no unit; {how}")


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
        other = any(style.fullmatch(bare) for style in _STYLES.values())
        stated = f', as its table is to be read with decimal = "{decimal}"' * other
        raise ValueError(f"'{cell}' is not a number{stated}")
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
