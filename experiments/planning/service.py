"""Trials against a service target, for `size` and `host`.

Their days are steady: the stations start with empty batteries, and the run is judged only when it
repeats. So every battery that is handed out was charged in the trial, and no stock is large enough
to hide a lack of charging. A warm-up from full stock would hide it until that is gone.
"""

from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv
from scipy.stats import binomtest

from experiments.planning.trials import FRESH_RUNS, Trials, mean_requests
from experiments.reports.comparison import broken_limits
from experiments.results import Results
from experiments.running.packing import PackedPolicy
from experiments.running.statistics import MOST_RUNS_ADVISED, interval
from feeders.arrays import Floats, Ints
from feeders.errors import InputError
from feeders.notes import collect_notes
from sim.day.engine import simulate
from sim.scenarios.loading import load_scenario
from sim.scenarios.randomness import Draws

LEAST_WARMUP_H = 24.0
WATCHED_RUNS = 2


class Trial(NamedTuple):
    """The share of requests that were late or abandoned, with its 95% interval."""

    missed: float
    low: float
    high: float
    keeps_limits: bool
    meets: bool  # on average
    requests: float
    peak_mw: float
    total_cost: float
    by_station: tuple[float, ...]  # the parts of `missed`
    days_to_confirm: int | None  # with which the interval would lie within the target

    def figures(self) -> dict[str, Any]:
        """The single numbers."""
        return {key: value for key, value in self._asdict().items() if key != "by_station"}


class ServiceTrials(Trials):
    """All trials of the search share their draws. Each confirmation has a seed of its own."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.target: float = self.question["target"]
        if not 0 < self.target < 1:
            raise InputError(f"the target is above 0 and below 1, such as 0.01, not {self.target}")
        repeats = ceil(max(self.day.warmup_hours, LEAST_WARMUP_H) / self.day.hours - 1e-9)
        self._steady = {"day.steady": True, "day.warmup_hours": repeats * self.day.hours}
        self._known: dict[str, Trial] = {}
        self._rows: list[dict[str, Any]] = []
        self._confirmations = 0

    def of(self, keys: dict[str, Any], stage: str, **shown: Any) -> Trial:
        """Steady days with these keys set. `shown` goes into the table of trials."""
        seed, runs = self.seed, self.runs
        if stage == "confirmation":
            self._confirmations += 1
            seed, runs = seed + self._confirmations, FRESH_RUNS * runs
        if (name := repr((keys, seed, runs))) not in self._known:
            self._known[name] = self._judged(self.days(keys | self._steady, seed, runs))
            head = {"stage": stage, **shown, "seed": seed, "runs": runs}
            self._rows.append(head | self._known[name].figures())
        return self._known[name]

    def watch(self, keys: dict[str, Any]) -> pd.DataFrame:
        """Every request of a few runs that start as the scenario says."""
        with collect_notes():
            scenario = load_scenario(self.scenario, **keys)
        packed, tables = PackedPolicy.of(self.label, self.policy, self.fingerprint), []
        for run in range(WATCHED_RUNS):
            log = simulate(scenario, packed.load(), Draws(self.seed, run), name=self.label)
            tables += [log.tables[k] for k in ("swaps", "waiting", "abandoned")]
        if not (tables := [table for table in tables if len(table)]):
            raise InputError(f"{scenario.settings.name}: no EV asks for a swap in this scenario")
        return pd.concat(tables, ignore_index=True)

    def confirms(self, trial: Trial) -> bool:
        """Whether the whole interval lies within the target."""
        return trial.meets and trial.high <= self.target

    def confirmation_words(self, trial: Trial) -> list[str]:
        """Whether fresh days have confirmed the answer, in words."""
        if self.confirms(trial):
            return ["This is confirmed, as the whole interval lies within the target."]
        if not trial.meets:
            failure = "miss the target" if trial.keeps_limits else "break the grid's limits"
            return [f"This is not confirmed, as those days {failure}; use more runs."]
        days = trial.days_to_confirm
        needed = f"--runs {ceil(days / FRESH_RUNS):,}" if days else "far more runs"
        return [
            f"This is not confirmed, as the interval reaches past the target. At this rate that "
            f"would take {f'{days:,} fresh days, or ' if days else ''}{needed}. For a margin, ask "
            "for a lower target than you need."
        ]

    def answered(
        self, answer: dict[str, Any], findings: list[str], stations: pd.DataFrame
    ) -> Results:
        """The results, with every trial."""
        if not self.scenario.settings.starts_on_return:
            findings = [
                *findings,
                "A returned battery waits here for the next control instant, so more are needed "
                'than at a real station. For that, set charging.starts = "return".',
            ]
        if self.day.hours % 24:
            findings = [
                *findings,
                f"The run's {self.day.hours:g} h are taken to repeat without a pause. If there are "
                "quieter hours in which to charge, make day.hours a whole number of days.",
            ]
        trials = pd.DataFrame(self._rows, columns=None if self._rows else ["stage"])
        return self.results(answer, findings, stations=stations, trials=trials)

    def _judged(self, runs: pd.DataFrame) -> Trial:
        """Requests that are open at the end and not yet late count for neither side. The interval
        comes from the spread between runs, but is at least that of independent requests."""
        missed = runs["late_or_abandoned"].to_numpy(float)
        judged = missed + runs["in_time"].to_numpy(float)
        count, total = int(missed.sum()), max(int(judged.sum()), 1)
        share, binomial = count / total, binomtest(count, total).proportion_ci()
        by_day = share + (missed - share * judged) * len(runs) / total
        _, low, high = interval(by_day)
        days = np.arange(len(runs), MOST_RUNS_ADVISED + len(runs))
        highs = upper_bound(by_day, days, len(runs) / total)
        low, high = max(min(low, binomial.low), 0.0), min(max(high, binomial.high, highs[0]), 1.0)
        enough = days[int(high > self.target) :][highs[int(high > self.target) :] <= self.target]
        keeps = not broken_limits(runs)
        meets = keeps and bool(judged.any()) and share <= self.target
        asked = mean_requests(runs)
        peak_mw, cost = runs[["peak_mw", "total_cost"]].mean(skipna=False).tolist()
        parts = tuple(runs.filter(regex=r"^late_or_abandoned_\d").sum() / total)
        needed = int(enough[0]) if meets and len(enough) else None
        return Trial(share, low, float(high), keeps, meets, asked, peak_mw, cost, parts, needed)


def upper_bound(by_day: Floats, days: Ints, one_request: float) -> Floats:
    """The upper end of the 95% interval of the mean share, if so many days went as these did.

    Most misses come on rare busy days, and a sample that lacks them has too low a mean and too
    small a spread for Student's t. So the sum gets one further day as bad as the worst, and a gamma
    distribution, after Fay and Feuer's interval for rates (Statistics in Medicine 16, 1997).
    """
    worst = max(by_day.max(), one_request)
    mean, variance = days * by_day.mean() + worst, days * by_day.var(ddof=1) + worst**2
    return gammaincinv(mean**2 / variance, 0.975) * variance / mean / days


def service_words(trial: Trial) -> str:
    """A trial's share, in a sentence."""
    return (
        f"{trial.missed:.2%} of requests are late or abandoned "
        f"(95% interval {trial.low:.2%} to {trial.high:.2%})"
    )
