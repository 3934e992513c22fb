"""A testbed for scheduling EV battery swaps on a power distribution feeder.

This module offers every public name; docs/api.md describes them.
"""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.metadata import version
from logging import getLogger
from pathlib import Path
from typing import TYPE_CHECKING


def _import_own_packages() -> None:
    """The packages have common names. A user's file or folder of such a name must not hide one."""
    root, script = Path(__file__).resolve().parent, getattr(sys.modules["__main__"], "__file__", "")
    for name in ("feeders", "policies", "sim", "experiments"):
        spec = sys.modules[name].__spec__ if name in sys.modules else PathFinder.find_spec(name)
        found = Path(spec.origin).resolve() if spec and spec.origin else None
        if found in (None, root / name / "__init__.py", Path(script or "").resolve()):
            continue
        if name in sys.modules:
            raise SystemExit(f"swapsim: {found} is in the way of its package {name}; rename it")
        getLogger("swapsim").warning(
            "warning: `import %s` will give swapsim's package, and not %s", name, found
        )
    sys.path.insert(0, str(root))
    try:
        import_module("sim")  # and with it feeders and policies
        import_module("experiments")
    finally:
        sys.path.remove(str(root))


_import_own_packages()

import experiments
from feeders import Feeder, InputError, load_feeder, power_flow
from policies import WAIT, Decision, PolicyError, Snapshot, load_policy
from sim import Scenario, load_scenario, solve

if TYPE_CHECKING:
    from experiments import (
        Day,
        Results,
        agent_policy,
        figure_style,
        host,
        hosting_capacity,
        load_results,
        make_env,
        plot_convergence,
        plot_costs,
        plot_day,
        plot_feeder,
        plot_map,
        plot_voltage_profile,
        report,
        run,
        score,
        site,
        size,
        sweep,
        write_report,
    )
else:  # these load on first use, since Matplotlib and scipy.stats are slow to import

    def __getattr__(name: str) -> object:
        if name not in experiments.__all__:
            raise AttributeError(f"module 'swapsim' has no attribute '{name}'")
        return getattr(experiments, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__version__ = version("swapsim")
__all__ = [
    "WAIT",
    "Day",
    "Decision",
    "Feeder",
    "InputError",
    "PolicyError",
    "Results",
    "Scenario",
    "Snapshot",
    "agent_policy",
    "figure_style",
    "host",
    "hosting_capacity",
    "load_feeder",
    "load_policy",
    "load_results",
    "load_scenario",
    "make_env",
    "plot_convergence",
    "plot_costs",
    "plot_day",
    "plot_feeder",
    "plot_map",
    "plot_voltage_profile",
    "power_flow",
    "report",
    "run",
    "score",
    "site",
    "size",
    "solve",
    "sweep",
    "write_report",
]

if __name__ == "__main__":
    from experiments.cli import main

    raise SystemExit(main())
