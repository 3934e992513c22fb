"""Write docs/measures.md from the table of measures: `python -m docs.scripts.measures`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from docs.scripts.columns import OTHER_COLUMNS
from sim.measures.measure import Measure
from sim.measures.table import LEADING, LEADING_OF_AN_INTERVAL, MEASURES, OF_A_STATION, OVER_A_DAY

PAGE = Path(__file__).resolve().parents[2] / "docs" / "measures.md"

_RULES = {"sum": "Sum", "mean": "Mean", "max": "Largest", "min": "Least"}
_INTRODUCTION = """\
# Measures

<!-- Written by `python -m docs.scripts.measures`. Edit sim/measures/table.py instead. -->

This page explains every column that `run` and `sweep` log. [Outputs](outputs.md) says which files
they write. What has no value is an empty cell, and never 0.

[Compare](sweeps.md#what-to-quote) days by {day},
and single intervals by {interval}.
"""
_ADDING = """\
## Adding a measure

A policy can log numbers of its own as the `metrics` of its `Decision`. A measure of every policy's
day is a row of `MEASURES` in `sim/measures/table.py`, with its name, title and unit, how a day is
summed up, and its meaning:

```text
Measure("longest_queue", "Longest queue", "EVs", lambda d: d.tables["stations"]["queue"].max(),
    "The most EVs that wait at one station at the end of an interval."),
```

It is then in `summary.csv`, in sweeps, in `results.table()` of a run and in `results.plot`.
Run `python -m docs.scripts.measures` to put it on this page.

To follow it over the hours too, log it for each interval: add
`"longest_queue": max(row["queue"] for row in rows)` to `use_in_all` in
`sim/day/books/station_log.py`, and put `"max"` in the place of the function.
"""


def page() -> str:
    """The page, as Markdown."""
    head = ["Column", "Label", "Meaning"]
    sections = [
        _INTRODUCTION.format(day=_names(LEADING), interval=_names(LEADING_OF_AN_INTERVAL)),
        _section(
            "Measures of a day",
            "These are the columns of a day's `summary.csv`. Most are also in `intervals.csv`, and "
            "the last column says how the intervals are summed up. One interval without a value "
            "leaves the day without one. A single interval logs those that do not need a clock.",
            [*head, "Over a day"],
            (
                [*_row(measure), _over_a_day(measure)]
                for measure in MEASURES.values()
                if measure.day
            ),
        ),
        _section(
            "Measures of an interval",
            "These are in `intervals.csv`, or in the summary of a single interval, and are not "
            "summed up over a day.",
            head,
            (_row(measure) for measure in MEASURES.values() if not measure.day),
        ),
        _section(
            "Measures of a station",
            "`stations.csv` has a row for each policy, interval and station.",
            head,
            map(_row, OF_A_STATION.values()),
        ),
    ]
    for title, introduction, meanings in OTHER_COLUMNS:
        rows = ([_names(names.split()), meaning] for names, meaning in meanings.items())
        sections.append(_section(title, introduction, ["Column", "Meaning"], rows))
    return "\n".join([*sections, _ADDING])


def _section(title: str, introduction: str, head: list[str], rows: Iterable[list[str]]) -> str:
    table = "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *rows])
    return f"## {title}\n\n{introduction}\n\n{table}"


def _row(measure: Measure) -> list[str]:
    return [f"`{measure.name}`", measure.label, measure.meaning]


def _over_a_day(measure: Measure) -> str:
    rule = _RULES[measure.day] if isinstance(measure.day, str) else "From the whole day"
    if summed := OVER_A_DAY.get(measure.name):
        return f'{rule}, labelled "{summed.label}". {summed.meaning}'
    return rule


def _names(names: Sequence[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
    print(PAGE)
