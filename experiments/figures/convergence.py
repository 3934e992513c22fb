"""How iterative policies close in on their answer."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from experiments.figures.style import Chart, legend, literal, panels, policy_looks
from experiments.stored.results import Results

LEAST_SPAN = 2e-3  # $; a finer axis would show only rounding
SMALLEST_MW = 1e-6  # where a log axis puts a residual of zero


def bounds_chart(results: Results, name: str = "bounds") -> Chart | None:
    """Upper and lower bounds by round, for the policies that keep them."""
    if "lower_bound" not in results.trace:
        return None
    data = results.trace.dropna(subset="lower_bound")[
        ["policy", "round", "lower_bound", "upper_bound"]
    ]
    data = data.replace([np.inf, -np.inf], np.nan)
    policies = list(data["policy"].unique())
    figure, axes = panels(len(policies), 1, 0.7 + 1.3 * len(policies), sharex=True)
    looks = policy_looks(list(results.manifest["policies"]))
    for ax, policy in zip(axes, policies, strict=True):
        own, colour = data[data["policy"] == policy], looks[policy]["color"]
        ax.plot(own["round"], own["upper_bound"], "v-", color=colour, label="upper bound")
        ax.plot(
            own["round"],
            own["lower_bound"],
            "^--",
            color=colour,
            markerfacecolor="white",
            label="lower bound",
        )
        ax.set(title=literal(policy), ylabel=r"Objective (\$)")
        if np.ptp(limits := ax.get_ylim()) < LEAST_SPAN:
            ax.set_ylim(sum(limits) / 2 - LEAST_SPAN / 2, sum(limits) / 2 + LEAST_SPAN / 2)
    axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    axes[-1].set_xlabel("Round")
    legend(figure, axes[0])
    caption = "Bounds by round. A bound is missing until an assignment has suited the grid."
    return Chart(name, caption, figure, data)


def residual_chart(results: Results) -> Chart | None:
    """The distributed policies' residuals by round."""
    titles = {
        "mismatch_mw": "Load wanted less load offered",
        "change_mw": "Change since the round before",
    }
    if "mismatch_mw" not in results.trace:
        return None
    data = results.trace.dropna(subset="mismatch_mw")[["policy", "round", *titles]]
    figure, axes = panels(2, 1, 3.4, sharex=True)
    looks = policy_looks(list(results.manifest["policies"]))
    for ax, (key, title) in zip(axes, titles.items(), strict=True):
        for policy, own in data.groupby("policy", sort=False):
            ax.semilogy(
                own["round"],
                own[key].clip(SMALLEST_MW),
                **looks[str(policy)],
                label=literal(policy),
            )
        ax.set(title=title, ylabel="MW, worst station")
    axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    axes[-1].set_xlabel("Round")
    legend(figure, axes[0])
    caption = f"Convergence of the distributed policies. Zero is drawn at {SMALLEST_MW:g} MW."
    return Chart("residuals", caption, figure, data)
