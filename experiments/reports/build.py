"""Draw a folder's figures, tables and report from its stored results."""

from pathlib import Path

from experiments.figures.replay import write_replay
from experiments.figures.style import styled
from experiments.reports.of_run import run_section
from experiments.reports.of_sweep import sweep_section
from experiments.reports.page import write_page
from experiments.results import load_results
from experiments.studies import study
from feeders.errors import InputError


def report(
    folder: str | Path, *, replay: bool = False, hours: tuple[float, float] | None = None
) -> Path:
    """Write report.html and return its path. `replay` adds replay.gif, of `hours` or of all."""
    results, folder = load_results(folder), Path(folder)
    manifest = results.manifest
    try:
        if replay:
            write_replay(results, folder / "replay.gif", hours)
        with styled():
            if manifest["kind"] == "paper":
                title = "Scheduling of EV Battery Swapping, I: the paper's studies, measured"
                sections = [study(name).show(folder / name) for name in manifest["studies"]]
            else:
                title = f"{manifest['scenario']['name']}: {', '.join(manifest['policies'])}"
                sections = [
                    {"run": run_section, "sweep": sweep_section}[manifest["kind"]](results, folder)
                ]
            return write_page(folder, title, sections, manifest)
    except (KeyError, AttributeError) as error:
        raise InputError(f"{folder}: the stored results lack {error}; were they edited?") from error
