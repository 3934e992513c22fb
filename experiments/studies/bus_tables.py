"""The paper's two bus tables and its exactness table, at the station loads that it prints."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments import Results, load_results, run
from experiments.figures.feeder import profile_chart
from experiments.reports.page import Section
from experiments.reports.table import Table
from experiments.stored.files import read_csv, write_csv
from experiments.studies import as_script
from experiments.studies.printed import BUS_TABLES, EVS_AT_STATIONS, SQUARED_FLOWS, STATION_BUSES
from feeders import load_feeder
from feeders.opf.grid_cost import Grid
from policies import Decision, Snapshot

UNITS = {"v_pu": "|V| (p.u.)", "p_gen_mw": "p (MW)", "q_gen_mvar": "q (Mvar)"}


def nearest(_: Snapshot) -> Decision:
    return Decision(np.repeat(range(4), EVS_AT_STATIONS["nearest"]))


def optimal(_: Snapshot) -> Decision:
    return Decision(np.repeat(range(4), EVS_AT_STATIONS["optimal"]))


def measure(out: Path, seed: int, **_: Any) -> Results:
    results = run("paper", [nearest, optimal], evs=300, seed=seed, out=out)
    grid = Grid(load_feeder("sce56-swap"), STATION_BUSES)
    sides = grid.cone_sides(0.01 * np.array(EVS_AT_STATIONS["optimal"]))
    rows = [(f"{a}-{b}", paper, *sides[b]) for (a, b), paper in SQUARED_FLOWS.items()]
    write_csv(pd.DataFrame(rows, columns=["Line", "Paper", "v l", "|S|^2"]), out / "cones.csv")
    return results


def show(out: Path) -> Section:
    results, tables, misses = load_results(out), [], dict.fromkeys(UNITS, 0.0)
    for policy, printed in BUS_TABLES.items():
        here = results.dispatch[results.dispatch["policy"] == policy].set_index("bus")
        table: dict[str, list] = {"Bus": list(printed["v_pu"])}
        for key, unit in UNITS.items():
            paper = printed[key]
            table[f"{unit}, paper"] = [
                f"{paper[b]:.3f}" if b in paper else "" for b in table["Bus"]
            ]
            table[f"{unit}, here"] = [
                f"{here[key][b]:z.4f}" if b in paper else "" for b in table["Bus"]
            ]
            misses[key] = max(misses[key], *(abs(here[key][b] - paper[b]) for b in paper))
        tables.append(
            Table(policy, f"Bus data at the paper's {policy} station loads.", pd.DataFrame(table))
        )

    cones = read_csv(out / "cones.csv")
    residual = cones["v l"] - cones["|S|^2"]
    shown = cones.assign(Residual=[f"{value:.0e}" for value in residual])
    tables.append(Table("exactness", "Exactness of the relaxation, in p.u. on 1 MVA.", shown))
    finding = (
        "The paper's bus tables are met within {:.4f} p.u., {:.4f} MW and {:.4f} Mvar, ".format(
            *misses.values()
        )
        + f"and its squared flows within {(cones['|S|^2'] - cones['Paper']).abs().max():.4f}. "
        f"The cones' largest residual is {residual.abs().max():.0e}. The feeder's unstated "
        "settings were fitted to these tables, so this is no independent check."
    )
    return Section("Bus tables and exactness", out, [finding], [profile_chart(results)], tables)


if __name__ == "__main__":
    as_script(measure, show)
