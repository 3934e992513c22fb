"""Write sections out: each chart and table as files, and all of them as one offline page."""

import re
import shlex
import sys
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from experiments.figures.fonts import with_fonts
from experiments.figures.style import COLUMN_IN, Chart, data_of, figure_style
from experiments.labels import measure
from experiments.reports.latex import figure_float, table_floats
from experiments.reports.table import ReportTable
from experiments.stored.files import atomically, write_csv
from experiments.stored.manifest import new_manifest
from feeders.notes import collect_notes
from sim.measures.measure import Measure

DPI = 220
FLOATS = "report.tex"
MOST_FLOATS = 16  # that may wait for a page; LaTeX gives up if there are too many


class Section(NamedTuple):
    """A part of a report. `terms` are the measures to define, as those of a `day` or not."""

    title: str
    findings: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[ReportTable] = ()
    terms: Sequence[str] = ()
    day: bool = False

    @classmethod
    def of(cls, **parts: Any) -> "Section":
        """From `write_report`'s arguments, in which charts and tables are plain tuples."""
        charts = [Chart(*chart) for chart in parts.pop("charts", ())]
        return cls(
            charts=charts, tables=[ReportTable(*t) for t in parts.pop("tables", ())], **parts
        )

    def files(self) -> list[str]:
        """The names of the files that it is written to."""
        charts = [f"{c.name}.{end}" for c in self.charts for end in ("png", "pdf", "csv", "txt")]
        tables = [f"table_{t.name}.{end}" for t in self.tables for end in ("csv", "tex", "txt")]
        return [*charts, *tables, FLOATS]


def write_report(folder: str | Path, title: str, **parts: Any) -> Path:
    """Write a page like swapsim's reports, from your own sentences, figures and tables.

    Beside the page, each figure is stored as PNG, PDF and CSV, and each table as CSV and LaTeX.
    Each has its caption in a text file, and `report.tex` holds them all as floats for a paper.
    The scripts in `experiments/studies` are examples to copy.

    Parameters
    ----------
    folder : str or Path
        Where to write. It is made if need be.
    title : str
        The page's title.
    **parts
        Any of these. `findings` is a list of sentences. `charts` is a list of tuples of a file
        name, a caption, a Matplotlib figure and, optionally, a DataFrame of its data. `tables` is
        a list of tuples of a file name, a caption and a DataFrame. `terms` names the measures to
        define, with `day=True` if they are summed over days.

    Returns
    -------
    Path
        The page, `report.html`.

    Examples
    --------
    >>> import swapsim, tempfile
    >>> results = swapsim.run("paper", "nearest", evs=50)
    >>> tables = [("summary", "One interval.", results.table())]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     swapsim.write_report(folder, "A trial", findings=results.findings, tables=tables).name
    'report.html'
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    manifest = new_manifest("report", command=shlex.join(["python", *sys.argv]))
    with figure_style(), collect_notes(show=True):
        return write_page(
            Path(folder), title, {Path(folder): Section.of(title="Results", **parts)}, manifest
        )


def write_page(
    folder: Path, title: str, sections: dict[Path, Section], manifest: dict[str, Any]
) -> Path:
    """The page leads with the findings and ends with how to reproduce them. Each section's files
    go to the folder that is its key."""
    style = (files("experiments.reports") / "report.css").read_text(encoding="utf-8")
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    inputs = [f"{name}: SHA-256 {digest}" for name, digest in manifest.get("inputs", {}).items()]
    page = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{style}</style></head><body>",
        f"<h1>{escape(title)}</h1><h2>Findings</h2>",
        _bullets([finding for section in sections.values() for finding in section.findings]),
        _bullets(manifest.get("warnings", []), ' class="warnings"'),
        *map(_section, sections, sections.values()),
        _glossary([measure(key, s.day) for s in sections.values() for key in s.terms]),
        f"<h2>How to reproduce this</h2><pre>{escape(manifest['command'])}</pre>",
        "<p>Beside this page, manifest.json holds every setting, each figure is stored as PNG, PDF "
        "and CSV, and each table as CSV and LaTeX. report.tex has them all, with their captions, "
        "as floats for a paper.</p>",
        f"<footer>{_bullets(inputs)}<p>{escape(versions)}</p></footer></body></html>\n",
    ]
    _write(folder / "report.html", "\n".join(page))
    return folder / "report.html"


def _bullets(items: list[str], attributes: str = "") -> str:
    return (
        f"<ul{attributes}>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"
        if items
        else ""
    )


def _glossary(terms: list[Measure]) -> str:
    entries = [
        f"<dt>{escape(term.label)}</dt><dd>{_with_code(term.meaning)}</dd>"
        for term in dict.fromkeys(terms)
        if term.meaning
    ]
    return f"<h2>Terms</h2><dl>{''.join(entries)}</dl>" if entries else ""


def _with_code(meaning: str) -> str:
    return re.sub("`(.*?)`", r"<code>\1</code>", escape(meaning))


def _save(figure: Figure, png: Path) -> None:
    """As PNG and PDF. It is laid out once, since `savefig` would draw it twice for each file."""
    if engine := figure.get_layout_engine():
        on_screen = figure.get_dpi()
        figure.set_dpi(DPI)
        engine.execute(figure)
        figure.set_dpi(on_screen)
        figure.set_layout_engine(None)
    figure.savefig(png, dpi=DPI, pil_kwargs={"compress_level": 3})
    figure.savefig(png.with_suffix(".pdf"), dpi=DPI, metadata={"CreationDate": None})


def _section(folder: Path, section: Section) -> str:
    parts, floats = [f"<h2>{escape(section.title)}</h2>"], []
    for chart in section.charts:
        with with_fonts(chart.figure):
            _save(chart.figure, png := folder / f"{chart.name}.png")
        write_csv(
            data_of(chart.figure) if chart.data is None else chart.data, png.with_suffix(".csv")
        )
        _write(png.with_suffix(".txt"), f"{chart.caption}\n")
        wide, caption = bool(chart.figure.get_figwidth() > COLUMN_IN), escape(chart.caption)
        floats.append(figure_float(chart.name, chart.caption, wide))
        size, encoded = "wide" if wide else "column", b64encode(png.read_bytes()).decode()
        image = f'<img alt="{caption}" src="data:image/png;base64,{encoded}">'
        parts.append(f'<figure class="{size}">{image}<figcaption>{caption}</figcaption></figure>')
    for table in section.tables:
        write_csv(table.data, folder / f"table_{table.name}.csv")
        _write(folder / f"table_{table.name}.tex", table.latex())
        _write(folder / f"table_{table.name}.txt", f"{table.caption}\n")
        floats += table_floats(table.name, table.caption, table.tabulars())
        parts.append(table.html())
    batches = ["\n\n".join(floats[n : n + MOST_FLOATS]) for n in range(0, len(floats), MOST_FLOATS)]
    _write(folder / FLOATS, "\n\n\\clearpage\n\n".join(batches) + "\n")
    return "\n".join(parts)


def _write(path: Path, text: str) -> None:
    with atomically(path) as file:
        file.write(text)
