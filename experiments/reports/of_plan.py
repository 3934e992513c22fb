"""The report of `size` and of `host`: the answer, and every trial as service against its price."""

from experiments.figures.style import GREY, Chart, legend, look, panels
from experiments.reports.overview import tables_of
from experiments.reports.page import Section
from experiments.stored.results import StoredResults


def plan_section(results: StoredResults) -> Section:
    """Cost against service, or demand against service."""
    manifest, charts = results.manifest, []
    if len(trials := results.trials):
        sizing, target = manifest["kind"] == "size", manifest["target"]
        x = trials["cost"] / 1e6 if sizing else trials["scale"]
        figure, [ax] = panels(1, 1, 2.7)
        search = trials["stage"] == "search"
        for name, chosen, style in [
            ("search", search & trials["keeps_limits"], look(3)),
            ("breaks grid limits", search & ~trials["keeps_limits"], look(6)),
            ("fresh draws", trials["stage"] == "confirmation", look(2)),
        ]:
            if len(own := 100 * trials.loc[chosen, ["missed", "low", "high"]]):
                missed, low, high = own.to_numpy().T
                style |= {"linestyle": "", "elinewidth": 0.5}
                ax.errorbar(
                    x[chosen].to_numpy(), missed, [missed - low, high - missed], **style, label=name
                )
        ax.axhline(100 * target, color=GREY, linewidth=0.8, linestyle="--", label="target")
        ax.set_yscale("symlog", linthresh=200 * target)
        ticks = [0, *(100 * target * n for n in (1, 2, 5, 10, 20, 50) if target * n <= 1)]
        top = ax.get_ylim()[1]
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set(ylim=(0, top), ylabel="Late or abandoned (% of requests)")
        ax.set_xlabel(r"Cost of equipment (\$ million)" if sizing else "Demand over the scenario's")
        legend(figure, ax, columns=2)
        caption = (
            "Each trial with its 95% interval. The scale is logarithmic above twice the target."
        )
        charts.append(Chart("service", caption, figure, trials))
    return Section("Results", manifest["findings"], charts, tables_of(results))
