"""The verdict of a run or a sweep, against its baseline and in the order in which one asks:
does each policy keep the limits, does it serve everyone, what does it cost, and how sure is that?
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from math import isnan

import numpy as np
import pandas as pd

from experiments.labels import label, listed, measure, number, rounded, with_interval
from experiments.reports.comparison import (
    MINOR_SHARE,
    SERVICE,
    Comparison,
    Estimate,
    broken_limits,
    estimate_of,
    is_sound,
    mean_of,
)
from experiments.reports.ranking import by_policy, cheapest_first
from experiments.reports.trend import Setting, Wording, at, trend
from experiments.running.statistics import MOST_RUNS_ADVISED, runs_to_settle
from sim.measures.table import MEASURES
from sim.measures.terms import cost_parts, decision_wait_cost

ONE_DRAW = "This is one draw of demand. Several runs would measure the noise."
MOST_NAMED = 3  # cases that a question spells out; the tables have them all
NEGLIGIBLE = 0.1  # of the largest difference, for one of the other sign that is within the noise
_DOUBTS = ("inexact_intervals", "unsettled_intervals")


class Findings:
    """`runs` has a row for each policy, run and combination of the `varied` keys. `leading` names
    its columns of cost, VDV and unserved EVs."""

    def __init__(
        self, runs: pd.DataFrame, varied: list[str], leading: Sequence[str], baseline: str
    ) -> None:
        self._runs, self._baseline = runs, baseline
        self._cost, self._vdv, self._unserved = leading[:3]
        groups = runs.groupby(varied, sort=False, dropna=False) if varied else [((), runs)]
        self._settings: list[Setting] = [dict(zip(varied, v, strict=True)) for v, _ in groups]
        self._tables = [by_policy(rows) for _, rows in groups]
        self._of = by_policy(runs)
        self._rivals = [policy for policy in self._of if policy != baseline]
        self._is_day = "swaps" in runs

    def sentences(self, worst_moments: Mapping[str, str], clock_keys: Sequence[str]) -> list[str]:
        """`worst_moments` has a sentence for each policy that breaks a limit, if that is known.
        `clock_keys` are the settings that would spare EVs the wait for a control instant."""
        if _finished(self._runs).empty:
            return list(self._costs())
        paragraphs = [
            [*self._failures(), self._answer()],
            self._limits(worst_moments),
            self._service(),
            *([sentence] for sentence in self._costs()),
            [*self._unfair_savings(), *self._cheapest_fair(), *self._clock(clock_keys)],
            [*self._noise(), *self._doubtful_prices(), *self._doubts()],
        ]
        return list(filter(None, map(" ".join, paragraphs)))

    def _against(self, policy: str, key: str) -> list[Comparison]:
        """A policy against the baseline at each setting, by this measure."""
        return [Comparison.paired(t[policy], t[self._baseline], key) for t in self._tables]

    def _trend(self, policy: str, key: str, wording: Wording) -> str:
        return trend(self._settings, [estimate_of(t[policy], key) for t in self._tables], wording)

    def _failures(self) -> Iterator[str]:
        for policy, runs in self._of.items():
            if failed := len(runs) - len(_finished(runs)):
                rest = "is judged by the others" if failed < len(runs) else "cannot be judged"
                yield f"{policy} fails in {failed} of {len(runs)} runs, and {rest}."

    def _answer(self) -> str:
        """Who keeps the limits and who serves more. No cost counts for anything without these."""
        judged = {p: finished for p, runs in self._of.items() if len(finished := _finished(runs))}
        keeping = [
            policy
            for policy, runs in judged.items()
            if runs[self._vdv].notna().all() and not broken_limits(runs)
        ]
        if len(judged) == 1:
            limits = f"{next(iter(judged))} {'keeps' if keeping else 'does not keep'}"
        elif len(keeping) == len(self._of):
            limits = f"{'Both' if len(keeping) == 2 else 'All'} policies keep"
        elif len(keeping) == len(judged):
            limits = _do(keeping, "keeps")
        else:
            limits = f"Only {_do(keeping, 'keeps')}" if keeping else "No policy always keeps"
        limits += " the grid's limits"
        if not self._runs[self._unserved].max() > 0:
            everyone = "no EV is late" if self._unserved == "late_evs" else "every EV is served"
            if (late := self._runs.get("late_evs", pd.Series()).max()) > 0:  # as for lack of bays
                everyone = f"no EV lacks a battery, though up to {number(late)} in a run are late"
            return f"{limits}, {'and' if keeping else 'but'} {everyone}."
        rivals = [p for p in self._rivals if p in judged and self._baseline in judged]
        groups = _grouped({policy: self._serves(policy) for policy in rivals})
        if len(keeping) == 1 and keeping == rivals:
            return f"{limits}, and it {next(iter(groups))}."
        service = "; ".join(_do(names, words) for words, names in groups.items())
        return f"{limits}, and {service}." if service else f"{limits}."

    def _serves(self, policy: str) -> str:
        verdicts = {c.verdict for c in self._against(policy, self._unserved)}
        state = "late" if self._unserved == "late_evs" else "unserved"
        better, worse = (
            f"leaves {fewer} EVs {state}" if self._is_day else f"serves {more} EVs"
            for fewer, more in [("fewer", "more"), ("more", "fewer")]
        )
        if {"cheaper", "dearer"} <= verdicts:
            return (
                f"{better} than {self._baseline} in some settings, and {worse.split()[1]} in others"
            )
        if verdicts & {"cheaper", "dearer"}:
            where = " in some settings" * ("noise" in verdicts)
            return f"{better if 'cheaper' in verdicts else worse} than {self._baseline}{where}"
        return f"shows no clear difference from {self._baseline} in {state} EVs"

    def _limits(self, worst_moments: Mapping[str, str]) -> list[str]:
        def breach(policy: str) -> str:
            runs = self._of[policy]
            kinds = dict.fromkeys(MEASURES[key].breaks for key in broken_limits(runs))
            often = sum(bool(broken_limits(runs.iloc[[n]])) for n in range(len(runs)))
            words = f"breaks {listed(list(kinds))}"
            each = "runs" if runs.index.nunique() > 1 else "settings"
            words += f" in {often} of {len(runs)} {each}" * (len(runs) > 1)
            if runs[self._vdv].max() > 0:
                unit = f" {MEASURES[self._vdv].unit}"
                words += f". The VDV {self._trend(policy, self._vdv, Wording(unit))}"
            return f"{words}. {worst_moments.get(policy, '')}".rstrip()

        breaking = [policy for policy, runs in self._of.items() if broken_limits(runs)]
        groups = self._most_telling(breaking, breach, lambda p: mean_of(self._of[p], self._vdv))
        return [_do(names, words) for words, names in groups.items()]

    def _service(self) -> list[str]:
        def unserved(policy: str) -> str:
            return self._trend(policy, self._unserved, Wording(digits=3))

        sentences, title = list[str](), measure(self._unserved, self._is_day).title
        if self._runs[self._unserved].max() > 0:
            groups = self._most_telling(
                list(self._of), unserved, lambda p: mean_of(self._of[p], self._unserved)
            )
            subject = f"the number of {title[0].lower()}{title[1:]}"
            for words, names in groups.items():
                sentences.append(
                    f"Under {listed(names)}, {'it' if sentences else subject} {words}."
                )
        others = [key for key in SERVICE if key != self._unserved]
        for key in others:
            worse = [
                policy
                for policy in self._rivals
                if any(c.falls_short(key) for c in self._against(policy, self._unserved))
            ]
            if worse:
                where = " in some settings" * (len(self._settings) > 1)
                words = f"{MEASURES[key].shortfall} than {self._baseline}{where}."
                sentences.append(_do(worse, words))
        return sentences

    def _costs(self) -> Iterator[str]:
        title = MEASURES[self._cost].title.lower()
        if isnan(mean_of(self._runs, self._cost)):
            yield "No policy has a cost, for lack of a power flow, an overload or failed runs."
        elif not self._rivals:
            costs = [mean_of(table[self._baseline], self._cost) for table in self._tables]
            ends = dict.fromkeys(map(_dollars, (np.nanmin(costs), np.nanmax(costs))))
            yield f"Its {title} is {' to '.join(ends)}."
        else:
            groups = self._most_telling(self._rivals, self._cost_words, self._mean_extra)
            for words, names in groups.items():
                yield f"Against {self._baseline}, {_do(names, words)}"

    def _mean_extra(self, policy: str) -> float:
        return pd.Series([c.extra.mean for c in self._against(policy, self._cost)]).mean()

    def _cost_words(self, policy: str) -> str:
        comparisons, title = self._against(policy, self._cost), MEASURES[self._cost].title.lower()
        verdicts, largest = {c.verdict for c in comparisons}, _largest(comparisons)
        if verdicts == {"unknown"}:
            return "has no cost that can be compared."
        if not verdicts & {"cheaper", "dearer"}:
            return f"has the same {title}{' within the noise' * ('noise' in verdicts)}."
        amount, parts = _amount(largest.extra, signed=False), _parts(largest)
        if len(comparisons) == 1:
            verb = "lowers" if largest.verdict == "cheaper" else "raises"
            percent = rounded(abs(largest.percent.mean), 2)
            return f"{verb} the {title} by {amount} ({percent}%). Of that, {parts}."
        percents, wording = [c.percent for c in comparisons], Wording("%", "nothing")
        means = [percent.mean for percent in percents if not isnan(percent.mean)]
        saves = largest.verdict == "cheaper"
        contrary = max([0.0, *(mean if saves else -mean for mean in means)])
        if {"cheaper", "dearer"} <= verdicts or contrary > NEGLIGIBLE * abs(largest.percent.mean):
            verb, noun, wording = "changes", "change", Wording("%", "nothing", sign="+")
        else:
            verb, noun = ("lowers", "saving") if saves else ("raises", "extra cost")
            percents = [percent.size(-1 if saves else +1) for percent in percents]
        where = " in some settings" * (len(verdicts) > 1 and verb != "changes")
        return (
            f"{verb} the {title}{where}. The {noun} {trend(self._settings, percents, wording)}. "
            f"Of the largest difference, {amount}, {parts}."
        )

    def _unfair_savings(self) -> Iterator[str]:
        """No policy wins by serving fewer or by breaking a limit, and neither does the baseline."""
        reasons: dict[str, set[str]] = defaultdict(set)
        for policy in self._rivals:
            for c in self._against(policy, self._cost):
                for name, own in [(policy, c), (self._baseline, c.reversed())]:
                    if own.verdict == "cheaper":
                        reasons[name] |= set(own.drawbacks())
        groups = _grouped({name: listed(sorted(found)) for name, found in reasons.items() if found})
        for words, names in groups.items():
            verb, each = ("are", "each") if names[1:] else ("is", "it")
            yield f"Where {listed(names)} {verb} cheaper, that is no clear gain: {each} {words}."

    def _cheapest_fair(self) -> Iterator[str]:
        """Among several rivals, a reader also wants to know which one to take."""
        sound = [policy for policy, runs in self._of.items() if is_sound(runs, self._cost)]

        def does_less(policy: str) -> bool:
            others = (Comparison(t[policy], t[p], self._cost) for t in self._tables for p in sound)
            against_baseline = self._against(policy, self._cost)
            return any(c.serves_fewer for c in others) or any(
                c.drawbacks() for c in against_baseline
            )

        fair = [policy for policy in sound if not does_less(policy)]
        wins, ties = Counter[str](), defaultdict[str, dict](dict)
        for table in self._tables if len(self._rivals) > 1 and len(fair) > 1 else ():
            best, *others = cheapest_first({policy: table[policy] for policy in fair}, self._cost)
            wins[best] += 1
            tied = [p for p in others if Comparison(table[p], table[best], self._cost).is_a_tie]
            ties[best] |= dict.fromkeys(tied)
        for best, count in wins.most_common(1):
            often = f" in {count} of {len(self._tables)} settings" * (len(self._tables) > 1)
            doubt = f", though not always clearly below {listed(list(ties[best]))}"
            yield (
                f"Of {listed(fair)}, which keep the limits and serve the most, "
                f"{best} is cheapest{often}{doubt * bool(ties[best])}."
            )

    def _clock(self, clock_keys: Sequence[str]) -> Iterator[str]:
        def is_mostly_waiting(c: Comparison) -> bool:
            waiting = (decision_wait_cost(c.own) - decision_wait_cost(c.other)).mean()
            return c.verdict in ("cheaper", "dearer") and waiting / c.extra.mean > 0.5

        shares = {
            p: list(map(is_mostly_waiting, self._against(p, self._cost))) for p in self._rivals
        }
        if names := [policy for policy, found in shares.items() if any(found)]:
            where = "" if all(all(shares[policy]) for policy in names) else " in some settings"
            yield (
                f"For {listed(names)}, most of the difference{where} is time that EVs stand "
                "waiting for a station, until the next control instant or when held back."
            )
            if clock_keys:
                yield f"To take the control clock out of it, set {' or '.join(clock_keys)}."

    def _noise(self) -> Iterator[str]:
        if (runs := self._runs["run"].nunique()) == 1:
            yield ONE_DRAW
            return
        yield f"These are means of {runs} runs, and ± gives a 95% confidence interval."
        noisy = [
            (c, policy, setting)
            for policy in self._rivals
            for setting, c in zip(self._settings, self._against(policy, self._cost), strict=True)
            if c.verdict == "noise"
        ]
        if noisy:
            c, policy, setting = max(noisy, key=lambda case: abs(case[0].extra.mean))
            case = f"that of {policy}{at(setting)}, {_amount(c.extra)}"
            if noisy[1:]:
                yield f"{len(noisy)} differences in cost are within the noise, the largest {case}."
            else:
                yield f"One difference in cost is within the noise: {case}."
            needed = runs_to_settle((c.own[self._cost] - c.other[self._cost]).to_numpy(float))
            too_many = f"It would take over {MOST_RUNS_ADVISED:,} runs to settle it."
            yield too_many if needed is None else f"About {needed} runs would settle that one."

    def _doubtful_prices(self) -> Iterator[str]:
        """For each assumed price, the largest difference that another price would reverse."""
        cases = [
            (policy, setting, c)
            for policy in self._rivals
            for setting, c in zip(self._settings, self._against(policy, self._cost), strict=True)
        ]
        for part, what in [("idle_cost", "an idle hour"), ("energy_debt", "a MWh left at the end")]:
            found = [(abs(c.extra.mean), p, s, e) for p, s, c in cases if (e := c.break_even(part))]
            if found:
                _, policy, setting, (even, used) = max(found, key=lambda case: case[0])
                yield (
                    f"The order of {policy} and {self._baseline}{at(setting)} reverses if {what} "
                    f"is worth {'more' if even > used else 'less'} than {_dollars(even)}, not "
                    f"{_dollars(used)}."
                )

    def _doubts(self) -> Iterator[str]:
        for policy, runs in self._of.items():
            if missing := int(_finished(runs)[self._cost].isna().sum()):
                yield (
                    f"{policy} has no cost in {missing} of {len(runs)} runs, for an overload or "
                    "for lack of a power flow."
                )
            if 0 < runs[self._cost].count() < len(runs):
                yield f"The runs that {policy} lacks are left out, which may flatter it."
        for key in [key for key in _DOUBTS if key in self._runs]:
            totals = {policy: runs[key].sum() for policy, runs in self._of.items()}
            if counts := [f"{number(n)} under {policy}" for policy, n in totals.items() if n]:
                yield f"{label(key)}, in all: {listed(counts)}."

    def _most_telling(
        self, policies: list[str], words: Callable[[str], str], size: Callable[[str], float]
    ) -> dict[str, list[str]]:
        """Policies of which the same is said, by those words. Of too many such groups, only those
        of the baseline and of the two extremes are kept."""
        groups = _grouped({policy: words(policy) for policy in policies})
        sizes = pd.Series({policy: size(policy) for policy in policies}, dtype=float).dropna()
        if len(groups) <= MOST_NAMED or sizes.empty:
            return groups
        kept = {self._baseline, sizes.idxmin(), sizes.idxmax()}
        return {said: names for said, names in groups.items() if kept & {*names}}


def _finished(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[runs["status"] != "failed"] if "status" in runs else runs


def _grouped(words: Mapping[str, str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for policy, said in words.items():
        groups[said].append(policy)
    return groups


def _do(policies: list[str], predicate: str) -> str:
    """Policies as the subject of a predicate that is written for one of them."""
    verb, space, rest = predicate.partition(" ")
    if policies[1:]:
        verb = "have" if verb == "has" else verb.removesuffix("s")
    return f"{listed(policies)} {verb}{space}{rest}"


def _largest(comparisons: list[Comparison]) -> Comparison:
    """The largest difference that is beyond the noise, if any is."""
    return max(comparisons, key=lambda c: (c.verdict in ("cheaper", "dearer"), abs(c.extra.mean)))


def _parts(c: Comparison) -> str:
    """The parts that make up a difference in cost, the largest first. One that works against the
    difference is negative."""
    parts = (cost_parts(c.own) - cost_parts(c.other)).mean() * np.sign(c.extra.mean)
    main = parts[parts.abs() >= MINOR_SHARE * abs(c.extra.mean)].sort_values(ascending=False)
    if abs(rest := parts.sum() - main.sum()) > 0.01 * abs(c.extra.mean):
        main["the rest"] = rest
    first, *others = [(name, _dollars(amount)) for name, amount in main.items()]
    return listed(["{1} is for {0}".format(*first), *("{1} for {0}".format(*o) for o in others)])


def _amount(estimate: Estimate, signed: bool = True) -> str:
    mean, low, high = estimate
    size = _dollars(abs(mean)) if not high > low else f"${with_interval(abs(mean), low, high)}"
    return f"{'−' if mean < 0 else '+'}{size}" if signed else size


def _dollars(amount: float) -> str:
    places = 4 if abs(amount) < 0.1 else 2 if abs(amount) < 100 else 0
    return f"{'−' if amount < 0 else ''}${abs(amount):,.{places}f}"
