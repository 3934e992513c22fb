"""`least-cost` against `informed` on random whole days.

Run `python -m experiments.studies.random_days`, or give the first seed and the number of days.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from experiments import run

BUSES = [5, 10, 16, 22, 31, 37, 43, 50]
TIME_OF_USE = [50] * 7 + [120] * 10 + [240] * 4 + [120, 120, 50]
SUN = [0, 0, 0, 0.2, 0.6, 1, 1, 0.6, 0.2, 0, 0, 0]
CO2 = [0.5, 0.5, 0.3, 0.3, 0.6, 0.6]


def random_day(seed: int) -> dict[str, Any]:
    """Taxis or private cars, at unequal stations that have 0.7 to 2.5 times what they need."""
    rng = np.random.default_rng(seed)

    def one_of(*values: Any) -> Any:
        return values[rng.integers(len(values))]

    keys: dict[str, Any] = {"feeder": "sce56-swap", "load_scale": one_of(0.5, 0.7, 0.9)}
    keys |= {"interval_min": one_of(5, 10, 15, 30, 60), "alpha": one_of(0.02, 0.2)}
    keys["day"] = {"hours": 24, "start_hour": one_of(0, 4, 7)}
    if one_of(True, False):
        kwh, rate_mw, per_hour, bays = 20, 0.01, one_of(20, 40, 60), [3, 8]
        keys |= {"evs": 6 * per_hour, "fleet": {"work_while_waiting": one_of(True, False)}}
    else:
        kwh, rate_mw, per_hour, bays = 75, 0.06, one_of(6, 12, 20), [1, 2]
        shape = [0.4, 0.2, 1.2, 1.6, 1.5, 1.1]
        keys["requests"] = {"per_hour": [per_hour * x for x in shape], "soc": [0.05, 0.6]}
        keys["requests"]["patience_min"] = one_of(15, 60, None)
    keys["charge_rate_mw"] = rate_mw
    keys["charging"] = {"starts": one_of("instant", "return"), "efficiency": one_of(1, 0.93)}
    if one_of(True, False):
        curve = [[0.55, 1e3 * rate_mw], [0.95, 300 * rate_mw]]
        keys["charging"] |= {"full_soc": 0.95, "curve": curve}
    keys["packs"] = [{"name": "usual", "kwh": kwh, "share": (share := one_of(1, 0.6))}]
    keys["packs"].append({"name": "large", "kwh": 1.4 * kwh, "share": 1 - share, "health": 0.9})

    batteries = one_of(0.7, 1, 1.5, 2.5) * per_hour * (2.6 + keys["interval_min"] / 60)
    keys["stations"] = []
    for bus, share in zip(
        rng.permutation(BUSES), rng.dirichlet([1.5] * one_of(2, 3, 4, 5)), strict=False
    ):
        own = 2 + round(share * batteries)
        keys["stations"].append(
            {"bus": int(bus), "x_km": 4 * rng.random(), "y_km": 4 * rng.random(), "batteries": own}
            | {"chargers": one_of(None, None, 1 + own // 2), "bays": one_of(*bays)}
            | {"max_mw": one_of(None, None, 0.6 * own * rate_mw)}
            | {"solar_mw": one_of(0, 0, 0, 0.3 * own * rate_mw)}
        )
    keys["profiles"] = {"load": [0.6, 0.6, 0.85, 0.9, 1.0, 0.9], "co2": CO2}
    keys["profiles"] |= {"pv": SUN} if any(s["solar_mw"] for s in keys["stations"]) else {}
    keys["profiles"] |= one_of({}, {"price": TIME_OF_USE})
    keys["costs"] = {"demand_per_kw_month": one_of(0, 15), "per_tonne_co2": one_of(0, 0, 80)}
    keys["costs"]["per_unserved"] = one_of(0, 0, 2)
    keys["forecast"] = {"error": one_of(0, 0, 0.2)}
    return keys


def compare(seed: int) -> dict[str, Any]:
    """One day's row."""
    results = run(random_day(seed), ["informed", "least-cost"], seed=seed)
    informed, least_cost = results.summary["controllable_cost"]
    breaks = (results.intervals["status"] != "ok").groupby(results.intervals["policy"]).sum()
    row = {"seed": seed, "informed": informed, "percent": 100 * (least_cost / informed - 1)}
    return row | breaks.add_suffix(" breaks").to_dict()


if __name__ == "__main__":
    first, days = map(int, sys.argv[1:] or (3000, 40))
    table = pd.DataFrame(Parallel(-1)(map(delayed(compare), range(first, first + days))))
    print(table.round(1).to_string(index=False))
    print(table.loc[table["informed breaks"] == 0, "percent"].describe().round(1))
