"""The report of a score: its findings, one figure and one table."""

from experiments.figures.scorecard import scorecard_figure
from experiments.figures.style import Chart
from experiments.reports.overview import findings_of, tables_of
from experiments.reports.page import Section
from experiments.reports.ranking import percent_columns
from experiments.stored.results import StoredResults

TERMS = ["total_cost", "controllable_cost", "late_evs", "abandoned", "regret", "seconds"]


def score_section(results: StoredResults) -> Section:
    """The scorecard, drawn and as a table."""
    manifest = results.manifest
    columns = {name: percent_columns(name) for name in manifest["references"]}
    figure = scorecard_figure(results.summary, columns, list(manifest["policies"]))
    caption = (
        f"Score version {manifest['score_version']}: means of {manifest['runs']} paired runs. "
        "Costs are in percent of the other policy's controllable cost, and bars are 95% confidence "
        "intervals. Requests and times are those of one day, and for all are summed."
    )
    chart = Chart("score", caption, figure, results.summary)
    return Section("Results", findings_of(results), [chart], tables_of(results), TERMS, day=True)
