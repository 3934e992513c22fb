"""The paper's two bus tables and its exactness table, at the station loads that it prints."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments import Results, figure_style, load_results, plot_voltage_profile, run, write_report
from policies import Decision, Snapshot

# As printed in You, Low et al., "Scheduling of EV Battery Swapping, I", for 300 EVs.
EVS_AT_STATIONS = {"nearest": (66, 70, 83, 81), "optimal": (99, 30, 84, 87)}

BUS_TABLES: dict[str, dict[str, dict[int, float]]] = {
    "nearest": {
        "v_pu": {
            1: 1.050, 4: 1.047, 5: 1.031, 16: 0.941, 18: 0.948, 19: 0.944, 26: 1.050, 31: 1.020,
            34: 1.044, 43: 1.015,
        },
        "p_gen_mw": {1: 0.571, 4: 2.5, 26: 2.5, 34: 2.5},
        "q_gen_mvar": {1: 0.0, 4: 0.663, 26: 0.410, 34: 1.5},
    },
    "optimal": {
        "v_pu": {
            1: 1.050, 4: 1.048, 5: 1.025, 15: 0.981, 16: 0.974, 17: 0.980, 18: 0.973, 19: 0.969,
            26: 1.050, 31: 1.019, 34: 1.044, 43: 1.013,
        },
        "p_gen_mw": {1: 0.520, 4: 2.5, 26: 2.5, 34: 2.5},
        "q_gen_mvar": {1: 0.0, 4: 0.590, 26: 0.439, 34: 1.5},
    },
}  # fmt: skip

# v l and |S|^2, which it prints as equal, for each line under the optimal assignment.
SQUARED_FLOWS = {
    (1, 2): 0.271, (2, 3): 0.006, (2, 4): 0.202, (4, 5): 1.369, (4, 6): 0.005,
    (4, 7): 1.952, (7, 8): 1.691, (8, 9): 0.009, (8, 10): 1.269, (10, 11): 1.092,
}  # fmt: skip

UNITS = {"v_pu": "|V| (p.u.)", "p_gen_mw": "p (MW)", "q_gen_mvar": "q (Mvar)"}


def nearest(_: Snapshot) -> Decision:
    return Decision(np.repeat(range(4), EVS_AT_STATIONS["nearest"]))


def optimal(_: Snapshot) -> Decision:
    return Decision(np.repeat(range(4), EVS_AT_STATIONS["optimal"]))


def measure(out: Path, seed: int, **_: Any) -> list[Results]:
    results = run("paper", [nearest, optimal], evs=300, seed=seed, out=out)
    lines = results.lines.query("policy == 'optimal'").set_index(["from_bus", "to_bus"])
    lines = lines.loc[list(SQUARED_FLOWS)]
    cones = {
        "Line": [f"{a}-{b}" for a, b in SQUARED_FLOWS],
        "Paper": list(SQUARED_FLOWS.values()),
        "v l": lines["flow_mva"] ** 2 + lines["cone_gap"],
        "|S|^2": lines["flow_mva"] ** 2,
    }
    pd.DataFrame(cones).to_csv(out / "cones.csv", index=False)
    return [results]


def show(out: Path) -> dict[str, Any]:
    results, tables, misses = load_results(out), [], dict.fromkeys(UNITS, 0.0)
    for policy, printed in BUS_TABLES.items():
        here = results.dispatch[results.dispatch["policy"] == policy].set_index("bus")
        table: dict[str, list] = {"Bus": (buses := list(printed["v_pu"]))}
        for key, unit in UNITS.items():
            paper = printed[key]
            table[f"{unit}, paper"] = [f"{paper[b]:.3f}" if b in paper else "" for b in buses]
            table[f"{unit}, here"] = [f"{here[key][b]:z.4f}" if b in paper else "" for b in buses]
            misses[key] = max(misses[key], *(abs(here[key][b] - paper[b]) for b in paper))
        caption = f"Bus data at the paper's {policy} station loads."
        tables.append((policy, caption, pd.DataFrame(table)))

    cones = pd.read_csv(out / "cones.csv")
    residual = cones["v l"] - cones["|S|^2"]
    shown = cones.assign(Residual=[f"{value:.0e}" for value in residual])
    tables.append(("exactness", "Exactness of the relaxation, in p.u. on 1 MVA.", shown))
    pu, mw, mvar = misses.values()
    finding = (
        f"The paper's bus tables are met within {pu:.4f} p.u., {mw:.4f} MW and {mvar:.4f} Mvar, "
        f"and its squared flows within {(cones['|S|^2'] - cones['Paper']).abs().max():.4f}. "
        f"The cones' largest residual is {residual.abs().max():.0e}. The feeder's unstated "
        "settings were fitted to these tables, so this is no independent check."
    )
    figure = Figure((3.5, 2.7), layout="constrained")
    plot_voltage_profile(results, ax=figure.subplots(), legend=False)
    figure.legend(loc="outside upper center", ncols=3)
    charts = [("voltage_profile", "Voltage along the feeder.", figure)]
    return {
        "title": "Bus tables and exactness",
        "findings": [finding],
        "charts": charts,
        "tables": tables,
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "results/bus_tables")
    measure(folder, seed=0, progress=True)
    with figure_style():
        print(write_report(folder, **show(folder)))
