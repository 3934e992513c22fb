"""The total cost of a day, interval by interval. docs/model.md gives the rules."""

from math import isnan
from typing import Any

from sim.day.books.deferred import DeferredCharging
from sim.day.books.leftover import energy_debt, leftover_price, lowest_price
from sim.day.world.world import World
from sim.measures.terms import billed
from sim.scenarios.settings import Settings


class Accounts:
    """They open at the start of a run, and anew at the end of a warm-up."""

    def __init__(self, world: World, stored_kwh: float) -> None:
        self._settings = world.scenario.settings
        self.leftover_price = leftover_price(world.scenario)
        self._lowest_price = min(lowest_price(world.scenario), self.leftover_price)
        self._deferred = DeferredCharging(world) if self._settings.warmup_intervals else None
        self._open(stored_kwh, put_off_kwh=0.0)

    def _open(self, stored_kwh: float, put_off_kwh: float) -> None:
        self._start_kwh, self._start_put_off_kwh = stored_kwh, put_off_kwh
        self._charged_mwh = self._paid = self._debt = 0.0

    def energy_debt(self, k: int, row: dict[str, Any]) -> float:
        """Its change in interval k, which ends now, so that the intervals add up to the day."""
        carbon = self._settings.costs.per_tonne_co2 * row["co2_t"]
        if not isnan(paid := row["generation_cost"] + carbon - row["base_cost"]):
            self._charged_mwh += in_and_out_mwh(self._settings, row)[0]
            self._paid += paid
        put_off_kwh = self._deferred.end_interval(k) if self._deferred else 0.0
        change = self._debt_now(row["stored_kwh"], put_off_kwh) - self._debt
        self._debt += change
        if k + 1 == self._settings.warmup_intervals:
            self._open(row["stored_kwh"], put_off_kwh)
        return change

    def _debt_now(self, stored_kwh: float, put_off_kwh: float) -> float:
        """Charging that was put off in the warm-up counts as done then, and is credited at the
        lowest price. In a run of whole days, as much as is put off now is the daily routine."""
        day = self._settings.day
        routine_kwh = put_off_kwh if day and day.hours % 24 == 0 else 0.0
        late_mwh = max(self._start_put_off_kwh - routine_kwh, 0.0) / 1e3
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
