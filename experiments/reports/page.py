"""Write sections out: each chart and table as files, and all of them as one offline page."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

from experiments.figures.labels import Measure
from experiments.figures.style import COLUMN_IN, Chart
from experiments.reports.table import Table
from experiments.stored.files import atomically, write_csv

DPI = 220


@dataclass(frozen=True)
class Section:
    """A part of a report. Its files go to `folder`."""

    title: str
    folder: Path
    findings: list[str]
    charts: Sequence[Chart | None] = ()
    tables: Sequence[Table] = ()
    terms: Sequence[Measure] = ()

    def files(self) -> list[str]:
        """The names of the files that it is written to."""
        charts = [f"{c.name}.{end}" for c in self.charts if c for end in ("png", "pdf", "csv")]
        return charts + [f"table_{t.name}.{end}" for t in self.tables for end in ("csv", "tex")]


def write_page(folder: Path, title: str, sections: list[Section], manifest: dict[str, Any]) -> Path:
    """The page leads with the findings and ends with how to reproduce them."""
    style = (files("experiments.reports") / "report.css").read_text(encoding="utf-8")
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    inputs = [f"{name}: SHA-256 {digest}" for name, digest in manifest.get("inputs", {}).items()]
    page = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{style}</style></head><body>",
        f"<h1>{escape(title)}</h1><h2>Findings</h2>",
        _bullets([finding for section in sections for finding in section.findings]),
        _bullets(manifest.get("warnings", []), ' class="warnings"'),
        *map(_section, sections),
        _glossary([term for section in sections for term in section.terms]),
        f"<h2>How to reproduce this</h2><pre>{escape(manifest['command'])}</pre>",
        "<p>Beside this page, manifest.json holds every setting, each figure is stored as PNG, PDF "
        "and CSV, and each table as CSV and LaTeX.</p>",
        f"<footer>{_bullets(inputs)}<p>{escape(versions)}</p></footer></body></html>\n",
    ]
    with atomically(folder / "report.html") as file:
        file.write("\n".join(page))
    return folder / "report.html"


def _bullets(items: list[str], attributes: str = "") -> str:
    return (
        f"<ul{attributes}>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"
        if items
        else ""
    )


def _glossary(terms: list[Measure]) -> str:
    entries = [
        f"<dt>{escape(term.label)}</dt><dd>{escape(term.meaning)}</dd>"
        for term in dict.fromkeys(terms)
        if term.meaning
    ]
    return f"<h2>Terms</h2><dl>{''.join(entries)}</dl>" if entries else ""


def _section(section: Section) -> str:
    parts = [f"<h2>{escape(section.title)}</h2>"]
    for chart in filter(None, section.charts):
        png = section.folder / f"{chart.name}.png"
        chart.figure.savefig(png, dpi=DPI)
        chart.figure.set_layout_engine("none")  # once is enough
        chart.figure.savefig(png.with_suffix(".pdf"), dpi=DPI, metadata={"CreationDate": None})
        write_csv(chart.data, png.with_suffix(".csv"))
        size, caption = (
            "wide" if chart.figure.get_figwidth() > COLUMN_IN else "column",
            escape(chart.caption),
        )
        encoded = b64encode(png.read_bytes()).decode()
        image = f'<img alt="{caption}" src="data:image/png;base64,{encoded}">'
        parts.append(f'<figure class="{size}">{image}<figcaption>{caption}</figcaption></figure>')
    for table in section.tables:
        write_csv(table.data, section.folder / f"table_{table.name}.csv")
        with atomically(section.folder / f"table_{table.name}.tex") as file:
            file.write(table.latex())
        parts.append(table.html())
    return "\n".join(parts)
