"""Road graphs as OSMnx and NetworkX save them: GraphML or node-link JSON."""

import re
from collections.abc import Iterator
from functools import lru_cache
from math import isfinite
from pathlib import Path
from statistics import harmonic_mean
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.text import parse_json, read_text
from feeders.notes import note
from feeders.sizes import MOST
from sim.city.plane import project
from sim.city.roads import Roads, Streets
from sim.scenarios.settings import CityKeys

MOST_NODES = MOST["nodes of a road graph"]


class _Graph(NamedTuple):
    nodes: list[dict[str, Any]]
    edges: list[dict[str, Any]]
    directed: bool


def read_roads(city: CityKeys, centre: Floats | None) -> tuple[Roads, bool]:
    """The roads of `city.roads`, in km around `centre` (latitude, longitude) if there is one,
    and whether every street gives its own time or speed."""
    path = Path(city.roads or "")
    text = read_text(path, MOST["MB of a road graph"]).lstrip()
    roads, guessed = _roads(text, path, city, None if centre is None else tuple(centre))
    if roads.left_out:
        note(
            f"{path}: {roads.left_out:,} of {roads.left_out + len(roads.xy_km):,} nodes are "
            "unreachable from the rest or cannot be left; points there move to another node"
        )
    if guessed:
        note(f"{path}: {guessed:,} streets give no travel time, so take {city.speed_kmh:g} km/h")
    return roads, not guessed


@lru_cache(maxsize=1)  # the settings of a sweep share one graph and its routes
def _roads(
    text: str, path: Path, city: CityKeys, centre: tuple[float, ...] | None
) -> tuple[Roads, int]:
    graph = _graphml(text, path) if text.startswith("<") else _node_link(text, path)
    if not 2 <= len(graph.nodes) <= MOST_NODES or not graph.edges:
        raise InputError(f"{path}: a road graph needs edges, and 2 to {MOST_NODES:,} nodes")
    problems: list[str] = []

    def number(item: dict[str, Any], *keys: str, least: float = -np.inf) -> float:
        """The first of these attributes that the item has; NaN if none."""
        key = next((key for key in keys if item.get(key) not in (None, "")), None)
        try:
            if key is None or (isfinite(value := _merged(item[key], key)) and value >= least):
                return value if key else np.nan
        except (TypeError, ValueError, OverflowError):
            pass
        problems.append(f"{path}: {_name(item)}: {key} is {item[key or '']!r:.40}, which cannot be")
        return 1.0

    index = {str(node.get("id")): i for i, node in enumerate(graph.nodes)}
    yx = np.array([(number(node, "y", "lat"), number(node, "x", "lon")) for node in graph.nodes])
    km = np.array([number(edge, "length", least=0) for edge in graph.edges]) / 1e3
    minutes = np.array([number(edge, "travel_time", least=0) for edge in graph.edges]) / 60
    speed = np.array([number(edge, "speed_kph", "speed_kmph", least=1e-3) for edge in graph.edges])
    problems += _gaps(graph, index, np.isnan(yx).any(axis=1), np.isnan(km), path)
    if problems:
        raise InputError(*problems)

    in_degrees = bool((np.abs(yx) <= [90, 180]).all())
    if centre is not None and not in_degrees:  # a projected graph may keep its degrees
        yx = np.array([(number(node, "lat"), number(node, "lon")) for node in graph.nodes])
        in_degrees = not np.isnan(yx).any() and not problems
    if in_degrees != (centre is not None):
        how = "degrees, so by lat and lon" if in_degrees else "metres, so by x_km and y_km"
        raise InputError(f"{path}: place the stations as this graph is, which is in {how}")
    xy_km = yx[:, ::-1] / 1e3 if centre is None else project(yx, np.array(centre))

    guessed = int((np.isnan(minutes) & np.isnan(speed)).sum())
    minutes = np.where(
        np.isnan(minutes), 60 * km / np.nan_to_num(speed, nan=city.speed_kmh), minutes
    )
    start, end = (
        np.array([index[str(e[key])] for e in graph.edges]) for key in ("source", "target")
    )
    streets = Streets(start, end, km, minutes)
    if not graph.directed:
        streets = Streets(
            np.append(start, end), np.append(end, start), np.tile(km, 2), np.tile(minutes, 2)
        )
    roads = Roads(xy_km, streets, city.route == "fastest")
    if not roads.speed_kmh > 0:
        raise InputError(f"{path}: no two nodes can be reached from each other by any distance")
    return roads, guessed


def _merged(value: Any, key: str) -> float:
    """A number, or the whole of the list that OSMnx leaves where it joins streets. Nothing says how
    long each street was, so for speeds they count as equal."""
    if isinstance(value, str) and value.startswith("["):
        value = value.strip("[]").replace("'", "").split(",")
    if not isinstance(value, list):
        return float(value)
    parts = list(map(float, value))
    return harmonic_mean(parts) if key.startswith("speed") else sum(parts)


def _name(item: dict[str, Any]) -> str:
    return (
        f"edge {item['source']}-{item.get('target')}"
        if "source" in item
        else f"node {item.get('id')}"
    )


def _gaps(
    graph: _Graph, index: dict[str, int], unplaced: np.ndarray, unmeasured: np.ndarray, path: Path
) -> Iterator[str]:
    if len(index) < len(graph.nodes):
        yield f"{path}: {len(graph.nodes) - len(index)} node ids are used twice"
    yield from (f"{path}: {_name(graph.nodes[i])} has no x and y" for i in np.flatnonzero(unplaced))
    yield from (
        f"{path}: {_name(graph.edges[i])} has no length" for i in np.flatnonzero(unmeasured)
    )
    for edge in graph.edges:
        for key in ("source", "target"):
            if key not in edge or str(edge[key]) not in index:
                yield f"{path}: {_name(edge)}: its {key} is not a node of the graph"


def _node_link(text: str, path: Path) -> _Graph:
    data = parse_json(text, path)
    if isinstance(data, dict):
        lists: list[Any] = [data.get("nodes"), data.get("links", data.get("edges"))]
        if all(
            isinstance(items, list) and all(isinstance(i, dict) for i in items) for items in lists
        ):
            return _Graph(lists[0], lists[1], bool(data.get("directed")))
    raise InputError(f"{path}: node-link JSON needs lists of nodes and of links or edges")


def _graphml(text: str, path: Path) -> _Graph:
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entities are not allowed in a road graph")
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid GraphML: {error}") from None
    if (graph := root.find("{*}graph")) is None:
        raise InputError(f"{path}: this XML holds no GraphML graph")
    names = {key.get("id"): key.get("attr.name", "") for key in root.iterfind("{*}key")}

    def items(tag: str) -> list[dict[str, Any]]:
        defaults = {
            key.get("attr.name", ""): default.strip()
            for key in root.iterfind("{*}key")
            if key.get("for", "all") in (tag, "all") and (default := key.findtext("{*}default"))
        }
        return [
            defaults
            | {names.get(data.get("key"), ""): (data.text or "").strip() for data in item}
            | item.attrib
            for item in graph.iterfind("{*}" + tag)
        ]

    return _Graph(items("node"), items("edge"), graph.get("edgedefault") != "undirected")
