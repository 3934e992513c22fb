"""A quick estimate of what a choice of sites costs, which picks the designs worth simulating.

Each request is taken to go to its nearest station. The estimate is a weighted sum of the travel,
the requests that queues or a weak bus would miss, and a term for each site. The weights start at
the scenario's prices, and are fitted to the designs that have been simulated.
"""

from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np

from experiments.planning.formulas import Queue, Size
from feeders.arrays import Floats
from feeders.errors import InputError
from policies.builtin.baselines import nearest
from policies.interface import Decision, Snapshot
from sim.day.engine import simulate
from sim.scenarios.inputs.outages import Out
from sim.scenarios.randomness import Draws
from sim.scenarios.scenario import Scenario

Sites: TypeAlias = tuple[int, ...]  # of the candidates, in order

MOST_REQUESTS = 1500  # that stand for the demand
NEIGHBOURS = 12  # the nearest candidates, for which a site may be exchanged
SHARES = np.append(0.0, np.geomspace(2e-3, 1, 40))  # of all demand, at which queues are worked out
# The weights of `Screen.terms` before any trial, and how far off each may be.
WEIGHTS, WEIGHT_DOUBT = np.array([1.0, 0.5, 0.5, 0.5, 0.0]), np.array([0.5, 1.0, 1.0, 1.0, 1.0])
OF_THE_GRID = np.array([False, False, False, True, True])
SITE_DOUBT, NOISE = 0.03, 0.01  # of a design's cost


class Screen:
    """Knows the demand of a few days, and each candidate's equipment and hosting capacity."""

    def __init__(self, scenario: Scenario, capacity_mw: Floats, seed: int, runs: int) -> None:
        settings, costs = scenario.settings, scenario.settings.costs
        minutes, soc, self.demand_km, self._km = _requests(scenario, seed, runs)
        self._requests = len(minutes) / runs
        self._per_km = settings.alpha + costs.idle_per_h / scenario.geography.city.speed_kmh
        self._per_miss = costs.abandoned + costs.idle_per_h * settings.service.late_after_min / 60
        self._batteries, self._places = scenario.batteries, scenario.station_position_km
        self._capacity_mw, self._overlap = capacity_mw.clip(min=1e-6), _overlap(scenario)

        # By candidate and share of the demand: the requests missed, and the peak draw.
        most = np.minimum(scenario.equipment_in(0, Out()).charging_limit, scenario.batteries)
        hosted = np.minimum(most, capacity_mw / settings.charge_rate_mw)
        queues = [Queue.of(settings, j, minutes, runs, soc, 0.0) for j in range(len(most))]
        self._missed = [_missed(scenario, j, queue, most[j]) for j, queue in enumerate(queues)]
        self._missed_if_hosted = [
            _missed(scenario, j, queue, hosted[j]) if hosted[j] < most[j] else self._missed[j]
            for j, queue in enumerate(queues)
        ]
        busy = SHARES * queues[0].most_charging
        self._draw_mw = settings.charge_rate_mw * np.minimum.outer(most, busy + 2 * np.sqrt(busy))
        self.terms, self.strain = cache(self._terms), cache(self._strain)
        self._weights, self._of_sites = WEIGHTS, np.zeros(len(most))

    def estimate(self, sites: Sites, with_limits: bool) -> float:
        """Of the cost in $, but for a constant."""
        weights = self._weights if with_limits else self._weights * ~OF_THE_GRID
        return float(self.terms(sites) @ weights + self._of_sites[list(sites)].sum())

    def learn(self, costs: dict[Sites, float]) -> None:
        """Bayesian linear regression: w = w0 + S X' (X S X' + N)^-1 (y - X w0). Dear designs are
        given more noise, as it is the cheap ones that must be told apart."""
        y, candidates = np.array(list(costs.values())), np.arange(len(self._of_sites))
        x = np.array([[*self.terms(sites), *np.isin(candidates, sites), 1.0] for sites in costs])
        scale = max(abs(y.min()), 1.0)
        of_site = SITE_DOUBT * scale / np.sqrt(len(next(iter(costs))))
        doubt = np.array([*WEIGHT_DOUBT, *[of_site] * len(candidates), 10 * scale]) ** 2
        prior = np.append(WEIGHTS, np.zeros(len(candidates) + 1))
        noise = np.diag((NOISE * scale + 0.1 * (y - y.min())) ** 2)
        fitted = prior + doubt * (x.T @ np.linalg.solve(x * doubt @ x.T + noise, y - x @ prior))
        self._weights, self._of_sites = fitted[: len(WEIGHTS)], fitted[len(WEIGHTS) : -1]

    def exchanges(self, sites: Sites) -> list[Sites]:
        """The designs that have a nearby candidate in the place of one site."""
        others, found = np.setdiff1d(np.arange(len(self._places)), sites), []
        for site in sites:
            km = np.hypot(*(self._places[others] - self._places[site]).T)
            for other in others[km.argsort(kind="stable")[:NEIGHBOURS]].tolist():
                found.append(tuple(sorted({*sites, other} - {site})))
        return found

    def _shares(self, sites: Sites) -> Floats:
        nearest_site = self._km[:, sites].argmin(axis=1)
        return np.bincount(nearest_site, minlength=len(sites)) / len(nearest_site)

    def _terms(self, sites: Sites) -> Floats:
        """In $: travel, and misses if EVs go to the nearest, if they go by the stock, and for lack
        of hosting capacity. The last is for stations that are too much for the grid together."""
        by_distance, stock = self._shares(sites), self._batteries[list(sites)] + 1e-9

        def missed(table: list[Floats], shares: Floats) -> float:
            pairs = zip(sites, shares, strict=True)
            return self._per_miss * sum(np.interp(share, SHARES, table[j]) for j, share in pairs)

        travel = self._per_km * self._requests * self._km[:, sites].min(axis=1).mean()
        queueing = missed(self._missed, by_distance)
        pooled = missed(self._missed, stock / stock.sum())
        hosting = missed(self._missed_if_hosted, by_distance) - queueing
        together = 0.1 * self._per_miss * self._requests * max(1 - 1 / self.strain(sites), 0)
        return np.array([travel, queueing, pooled, hosting, together])

    def _strain(self, sites: Sites) -> float:
        """About 1 where the peaks just reach a limit: max_i sum_j (R_ij / R_jj) P_j / C_j, for
        the draws P, the capacities C and the resistance R that two stations' paths share."""
        pairs = zip(sites, self._shares(sites), strict=True)
        draw_mw = np.array([np.interp(share, SHARES, self._draw_mw[j]) for j, share in pairs])
        used = draw_mw / self._capacity_mw[list(sites)]
        return max(float((self._overlap[np.ix_(sites, sites)] @ used).max()), 1e-9)


