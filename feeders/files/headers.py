"""Find a table's header, and the place and unit of each wanted column in it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from feeders.errors import InputError, suggestion
from feeders.files.columns import Column
from feeders.files.sheets import DELIMITERS, Sheet, as_cell, as_text
from feeders.files.units import BRACKET, header_key, header_words, unit_in
from feeders.notes import note

HEADER_WITHIN = 50  # rows
UNNAMED = "(unnamed)"  # stands for an empty first header, as pandas writes for its index


@dataclass(frozen=True)
class Naming:
    """How one file's headers are meant. `columns` gives the file's header for a column's name,
    and `units` a header's unit; the two keys are where a user can say so. A header that is not used
    and matches the pattern `meant_for_us` gets a warning."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    units_key: str = ""
    meant_for_us: str = ""
    columns_key: str = ""


class Header(NamedTuple):
    """A row of titles, and the reading of the file that it belongs to."""

    sheet: Sheet
    line: int
    titles: list[str]


class Found(NamedTuple):
    """Where a column stands, and its unit: one that it knows, or ""."""

    position: int
    unit: str


def find_header(
    sheets: list[Sheet], columns: Sequence[Column], naming: Naming, path: Path
) -> Header:
    """The first row, under any reading, that names the most wanted columns."""
    candidates, failures = [], []
    for sheet in sheets:
        rows = ((line, [as_text(as_cell(v)) for v in row]) for line, row in sheet.rows())
        try:
            for line, titles in islice((row for row in rows if any(row[1])), HEADER_WITHIN):
                if sheet.delimiter != " " or not re.search(f"[{DELIMITERS}]", "".join(titles)):
                    titles[0] = titles[0] or UNNAMED
                    keys = _keys(titles)
                    score = sum(_match(column, keys, naming) is not None for column in columns)
                    candidates.append((score, Header(sheet, line, titles)))
        except InputError as failure:
            failures.append(failure)
    if not candidates:
        raise failures[0] if failures else InputError(f"{path}: the file is empty")
    best, header = max(candidates, key=lambda candidate: candidate[0])
    if not best:
        return max((header for _, header in candidates), key=lambda header: len(header.titles))
    if others := {h.sheet.title for score, h in candidates if score == best} - {header.sheet.title}:
        note(f"{path}: read the sheet '{header.sheet.title}', and not {', '.join(sorted(others))}")
    return header


def locate(
    columns: Sequence[Column], titles: list[str], naming: Naming, place: str
) -> dict[str, Found]:
    """The columns that the header has. Raises `InputError` for one that is missing or unclear."""
    keys, problems, found = _keys(titles), [], {}
    matches = {column.name: _match(column, keys, naming) for column in columns}
    taken = {match[0] for match in matches.values() if match}
    spare = [title for i, title in enumerate(titles) if title and i not in taken]
    for column in columns:
        if (match := matches[column.name]) is None:
            if column.required or column.name in naming.columns:
                wanted = naming.columns.get(column.name, column.name)
                how = f"; name it with {naming.columns_key}" if naming.columns_key else ""
                problems.append(f"there is no column {wanted}; {_hint(wanted, spare, titles)}{how}")
            continue
        position, count = match
        title = titles[position]
        if count > 1:
            problems.append(
                f"the column {naming.columns.get(column.name, column.name)} is there {count} times"
            )
        try:
            found[column.name] = Found(position, _unit(column, title, naming))
        except ValueError as error:
            if (
                column.required
                or column.name in naming.columns
                or BRACKET.search(title)
                or title in naming.units
            ):
                problems.append(str(error))
            else:
                note(f"{place}: {error}. It is not used")
    if problems:
        raise InputError(*(f"{place}: {problem}" for problem in problems))
    absent = [c for c in columns if c.name not in found and c.kind != "time"]
    _warn_of_unused(spare, absent, naming, place)
    return found


def _keys(titles: list[str]) -> tuple[list[str], list[str]]:
    """Each title's key, whole and without what it has in brackets."""
    return list(map(header_key, titles)), [header_key(BRACKET.sub("", t)) for t in titles]


def _match(
    column: Column, keys: tuple[list[str], list[str]], naming: Naming
) -> tuple[int, int] | None:
    """The position of its best header, and how often that occurs."""
    own = naming.columns.get(column.name)
    others = {header_key(h) for name, h in naming.columns.items() if name != column.name}
    spellings = [header_key(own)] if own else column.spellings
    for titles in keys:
        present = set(titles) - (set() if own else others)
        if key := next((key for key in spellings if key in present), None):
            return titles.index(key), titles.count(key)
    return None


def _unit(column: Column, title: str, naming: Naming) -> str:
    stated = {header_key(header): unit for header, unit in naming.units.items()}
    if (key := header_key(title)) in stated:
        unit = unit_in(f"({stated[key]})", column.units)
    else:
        unit = column.spellings.get(key, unit_in(title, column.units))
    if unit in column.units:
        return unit
    if column.any_unit or column.kind in ("text", "flag", "time"):
        return ""
    has = f"'{title}' is in {unit}, which is no unit for it" if unit else f"'{title}' has no unit"
    known = ", ".join(filter(None, column.units))
    how = f"put one of {known} in the header" if known else "it takes a plain number"
    raise ValueError(f"{has}; {how}" + (f" or in {naming.units_key}" if naming.units_key else ""))


def _hint(wanted: str, spare: list[str], titles: list[str]) -> str:
    """A header is suggested only if it looks like a slip of the hand, and not like another unit."""
    words = header_words(wanted)
    alike = {header_key(t): t for t in spare if len(header_words(t)) == len(words)}
    for key in get_close_matches(header_key(wanted), alike, cutoff=0.75):
        if header_words(alike[key])[-1].startswith(words[-1]) or len(words) == 1:
            return f"is it '{alike[key]}'?"
    return f"the columns are {', '.join(title[:40] for title in titles[:30] if title)}"


def _warn_of_unused(spare: list[str], absent: list[Column], naming: Naming, place: str) -> None:
    names = [header_key(column.name) for column in absent]
    unused = [
        f"'{title}'"
        for title in spare
        if get_close_matches(header_key(title), names, cutoff=0.75)
        or (naming.meant_for_us and re.search(naming.meant_for_us, "_".join(header_words(title))))
    ]
    if unused:
        could = f". It could also have {', '.join(c.name for c in absent)}" if absent else ""
        note(f"{place}: not used: the column{'s' * (len(unused) > 1)} {', '.join(unused)}{could}")


def check_named(path: Path, key: str, named: Mapping[str, str], columns: Sequence[Column]) -> None:
    """Refuse a name under the scenario's `key` that is none of these columns'."""
    names = [column.name for column in columns]
    for name in sorted(named.keys() - set(names)):
        raise InputError(f"{path}: {key} has no key {name}; {suggestion(name, names)}")
