"""The total cost of a day, interval by interval. docs/model.md gives the rules."""

from collections.abc import Iterator
from itertools import count
from math import isnan
from typing import Any

import numpy as np

from sim.day.world.battery import Battery
from sim.day.world.world import World, limits_of
from sim.measures.terms import billed
from sim.scenarios.scenario import Scenario
from sim.scenarios.settings import Settings

SPIKE_H = 2.0


class Accounts:
    """They open at the start of a run, and anew at the end of a warm-up."""

    def __init__(self, world: World, stored_kwh: float) -> None:
        self._settings = world.scenario.settings
        self.leftover_price = leftover_price(world.scenario)
        self._lowest_price = min(lowest_price(world.scenario), self.leftover_price)
        self._deferred = DeferredCharging(world) if self._settings.warmup_intervals else None
        self._open(stored_kwh, deferred_kwh=0.0)

    def _open(self, stored_kwh: float, deferred_kwh: float) -> None:
        self._start_kwh, self._start_deferred_kwh = stored_kwh, deferred_kwh
        self._charged_mwh = self._paid = self._debt = 0.0

    def energy_debt(self, k: int, row: dict[str, Any]) -> float:
        """Its change in interval k, which ends now, so that the intervals add up to the day."""
        carbon = self._settings.costs.per_tonne_co2 * row["co2_t"]
        if not isnan(paid := row["generation_cost"] + carbon - row["base_cost"]):
            self._charged_mwh += in_and_out_mwh(self._settings, row)[0]
            self._paid += paid
        deferred_kwh = self._deferred.end_interval(k) if self._deferred else 0.0
        change = self._debt_now(row["stored_kwh"], deferred_kwh) - self._debt
        self._debt += change
        if k + 1 == self._settings.warmup_intervals:
            self._open(row["stored_kwh"], deferred_kwh)
        return change

    def _debt_now(self, stored_kwh: float, deferred_kwh: float) -> float:
        """Charging that was put off in the warm-up counts as done then, and is credited at the
        lowest price. In a run of whole days, as much as is put off now is the daily routine."""
        day = self._settings.day
        routine_kwh = deferred_kwh if day and day.hours % 24 == 0 else 0.0
        late_mwh = max(self._start_deferred_kwh - routine_kwh, 0.0) / 1e3
        lacking_mwh = (self._start_kwh - stored_kwh) / 1e3 + late_mwh
        debt = energy_debt(lacking_mwh, self.leftover_price, self._charged_mwh, self._paid)
        return debt - late_mwh * self._lowest_price


def bill(
    row: dict[str, Any], settings: Settings, energy_debt: float, open_cost: float
) -> dict[str, float]:
    """An interval's total cost, its parts, and the paper's objective."""
    parts = {"energy_debt": energy_debt, **billed(row, settings), "open_cost": open_cost}
    objective = row["generation_cost"] + settings.alpha * row["travel_km"]
    return {
        "total_cost": row["generation_cost"] + sum(parts.values()),
        **parts,
        "objective": objective,
    }


def in_and_out_mwh(settings: Settings, row: dict[str, Any]) -> tuple[float, float]:
    """What the chargers put into batteries in an interval, and what they take out."""
    hours, efficiency = settings.interval_min / 60, settings.charging.efficiency
    return row["charging_mw"] * hours * efficiency, row["export_mw"] * hours / efficiency


class DeferredCharging:
    """Beside each station, a copy of its chargers gets the same batteries, and puts off nothing."""

    def __init__(self, world: World) -> None:
        self._world, self._ids = world, count(-(10**9), -1)
        self._prompt = [station.chargers.copy() for station in world.stations]

    def end_interval(self, k: int) -> float:
        """Follow the interval that ends now. Returns the kWh that the stations' batteries lack
        beyond what they would."""
        world, equipment = self._world, self._world.scenario.equipment_in(k)
        for j, chargers in enumerate(self._prompt):
            chargers.begin_interval(world.env.now, limits_of(equipment, j))
        swaps = [r for r in world.open_requests if not isnan(r.swapped_min)]
        for request in sorted(swaps, key=lambda request: request.swapped_min):
            assert request.goal and request.battery_in
            chargers, curve = self._prompt[request.goal.index], request.battery_in.curve
            twin = Battery(next(self._ids), curve, request.returned_soc * curve.battery_kwh)
            chargers.advance_to(request.swapped_min)
            chargers.receive(twin, twin.kwh)
        for chargers in self._prompt:
            chargers.advance_to(world.env.now)
        lacking_kwh = sum(sum(station.chargers.lacking_kwh()) for station in world.stations)
        return max(lacking_kwh - sum(sum(c.lacking_kwh()) for c in self._prompt), 0.0)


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
