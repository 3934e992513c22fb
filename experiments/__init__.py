"""What people run: days, sweeps, the paper's studies and reports.

The names load on first use, so that `swapsim --help` need not wait for the solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.reporting import report
    from experiments.running.monte_carlo import sweep
    from experiments.running.single_run import run
    from experiments.stored.results import Results, load_results

__all__ = ["Results", "load_results", "report", "run", "sweep"]

_HOMES = {
    "Results": "stored.results",
    "load_results": "stored.results",
    "report": "reporting",
    "run": "running.single_run",
    "sweep": "running.monte_carlo",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'experiments' has no attribute '{name}'")
    return getattr(import_module(f"experiments.{_HOMES[name]}"), name)
