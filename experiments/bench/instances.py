"""Seeded problems of any size."""

from dataclasses import replace
from functools import cache
from math import ceil, sqrt
from typing import Any

import numpy as np

from feeders.network.feeder import Bus, Feeder, Generator, Line
from feeders.network.topology import build_feeder
from policies.interface import Snapshot
from sim.interval.solving import snapshot_of
from sim.scenarios.loading import load_scenario
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario


def paper_instance(evs: int, charge_rate_mw: float, run: int) -> Snapshot:
    """The paper's set-up, as one run of a sweep meets it."""
    return snapshot_of(_paper(evs, charge_rate_mw), Draws(run=run))


def limited_instance(evs: int, chargers: int | None, run: int) -> Snapshot:
    """The paper's set-up with so many chargers at each station, or with no limit."""
    limit: dict[str, Any] = {} if chargers is None else {"stations.chargers": chargers}
    return snapshot_of(load_scenario("paper", evs=evs, **limit), Draws(run=run))


def negative_price_instance(evs: int, stations: int, buses: int, run: int) -> Snapshot:
    """A large instance in which the substation pays for power, so that waste would earn money."""
    snapshot = large_instance(evs, stations, buses, run)
    substation, *others = snapshot.feeder.generators
    paying = replace(substation, p_max_mw=20.0, cost_per_mwh=-20.0, cost_per_mw2h=0.0)
    return replace(snapshot, feeder=replace(snapshot.feeder, generators=(paying, *others)))


def large_instance(evs: int, stations: int, buses: int, run: int) -> Snapshot:
    """The paper's city with any number of stations, on a synthetic feeder of any size."""
    return snapshot_of(_large(evs, stations, buses), Draws(run=run))


def full_grid_instance(stations: int, run: int) -> Snapshot:
    """Many stations on a synthetic feeder that cannot carry all of their 200 EVs."""
    rng, feeder = np.random.default_rng([stations, run]), synthetic_feeder(60)
    sites = [
        {"bus": int(bus), "x_km": x, "y_km": y, "batteries": ceil(300 / stations)}
        for bus, (x, y) in zip(
            rng.integers(2, 61, stations), 4 * rng.random((stations, 2)), strict=True
        )
    ]
    keys: dict[str, Any] = {
        "charge_rate_mw": 0.05,
        "alpha": float(rng.choice([0.002, 0.02, 0.2])),
        "evs": 200,
    }
    keys["grid"] = {"v_min_pu": 0.93}
    return snapshot_of(
        load_scenario("paper", feeder=feeder, stations=sites, **keys), Draws(run=run)
    )


@cache
def _paper(evs: int, charge_rate_mw: float) -> Scenario:
    return load_scenario("paper", evs=evs, charge_rate_mw=charge_rate_mw)


@cache
def _large(evs: int, stations: int, buses: int) -> Scenario:
    """The paper's city with stations in a grid, on a synthetic feeder.

    The charge rate and alpha shrink as EVs grow, so the grid carries the same 3 MW and has the
    same say as in the paper. Stock is half again as much as an even share.
    """
    feeder, side = synthetic_feeder(buses), ceil(sqrt(stations))
    sites = [
        {
            "bus": int(bus),
            "x_km": (j % side + 0.5) * 4 / side,
            "y_km": (j // side + 0.5) * 4 / ceil(stations / side),
        }
        | {"batteries_per_ev": 1.5 / stations}
        for j, bus in enumerate(
            np.random.default_rng(1).permutation(np.arange(2, buses + 1))[:stations]
        )
    ]
    keys = {"charge_rate_mw": 3 / evs, "alpha": 6 / evs, "city": {"width_km": 4, "height_km": 4}}
    return load_scenario("paper", feeder=feeder, stations=sites, evs=evs, **keys)


@cache
def synthetic_feeder(buses: int) -> Feeder:
    """A random tree with the paper's generators, base load and depth of impedance."""
    rng = np.random.default_rng(buses)
    parents = [0, *(int(rng.integers(max(k - 2 - buses // 12, 0), k)) for k in range(1, buses))]
    depth = np.zeros(buses)
    for k in range(1, buses):
        depth[k] = depth[parents[k]] + 1
    r_pu = 0.035 / depth.mean() * rng.uniform(0.5, 1.5, buses)
    load_mw = 4.8 * rng.dirichlet(np.full(buses, 2.0))
    substation = Generator(1, 0, 6, -4, 4, 1.2, 120, v_set_pu=1.05, substation=True)
    local = Generator(0, 0, 2.5, -1.5, 1.5, 0.4, 80)
    return build_feeder(
        f"synthetic-{buses}",
        [
            Bus(k + 1, load_mw[k], 0.48 * load_mw[k], v_min_pu=0.9, v_max_pu=1.1)
            for k in range(buses)
        ],
        [Line(parents[k] + 1, k + 1, r_pu[k], r_pu[k]) for k in range(1, buses)],
        [substation, *(replace(local, bus=buses * share // 6) for share in (1, 3, 5))],
    )
