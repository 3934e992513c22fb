"""Choose where to build: the cheapest of the candidates' designs that keeps the grid's limits."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from math import comb, inf
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.labels import with_interval
from experiments.planning.capacity import capacities
from experiments.planning.grid_room import base_load_breaks_limits, without_limits
from experiments.planning.screening import Screen, Sites
from experiments.planning.trials import FRESH_RUNS, Trials, mean_requests
from experiments.reports.comparison import broken_limits, is_sound
from experiments.results import Results
from experiments.running.arguments import whole_number
from experiments.running.statistics import interval
from feeders.errors import InputError
from policies.registry import PolicyLike
from sim.day.books.tracks import streets_table
from sim.scenarios.loading import ScenarioLike

FEW_DESIGNS, MOST_DESIGNS = 6, 48  # up to the first all are simulated, and beyond it at most half
PATIENCE = 16  # designs in a row that are no better
LEADERS = 3  # the best designs so far, whose exchanges are considered
WATCHED_RUNS = 3
COST = "controllable_cost"  # the total less that of base load, which is the same in every design
COLUMNS = [
    *("stations", "keeps_limits"),
    *(f"{name}{end}" for name in (COST, "above_best") for end in ("", "_low", "_high")),
    *("total_cost", "late_or_abandoned", "vdv_hours", "cost_without_limits", "broken_limits"),
]


def site(
    scenario: ScenarioLike,
    policy: PolicyLike = "unaided",
    *,
    stations: int,
    runs: int = 5,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Results:
    """Choose so many of a scenario's stations, for the lowest total cost within the grid's limits.

    Every design meets the same city and the same demand. The answer is the best that was found,
    and not a proved optimum.

    Parameters
    ----------
    scenario : str, Path, dict or Scenario
        A day, whose stations are the candidates.
    policy : str or callable
        A built-in name, `"file.py:Name"`, a function, a class or an instance.
    stations : int
        How many to choose.
    runs : int
        The number of days on which each design is judged, at least 2.
    seed : int
        The seed of the random draws.
    overrides : dict, optional
        Scenario keys to change, as in `{"fleet.battery_kwh": 30}`.
    jobs : int, optional
        The number of local processes. The default is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the runs.
    out : str or Path, optional
        A folder to store the trials in, from which the same call resumes.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Results
        `stations` has the chosen ones, `candidates` all, and `trials` a row for each design that
        was simulated, the best first. `manifest["answer"]["stations"]` has the chosen names, which
        the scenario key `build` takes.

    Examples
    --------
    >>> import swapsim
    >>> short = {"day.hours": 2, "day.start_hour": 9}
    >>> results = swapsim.site("day-cars", stations=3, runs=2, overrides=short, jobs=1)
    >>> len(results.manifest["answer"]["stations"]), len(results.trials)
    (3, 4)
    """
    question = {"stations": whole_number("stations", stations, 1)}
    trials = _SiteTrials(
        "site", scenario, policy, question, overrides, runs, seed, jobs, scheduler, out, progress
    )
    if trials.scenario.settings.build:
        raise InputError(
            f"{trials.scenario.settings.name}: site chooses among all stations; unset build"
        )
    if stations > (candidates := len(trials.scenario.batteries)):
        raise InputError(
            f"{trials.scenario.settings.name}: {stations} stations are to be chosen, and there "
            f"are only {candidates} candidates; list more as the scenario's stations"
        )
    with trials.running():
        return _Siting(trials, int(stations)).answer()


class _SiteTrials(Trials):
    tables = ("stations", "trials", "candidates", "demand", "streets")


class _Siting:
    """Simulate the design that the screen likes best, teach it the cost, and go on."""

    def __init__(self, trials: Trials, count: int) -> None:
        self.trials, self.scenario, self.count = trials, trials.scenario, count
        self.names = self.scenario.station_names
        buses = self.scenario.station_buses
        capacity = capacities(self.scenario, list(dict.fromkeys(buses))).set_index("bus")
        self.candidates = capacity.loc[list(buses)].reset_index()
        self.candidates.insert(0, "name", self.names)
        self.candidates[["x_km", "y_km"]] = self.scenario.station_position_km
        self.tried: dict[Sites, pd.DataFrame] = {}  # the runs of each design
        self.unlimited: dict[Sites, pd.DataFrame] = {}  # of a few, with the limits lifted

    @cached_property
    def screen(self) -> Screen:
        capacity_mw, runs = self.candidates["capacity_mw"].to_numpy(), self.trials.runs
        return Screen(self.scenario, capacity_mw, self.trials.seed, min(runs, WATCHED_RUNS))

    def answer(self) -> Results:
        if base_load_breaks_limits(self.scenario):
            return self._results(
                None,
                [
                    "No design keeps the grid's limits, since base load alone breaks them. See "
                    'the warning, and grid.existing_violations = "tolerate".'
                ],
            )
        designs = comb(len(self.names), self.count)
        budget = designs if designs <= FEW_DESIGNS else min(designs // 2, MOST_DESIGNS)
        self._search(budget - max(budget // 10, 1), with_limits=True)
        self._search(budget, with_limits=not self._ranked(True))
        best = next(iter(self._ranked(True)), None)
        for sites in dict.fromkeys([*self._ranked(False)[:LEADERS], *filter(None, [best])]):
            self.unlimited[sites] = self._days(sites, without_limits(self.scenario))
        proof = (
            "Every design was simulated"
            if len(self.tried) == designs
            else f"This is the best found, and not a proved optimum: {len(self.tried)} of "
            f"{designs:,} designs were simulated"
        )
        proof += f", each on the same {self.trials.runs} days. Building them is not in the cost."
        findings = [*self._verdict(best), *self._price_of_limits(best), proof]
        if best is None:
            return self._results(None, findings)
        confirmed, words = self._confirmation(best)
        return self._results(best, [findings[0], words, *findings[1:]], confirmed)

    def _confirmation(self, best: Sites) -> tuple[bool, str]:
        """Whether it keeps the limits on fresh days too. It was chosen as the others suit it."""
        trials = self.trials
        fresh = trials.days(self._build(best), trials.seed + 1, FRESH_RUNS * trials.runs)
        of_fresh = f"of {len(fresh)} fresh days"
        if broken := sum(not is_sound(day, COST) for _, day in fresh.groupby("run")):
            advice = "use more runs, or a policy that heeds the grid"
            return False, f"But it breaks a limit on {broken} {of_fresh}; {advice}."
        return True, f"It also keeps the grid's limits on all {of_fresh}."

    def _search(self, budget: int, with_limits: bool) -> None:
        """Go on until so many designs have been simulated in all, or none has helped for long."""
        in_vain = 0
        while len(self.tried) < budget and in_vain < PATIENCE:
            if (sites := self._most_promising(with_limits)) is None:
                return
            self.tried[sites] = self._days(sites, {})
            if costs := {sites: self._cost(sites) for sites in self._ranked(False)}:
                self.screen.learn(costs)
            in_vain = 0 if self._ranked(with_limits)[:1] in ([], [sites]) else in_vain + 1

    def _most_promising(self, with_limits: bool) -> Sites | None:
        """Exchange sites for as long as the screen sees a gain, from the best designs so far."""
        most_strain = self._most_strain() if with_limits else inf

        def promise(sites: Sites) -> tuple[float, float]:
            too_much = max(self.screen.strain(sites) - most_strain, 0.0)
            return too_much, self.screen.estimate(sites, with_limits)

        greedy: Sites = ()
        for _ in range(self.count):
            larger = [
                tuple(sorted({*greedy, j})) for j in range(len(self.names)) if j not in greedy
            ]
            greedy = min(larger, key=lambda sites: self.screen.estimate(sites, with_limits))
        seen: list[Sites] = []
        for sites in [greedy, *(self._ranked(with_limits) or [*self.tried])[:LEADERS]]:
            while True:
                seen += (near := [sites, *self.screen.exchanges(sites)])
                if (better := min(near, key=promise)) == sites:
                    break
                sites = better
        return min((sites for sites in seen if sites not in self.tried), key=promise, default=None)

    def _most_strain(self) -> float:
        """Between the strain of the designs that kept the limits and of those that did not. Under
        a policy that heeds the grid, none breaks them."""
        kept = self._ranked(True)
        broke = min((self.screen.strain(s) for s in self.tried if s not in kept), default=inf)
        if not kept:
            return min(0.85 * broke, 1.0) if self.tried else inf
        most_kept = max(map(self.screen.strain, kept))
        return max(most_kept, (most_kept + broke) / 2)

    def _build(self, sites: Sites) -> dict[str, Any]:
        return {"build": [self.names[j] for j in sites]}

    def _days(self, sites: Sites, keys: dict[str, Any]) -> pd.DataFrame:
        return self.trials.days(keys | self._build(sites), self.trials.seed, self.trials.runs)

    def _cost(self, sites: Sites) -> float:
        return float(self.tried[sites][COST].mean(skipna=False))

    def _ranked(self, with_limits: bool) -> list[Sites]:
        """The designs that have a cost, and if asked keep the limits, from the cheapest."""
        usable = [
            sites
            for sites, runs in self.tried.items()
            if (is_sound(runs, COST) if with_limits else runs[COST].notna().all())
        ]
        return sorted(usable, key=self._cost)

    def _listed(self, sites: Sites) -> str:
        return ("; " if "," in "".join(self.names) else ", ").join(self.names[j] for j in sites)

    def _verdict(self, best: Sites | None) -> list[str]:
        if best is None:
            return [
                f"Under {self.trials.label}, no design that was tried keeps the grid's limits. "
                "Try a policy that heeds them, such as posted, or a lower stations.max_mw."
            ]
        runs = self.tried[best]
        asked = mean_requests(runs)
        missed = runs["late_or_abandoned"].mean()
        findings = [
            f"Under {self.trials.label}, build at {self._listed(best)}. The swaps cost "
            f"${with_interval(*interval(runs[COST].to_numpy()))} a run, with idle time, and "
            f"{missed:,.1f} of {asked:,.0f} requests are late or abandoned."
        ]
        for second in self._ranked(True)[1:2]:
            gap = interval((self.tried[second][COST] - runs[COST]).to_numpy())
            findings.append(
                f"The runner-up is {self._listed(second)}, at ${with_interval(*gap)} more."
                + " These days cannot tell the two apart." * (not gap[1] > 0)
            )
        return findings

    def _price_of_limits(self, best: Sites | None) -> list[str]:
        if (free := self._best_unlimited()) is None:
            return []
        where = "the same" if free == best else self._listed(free)
        finding = f"If the grid's limits were ignored, the best sites found would be {where}."
        if best is None:
            return [finding]
        gap = interval((self.tried[best][COST] - self.unlimited[free][COST]).to_numpy())
        price = "nothing" if abs(gap[0]) < 0.5 else f"${with_interval(*gap)} a run"
        return [f"{finding} The limits cost {price}."]

    def _best_unlimited(self) -> Sites | None:
        costs = {sites: runs[COST].mean(skipna=False) for sites, runs in self.unlimited.items()}
        return min((s for s in costs if costs[s] == costs[s]), key=costs.__getitem__, default=None)

    def _row(self, sites: Sites, best: Sites | None) -> dict[str, Any]:
        runs = self.tried[sites]
        above = runs[COST] - (self.tried[best][COST] if best else float("nan"))
        means = runs[["total_cost", "late_or_abandoned", "vdv_hours"]].mean(skipna=False)
        row = {"stations": self._listed(sites), "keeps_limits": is_sound(runs, COST)}
        for name, values in [(COST, runs[COST]), ("above_best", above)]:
            row |= dict(
                zip((name, f"{name}_low", f"{name}_high"), interval(values.to_numpy()), strict=True)
            )
        free = self.unlimited[sites][COST].mean(skipna=False) if sites in self.unlimited else None
        return (
            row
            | means.to_dict()
            | {
                "cost_without_limits": free,
                "broken_limits": ", ".join(broken_limits(runs)),
            }
        )

    def _results(self, best: Sites | None, findings: list[str], confirmed: bool = False) -> Results:
        order = dict.fromkeys([*self._ranked(True), *self._ranked(False), *self.tried])
        rows, free = [self._row(sites, best) for sites in order], self._best_unlimited()
        answer: dict[str, Any] = {
            "feasible": best is not None,
            "confirmed": confirmed,
            "stations": [self.names[j] for j in best or ()],
            "stations_without_limits": [self.names[j] for j in free or ()],
        }
        answer["designs"] = [[self.names[j] for j in sites] for sites in order]
        if best:
            answer |= {key: float(rows[0][key]) for key in (COST, "total_cost")}
        if best and free:
            answer["cost_of_limits"] = self._cost(best) - float(self.unlimited[free][COST].mean())
        candidates = self.candidates.assign(
            chosen=self.candidates.index.isin(best or ()),
            chosen_without_limits=self.candidates.index.isin(free or ()),
        )
        return self.trials.results(
            answer,
            findings,
            stations=self.candidates.iloc[list(best or ())].reset_index(drop=True),
            trials=pd.DataFrame(rows, columns=COLUMNS),
            candidates=candidates,
            demand=pd.DataFrame(
                self.screen.demand_km if rows else [], columns=["x_km", "y_km"]
            ).round(4),
            streets=streets_table(self.scenario.geography.city),
        )
