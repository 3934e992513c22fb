"""What people run: days, sweeps, studies, figures and reports.

The names load on first use, so that `swapsim --help` need not wait for the solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.figures.convergence import plot_convergence
    from experiments.figures.costs import plot_costs
    from experiments.figures.day import plot_day
    from experiments.figures.maps import plot_map
    from experiments.figures.one_line import plot_feeder
    from experiments.figures.style import figure_style
    from experiments.figures.voltage_profile import plot_voltage_profile
    from experiments.learning import agent_policy, make_env
    from experiments.planning.capacity import hosting_capacity
    from experiments.planning.hosting import host
    from experiments.planning.siting import site
    from experiments.planning.sizing import size
    from experiments.reporting import report
    from experiments.reports.page import write_report
    from experiments.results import Results, load_results
    from experiments.running.monte_carlo import sweep
    from experiments.running.single_run import run
    from experiments.running.stepping import Day
    from experiments.scoring.score import score

_HOMES = {
    "Day": "running.stepping",
    "agent_policy": "learning",
    "make_env": "learning",
    "Results": "results",
    "figure_style": "figures.style",
    "host": "planning.hosting",
    "hosting_capacity": "planning.capacity",
    "site": "planning.siting",
    "size": "planning.sizing",
    "load_results": "results",
    "plot_convergence": "figures.convergence",
    "plot_costs": "figures.costs",
    "plot_day": "figures.day",
    "plot_feeder": "figures.one_line",
    "plot_map": "figures.maps",
    "plot_voltage_profile": "figures.voltage_profile",
    "report": "reporting",
    "run": "running.single_run",
    "score": "scoring.score",
    "sweep": "running.monte_carlo",
    "write_report": "reports.page",
}
__all__ = [
    "Day",
    "Results",
    "agent_policy",
    "figure_style",
    "host",
    "hosting_capacity",
    "load_results",
    "make_env",
    "plot_convergence",
    "plot_costs",
    "plot_day",
    "plot_feeder",
    "plot_map",
    "plot_voltage_profile",
    "report",
    "run",
    "score",
    "site",
    "size",
    "sweep",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'experiments' has no attribute '{name}'")
    return getattr(import_module(f"experiments.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
