"""A city of one-way and two-way streets, with routes found as they are needed."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from feeders.arrays import Floats, Ints
from sim.city.plane import Place, Point, as_places

ROUTE_MEMORY_MB = 500
_BYTES_A_NODE = 20


class Streets(NamedTuple):
    """Directed edges between numbered nodes."""

    start: Ints
    end: Ints
    km: Floats
    minutes: Floats


class _RoutesTo(NamedTuple):
    """The best route from every node to one."""

    km: Floats
    minutes: Floats
    next_node: Ints


class Roads:
    """The largest part of a road graph in which every node can be reached from every other."""

    def __init__(self, xy_km: Floats, streets: Streets, fastest: bool) -> None:
        size = len(xy_km)
        links = sparse.csr_array((np.ones(len(streets.km)), streets[:2]), shape=(size, size))
        part = connected_components(links, connection="strong")[1]
        kept = part == np.bincount(part).argmax()
        self.xy_km, self.left_out = xy_km[kept], int((~kept).sum())
        size, number = len(self.xy_km), np.cumsum(kept) - 1

        # Of parallel streets only the best is ever driven.
        weight = streets.minutes if fastest else streets.km
        usable = kept[streets.start] & kept[streets.end] & (streets.start != streets.end)
        order = np.flatnonzero(usable)[np.argsort(weight[usable], kind="stable")]
        pairs = number[streets.start[order]] * size + number[streets.end[order]]
        self._pairs, first = np.unique(pairs, return_index=True)
        self._legs = np.array([streets.km, streets.minutes])[:, order[first]]
        start, end = np.divmod(self._pairs, size)
        backward = weight[order[first]] + 1e-12, (end.astype(np.int32), start.astype(np.int32))
        self._backward = sparse.csr_array(backward, shape=(size, size))

        self.speed_kmh = float(60 * self._legs[0].sum() / max(self._legs[1].sum(), 1e-9))
        self._nearest = KDTree(self.xy_km)
        trees = max(ROUTE_MEMORY_MB * 10**6 // (_BYTES_A_NODE * size), 16)
        self._tree = lru_cache(maxsize=trees)(self._grow)
        # Random trips go only to as many nodes as there is memory for routes.
        self._stops = np.linspace(0, size - 1, min(size, trees * 9 // 10)).round().astype(int)

    def snap(self, xy_km: Floats) -> Floats:
        return self._places(self._nearest.query(xy_km)[1])

    def random_places(self, uniform: Floats) -> Floats:
        return self._places(self._stops[(uniform[:, 0] * len(self._stops)).astype(int)])

    def route(self, start: Place, end: Place) -> tuple[float, float]:
        tree, node = self._tree(int(end[2])), int(start[2])
        return tree.km.item(node), tree.minutes.item(node)

    def routes(self, starts: Floats, end: Place) -> tuple[Floats, Floats]:
        tree, nodes = self._tree(int(end[2])), starts[:, 2].astype(int)
        return tree.km[nodes], tree.minutes[nodes]

    def tour(self, stops: Floats) -> tuple[Floats, Floats]:
        km, minutes = np.array([self.route(*ends) for ends in pairwise(as_places(stops))]).T
        return km, minutes

    def path(self, start: Place, end: Place) -> list[Point]:
        nodes, next_node = [int(start[2])], self._tree(int(end[2])).next_node
        while nodes[-1] != end[2]:
            nodes.append(next_node.item(nodes[-1]))
        return [(x, y) for x, y in self.xy_km[nodes].tolist()]

    def streets(self) -> Floats:
        return np.hstack([self.xy_km[ends] for ends in np.divmod(self._pairs, len(self.xy_km))])

    def _places(self, nodes: Ints) -> Floats:
        return np.column_stack([self.xy_km[nodes], nodes])

    def _grow(self, target: int) -> _RoutesTo:
        next_node = dijkstra(self._backward, indices=target, return_predecessors=True)[1]
        next_node[target], size = target, len(next_node)
        street = np.searchsorted(self._pairs, np.arange(size) * size + next_node)
        street[target] = 0
        km, minutes = self._legs[:, street]
        km[target] = minutes[target] = 0.0
        hop = next_node.astype(np.int64)
        while (hop != target).any():  # each pass doubles the streets that are summed
            km, minutes, hop = km + km[hop], minutes + minutes[hop], hop[hop]
        return _RoutesTo(km, minutes, next_node)
