"""Instances, and answers to them that do not use the code under test."""

from itertools import product
from pathlib import Path

import networkx as nx
import numpy as np
from hypothesis import strategies as st

from feeders import load_feeder
from policies import Snapshot, load_policy
from policies.interface import Options
from sim.interval.outcome import evaluate

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
LAYERS = ["feeders", "policies", "sim", "experiments"]
PAPER_BUSES = (5, 16, 31, 43)


def outcome_of(policy, snapshot, **options):
    return evaluate(policy, load_policy(policy, Options(**options)), snapshot)


def random_snapshot(seed, most_evs, most_stations, most_mw):
    """Scarce stock, short ranges, tied charges, standing load and a strained grid all occur."""
    rng = np.random.default_rng(seed)
    evs, stations = int(rng.integers(1, most_evs + 1)), int(rng.integers(1, most_stations + 1))
    buses = [PAPER_BUSES, (16, 19, 5, 37), (12, 16, 16, 56)][seed % 3] + (22, 46, 31, 40)
    places, sites = rng.random((evs, 1, 2)) * 4, rng.random((stations, 2)) * 4
    rate = rng.uniform(0.1, 1) * most_mw / evs
    return Snapshot(
        feeder=load_feeder("sce56-swap").at(rng.choice([0.7, 1.0])),
        alpha=rng.choice([0.0, 0.002, 0.02, 0.02, 0.5]),
        charge_rate_mw=rate,
        interval_h=0.25,
        station_buses=buses[:stations],
        stock=rng.integers(0, evs + 1, stations) if rng.random() < 0.5 else np.full(stations, evs),
        charging=(rng.random(stations) * 0.1 / rate).astype(int),
        ev_ids=tuple(f"ev{n}" for n in range(evs)),
        soc=rng.random(evs).round(1),
        reach_km=rng.uniform(1, 5, evs) if rng.random() < 0.5 else np.full(evs, 99.0),
        distance_km=np.linalg.norm(places - sites, axis=2),
    )


def admitted_by_max_flow(in_range, stock, order):
    graph, admitted = nx.DiGraph(), []
    graph.add_edges_from(
        (("station", j), "sink", {"capacity": int(n)}) for j, n in enumerate(stock)
    )
    for ev in order:
        graph.add_edge("source", ("ev", ev), capacity=1)
        graph.add_edges_from((("ev", ev), ("station", j)) for j in np.flatnonzero(in_range[ev]))
        if nx.maximum_flow_value(graph, "source", "sink") > len(admitted):
            admitted.append(ev)
        else:
            graph.remove_node(("ev", ev))
    return admitted


def brute_force(snapshot):
    """The served EVs, the least objective, and whether any assignment broke the grid's limits."""
    order = sorted(range(len(snapshot.soc)), key=lambda ev: snapshot.soc[ev])
    admitted = admitted_by_max_flow(snapshot.in_range, snapshot.stock, order)
    costs = {}
    for size in range(len(admitted), -1, -1):
        evs, best = admitted[:size], np.inf
        for choice in product(*(np.flatnonzero(snapshot.in_range[ev]) for ev in evs)):
            counts = np.bincount(np.array(choice, dtype=int), minlength=len(snapshot.stock))
            if (counts <= snapshot.stock).all():
                if (key := tuple(counts)) not in costs:
                    costs[key] = snapshot.grid.cost(snapshot.load_mw(counts))
                if costs[key]:
                    travel = snapshot.alpha * snapshot.distance_km[evs, list(choice)].sum()
                    best = min(best, costs[key].value * snapshot.interval_h + travel)
        if best < np.inf:
            return sorted(evs), best, None in costs.values()
    return [], None, True


def relaxed_objective(outcome):
    snapshot = outcome.snapshot
    generation = snapshot.grid.cost(outcome.load_mw).value * snapshot.interval_h
    return generation + snapshot.alpha * outcome.travel_km


def edit(path, old, new):
    text = Path(path).read_text(encoding="utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new, 1), encoding="utf-8")


def damaged(text, edits):
    """Text with pieces cut out and others put in, for tests that feed a parser rubbish."""
    for where, length, piece in edits:
        at = int(where * len(text))
        text = text[:at] + piece + text[at + length :]
    return text


def damage():
    signs = [
        *"\"'[](){},;:=.%-+*/^e09 \n\t\\<>&\0",
        "nan",
        "inf",
        "1e999",
        "null",
        "true",
        "[[",
        "\u0663",
    ]
    piece = st.sampled_from(signs) | st.text(max_size=3)
    return st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), piece), min_size=1, max_size=4)
