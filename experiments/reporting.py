"""Draw a folder's figures, tables and report from its stored results."""

from pathlib import Path

from experiments.figures.style import figure_style
from experiments.reports.of_plan import plan_section
from experiments.reports.of_run import run_section
from experiments.reports.of_sweep import sweep_section
from experiments.reports.page import Section, write_page
from experiments.results import Results, load_results
from experiments.stored.folder import refuse_others
from experiments.stored.manifest import write_manifest
from experiments.studies import TITLES, study
from feeders.errors import InputError

REPLAY = "replay.gif"
_SECTIONS = {"run": run_section, "sweep": sweep_section, "size": plan_section, "host": plan_section}


def report(
    folder: str | Path, *, replay: bool = False, hours: tuple[float, float] | None = None
) -> Path:
    """Write report.html and return its path. `replay` adds replay.gif, of `hours` or of all."""
    results, folder = load_results(folder), Path(folder)
    manifest = results.manifest
    try:
        with figure_style():
            title, sections = _content(results, folder)
            if folder in sections:
                drawn = [*sections[folder].files(), "report.html", *[REPLAY] * replay]
                if manifest["format_version"] > 1:  # format 1 did not list all that it drew
                    refuse_others(folder, manifest, drawn)
                write_manifest(
                    folder, manifest | {"drawn": sorted({*manifest.get("drawn", []), *drawn})}
                )
            if replay:
                from experiments.figures.replay import write_replay

                write_replay(results, folder / REPLAY, hours)
            return write_page(folder, title, sections, manifest)
    except (KeyError, AttributeError) as error:
        raise InputError(f"{folder}: the stored results lack {error}; were they edited?") from error


def _content(results: Results, folder: Path) -> tuple[str, dict[Path, Section]]:
    manifest = results.manifest
    if manifest["kind"] in TITLES:
        shown = {folder / name: study(name).show(folder / name) for name in manifest["studies"]}
        return TITLES[manifest["kind"]], {
            place: Section.of(**parts) for place, parts in shown.items()
        }
    title = f"{manifest['scenario']['name']}: {', '.join(manifest['policies'])}"
    return title, {folder: _SECTIONS[manifest["kind"]](results)}
