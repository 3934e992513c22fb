"""How iterative policies close in on their answer."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from experiments.figures.day import policies_of
from experiments.figures.style import axes_for, finished, literal, policy_looks
from experiments.labels import label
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
    """Draw how iterative policies close in on their answer, round by round.

    It shows the bounds of those policies that keep bounds, such as `benders`. If none is chosen,
    it shows the residuals of the distributed policies.

    Parameters
    ----------
    results : Results
        The results of `run`, for a single interval.
    policies : str or list of str, optional
        The policies to draw. By default all of them.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on, in your own Matplotlib settings. By default pyplot makes new ones.
    legend : bool
        Whether to draw a legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import swapsim
    >>> results = swapsim.run("paper", "benders", evs=50)
    >>> [line.get_label() for line in swapsim.plot_convergence(results).lines]
    ['upper bound', 'lower bound']
    """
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
        ax.set_ylabel(literal(label("objective")))
        if np.ptp(limits := ax.get_ylim()) < LEAST_SPAN:
            ax.set_ylim(sum(limits) / 2 - LEAST_SPAN / 2, sum(limits) / 2 + LEAST_SPAN / 2)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.set_xlabel("Round")
    return finished(ax, legend)


def tracing(results: StoredResults, series: dict[str, str]) -> list[str]:
    """The policies whose rounds have these figures."""
    if "trace" not in results.manifest["tables"] or not series.keys() <= set(results.trace):
        return []
    return list(results.trace.dropna(subset=list(series), how="all")["policy"].unique())
