"""How iterative policies close in on their answer."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from experiments.figures.day import policies_of
from experiments.figures.style import axes_for, literal, policy_looks
from experiments.stored.results import StoredResults
from feeders.errors import InputError

LEAST_SPAN = 2e-3  # $; a finer axis would show only rounding
SMALLEST_MW = 1e-6  # where a log axis puts a residual of zero
BOUNDS = {"upper_bound": "upper bound", "lower_bound": "lower bound"}
RESIDUALS = {"mismatch_mw": "load wanted less offered", "change_mw": "change in a round"}


def plot_convergence(
    results: StoredResults,
    policies: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """A single interval, round by round: the bounds of those policies that keep them, or else the
    residuals of the distributed ones."""
    chosen = policies_of(results, policies)
    series = next((s for s in (BOUNDS, RESIDUALS) if set(tracing(results, s)) & set(chosen)), None)
    if series is None:
        raise InputError(f"no rounds are logged for {', '.join(chosen)}")
    chosen = [policy for policy in tracing(results, series) if policy in chosen]
    data = results.trace.loc[results.trace["policy"].isin(chosen), ["policy", "round", *series]]
    ax = axes_for(data := data.replace([np.inf, -np.inf], np.nan), ax)

    looks = policy_looks(list(results.manifest["policies"]))
    for policy, own in data.groupby("policy", sort=False):
        colour = looks[str(policy)]["color"]
        for (key, name), style, face in zip(
            series.items(), ("v-", "^--"), (colour, "white"), strict=True
        ):
            values = own[key] if series is BOUNDS else own[key].clip(SMALLEST_MW)
            name = literal(f"{policy}: {name}" if chosen[1:] else name, 60)
            ax.plot(own["round"], values, style, color=colour, markerfacecolor=face, label=name)
    if series is RESIDUALS:
        ax.set(yscale="log", ylabel="Residual at the worst station (MW)")
    else:
        ax.set_ylabel(r"Objective (\$)")
        if np.ptp(limits := ax.get_ylim()) < LEAST_SPAN:
            ax.set_ylim(sum(limits) / 2 - LEAST_SPAN / 2, sum(limits) / 2 + LEAST_SPAN / 2)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.set_xlabel("Round")
    if legend:
        ax.legend()
    return ax


def tracing(results: StoredResults, series: dict[str, str]) -> list[str]:
    """The policies whose rounds have these figures."""
    if "trace" not in results.manifest["tables"] or not series.keys() <= set(results.trace):
        return []
    return list(results.trace.dropna(subset=list(series), how="all")["policy"].unique())
