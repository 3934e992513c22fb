"""The worth of the energy that the batteries hold less, or more, at the end of a run."""

import numpy as np

from sim.scenarios.scenario import Scenario

SPIKE_H = 2.0


def leftover_price(scenario: Scenario) -> float:
    """One price in $/MWh for all policies: the run's mean price of power, spikes cut off.

    An interval's price is the substation's or, if that is more, the highest marginal cost at a
    station under base load. None counts as below 0, and the dearest two hours, or quarter of a
    shorter run, count as no dearer than the next. It is for a MWh in a battery, losses included.
    """
    measured = slice(scenario.settings.warmup_intervals, scenario.settings.intervals)
    prices = []
    for feeder, state in zip(
        scenario.feeders[measured], scenario.base_states[measured], strict=True
    ):
        marginal = np.zeros(0) if state.price_per_mwh is None else state.price_per_mwh
        prices.append(
            max(0.0, *marginal, *(g.cost_per_mwh for g in feeder.generators if g.substation))
        )
    spike = min(round(SPIKE_H * 60 / scenario.settings.interval_min), len(prices) // 4)
    mean = float(np.minimum(prices, sorted(prices)[-1 - spike]).mean())
    return mean / scenario.settings.charging.efficiency


def energy_debt(lacking_mwh: float, price: float, charged_mwh: float, paid: float) -> float:
    """What the missing energy costs at `price`. A surplus is refunded at no more than the policy
    `paid` on average for what it charged, so that filling batteries is never a way to earn."""
    if lacking_mwh < 0 and charged_mwh > 0:
        price = min(price, max(paid / charged_mwh, 0.0))
    return lacking_mwh * price
