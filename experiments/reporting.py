"""Draw a folder's figures, tables and report from its stored results."""

from pathlib import Path

from experiments.figures.replay import write_replay
from experiments.figures.style import figure_style
from experiments.reports.of_plan import plan_section, site_section
from experiments.reports.of_run import run_section
from experiments.reports.of_score import score_section
from experiments.reports.of_sweep import sweep_section
from experiments.reports.page import Section, write_page
from experiments.stored.folder import claimed, reserve
from experiments.stored.manifest import MANIFEST, read_manifest
from experiments.stored.results import StoredResults
from experiments.stored.stage import located
from experiments.studies import TITLES, study
from feeders.errors import InputError
from feeders.notes import collect_notes

REPLAY = "replay.gif"
_SECTIONS = {
    "run": run_section,
    "sweep": sweep_section,
    "score": score_section,
    "size": plan_section,
    "host": plan_section,
    "site": site_section,
}


def report(
    folder: str | Path, *, replay: bool = False, hours: tuple[float, float] | None = None
) -> Path:
    """Draw stored results as figures, tables and one page, without simulating again.

    Parameters
    ----------
    folder : str or Path
        A folder of results, such as the `out` of `run` or `sweep`. The files are written there.
    replay : bool
        Whether to animate the run of a day too, as `replay.gif`.
    hours : tuple of float, optional
        The first and last hour of the replay, as in `(16, 22)`. Hours run on past 24. By default
        the whole run is replayed.

    Returns
    -------
    Path
        The page, `report.html`, which opens without a network.

    Examples
    --------
    >>> import swapsim, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results = swapsim.run("paper", "nearest", evs=20, out=folder)
    ...     swapsim.report(folder).name
    'report.html'
    """
    folder = Path(folder)
    kind = read_manifest(located(folder, MANIFEST).parent)["kind"]
    with claimed(folder, kind):  # or the figures might be those of tables that have been replaced
        return _draw(StoredResults.open(folder), folder, replay, hours)


def _draw(
    results: StoredResults, folder: Path, replay: bool, hours: tuple[float, float] | None
) -> Path:
    try:
        with figure_style(), collect_notes(show=True):
            title, sections = _content(results, folder)
            drawn = [
                (place / name).relative_to(folder).as_posix()
                for place, section in sections.items()
                for name in section.files()
            ]
            reserve(folder, [*drawn, "report.html", *[REPLAY] * replay])
            if replay:
                write_replay(results, folder / REPLAY, hours)
            return write_page(folder, title, sections, results.manifest)
    except (KeyError, AttributeError) as error:
        raise InputError(f"{folder}: the stored results lack {error}; were they edited?") from error


def _content(results: StoredResults, folder: Path) -> tuple[str, dict[Path, Section]]:
    manifest = results.manifest
    if manifest["kind"] in TITLES:
        shown = {folder / name: study(name).show(folder / name) for name in manifest["studies"]}
        return TITLES[manifest["kind"]], {
            place: Section.of(**parts) for place, parts in shown.items()
        }
    subject = manifest["scenario"]["name"] if "scenario" in manifest else "Score"
    title = f"{subject}: {', '.join(manifest['policies'])}"
    return title, {folder: _SECTIONS[manifest["kind"]](results)}
