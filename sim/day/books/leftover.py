"""The worth of the energy that the batteries hold less, or more, at the end of a run."""

from collections.abc import Iterator

import numpy as np

from sim.scenarios.scenario import Scenario

SPIKE_H = 2.0


def leftover_price(scenario: Scenario) -> float:
    """One price in $/MWh for all policies: the run's mean price of power, spikes cut off.

    An interval's price is the substation's or, if that is more, the highest marginal cost at a
    station under base load. None counts as below 0, and the dearest two hours, or quarter of a
    shorter run, count as no dearer than the next. It is for a MWh in a battery, losses included.
    """
    prices = [max([0.0, *of_interval]) for of_interval in _base_prices(scenario)]
    spike = min(round(SPIKE_H * 60 / scenario.settings.interval_min), len(prices) // 4)
    mean = float(np.minimum(prices, sorted(prices)[-1 - spike]).mean())
    return mean / scenario.settings.charging.efficiency


def lowest_price(scenario: Scenario) -> float:
    """The least that a MWh in a battery costs at any time of the run."""
    lowest = min(min(of_interval, default=0.0) for of_interval in _base_prices(scenario))
    return lowest / scenario.settings.charging.efficiency


def _base_prices(scenario: Scenario) -> Iterator[list[float]]:
    """For each measured interval, the substation's price and the stations' under base load."""
    for k in range(scenario.settings.warmup_intervals, scenario.settings.intervals):
        marginal = scenario.base_states[k].price_per_mwh
        supply = [g.cost_per_mwh for g in scenario.feeders[k].generators if g.substation]
        yield supply + ([] if marginal is None else marginal.tolist())


def energy_debt(lacking_mwh: float, price: float, charged_mwh: float, paid: float) -> float:
    """What the missing energy costs at `price`. A surplus is refunded at no more than the policy
    `paid` on average for what it charged, so that filling batteries is never a way to earn."""
    if lacking_mwh < 0 and charged_mwh > 0:
        price = min(price, max(paid / charged_mwh, 0.0))
    return lacking_mwh * price
