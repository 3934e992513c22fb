"""Draw a folder's figures, tables and report from its stored results."""

from pathlib import Path

from experiments.figures.replay import write_replay
from experiments.figures.style import styled
from experiments.reports.of_run import run_section
from experiments.reports.of_sweep import sweep_section
from experiments.reports.page import write_page
from experiments.stored.results import load_results, write_manifest
from experiments.studies import coordination, study
from feeders.errors import InputError

REPLAY = "replay.gif"


def report(
    folder: str | Path, *, replay: bool = False, hours: tuple[float, float] | None = None
) -> Path:
    """Write report.html and return its path. `replay` adds replay.gif, of `hours` or of all."""
    results, folder = load_results(folder), Path(folder)
    manifest = results.manifest
    try:
        if replay:
            write_replay(results, folder / REPLAY, hours)
        with styled():
            if manifest["kind"] == "paper":
                title = "Scheduling of EV Battery Swapping, I: the paper's studies, measured"
                sections = [study(name).show(folder / name) for name in manifest["studies"]]
            elif manifest["kind"] == "coordination":
                title, sections = "When coordination pays", [coordination.show(folder)]
            else:
                title = f"{manifest['scenario']['name']}: {', '.join(manifest['policies'])}"
                sections = [
                    {"run": run_section, "sweep": sweep_section}[manifest["kind"]](results, folder)
                ]
            page = write_page(folder, title, sections, manifest)
        if manifest["kind"] == "run":
            drawn = {
                *manifest.get("drawn", []),
                *sections[0].files(),
                page.name,
                *[REPLAY] * replay,
            }
            write_manifest(folder, manifest | {"drawn": sorted(drawn)})
        return page
    except (KeyError, AttributeError) as error:
        raise InputError(f"{folder}: the stored results lack {error}; were they edited?") from error
