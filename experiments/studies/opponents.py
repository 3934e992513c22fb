"""`least-cost` against the other built-in policies, on days unlike those of the score."""

import json
import sys
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import pandas as pd

from experiments import Results, load_results, sweep, write_report

# The rest either assign as `benders` does, or are `informed` or `capped` with something left out.
POLICIES = ["least-cost", "informed", "unaided", "posted", "capped", "benders", "lookahead"]
CARS = {"extends": "day-cars"}
TAXIS = {"extends": "day", "day.start_hour": 12, "day.hours": 12}
TOU = {"extends": "day-tou"}
ROADS = {"city.roads": "town.json"}
SOLAR = {
    "generators": [{"bus": 43, "solar": True, "p_max_mw": 3}],
    "profiles.pv": [0, 0, 0, 0.2, 0.6, 1, 1, 0.6, 0.2, 0, 0, 0],
}
CONDITIONS: dict[str, dict[str, Any]] = {
    "cars-half": CARS | {"requests.scale": 0.5},
    "cars-overload": CARS | {"requests.scale": 1.2},
    "cars-double": CARS | {"requests.scale": 2},
    "cars-patient": CARS | {"requests.scale": 1.2, "requests.patience_min": 120},
    "cars-few-batteries": CARS | {"stations.batteries": 10},
    "cars-few-chargers": CARS | {"stations.chargers": 5},
    "cars-closed": CARS | {"outages": [{"station": 5, "from_hour": 12, "to_hour": 17}]},
    "cars-generator-off": CARS | {"outages": [{"generator": 26, "from_hour": 9, "to_hour": 15}]},
    "cars-roads": CARS | ROADS,
    "cars-poor-forecast": CARS | {"forecast.error": 0.5},
    "cars-short-forecast": CARS | {"forecast.hours": 2},
    "cars-disobey": CARS | {"fleet.ignore_advice": 0.4},
    "cars-feed-back": CARS | {"stations.batteries": 40, "stations.max_export_mw": 0.5},
    "cars-solar": CARS | SOLAR,
    "cars-free-time": CARS | {"costs.idle_per_h": 0},
    "cars-hourly": CARS | {"interval_min": 60},
    "taxis-400": TAXIS | {"evs": 400},
    "taxis-1100": TAXIS | {"evs": 1100},
    "taxis-working": TAXIS | {"fleet.work_while_waiting": True},
    "taxis-closed": TAXIS | {"outages": [{"station": 5, "from_hour": 15, "to_hour": 18}]},
    "taxis-roads": TAXIS | ROADS,
    "taxis-dear-km": TAXIS | {"alpha": 0.5},
    "tou-evening": TOU | {"day.start_hour": 14, "day.hours": 8},
    "tou-poor-forecast": TOU | {"evs": 400, "forecast.error": 0.5},
}


def measure(out: Path, seed: int, **options: Any) -> list[Results]:
    out.mkdir(parents=True, exist_ok=True)
    (town := out / "town.json").write_text(json.dumps(_town()))
    return [
        sweep(
            keys | ({"city.roads": str(town)} if "city.roads" in keys else {}),
            POLICIES,
            seed=seed,
            out=out / name,
            **options,
        )
        for name, keys in CONDITIONS.items()
    ]


def show(out: Path) -> dict[str, Any]:
    swept = {name: load_results(out / name) for name in CONDITIONS}
    table = pd.concat({name: r.scorecard() for name, r in swept.items()}, names=["Condition"])
    about = "Cost against least-cost, in percent of its controllable cost."
    return {
        "findings": [f"{name}: {' '.join(results.findings)}" for name, results in swept.items()],
        "tables": [("opponents", about, table.reset_index("Condition"))],
    }


def _town() -> dict[str, Any]:
    """Streets every half km. Those that run east and west are one-way, apart from the outermost."""
    corners, edges = list(product(range(9), repeat=2)), []
    for line, (a, b) in product(range(9), pairwise(range(9))):
        edges += [((line, a), (line, b)), ((line, b), (line, a))]
        edges += [((a, line), (b, line))] * (line % 2 == 0)
        edges += [((b, line), (a, line))] * (line % 2 == 1 or line in (0, 8))
    return {
        "directed": True,
        "nodes": [{"id": n, "x": 500 * x, "y": 500 * y} for n, (x, y) in enumerate(corners)],
        "links": [
            {"source": corners.index(a), "target": corners.index(b), "length": 500}
            for a, b in edges
        ],
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "results/opponents")
    measure(folder, seed=2026, runs=3, progress=True)
    print(write_report(folder, "least-cost against its opponents", **show(folder)))
