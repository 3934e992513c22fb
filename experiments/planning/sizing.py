"""The cheapest batteries, chargers and bays that meet a service target and the grid's limits."""

from __future__ import annotations

from collections.abc import Mapping
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.planning.evidence import Evidence
from experiments.planning.formulas import Design, Queue, Size, first_guess
from experiments.planning.grid_room import base_load_breaks_limits, excess_mw, unlimited_chargers
from experiments.planning.service import WATCHED_RUNS, ServiceTrials, Trial, service_words
from experiments.results import Results
from policies.registry import PolicyLike
from sim.scenarios.loading import ScenarioLike

MOST_TRIALS = 9
MOST_CUTS = 5
MOST_JOINED = 2  # further trials, of designs that join the best sizes found
SPARE = 0.8  # of the target; the aim after a confirmation has failed
MOST_CONFIRMATIONS = 5
PLENTY = 2000  # batteries beyond one for each taxi, at a station whose demand is watched


def size(
    scenario: ScenarioLike,
    policy: PolicyLike = "unaided",
    *,
    target: float = 0.01,
    runs: int = 10,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Results:
    """Search for the cheapest batteries, chargers and bays that meet a service target.

    The design must meet it day after day, and keep the grid's limits. It is the cheapest found,
    not a proved optimum.

    Parameters
    ----------
    scenario : str, Path, dict or Scenario
        A day: a built-in name, a TOML file, a dict of keys or a loaded scenario.
    policy : str or callable
        A built-in name, `"file.py:Name"`, a function, a class or an instance.
    target : float
        The share of requests that may be late or abandoned.
    runs : int
        The number of days on which each trial is judged, at least 2.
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
        `stations` has the design and `trials` every design that was tried. `manifest["answer"]`
        has its `cost`, the share `missed`, and whether fresh days `confirmed` it.

    Examples
    --------
    >>> import swapsim
    >>> quiet = {"requests.per_hour": 4, "interval_min": 120}
    >>> results = swapsim.size("day-cars", target=0.1, runs=2, overrides=quiet, jobs=1)
    >>> results.manifest["answer"]["missed"] < 0.1
    True
    """
    question = {"target": target}
    trials = ServiceTrials(
        "size", scenario, policy, question, overrides, runs, seed, jobs, scheduler, out, progress
    )
    with trials.running():
        return _Sizing(trials).answer()


class _Sizing:
    """Start from the formulas, refine by simulation, and confirm on fresh draws."""

    def __init__(self, trials: ServiceTrials) -> None:
        self.trials, self.scenario = trials, trials.scenario
        costs, queues = self.scenario.settings.costs, self._queues()
        prices = costs.per_battery, costs.per_charger, costs.per_bay
        self.equipment = unlimited_chargers(self.scenario)
        connected = np.ceil(self.equipment.charging_limit).tolist()
        self.queues, self.ample = queues, tuple(map(_ample, queues, connected))
        # The formulas take demand as steady, so no stock would make up for too few chargers.
        unconnected = tuple(_ample(queue, np.inf) for queue in queues)
        self.guess = _capped(first_guess(queues, prices, unconnected, trials.target), self.ample)
        self.evidence = Evidence(prices, tuple(queue.least for queue in queues), self.ample)
        self.tried: dict[Design, Trial] = {}

    def answer(self) -> Results:
        if base_load_breaks_limits(self.scenario):
            return self._none("the grid breaks its limits with nothing charging")
        self._search(self.guess)
        target = self.trials.target
        if (design := self._refine()) is None:
            return self._none(self._why_not())
        for left in reversed(range(MOST_CONFIRMATIONS)):
            # The search stops where its own draws just pass, so fresh ones often do not.
            if (trial := self._try(design, "confirmation")).meets or not left:
                break
            design = self._enlarged(design, trial)
        totals, cost = Size(*np.sum(design, axis=0).tolist()), self.evidence.cost(design)
        findings = [
            f"Under {self.trials.label}, the cheapest stations found for a target of {target:.2%} "
            f"cost ${cost:,.0f}. In all, batteries: {totals.batteries}, chargers: "
            f"{totals.chargers}, bays: {totals.bays}.",
            f"On fresh days, {service_words(trial)}. The peak load is {trial.peak_mw:.2f} MW.",
            *self.trials.confirmation_words(trial),
        ]
        answer = {
            "feasible": trial.keeps_limits,
            "confirmed": self.trials.confirms(trial),
            "cost": cost,
        }
        return self.trials.answered(answer | trial.figures(), findings, self._table(design))

    def _refine(self) -> Design | None:
        """The cheapest design that meets the target when it is tried as a whole."""
        target = self.trials.target
        for _ in range(MOST_TRIALS):
            if (design := self.evidence.next_to_try(target)) in self.tried:
                break
            self._search(design)
        for _ in range(MOST_JOINED):
            if (best := self.evidence.best(target)) in self.tried:
                break
            self._search(best)
        while not self._passing() and self.evidence.most not in self.tried:
            self._search(self.evidence.most)
        found = min(self._passing(), key=self.evidence.cost, default=None)
        return found and self._cut_everywhere(found)

    def _cut_everywhere(self, design: Design) -> Design:
        """Where a policy moves EVs between stations, a station's misses say little about its own
        size. So also try less of one part at all of them at once, the greatest saving first."""
        shares = dict(zip(Size._fields, (0.1, 0.4, 0.5), strict=True))
        for _ in range(MOST_CUTS):
            smaller = {
                part: self.evidence.cut(design, part, share) for part, share in shares.items()
            }
            part = min(smaller, key=lambda part: self.evidence.cost(smaller[part]))
            if smaller[part] == design:
                break
            self._search(smaller[part])
            if self.tried[smaller[part]].meets:
                design = smaller[part]
            else:
                shares[part] /= 2
        return design

    def _passing(self) -> list[Design]:
        within = (d for d in self.tried if np.less_equal(d, self.evidence.most).all())
        return [design for design in within if self.tried[design].meets]

    def _enlarged(self, design: Design, trial: Trial) -> Design:
        """A step more where most requests were missed. Each is taken to halve them there."""
        if not trial.keeps_limits:
            self._limit_chargers(design)
        sizes, missed = list(design), np.array(trial.by_station)
        while missed.sum() > SPARE * self.trials.target:
            j = int(missed.argmax())
            sizes[j], missed[j] = self.queues[j].step_up(sizes[j]), missed[j] / 2
        return _capped(tuple(sizes), self.evidence.most)

    def _search(self, design: Design) -> None:
        trial = self.tried[design] = self._try(design, "search")
        self.evidence.record(design, trial.by_station)
        if not trial.keeps_limits:
            self._limit_chargers(design)

    def _limit_chargers(self, design: Design) -> None:
        """Go half of the way to what the grid can carry at any time."""
        shed_mw = excess_mw(self.scenario, self.equipment, [size.chargers for size in design])
        fewer = np.ceil(shed_mw / self.scenario.settings.charge_rate_mw / 2 - 1e-3).astype(int)
        self.evidence.most = tuple(
            top._replace(chargers=min(max(size.chargers - cut, 0), top.chargers))
            if cut > 0
            else top
            for top, size, cut in zip(self.evidence.most, design, fewer.tolist(), strict=True)
        )

    def _queues(self) -> list[Queue]:
        """Each station's demand, if EVs went to the nearest."""
        settings, stations = self.scenario.settings, len(self.scenario.batteries)
        plenty = self.scenario.evs + PLENTY
        asked = self.trials.watch(self._keys((Size(plenty, plenty, plenty),) * stations))
        by_turns = pd.Series(asked.index % stations)  # for those that never got a station
        station = asked["nearest_station"].fillna(by_turns)
        socs = asked["returned_soc"].fillna(asked["asked_soc"]).to_numpy()
        minutes, before_min = (
            asked["asked_min"].to_numpy(),
            (asked["idle_min"] - asked["queue_min"]).mean(),
        )
        return [
            Queue.of(settings, j, minutes[station == j], WATCHED_RUNS, socs, before_min)
            for j in range(stations)
        ]

    def _why_not(self) -> str:
        ample = self._try(self.ample, "search")
        if ample.missed <= self.trials.target:
            pairs = zip(self.scenario.station_names, self.evidence.most, self.ample, strict=True)
            where = ", ".join(name for name, most, top in pairs if most != top) or "some station"
            advice = "Try other sites, or a policy that limits charging, such as posted"
            return f"enough chargers would break the grid's limits, at {where}. {advice}"
        settings, causes = self.scenario.settings, []
        for applies, cause in [
            (any(size.chargers < size.batteries for size in self.ample), "the stations' max_mw"),
            (settings.outages, "the outages"),
            (
                excess_mw(self.scenario, self.equipment, [s.chargers for s in self.ample]).any(),
                "what the grid can carry",
            ),
        ]:
            causes += [cause] if applies else []
        asked = self.trials.watch(self._keys(self.ample))
        late = asked["idle_min"] > settings.service.late_after_min
        if asked.loc[late | asked["abandoned_min"].notna(), "queue_min"].mean() < 1e-3:
            before_queue = "the wait for advice, the drive or the swap"
            causes = [*["the outages"] * bool(settings.outages), before_queue]
        return (
            f"even with ample batteries, chargers and bays, {service_words(ample)}. "
            f"What remains is {' or '.join(causes or ['the way that the policy charges'])}"
        )

    def _none(self, why: str) -> Results:
        answer = {"feasible": False, "confirmed": False, "cost": None, "reason": why}
        return self.trials.answered(answer, [f"No size meets the target: {why}."], self._table(()))

    def _try(self, design: Design, stage: str) -> Trial:
        shown = {
            part: " ".join(str(n) for n in counts)
            for part, counts in zip(Size._fields, zip(*design, strict=True), strict=True)
        }
        return self.trials.of(self._keys(design), stage, cost=self.evidence.cost(design), **shown)

    def _keys(self, design: Design) -> dict[str, int | None]:
        """`charged` is unset, since it may be more than the design's batteries."""
        return {
            self.scenario.station_key(j, key): count
            for j, size in enumerate(design)
            for key, count in (size._asdict() | {"charged": None}).items()
        }

    def _table(self, design: Design) -> pd.DataFrame:
        named = zip(self.scenario.station_names, self.scenario.station_buses, design, strict=False)
        rows = [(name, bus, *size) for name, bus, size in named]
        return pd.DataFrame(rows, columns=["name", "bus", *Size._fields])


def _ample(queue: Queue, connected: float) -> Size:
    """Twice what the busiest interval would need if it went on."""
    away_min = queue.swap_min + queue.interval_min + queue.charge_min
    batteries, bays = (ceil(2 * queue.per_min.max() * m) + 5 for m in (away_min, queue.swap_min))
    return Size(batteries, int(min(batteries, connected)), bays)


def _capped(design: Design, most: Design) -> Design:
    pairs = zip(design, most, strict=True)
    return tuple(size._replace(chargers=min(size.chargers, top.chargers)) for size, top in pairs)
