"""A table for people, as plain text, HTML and LaTeX. Whatever a cell holds stays text."""

from html import escape
from typing import NamedTuple

import pandas as pd

from experiments.figures.labels import number

_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {"α": r"$\alpha$", "±": r"$\pm$", "\n": " "}
)


class ReportTable(NamedTuple):
    """`name` is the stem of its files. The first column labels the rows."""

    name: str
    caption: str
    data: pd.DataFrame

    def rows(self) -> list[list[str]]:
        """The header and every row, as text."""
        body = self.data.astype(object).to_numpy().tolist()
        return [
            list(map(str, self.data.columns)),
            *([number(cell) for cell in row] for row in body),
        ]

    def text(self) -> str:
        """For a terminal."""
        rows = self.rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join(
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in rows
        )

    def html(self) -> str:
        """For the report."""
        head, *body = self.rows()
        lines = ["<tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in head) + "</tr>"]
        lines += [
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in body
        ]
        table = f'<div class="scroll"><table>{"".join(lines)}</table></div>'
        return f'<p class="caption">{escape(self.caption)}</p>{table}'

    def latex(self) -> str:
        """A tabular for the booktabs package."""
        head, *body = (
            " & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in self.rows()
        )
        begin = r"\begin{tabular}{l" + "r" * (len(self.data.columns) - 1) + "}"
        return "\n".join(
            [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""]
        )
