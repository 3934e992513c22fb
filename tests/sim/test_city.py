import json
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from helpers import damage, damaged
from hypothesis import given, settings

from experiments import run
from feeders import InputError
from feeders.notes import collect_notes
from sim import load_scenario, solve
from sim.city.plane import as_places, project


def town(side=6):
    """A grid of streets as OSMnx saves one: some one-way, some doubled, and one dead end."""
    rng, graph = np.random.default_rng(0), nx.MultiDiGraph(crs="epsg:4326")
    for n in range(side * side):
        graph.add_node(n, y=40 + 0.004 * (n // side), x=-74 + 0.005 * (n % side))
    for a, b in nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)).edges:
        inner = b == a + 1 and 0 < a // side < side - 1
        for start, end in [(a, b)] if inner else [(a, b), (b, a), (a, b)]:
            graph.add_edge(
                start, end, length=rng.uniform(450, 900), travel_time=rng.uniform(30, 150)
            )
    graph.add_node(99, y=40.0001, x=-74.0001)
    graph.add_edge(0, 99, length=10.0, travel_time=1.0)
    return graph


def station(bus, node):
    return {"bus": bus, "lat": node["y"], "lon": node["x"], "batteries": 30}


def on_roads(path, base="paper", **keys):
    nodes = town().nodes
    return load_scenario(
        base,
        stations=[station(5, nodes[99]), station(16, nodes[21])],
        **{"city.roads": path, "evs": 20} | keys,
    )


@pytest.fixture(params=["graphml", "json"])
def roads(request, tmp_path):
    path = tmp_path / f"town.{request.param}"
    if request.param == "json":
        path.write_text(json.dumps(nx.node_link_data(town(), edges="links")))
    else:
        nx.write_graphml(town(), path)
    return path


@pytest.mark.parametrize(("route", "weight"), [("shortest", "length"), ("fastest", "travel_time")])
def test_routes_are_those_of_networkx(roads, route, weight):
    scenario, graph = on_roads(roads, **{"city.route": route}), town()
    assert "1 of 37 nodes are unreachable" in scenario.warnings[0]
    places = as_places(
        scenario.geography.place(np.array([(n["y"], n["x"]) for n in graph.nodes.values()]))[0]
    )
    assert scenario.geography.stations[0] == places[0]
    for start in range(0, 36, 5):
        for end in range(36):
            path = nx.shortest_path(graph, start, end, weight)
            legs = [
                min(graph[a][b].values(), key=lambda edge: edge[weight]) for a, b in pairwise(path)
            ]
            expected = (
                sum(leg["length"] for leg in legs) / 1e3,
                sum(leg["travel_time"] for leg in legs) / 60,
            )
            assert scenario.geography.city.route(places[start], places[end]) == pytest.approx(
                expected
            )


def test_the_policys_distance_is_the_one_that_is_driven(roads, tmp_path):
    node, graph = town().nodes[15], town()
    (tmp_path / "evs.csv").write_text(
        f"id,Latitude,Longitude,soc,range_km\na,{node['y']},{node['x']},0.1,100\n"
    )
    km = nx.shortest_path_length(graph, 15, 21, "length") / 1e3
    assert solve(on_roads(roads, evs=tmp_path / "evs.csv")).travel_km == pytest.approx(km)
    keys = {
        "stations": [station(16, graph.nodes[21])],
        "city.roads": roads,
        "evs": tmp_path / "evs.csv",
        "day.hours": 1,
    }
    assert run("day", "benders", overrides=keys).swaps["travel_km"][0] == pytest.approx(km)


def test_a_station_far_from_any_road_is_refused(roads):
    with pytest.raises(InputError, match=r"stations\.0: over city\.max_snap_km"):
        load_scenario("paper", stations=[station(5, {"y": 41, "x": -74})], **{"city.roads": roads})


def test_distances_on_the_plane_are_the_great_circles():
    points = np.radians(
        degrees := np.random.default_rng(0).uniform(-0.2, 0.2, (50, 2)) + np.array([59.3, 18.1])
    )
    (lat, lon), step = points.T, np.diff(points, axis=0)
    haversine = (
        np.sin(step[:, 0] / 2) ** 2
        + np.cos(lat[1:]) * np.cos(lat[:-1]) * np.sin(np.diff(lon) / 2) ** 2
    )
    ours = np.hypot(*np.diff(project(degrees, degrees[0]), axis=0).T)
    assert ours == pytest.approx(2 * 6371.0088 * np.arcsin(np.sqrt(haversine)), rel=2e-5)


def test_trips_go_to_the_nearest_idle_taxi_or_are_lost(tmp_path):
    (tmp_path / "evs.csv").write_text("id,x_km,y_km,soc\nnear,1,2,0.21\nfar,1,5,0.9\n")
    rows = [
        "08:01,1,2,1,4",  # near takes it, falls below the threshold, and is out until 08:20.4
        "08:02,1,5,1,25",  # far takes it
        "08:03,50,50,51,50",  # nobody is anywhere near
        "08:10,1,4,1,3",  # near stands right there, waiting for a station
        "08:11,1,4,1,3",  # ... but could not have taken both
        "08:30,1,3,2,3",  # near is back
        "11:00,1,3,2,3",  # after the run
    ]
    (tmp_path / "trips.csv").write_text(
        "\n".join(["Asked,pickup_x,pickup_y,dropoff_x,dropoff_y", *rows])
    )
    trips = {"file": str(tmp_path / "trips.csv"), "columns": {"time": "asked"}}
    keys = {"evs": tmp_path / "evs.csv", "trips": trips, "day.hours": 1, "day.start_hour": 8}
    results = run("day", "nearest", overrides=keys)
    assert results.summary.loc[0, ["trips", "trips_lost", "trips_lost_to_swaps"]].tolist() == [
        6,
        3,
        1,
    ]
    assert results.intervals["driven_kwh"].sum() == pytest.approx((2 + 20 + 1 + 1) * 0.15)
    assert "1 of 7 trips" in results.manifest["warnings"][0]


@pytest.mark.slow
@settings(max_examples=300)
@given(damage())
@pytest.mark.parametrize("kind", ["json", "graphml"])
def test_a_damaged_graph_loads_or_gives_a_clear_error(tmp_path_factory, kind, edits):
    graph, path = town(2), tmp_path_factory.getbasetemp() / "damaged.txt"
    text = (
        json.dumps(nx.node_link_data(graph, edges="edges"))
        if kind == "json"
        else "\n".join(nx.generate_graphml(graph))
    )
    path.write_text(damaged(text, edits), encoding="utf-8")
    try:
        with collect_notes():
            scenario = load_scenario(
                "paper", stations=[station(5, graph.nodes[0])], evs=3, **{"city.roads": path}
            )
    except InputError as error:
        assert error.problems
    else:
        assert np.isfinite(solve(scenario, "nearest").snapshot.distance_km).all()
