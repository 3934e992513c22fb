"""What the table of measures says of each measure, and how a day is summed up by it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import pandas as pd


@dataclass(frozen=True, eq=False)
class DayTables:
    """One policy's day, and the $/MWh at which the energy left at its end is valued."""

    tables: dict[str, pd.DataFrame]
    interval_h: float
    leftover_price_per_mwh: float
    hindsight_cost: float | None = field(default=None, kw_only=True)  # if it was asked for

    @property
    def intervals(self) -> pd.DataFrame:
        """A row for each interval."""
        return self.tables["intervals"]

    def total(self, column: str) -> Any:
        """The sum over the intervals. One interval without a value leaves it without one too."""
        return self.intervals[column].sum(skipna=False)

    def of_requests(self, column: str) -> pd.Series:
        """A value for each request, whether it was served, still waits or was abandoned."""
        tables = (self.tables[name] for name in ("swaps", "waiting", "abandoned"))
        return pd.Series([value for table in tables for value in table[column]], dtype=float)


@dataclass(frozen=True)
class Measure:
    """A column of the logs.

    `day` says how a day is summed up: by the sum, mean, max or min of the column of this name in
    `intervals`, or by a function of the day's tables. With None it is not in a day's summary.
    """

    name: str
    title: str
    unit: str = ""
    day: Literal["sum", "mean", "max", "min"] | Callable[[DayTables], Any] | None = None
    meaning: str = ""
    _: KW_ONLY
    shown: Literal["always", "unless zero", "on request"] = "always"  # in the table of a run
    optional: bool = False  # only some scenarios log it
    # The findings' words for it, if a value above zero breaks a limit of the grid, or if a policy
    # can do less by it.
    breaks: str = ""
    shortfall: str = ""

    @property
    def label(self) -> str:
        """The title with the unit, for an axis or a table."""
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def of_day(self, day: DayTables) -> Any:
        """Its value in the day's summary."""
        if callable(self.day):
            return self.day(day)
        return day.intervals[self.name].agg(self.day, skipna=False)


def by_name(*measures: Measure) -> dict[str, Measure]:
    """A table of measures, in which no name may be used twice."""
    names = [measure.name for measure in measures]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"there are two measures named {twice[0]}")
    return dict(zip(names, measures, strict=True))