def _requests(scenario: Scenario, seed: int, runs: int) -> tuple[Floats, Floats, Floats, Floats]:
    """With every candidate open: each request's minute and charge, and for a sample of them its
    place and its km to each candidate."""
    settings, seen = scenario.settings, []
    assert settings.day
    start_hour = settings.day.start_hour

    def watched(snapshot: Snapshot) -> Decision:
        assert snapshot.hour is not None and snapshot.position_km is not None
        minute = 60 * (snapshot.hour - start_hour)
        for ev in np.flatnonzero(snapshot.in_range.any(axis=1)) if minute >= 0 else ():
            seen.append(
                [minute, snapshot.soc[ev], *snapshot.position_km[ev], *snapshot.distance_km[ev]]
            )
        return replace(nearest(snapshot), standing_rule=watched)

    for run in range(runs):
        simulate(replace(scenario, outages=[]), watched, Draws(seed, run))
    if not seen:
        raise InputError(f"{settings.name}: no EV asks for a swap in this scenario")
    rows = np.array(seen)
    sample = rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_REQUESTS)).astype(int)]
    return rows[:, 0], rows[:, 1], sample[:, 2:4], sample[:, 4:]


def _missed(scenario: Scenario, j: int, queue: Queue, chargers: float) -> Floats:
    """A run's requests that wait too long at a candidate, for each of `SHARES`."""
    stock, bays = int(scenario.batteries[j]), scenario.settings.stations[j].bays
    return queue.missed_by_share(Size(stock, max(round(chargers), 1), bays), SHARES)


def _overlap(scenario: Scenario) -> Floats:
    """R_ij / R_jj: the share of the resistance on the way to j that the way to i shares."""
    net = scenario.feeder.network
    on_path = np.zeros((len(scenario.station_buses), len(net.parent)))
    for row, bus in zip(on_path, scenario.station_buses, strict=True):
        row[net.path(net.index(bus))] = 1
    shared = on_path * (net.r_pu + 1e-12) @ on_path.T
    return shared / shared.diagonal()
