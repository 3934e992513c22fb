"""The verdict of a run or a sweep in a few sentences: the answer, and then what qualifies it."""

from collections import Counter
from collections.abc import Iterator
from math import isnan

import pandas as pd

from experiments.figures.labels import label, listed, number, setting_words, with_interval
from experiments.reports.comparison import Comparison, broken_limits, is_sound, mean_of
from experiments.reports.ranking import by_policy, cheapest_first
from sim.measures.table import MEASURES

_DOUBTS = ("inexact_intervals", "unsettled_intervals")
# Ways of doing less in a day, by measure: whether more (+1) or less (-1) is worse, the total that
# the difference is held against, and the least difference that counts.
_SHORTFALLS = {
    "trips_lost": (+1, "trips_lost", 2.0),
    "swaps": (-1, "swaps", 2.0),
    "charged_mwh": (-1, "charged_mwh", 0.0),
    "late_evs": (+1, "swaps", 2.0),
    "abandoned": (+1, "swaps", 2.0),
    "stranded": (+1, "stranded", 2.0),
}
VERDICTS = {
    "dearer": "more",
    "cheaper": "less",
    "same": "the same",
    "noise": "the same within the noise",
    "unknown": "an unknown amount",
}
ONE_DRAW = "This is one draw of demand. Several runs would measure the noise."

Settings = dict[str, dict[str, pd.DataFrame]]
"""Runs by the words that name their setting, and then by policy."""


def findings(runs: pd.DataFrame, varied: list[str], cost: str) -> list[str]:
    """`runs` has a row for each policy, run and combination of the `varied` keys. `cost` is the
    measure that ranks the policies."""
    if isnan(mean_of(runs, cost)):
        return [
            "No policy has a cost: no power flow exists, the grid is overloaded or runs failed."
        ]
    settings: Settings = {}
    for _, rows in runs.groupby(varied, sort=False, dropna=False) if varied else [(None, runs)]:
        settings[where(rows.to_dict("records")[0], varied)] = by_policy(rows)

    wins = Counter(filter(None, (_cheapest(s, cost) for s in settings.values())))
    best, policies = wins.most_common(1)[0][0], list(map(str, runs["policy"].unique()))
    against = {
        policy: [Comparison.paired(s[policy], s[best], cost, at) for at, s in settings.items()]
        for policy in policies
        if policy != best
    }
    found = [_answer(settings, wins, cost, against)]
    found += [_compare(policy, best, comparisons) for policy, comparisons in against.items()]
    found += [*_breaches(settings, policies), *_doubts(runs, cost)]
    if runs["run"].nunique() == 1:
        found.append(ONE_DRAW)
    return found


def where(row: dict, keys: list[str]) -> str:
    """The words that name a setting, to end a sentence with."""
    return " at " + ", ".join(setting_words(key, row[key]) for key in keys) if keys else ""


def _cheapest(setting: dict[str, pd.DataFrame], cost: str) -> str | None:
    order = cheapest_first(setting, cost)
    return order[0] if order and setting[order[0]][cost].notna().any() else None


def _answer(
    settings: Settings, wins: Counter[str], cost: str, against: dict[str, list[Comparison]]
) -> str:
    best = wins.most_common(1)[0][0]
    costs = pd.Series([mean_of(setting[best], cost) for setting in settings.values()])
    amount = " to ".join(dict.fromkeys(map(_dollars, (costs.min(), costs.max()))))
    if not against:
        return f"{best} has a{'n' * (cost != 'total_cost')} {_title(cost)} of {amount}."
    shared = sum(
        any(cs[i].verdict == "same" and _cheapest(s, cost) == best for cs in against.values())
        for i, s in enumerate(settings.values())
    )
    answer = f"{best} has the lowest {_title(cost)}"
    if any(runs[cost].isna().any() for s in settings.values() for runs in s.values()):
        answer = f"Of the policies that have a cost in the most runs, {answer}"
    answer += (
        f" in {wins[best]} of {len(settings)} settings" if len(settings) > 1 else f", {amount}"
    )
    answer += f" ({shared} of them tied)" * (0 < shared < len(settings))
    ties = [p for p, cs in against.items() if all(c.is_a_tie for c in cs)]
    answer += f", but is not clearly below {listed(ties)}." if ties else "."
    if breaking := [setting for setting in settings.values() if broken_limits(setting[best])]:
        often = f" in {len(breaking)} of them" * (len(settings) > 1)
        answer += f" It breaks the grid's limits{often}, which the cost does not count"
        answer += _within_limits(breaking, cost, " there most often" * (len(settings) > 1))
    return answer


def _within_limits(settings: list[dict[str, pd.DataFrame]], cost: str, usually: str) -> str:
    """Which of the policies that have a cost in every run and keep the limits is cheapest."""
    sound = [{p: runs for p, runs in s.items() if is_sound(runs, cost)} for s in settings]
    wins = Counter(filter(None, (_cheapest(setting, cost) for setting in sound)))
    if not wins:
        return ", and no policy here keeps them in every run."
    best = wins.most_common(1)[0][0]
    ties = {
        policy: None
        for setting in sound
        if _cheapest(setting, cost) == best
        for policy, runs in setting.items()
        if policy != best and Comparison.paired(runs, setting[best], cost).is_a_tie
    }
    doubt = f", though it is not clearly below {listed(list(ties))}" * bool(ties)
    return f"; the cheapest policy that keeps them is{usually} {best}{doubt}."


