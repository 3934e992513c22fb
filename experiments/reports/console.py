"""Text for a terminal: within its width, and in characters that it can show."""

import shutil
import sys
import textwrap
import unicodedata
from itertools import zip_longest
from typing import NamedTuple

from numpy import array_split

from experiments.labels import visible

GAP = "  "
_PLAIN = {"α": "alpha", "±": "+/-", "−": "-", "–": "-"}


def paragraph(text: str, bullet: str = "") -> str:
    """Sentences, broken into lines that fit."""
    lines = _wrapped(_printable(text), _terminal_width() - len(bullet))
    return bullet + f"\n{' ' * len(bullet)}".join(lines)


class Block(NamedTuple):
    """Some of a table's columns. The first row is the header, and a row may take several lines."""

    widths: list[int]
    rows: list[list[tuple[str, ...]]]

    @property
    def span(self) -> int:
        """Its width in letters."""
        return _span(self.widths)


def table_text(rows: list[list[str]], keys: int) -> str:
    """A header and rows, of which the first `keys` columns say what a row is about."""
    printable = [list(map(_printable, row)) for row in rows]
    return "\n\n".join(
        "\n".join(_line(line, block.widths) for row in block.rows for line in row)
        for block in blocks_of(printable, keys, _terminal_width())
    )


def blocks_of(rows: list[list[str]], keys: int, room: int) -> list[Block]:
    """The table within a width of `room` letters.

    A table that is too wide gets headers of several lines. Columns that still do not fit go into
    further blocks, each with the keys again.
    """
    columns = [list(column) for column in zip(*rows, strict=True)]
    widths = [max(map(_width, column)) for column in columns]
    if _span(widths) > room:
        widths = [_narrowest(column) for column in columns]
    while _span(widths[:keys]) + len(GAP) + max(widths[keys:], default=0) > room > 4 * (keys + 1):
        widths[widths.index(max(widths))] -= 1  # its cells will take several lines

    for count in range(1, max(len(columns) - keys, 1) + 1):  # the fewest blocks that fit
        blocks = [[*range(keys), *part] for part in array_split(range(keys, len(columns)), count)]
        if all(_span([widths[n] for n in block]) <= room for block in blocks):
            break
    return [_block([columns[n] for n in block], [widths[n] for n in block]) for block in blocks]


def _narrowest(column: list[str]) -> int:
    """The width of its cells, or more if its header needs that to stand on about three lines."""
    header, *cells = column
    return max(*map(_width, [*cells, *header.split(), ""]), _width(header) // 3, 1)


def _block(columns: list[list[str]], widths: list[int]) -> Block:
    rows = []
    for number, row in enumerate(zip(*columns, strict=True)):
        cells = list(map(_wrapped, row, widths))
        if number == 0:  # a header stands right above its column
            height = max(map(len, cells))
            cells = [[""] * (height - len(cell)) + cell for cell in cells]
        rows.append(list(zip_longest(*cells, fillvalue="")))
    return Block(widths, rows)


def _line(cells: tuple[str, ...], widths: list[int]) -> str:
    """The first cell is flush left, and the others flush right."""
    pads = [" " * (width - _width(cell)) for cell, width in zip(cells, widths, strict=True)]
    return GAP.join([cells[0] + pads[0], *map(str.__add__, pads[1:], cells[1:])]).rstrip()


def _wrapped(text: str, width: int) -> list[str]:
    if _width(text) <= width:
        return [text]
    for letters in range(width, 0, -1):  # fewer fit if some are wide
        lines = textwrap.wrap(text, letters, break_on_hyphens=False)
        if all(_width(line) <= width for line in lines):
            return lines or [""]
    return [text]


def _printable(text: str) -> str:
    """What the console's encoding lacks is spelt out, or else written as an escape."""
    encoding, text = getattr(sys.stdout, "encoding", None) or "utf-8", visible(text)
    for sign, plain in _PLAIN.items():
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, plain)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _width(text: str) -> int:
    """Chinese characters and the like take two places."""
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def _span(widths: list[int]) -> int:
    return sum(widths) + len(GAP) * (len(widths) - 1)


def _terminal_width() -> int:
    return shutil.get_terminal_size().columns
