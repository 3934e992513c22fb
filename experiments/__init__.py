"""What people run: days, sweeps, the paper's studies and reports.

The names load on first use, so that `swapsim --help` need not wait for the solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.reports.build import report
    from experiments.results import Results, load_results
    from experiments.single import run
    from experiments.sweeps.driver import sweep

__all__ = ["Results", "load_results", "report", "run", "sweep"]

_HOMES = {
    "Results": "results",
    "load_results": "results",
    "report": "reports.build",
    "run": "single",
    "sweep": "sweeps.driver",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'experiments' has no attribute '{name}'")
    return getattr(import_module(f"experiments.{_HOMES[name]}"), name)
