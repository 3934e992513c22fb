"""Find a table's header, and the place and unit of each wanted column in it."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from feeders.errors import InputError, suggestion
from feeders.files.columns import Column
from feeders.files.layout import Layout
from feeders.files.sheets import DELIMITERS, Sheet, as_cell, as_text
from feeders.files.times import is_time
from feeders.files.units import BRACKET, header_key, header_words, unit_in
from feeders.notes import note

HEADER_WITHIN = 50  # rows
UNNAMED = "(unnamed)"  # stands for an empty first header, as pandas writes for its index
BY_PLACE = re.compile(r"column \d+")  # the titles of a table that has none of its own
_PART_OF_DAY = re.compile(r"(?i)[a-z]{0,8}[ _]?(\d\d?\d?|\d\d?(:\d\d)*( ?- ?\d\d?)?(:\d\d)*)h?")


class Header(NamedTuple):
    """The titles in one reading of a file, the last line above its rows, and the text above."""

    sheet: Sheet
    line: int
    titles: list[str]
    above: str

    @property
    def is_written(self) -> bool:
        """Whether the file has these titles."""
        return not BY_PLACE.fullmatch(self.titles[0])

    @property
    def hours_across(self) -> list[str]:
        """The first and last of a day's worth of titles such as H1 or 00:30, if there are any."""
        hours = [title for title in self.titles if _PART_OF_DAY.fullmatch(title)]
        numbers = [int(re.findall(r"\d+", title)[0]) for title in hours]
        counts_up = all(b <= a + 1 for a, b in pairwise(numbers))  # unlike a row of whole values
        is_a_day = len(set(hours)) >= 24 and counts_up
        return [hours[0], hours[-1]] if is_a_day and self.is_written else []


def find_headers(
    sheets: list[Sheet], columns: Sequence[Column], layout: Layout, path: Path
) -> list[Header]:
    """The first row that names the most wanted columns, in each sheet that names as many."""

    def fit(header: Header) -> tuple[int, int, int]:
        hours = layout.hours_across or header.hours_across
        across = layout.across and hours and hours[0] in header.titles
        values = layout.columns.get(layout.across, layout.across)
        keys = _keys([*header.titles, *(["hour", values] if across else [])])
        named = [c for c in columns if _match(c, keys, layout) is not None]
        # If nothing is named, a row of data is better than none, and a wide row than a title.
        likely = 0 if named else len(header.titles) if header.is_written else 1000
        return sum(column.required for column in named), len(named), likely

    names = [sheet.title for sheet in sheets if sheet.title]
    for name in (name for name in layout.sheets if name not in names):
        hint = suggestion(name, names) if names else "this is no workbook"
        raise InputError(f"{path}: {layout.key}.sheets: there is no sheet {name}; {hint}")
    timed, candidates, failures = any(c.kind == "time" for c in columns), [], []
    for sheet in (s for s in sheets if not layout.sheets or s.title in layout.sheets):
        try:
            candidates += [(fit(h), h) for h in _possible(sheet, layout, timed)]
        except InputError as failure:
            failures.append(failure)
    if not candidates:
        what = f"line {layout.header_row}" if layout.header_row else "the file"
        raise failures[0] if failures else InputError(f"{path}: {what} is empty")
    best, header = max(candidates, key=lambda candidate: candidate[0])
    alike = {h.sheet.title: h for score, h in reversed(candidates) if score == best}
    headers = [alike[name] for name in names if name in alike and best[1]] or [header]
    headers = headers if timed else [header]
    read = [h.sheet.title for h in headers]
    usable = {h.sheet.title for score, h in candidates if score[0] == best[0] > 0}
    if others := [name for name in names if name in usable and name not in read]:
        note(f"{path}: read the sheet '{', '.join(read)}', and not {', '.join(others)}")
    if any(h.titles != header.titles for h in headers) or len(headers) < len(layout.sheets):
        listed = ", ".join(layout.sheets or read)
        raise InputError(
            f"{path}: the sheets {listed} differ in their headers; choose with {layout.key}.sheets"
        )
    return headers


def _possible(sheet: Sheet, layout: Layout, timed: bool) -> Iterator[Header]:
    """The rows that may be the header. A table has none if it starts with a time, or if the layout
    gives its columns by place: `header_row` is then the last line to skip."""
    named = [*layout.columns.values(), *(layout.hours_across or ())]
    by_place = layout.header_row == 0 or any(map(BY_PLACE.fullmatch, named))
    texts = ((line, [as_text(as_cell(v)) for v in row]) for line, row in sheet.rows())
    rows, above = (row for row in texts if any(row[1])), list[str]()
    skipped, started = layout.header_row or 0, False
    for line, cells in islice(rows, skipped + HEADER_WITHIN):
        first = not started and line > skipped and not cells[0].startswith("#")
        started |= first
        if sheet.delimiter != " " or not re.search(f"[{DELIMITERS}]", "".join(cells)):
            if layout.header_row is None:
                first_is_data, is_header = first and timed and any(map(is_time, cells)), True
            else:
                first_is_data, is_header = first and by_place, line == skipped and not by_place
            if first_is_data and _is_split(sheet, cells):
                titles = [f"column {n + 1}" for n in range(len(cells))]
                yield Header(sheet, skipped, titles, "\n".join(above))
            if is_header:
                yield Header(sheet, line, [cells[0] or UNNAMED, *cells[1:]], "\n".join(above))
        above.append(" ".join(cells))


