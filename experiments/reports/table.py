"""A table for people, as plain text, HTML and LaTeX. Whatever a cell holds stays text."""

from html import escape
from typing import NamedTuple

import pandas as pd

from experiments.labels import number
from experiments.reports.console import table_text
from experiments.reports.latex import Tabular, tabulars


class ReportTable(NamedTuple):
    """`name` is the stem of its files. The first `keys` columns say what a row is about."""

    name: str
    caption: str
    data: pd.DataFrame
    keys: int = 1

    def rows(self) -> list[list[str]]:
        """The header and every row, as text."""
        body = self.data.astype(object).to_numpy().tolist()
        return [
            list(map(str, self.data.columns)),
            *([number(cell) for cell in row] for row in body),
        ]

    def text(self) -> str:
        """For a terminal."""
        return table_text(self.rows(), self.keys)

    def html(self) -> str:
        """For the report."""
        head, *body = self.rows()
        lines = ["<tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in head) + "</tr>"]
        lines += [
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in body
        ]
        table = f'<div class="scroll"><table>{"".join(lines)}</table></div>'
        return f'<p class="caption">{escape(self.caption)}</p>{table}'

    def tabulars(self) -> list[Tabular]:
        """For the booktabs package, in parts that each fit a journal's page."""
        return tabulars(self.rows(), self.keys)

    def latex(self) -> str:
        """Those parts, one below the other."""
        return "\n\n\\medskip\n".join(part.text for part in self.tabulars()) + "\n"