def _compare(policy: str, best: str, comparisons: list[Comparison]) -> str:
    """Over several settings: the count of each verdict, and the largest case of each remark."""
    ranked = sorted(comparisons, key=lambda c: 0 if c.verdict == "unknown" else -abs(c.extra.mean))
    sentences = [_difference(policy, best, ranked[0])]
    if len(comparisons) > 1:
        counts = Counter(c.verdict for c in comparisons).most_common()
        tally = listed([f"{VERDICTS[verdict]} in {count}" for verdict, count in counts])
        head = f"Against {best}, {policy} costs {tally} of the {len(comparisons)} settings."
        sentences = [head, *(sentences if ranked[0].verdict != "same" else [])]
    remarks: dict[str, str] = {}
    for comparison in ranked:
        for kind, remark in _remarks(policy, best, comparison):
            remarks.setdefault(kind, _at(comparison, remark))
    return " ".join([*sentences, *remarks.values()])


def _difference(policy: str, best: str, c: Comparison) -> str:
    if c.verdict == "unknown":
        return _at(c, f"{policy} cannot be compared with {best}, since a cost has no value")
    if c.verdict == "same":
        return _at(c, f"{policy} costs the same as {best}")
    mean, low, high = c.extra
    size = _dollars(abs(mean)) if isnan(low) else f"${with_interval(abs(mean), low, high)}"
    text = f"{policy} costs {size} {'more' if mean > 0 else 'less'} than {best}"
    if not isnan(c.percent.mean):
        whole = " of the controllable cost" * (c.cost == "total_cost")
        text += f" ({number(abs(c.percent.mean), 2)}%{whole})"
    if c.verdict == "noise":
        return _at(c, f"{text}, which is within the noise")
    return _at(
        c, text + (f", mostly in {MEASURES[part].cost_of}" if (part := c.main_part()) else "")
    )


def _remarks(policy: str, best: str, comparison: Comparison) -> Iterator[tuple[str, str]]:
    """Each remark under a name for its kind."""
    for name, other, c in ((policy, best, comparison), (best, policy, comparison.reversed())):
        if less := does_less(c):
            cause = "because it serves less" if c.cost == "objective" else "but does less"
            excuse = f"is cheaper than {other} {cause}: it " * (c.verdict == "cheaper")
            yield f"less {name}", f"{name} {excuse}{less}"
        if c.verdict == "cheaper" and broken_limits(c.own) and not broken_limits(c.other):
            yield f"breach {name}", f"{name} is cheaper while breaking a limit that {other} keeps"
    for part, what in [("idle_cost", "an idle hour"), ("energy_debt", "a MWh left at the end")]:
        if prices := comparison.break_even(part):
            even, used = map(_dollars, prices)
            side = "more" if prices[0] > prices[1] else "less"
            yield part, f"Their order reverses if {what} is worth {side} than {even}, not {used}"


def does_less(c: Comparison) -> str:
    """The ways in which the first policy clearly does less than the other, if any."""

    def both(key: str) -> str:
        return " against ".join(number(mean_of(runs, key), 3) for runs in (c.own, c.other))

    if "swaps" not in c.own:  # a single interval
        fewer = c.difference("unserved").mean > 0
        return f"leaves more EVs unserved ({both('unserved')})" if fewer else ""
    less = [
        key for key, (sign, of, least) in _SHORTFALLS.items() if c.clearly(sign, key, of, least)
    ]
    return listed([f"{MEASURES[key].shortfall} ({both(key)})" for key in less])


def _breaches(settings: Settings, policies: list[str]) -> Iterator[str]:
    keeping = []
    for policy in policies:
        broken = {at: keys for at, s in settings.items() if (keys := broken_limits(s[policy]))}
        if not broken:
            known = all(s[policy]["vdv"].notna().all() for s in settings.values())
            keeping += [policy] * known
            continue
        key = next(iter(broken.values()))[0]
        at = max(
            (at for at in broken if key in broken[at]),
            key=lambda at: mean_of(settings[at][policy], key),
        )
        runs = settings[at][policy]
        limits = listed(
            [MEASURES[key].breaks.format(number(mean_of(runs, key), 2)) for key in broken[at]]
        )
        often = f", and some limit in {len(broken)} of {len(settings)} settings" * bool(at)
        yield f"{policy} breaks {limits}{at}{often}."
    if keeping:
        yield f"{listed(keeping)} keep{'s' * (len(keeping) == 1)} the grid's limits."


def _doubts(runs: pd.DataFrame, cost: str) -> Iterator[str]:
    for policy, own in runs.groupby("policy", sort=False):
        if missing := int(own[cost].isna().sum()):
            flatter = " It is compared only on the other runs, which may flatter it." * (
                missing < len(own)
            )
            yield (
                f"{policy}: {missing} of {len(own)} runs have no {_title(cost)} (no power flow, an "
                f"overload or a failure).{flatter}"
            )
    for key in [key for key in _DOUBTS if key in runs]:
        totals = runs.groupby("policy", sort=False)[key].sum()
        if counts := [
            f"{number(total)} under {policy}" for policy, total in totals.items() if total
        ]:
            yield f"{label(key)}, in all: {listed(counts)}."


def _title(key: str) -> str:
    return MEASURES[key].title.lower()


def _at(c: Comparison, text: str) -> str:
    return f"{text}{f',{c.where}' if c.where else ''}."


def _dollars(amount: float) -> str:
    places = 4 if abs(amount) < 0.1 else 2 if abs(amount) < 1000 else 0
    return f"{'−' if amount < 0 else ''}${abs(amount):,.{places}f}"