def _is_split(sheet: Sheet, cells: list[str]) -> bool:
    """Whether no cell holds a delimiter that is more telling than the sheet's."""
    stronger = ";\t|" + "," * (len(cells) == 1 and not is_time(cells[0]))
    return not sheet.delimiter or not re.search(f"[{stronger}]", "".join(cells))


def locate(
    columns: Sequence[Column], titles: list[str], layout: Layout, place: str
) -> tuple[dict[str, int], dict[str, str]]:
    """The position and unit of each column that the header has. Raises `InputError` for one that
    is missing or unclear."""
    keys, names = _keys(titles), [column.name for column in columns]
    problems = [
        f"{layout.key}.columns has no key {name}; {suggestion(name, names)}"
        for name in layout.columns
        if name not in names
    ]
    matches = {column.name: _match(column, keys, layout) for column in columns}
    taken = {match[0] for match in matches.values() if match}
    spare = [title for i, title in enumerate(titles) if title and i not in taken]
    positions, units = {}, {}
    for column in columns:
        wanted = layout.columns.get(column.name) or column.name
        needed = column.required or layout.columns.get(column.name)
        if (match := matches[column.name]) is None:
            if needed:
                key = "column" if column.name == layout.across else f"columns.{column.name}"
                how = f"; name it with {layout.key}.{key}" if layout.key else ""
                problems.append(f"there is no column {wanted}; {_hint(wanted, spare, titles)}{how}")
            continue
        position, count = match
        title = titles[position]
        if count > 1:
            problems.append(f"the column {wanted} is there {count} times")
        try:
            units[column.name], positions[column.name] = _unit(column, title, layout), position
        except ValueError as error:
            if needed or BRACKET.search(title) or {title, column.name} & layout.units.keys():
                problems.append(str(error))
            else:
                note(f"{place}: {error}. It is not used")
    if problems:
        raise InputError(*(f"{place}: {problem}" for problem in problems))
    absent = [c for c in columns if c.name not in units and c.kind != "time"]
    _warn_of_unused(spare, [c for c in absent if c.name not in layout.columns], layout, place)
    return positions, units


def _keys(titles: list[str]) -> tuple[list[str], list[str]]:
    """Each title's key, whole and without what it has in brackets."""
    return list(map(header_key, titles)), [header_key(BRACKET.sub("", t)) for t in titles]


def _match(
    column: Column, keys: tuple[list[str], list[str]], layout: Layout
) -> tuple[int, int] | None:
    """The position of its best header, and how often that occurs."""
    if (own := layout.columns.get(column.name)) == "":
        return None
    others = {header_key(h) for name, h in layout.columns.items() if name != column.name}
    spellings = [header_key(own)] if own else column.spellings
    for titles in keys:
        present = set(titles) - (set() if own else others)
        if key := next((key for key in spellings if key in present), None):
            return titles.index(key), titles.count(key)
    return None


def _unit(column: Column, title: str, layout: Layout) -> str:
    stated = {header_key(header): unit for header, unit in layout.units.items()}
    if given := stated.get(header_key(title)) or layout.units.get(column.name):
        unit = unit_in(f"({given})", column.units)
    else:
        unit = column.spellings.get(header_key(title), unit_in(title, column.units))
    if unit in column.units:
        return unit
    if column.any_unit or column.kind in ("text", "flag", "time"):
        return ""
    has = f"'{title}' is in {unit}, which is no unit for it" if unit else f"'{title}' has no unit"
    known = ", ".join(filter(None, column.units))
    how = f"put one of {known} in the header" if known else "it takes a plain number"
    raise ValueError(f"{has}; {how}" + (f" or in {layout.key}.units" if layout.key else ""))


def _hint(wanted: str, spare: list[str], titles: list[str]) -> str:
    """A header is suggested only if it looks like a slip of the hand, and not like another unit."""
    if BY_PLACE.fullmatch(wanted):
        return f"the first row has {len(titles)} cells (set header_row to the last line above it)"
    words = header_words(wanted)
    alike = {header_key(t): t for t in spare if len(header_words(t)) == len(words)}
    for key in get_close_matches(header_key(wanted), alike, cutoff=0.75):
        if header_words(alike[key])[-1].startswith(words[-1]) or len(words) == 1:
            return f"is it '{alike[key]}'?"
    return f"the columns are {', '.join(title[:40] for title in titles[:30] if title)}"


def _warn_of_unused(spare: list[str], absent: list[Column], layout: Layout, place: str) -> None:
    names = [header_key(column.name) for column in absent]
    unused = [
        f"'{title}'"
        for title in spare
        if get_close_matches(header_key(title), names, cutoff=0.75)
        or (layout.meant_for_us and re.search(layout.meant_for_us, "_".join(header_words(title))))
    ]
    if unused:
        could = f". It could also have {', '.join(c.name for c in absent)}" if absent else ""
        note(f"{place}: not used: the column{'s' * (len(unused) > 1)} {', '.join(unused)}{could}")
