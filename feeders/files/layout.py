"""What a user states of a table's layout, and the record of how the table was then read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Layout:
    """Detection fills in what is not stated. docs/tables.md explains the scenario's keys."""

    key: str = ""  # where a scenario can state it, if anywhere
    columns: Mapping[str, str] = field(default_factory=dict)  # a column's header, or "" for none
    units: Mapping[str, str] = field(default_factory=dict)  # by header or by column
    where: Mapping[str, object] = field(default_factory=dict)
    sheets: Sequence[str] = ()
    header_row: int | None = None  # 0 for none
    hours_across: Sequence[str] | None = None  # the first and last header
    across: str = ""  # the column of a series' values, which may run across
    meant_for_us: str = ""  # the pattern of headers that get a warning if they are not used


@dataclass
class Reading:
    """`keys` is the layout as it was understood, in the words of a scenario."""

    file: str
    keys: dict[str, Any]
    first: dict[str, list[Any]] = field(default_factory=dict)  # values, by column
    day: int | None = None  # since 1970, on which the run starts in a table with dates


@dataclass(frozen=True)
class TableOptions:
    """What holds for all tables, the DataFrames that stand for files, and the readings so far."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    frames: Mapping[str, Any] = field(default_factory=dict)
    readings: list[tuple[str, Reading]] = field(default_factory=list)  # each with its key
