"""The most demand that given stations serve within a target, and what stops more."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf, sqrt
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.planning.grid_room import base_load_breaks_limits, excess_mw
from experiments.planning.service import ServiceTrials, Trial, service_words
from experiments.results import Results
from feeders.errors import InputError
from policies.registry import PolicyLike
from sim.scenarios.inputs.outages import Out
from sim.scenarios.loading import ScenarioLike

WITHIN = 1.03  # the ratio of the two demands between which the search ends
LEAST_SCALE, MOST_SCALE = 1 / 32, 32.0
MOST_CONFIRMATIONS = 4
BELOW_A_BREACH = 1.25  # a rare peak breaks the grid's limits, and it fades slowly with demand
MOST_OF_THEM = 0.5  # of the missed requests; a limit whose lifting saves these is the cause


def host(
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
    """Search for the most demand that the stations serve within a target and the grid's limits.

    They must keep it up day after day. The number of taxis and the rate of private cars are scaled
    together.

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
        `manifest["answer"]` has the `scale` on demand and the `limit` that stops more. `stations`
        says where requests are then missed, and `trials` has every scale that was tried.

    Examples
    --------
    >>> import swapsim
    >>> small = {"stations.chargers": 1, "interval_min": 120}
    >>> results = swapsim.host("day-cars", target=0.1, runs=2, overrides=small, jobs=1)
    >>> results.manifest["answer"]["limit"]
    'chargers'
    """
    question = {"target": target}
    trials = ServiceTrials(
        "host", scenario, policy, question, overrides, runs, seed, jobs, scheduler, out, progress
    )
    if trials.scenario.ev_table or trials.scenario.trips:
        name = trials.scenario.settings.name
        raise InputError(
            f"{name}: host scales random taxis and requests, not tables of EVs or trips"
        )
    with trials.running():
        return _Hosting(trials).answer()


class _Hosting:
    """Demand is the scenario's times a scale."""

    def __init__(self, trials: ServiceTrials) -> None:
        self.trials, self.scenario = trials, trials.scenario
        self.stations = self.scenario.settings.stations

    def answer(self) -> Results:
        if not self._try(1.0, "search").requests:
            raise InputError(
                f"{self.scenario.settings.name}: no EV asks for a swap in this scenario"
            )
        most, too_much = self._bracket()
        limit, where, missed = self._cause(too_much) if too_much < inf else (None, None, None)
        answer: dict[str, Any] = {"feasible": most > 0, "limit": limit, "where": where}
        stops = _STOPS[limit] + (f", most of all at {where}." if where else ".")
        if limit == "grid":
            stops += (
                " A lower stations.max_mw, or a policy such as posted, may let them serve more."
            )
        if not most:
            findings = [
                f"Not even {LEAST_SCALE:.0%} of the demand is served within the target.",
                stops,
            ]
            answer |= {"confirmed": False, "scale": 0.0}
        else:
            for left in reversed(range(MOST_CONFIRMATIONS)):
                if (trial := self._try(most, "confirmation")).meets or not left:
                    break
                by_chance = trial.low <= self.trials.target
                step = WITHIN if by_chance else WITHIN**2
                most /= step if trial.keeps_limits else BELOW_A_BREACH
            keys = self._demand(most)
            taxis = f" from {keys['evs']:,} taxis" * (self.scenario.settings.requests is None)
            findings = [
                f"Under {self.trials.label}, these stations serve {most:.2f} times the scenario's "
                f"demand: {trial.requests:,.0f} requests a run{taxis}.",
                stops,
                f"On fresh days, {service_words(trial)}.",
                *self.trials.confirmation_words(trial),
            ]
            answer["feasible"] = trial.keeps_limits and trial.low <= self.trials.target
            answer |= {
                "confirmed": self.trials.confirms(trial),
                "scale": most,
                "evs": keys["evs"],
            } | trial.figures()
        columns = {"name": self.scenario.station_names, "bus": self.scenario.station_buses}
        return self.trials.answered(
            answer, findings, pd.DataFrame(columns | {"share_of_missed": missed})
        )

    def _bracket(self) -> tuple[float, float]:
        """The greatest scale that meets the target, or 0, and the least that does not."""
        low, high, scale = 0.0, inf, 1.0
        while LEAST_SCALE <= scale <= MOST_SCALE and high > WITHIN * low:
            low, high = (scale, high) if self._try(scale, "search").meets else (low, scale)
            scale = 2 * low if high == inf else sqrt(low * high) if low else high / 2
        return low, high

    def _cause(self, scale: float) -> tuple[str, str | None, np.ndarray]:
        """What stops this demand and where, and each station's share of the missed requests."""
        trial, names = self._try(scale, "search"), self.scenario.station_names
        missed = np.array(trial.by_station) / (trial.missed or 1)
        where = names[missed.argmax()] if missed.any() else None
        limit = self._limit(scale, trial.missed) if trial.keeps_limits else "grid"
        if limit == "grid":
            if base_load_breaks_limits(self.scenario):
                return limit, None, missed
            equipment, batteries = self.scenario.equipment_in(0, Out()), self.scenario.batteries
            if (shed_mw := excess_mw(self.scenario, equipment, batteries.tolist())).any():
                where = names[shed_mw.argmax()]
        return limit, where, missed

    def _limit(self, scale: float, missed: float) -> str:
        """Lift one limit at a time. Stock comes last, as it also makes up for slow charging."""
        each, batteries = range(len(self.stations)), self.scenario.batteries.tolist()
        lifted: dict[str, dict[str, Any]] = {
            "bays": {self.scenario.station_key(j, "bays"): 4 * self.stations[j].bays for j in each},
            "chargers": {
                self.scenario.station_key(j, key): None
                for j in each
                for key in ("chargers", "max_mw")
            },
            "grid": {
                "grid.v_min_pu": 0.0,
                "grid.line_limit_scale": 1e3,
                "load_scale": self.scenario.settings.load_scale / 2,
            },
            "stock": {
                self.scenario.station_key(j, "batteries"): 2 * batteries[j] + 1 for j in each
            },
        }
        left = {}
        for name, keys in lifted.items():
            left[name] = self._try(scale, f"more {name}", keys).missed
            if left[name] <= (1 - MOST_OF_THEM) * missed:
                return name
        return min(left, key=left.__getitem__) if min(left.values()) < 0.9 * missed else "advice"

    def _demand(self, scale: float) -> dict[str, Any]:
        """Stations keep their batteries, also if those were given for each EV."""
        keys: dict[str, Any] = {
            self.scenario.station_key(j, "batteries"): n
            for j, n in enumerate(self.scenario.batteries.tolist())
        }
        if requests := self.scenario.settings.requests:
            keys["requests.scale"] = scale * requests.scale
        return keys | {"evs": round(scale * self.scenario.evs)}

    def _try(self, scale: float, stage: str, keys: dict[str, Any] | None = None) -> Trial:
        return self.trials.of(self._demand(scale) | (keys or {}), stage, scale=scale)


_STOPS = {
    "stock": "What stops more is the stock of batteries",
    "chargers": "What stops more is the chargers or their connection",
    "bays": "What stops more is the bays",
    "grid": "What stops more is the grid",
    "advice": "No equipment helps: time goes on the wait for advice, the drive and the swap",
    None: f"The search ends at {MOST_SCALE:g} times the demand, and found no limit",
}
