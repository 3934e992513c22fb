"""Tables and floats for a journal's page. They need only the packages booktabs and graphicx."""

import re
from math import ceil
from typing import NamedTuple

from experiments.labels import for_latex, visible
from experiments.reports.console import Block, blocks_of

# A page of IEEEtran is 516 pt wide and 56 lines high. At 10 pt, a digit is 5 pt wide.
PAGE_LETTERS, COLUMN_LETTERS, PAGE_LINES = 92, 44, 44


class Tabular(NamedTuple):
    """Its source, and whether it needs both columns of the page."""

    text: str
    wide: bool


def tabulars(rows: list[list[str]], keys: int) -> list[Tabular]:
    """A header and rows, in as many parts as it takes for each to fit a page."""
    rows = [[visible(cell.replace("\n", " ")) for cell in row] for row in rows]
    parts = []
    for block in blocks_of(rows, keys, PAGE_LETTERS):
        head, *body = block.rows
        pages = ceil(sum(map(len, body)) / PAGE_LINES) or 1
        each = ceil(len(body) / pages) or 1
        for first in range(0, len(body) or 1, each):
            part = Block(block.widths, [head, *body[first : first + each]])
            parts.append(Tabular(_tabular(part, keys), block.span > COLUMN_LETTERS))
    return parts


def _tabular(block: Block, keys: int) -> str:
    head, *body = (
        "\n".join(" & ".join(map(_cell, line)) + r" \\" for line in row) for row in block.rows
    )
    begin = r"\begin{tabular}{" + "l" * keys + "r" * (len(block.widths) - keys) + "}"
    return "\n".join(
        [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    )


def _cell(text: str) -> str:
    return for_latex(re.sub(r"^-(?=\d)", "−", text))


def figure_float(name: str, caption: str, wide: bool) -> str:
    """A figure that includes the PDF of this name."""
    image = (
        rf"\includegraphics[width=\linewidth,height=0.9\textheight,keepaspectratio]{{{name}.pdf}}"
    )
    return _float("figure", wide, image, _caption(caption, f"fig:{name}"))


def table_floats(name: str, caption: str, parts: list[Tabular]) -> list[str]:
    """A table for each part."""
    captions = [_caption(caption, f"tab:{name}")]
    for n in range(2, len(parts) + 1):
        captions.append(_caption(f"{caption} Part {n} of {len(parts)}.", f"tab:{name}-{n}"))
    return [_float("table", p.wide, c, p.text) for p, c in zip(parts, captions, strict=False)]


def _caption(text: str, label: str) -> str:
    label = re.sub(r"[^\w:.-]", "-", label, flags=re.ASCII)
    return rf"\caption{{{for_latex(visible(text))}}}\label{{{label}}}"


def _float(kind: str, wide: bool, *content: str) -> str:
    kind += "*" * wide
    return "\n".join([rf"\begin{{{kind}}}[tp]", r"\centering", *content, rf"\end{{{kind}}}"])
